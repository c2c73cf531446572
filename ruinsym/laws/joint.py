"""The joint law of one wait and the claim that ends it, as a sum of products of measures."""

from collections.abc import Iterable
from functools import cached_property
from itertools import product

import numpy as np
import sympy as sp

from ..algebra.constants import is_zero, tidy
from ..algebra.exp_terms import ExpTerm
from ..algebra.poles import common_poles, degree, distinct_rates
from ..algebra.separation import separated
from ..errors import ModelError, Unsupported
from ..measures.base import Measure
from ..measures.dirac import measure_with_atoms
from ..measures.rational import UNIT_MASS, RationalMeasure
from ..symbols import exact, t, x
from ..typing import LawLike
from .adapters.convert import as_law
from .base import Assuming, Law
from .checks import Boolean, open_conditions, within_order
from .copulas import Copula
from .mixture import Mixture
from .positivity import DensityAndAtoms, decaying, first_negative_sum, positive_terms, sampled

JointTerms = tuple[tuple[Measure, Measure], ...]

_NO_WAIT = "waits has mass at 0. Count claims that arrive together as one claim, of their sum."


class JointLaw(Assuming):
    """The joint law of a wait and a claim. Both measures of each of its `terms` are written in x."""

    @cached_property
    def terms(self) -> JointTerms:
        """Pairs (wait, claim) of signed measures whose products sum to the law; no two have the same claim."""
        raise NotImplementedError

    def _poles_stay_apart(self) -> list[Boolean]:
        """The conditions under which distinct rates of the waits, and of the claims, stay distinct."""
        sides = ([m.poles for m in side if isinstance(m, RationalMeasure)] for side in zip(*self.terms))
        return [condition for poles in sides for condition in distinct_rates(common_poles(*poles))]


class Coupled(JointLaw):
    """A wait and a claim with these laws, independent unless a copula or the claim's weights join them.

    Without a claim it is a switch of regime.

    >>> from ruinsym.laws import FGM, Exponential
    >>> law = Coupled(Exponential(rate=1), Exponential(rate=3), FGM(0.5))
    >>> [(wait.density(t), claim.density(x)) for wait, claim in law.terms]
    [(exp(-t), 3*exp(-3*x)), (-exp(-t)/2 + exp(-2*t), -3*exp(-3*x) + 6*exp(-6*x))]
    """

    wait: Law
    claim: Law | None
    copula: Copula | None

    def __init__(self, wait: LawLike, claim: "LawLike | None", copula: Copula | None = None) -> None:
        wait, claim = as_law(wait, "waits"), None if claim is None else as_law(claim, "claims")
        if wait.depends_on_wait:
            raise ModelError("waits is a Mixture whose weights depend on the wait t. Only those of claims may.")
        if copula is not None and not isinstance(copula, Copula):
            raise ModelError(f"dependence must be FGM(theta), a Copula or None, but is {copula!r}.")
        if copula is not None and claim is None:
            raise ModelError("dependence needs a claim, but this step has none.")
        if copula is not None and claim is not None and claim.depends_on_wait:
            raise ModelError(
                "The claims' weights depend on the wait, which already fixes the joint law, so there is no room for "
                "a copula. Leave out dependence, or make the weights constant."
            )
        if isinstance(wait.measure, RationalMeasure) and wait.measure.atom != 0:
            raise Unsupported(_NO_WAIT)
        self._define(wait=wait, claim=claim, copula=copula)

    @cached_property
    def assumptions(self) -> tuple[Boolean, ...]:  # type: ignore[override]
        parts = [part for part in (self.wait, self.claim, self.copula) if part is not None]
        own = self._poles_stay_apart() if self.parameters else []
        return open_conditions([*(condition for part in parts for condition in part.assumptions), *own])

    @cached_property
    def terms(self) -> JointTerms:
        wait = self.wait.measure
        if self.claim is None:
            return ((wait, UNIT_MASS),)
        if isinstance(self.claim, Mixture) and self.claim.depends_on_wait:
            return _merged((wait.times(w.xreplace({t: x})), law.measure) for w, law in self.claim.flattened)
        claim = self.claim.measure
        products = self.copula.products[1:] if self.copula else ()
        distorted = ((wait.distorted(first).times(w), claim.distorted(second)) for w, first, second in products)
        return _merged([(wait, claim), *distorted])


