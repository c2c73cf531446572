"""The functions of a model in continuous time, by the names that a derivation gives them."""

from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from ...algebra.exp_polynomial import ExpPolynomial
from ...algebra.poles import degree
from ...derive.master import Master
from ...derive.penalty import as_exp_polynomial, can_integrate
from ...derive.residues import density_of
from ...measures.rational import RationalMeasure
from ...measures.unspecified import shown
from ...plan.builder import PlanBuilder
from ...process.normal_form import Process, Term
from ...quantities.in_continuous_time import both_penalties
from ...symbols import u, v, x, y, z
from ..shortening.sizes import size
from ..shortening.weights import gathered, with_tidy_weights
from .setting import Setting

# Past these sizes the functions of the model are too many or too long to list.
MAX_TERMS, LONGEST_FUNCTION = 9, 90


class ContinuousAccount:
    """What the passages of a query share. Term k of the normal form has the wait a_k and the claim g_k.

    `i`, `j` and `k` are the subscripts of a state, of the next state and of a term; each is empty if there is only one.
    """

    def __init__(self, setting: Setting, layer: Process | None = None) -> None:
        started = layer or setting.model._process.started
        self.setting, self.process = setting, started.ordinary if setting.is_continued and not layer else started
        self.master = Master(self.process, setting.rate, PlanBuilder())
        self.several, self.is_listed = self.master.size > 1, len(self.process.terms) <= MAX_TERMS
        self.say, self.line, self.tidy = setting.passage, setting.line, setting.tidy
        self.word = "gain" if self.process.is_dual else "claim"
        self.i, self.j, self.k = "_i" * self.several, "_j" * self.several, "_k" * (len(self.process.terms) > 1)

    @property
    def listed_terms(self) -> tuple[Term, ...]:
        return self.process.terms if self.is_listed else ()

    @property
    def listed_states(self) -> range:
        return range(self.master.size if self.is_listed else 0)

    def sum_over_terms(self, to: str = "") -> str:
        """The sum over the terms that leave state i."""
        return (rf"\sum_{{k \text{{ from }} i{to}}} " if self.several else r"\sum_k ") if self.k else ""

    def named(self, role: str, term: Term, hat: bool = False) -> sp.FunctionClass:
        """The function of a term, with an index if there are several."""
        return self.setting.function(role, self.process.terms.index(term) + 1 if self.k else None, hat)

    def of_state(self, role: str, state: int) -> sp.FunctionClass:
        return self.setting.function(role, state + 1 if self.several else None)

    def collected(self, function: sp.Expr) -> sp.Expr:
        return gathered(with_tidy_weights(function, self.tidy), self.tidy)

    @cached_property
    def gammas(self) -> dict[Term, ExpPolynomial]:
        """By term, the mean penalty, where that has a short closed form."""
        penalty, known = self.setting.penalty.claim, {}
        closed = None if penalty.has(z, v, AppliedUndef) else as_exp_polynomial(penalty)
        for term in self.listed_terms if closed is not None and can_integrate(closed, y, x) else ():
            if term.is_claim and type(term.claim) is RationalMeasure and degree(term.claim.poles) <= MAX_TERMS:
                gamma = (closed.at({x: u}) * density_of(term.claim, u + y)).integrated(y)  # type: ignore[union-attr]
                if not gamma.expression.has(sp.I) and size(self.collected(gamma.expression)) <= LONGEST_FUNCTION:
                    known[term] = gamma
        return known

    @cached_property
    def oscillation(self) -> sp.Expr:
        """The penalty for reaching 0 without a claim."""
        claim, given = self.setting.penalty
        if given is None and shown(claim).has(AppliedUndef):
            return sp.S.Zero
        return both_penalties(self.process, claim, given).oscillation
