"""The Green's function G_k(u, x): the discounted density of the surplus x just before a claim of term k.

    m(u) = sum over k of the integral of G_k(u, x) gamma_k(x) dx

It solves the master equation for gamma_k^(s) = exp(-s x), and serves all that depends on the surplus before ruin.
"""

from collections.abc import Callable
from functools import cached_property

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial
from ..algebra.indexed import listed, total
from ..core.axes import Axis
from ..errors import Unsupported
from ..measures.base import Measure
from ..measures.rational import RationalMeasure
from ..process.normal_form import Process, Term
from ..symbols import s, u, v, x, y
from .master import InversionPoints, Master, Weights
from .residues import density_of
from .roughness import in_surplus
from .routes import Route


def has_closed_green(process: Process) -> bool:
    """Whether G is an exponential polynomial in u and x."""
    return process.has_rational_claims and process.has_rational_waits and always_moves(process)


def require_rational_waits(process: Process) -> None:
    """Refuse waits that leave infinitely many right roots."""
    if not process.has_rational_waits:
        raise Unsupported(
            "With waits that have no rational transform, only what depends on the time of ruin and the deficit y can "
            "be derived. Use simulate, or waits such as Erlang or a Mixture of them."
        )


class Green:
    """The Green's function of a master equation. Each method takes `start`, the probabilities of the first state."""

    def __init__(self, master: Master) -> None:
        require_rational_waits(master.process)
        if not always_moves(master.process):
            raise Unsupported(
                "In a state without premium or volatility the surplus before a claim can equal u, so it has no "
                "density. Use its cdf, a penalty in x and y, or simulate."
            )
        master.plan.notes.append(Route.GREEN)
        self.master = master
        self._known: dict[tuple[Weights, Weights], ExpPolynomial] = {}

    def before(
        self, claim: Measure, start: Weights, counts: Callable[[Term], bool] = lambda term: True
    ) -> ExpPolynomial:
        """The sum of G_k, in u and x, over those terms with that claim which `counts` accepts."""
        master, numerators = self.master, [sp.S.Zero] * self.master.size
        for term in master.process.terms:
            if term.is_claim and term.claim == claim and counts(term):
                numerators[term.source] += master.p(term)
        key = tuple(start), tuple(numerators)
        if key not in self._known:
            self._known[key] = self._solved(start, listed(Axis.ROW, numerators)) if any(numerators) else ExpPolynomial()
        return self._known[key]

    def against(self, factor: Callable[[Measure], ExpPolynomial], start: Weights) -> ExpPolynomial:
        """The sum over k of G_k times `factor` of the claim of term k."""
        return ExpPolynomial.sum(self.before(claim, start) * factor(claim) for claim in self.master.process.claims)

    def joint(self, start: Weights) -> ExpPolynomial:
        """The discounted density of the surplus x before ruin and the deficit y."""
        return self.against(lambda claim: density_of(claim, x + y), start)

    def visits(self, start: Weights, target: int | None = None) -> ExpPolynomial:
        """The density in v of the surplus just after a claim that leads to that state, or to any."""
        parts = []
        for claim in self.master.process.claims:
            assert isinstance(claim, RationalMeasure)
            before = self.before(claim, start, lambda term: target in (None, term.target))
            parts += [(before * density_of(claim, x - v)).where(x > v).integrated(x), before.at({x: v}) * claim.atom]
        return ExpPolynomial.sum(parts)

    @cached_property
    def _points(self) -> tuple[InversionPoints, InversionPoints]:
        """The inversion points for terms in u - x, and those for terms in u."""
        master = self.master
        if master.process.has_rational_claims:
            return master.left_residues, master.left_residues
        shifted, plain = (master.bromwich(sp.oo, in_surplus(master.process, [at]), at) for at in (u - x, u))
        return shifted, plain

    def _solved(self, start: Weights, numerators: sp.Expr) -> ExpPolynomial:
        """The solution for b(s) = numerators * exp(-s x), which has one form for x < u and another for x >= u."""
        master, let = self.master, self.master.plan.let
        shifted, plain = self._points
        below = total(shifted.row(start) * numerators.xreplace({s: shifted.point}), Axis.ROW)
        parts = []
        if master.right_count:
            root, at_root = master.right.name, numerators.xreplace({s: master.right.name})
            why = "Above the initial surplus, the Green's function has a term at each right root."
            above = let("K", total(master.residues(master.right).row(start) * at_root, Axis.ROW), why)
            interpolated = total(plain.row(start) * master.lagrange_basis(plain.point), Axis.ROW)
            # Nodes, unlike residues, also feel the poles at the right roots, so those are taken out.
            below -= shifted.weight * total(above / (shifted.point - root), Axis.RIGHT_ROOT)
            crossed = plain.weight * above / (plain.point - root)
            crossed -= interpolated * master.at_right_roots(numerators)
            why = "The unknown polynomial adds a term for each pair of a left and a right root."
            parts += [
                ExpPolynomial.exponential(-above, root * (u - x), x >= u),
                ExpPolynomial.exponential(let("M", crossed, why), plain.point * u - root * x),
            ]
        why = "Below the initial surplus, the Green's function has a term at each left root."
        at_left = ExpPolynomial.exponential(let("B", below, why), shifted.point * (u - x), x < u)
        return ExpPolynomial.sum([at_left, *parts])


def always_moves(process: Process) -> bool:
    """Whether every state has a premium or a volatility."""
    return all(state.can_increase or state.can_creep_down for state in process.states)