class JointDensity(JointLaw):
    """The density `pdf` in the wait t and the claim x, a finite sum of products. Its `mass` need not be 1.

    A factor DiracDelta in t or in x is an atom.

    >>> JointDensity((1 + t * x) * sp.exp(-t - x) / 4).mass
    1/2
    """

    pdf: sp.Expr

    def __init__(self, pdf: sp.Expr) -> None:
        self._define(pdf=exact(pdf, "pdf", [t, x]))
        if self.pdf != 0 and not (self.pdf.has(t) and self.pdf.has(x)):
            raise ModelError(f"A joint pdf must depend on both the wait t and the claim x, but is {self.pdf}.")
        if self.pdf.has(sp.DiracDelta) and any(sp.S.Zero in dict(wait.general().atoms) for wait, _ in self.terms):
            raise Unsupported(_NO_WAIT)
        measures = [measure for term in self.terms for measure in term]
        rational = [measure for measure in measures if isinstance(measure, RationalMeasure)]
        for measure in rational:
            within_order(degree(measure.poles), "The joint pdf's number of poles")
        if not self.parameters:
            self._check_sign()
        elif len(rational) < len(measures) or self.pdf.has(sp.DiracDelta):
            self._assume(sp.false)
        else:
            self._assume(*(condition for measure in rational for condition in decaying(measure)))
            self._assume(*self._poles_stay_apart())
            for wait, claim in zip(rational[::2], rational[1::2]):
                products = (
                    ExpTerm(a.weight * b.weight, 0, r)
                    for a in wait.terms
                    for b in claim.terms
                    for r in (a.rate, b.rate)
                )
                self._assume(*positive_terms(tuple(products)))

    @cached_property
    def terms(self) -> JointTerms:
        pairs = separated(self.pdf) if self.pdf != 0 else []
        return _merged((measure_with_atoms(wait.xreplace({t: x})), measure_with_atoms(claim)) for wait, claim in pairs)

    @cached_property
    def mass(self) -> sp.Expr:
        """The integral over all waits and claims."""
        mass = sp.Add(*(wait.moment(0) * claim.moment(0) for wait, claim in self.terms))
        if not self.parameters and not np.isfinite(complex(mass.evalf(15))):
            raise ModelError(f"The joint pdf {self.pdf} has no finite integral. It must decay in both t and x.")
        is_rational = all(isinstance(measure, RationalMeasure) for term in self.terms for measure in term)
        return (sp.S.One if is_zero(mass - 1) else tidy(mass)) if is_rational else mass

    def normalised(self) -> "JointDensity":
        """The probability density that is proportional to this one."""
        if self.mass == 0:
            raise ModelError("The joint pdf is 0 everywhere, so no probability density is proportional to it.")
        return self if self.mass == 1 else JointDensity(self.pdf / self.mass)

    def _check_sign(self) -> None:
        if not self.terms:
            return
        # Splitting each factor into its summands shows how much cancels, and so how far rounding can reach.
        pairs = [pair for wait, claim in self.terms for pair in product(_summands(wait), _summands(claim))]
        grids, (rows, columns) = zip(*(sampled(side, step=3) for side in zip(*pairs)))
        if min(rows.min(), columns.min()) < 0 and (found := first_negative_sum(rows, columns)):
            wait, claim = (grid[index] for grid, index in zip(grids, found))
            raise ModelError(
                f"The joint pdf is negative at t = {wait:.3g}, x = {claim:.3g}, which a density cannot be."
            )


def _summands(measure: Measure) -> list[DensityAndAtoms]:
    atoms = measure.general().atoms
    return [*((summand, []) for summand in sp.Add.make_args(measure.density(x))), *((sp.S.Zero, [a]) for a in atoms)]


def _merged(terms: Iterable[tuple[Measure, Measure]]) -> JointTerms:
    """The terms with equal claim measures added up, and zero terms dropped."""
    waits: dict[Measure, Measure] = {}
    for wait, claim in terms:
        waits[claim] = waits[claim].plus(wait) if claim in waits else wait
    pairs = ((wait, claim) for claim, wait in waits.items())
    return tuple(pair for pair in pairs if not any(isinstance(m, RationalMeasure) and m.is_zero for m in pair))
