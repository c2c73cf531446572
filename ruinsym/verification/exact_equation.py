"""A proof that piecewise exponential polynomials solve the first-step equation of a process with rational laws.

Let M(u, a) be the function's value when the wait has lasted for a time a, times the probability that it lasts so long.
With A = delta - c d/du - D d**2/du**2, and sigma_k the mean value just after a claim of term k with the wait a_k,

    dM/da = A M - sum over k of a_k(a) sigma_k(u),      M(u, 0) = m(u).

This gives each derivative M_r in the age at 0. M is a sum of the exponentials of the waits if their common denominator
Q has Q(d/da) M = 0. Then M at the surplus and the age is a local martingale, provided that the M_r are smooth enough
in u. Optional stopping shows that m is the Gerber-Shiu function, if it has the right values at 0 and at infinity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial, convolution
from ..algebra.indexed import total_derivative
from ..algebra.poles import common_poles, denominator
from ..algebra.regions import Bound, cells_of, simplified
from ..errors import Unsupported
from ..measures.rational import RationalMeasure
from ..process.long_run import closed_classes, safety_margins
from ..process.normal_form import Process, Term
from ..symbols import s, u, x, y
from .identities import Identities, Identity, for_large_u


@dataclass(frozen=True)
class ExactEquation:
    """The equation of E[exp(-delta T) penalty; T finite]. Each method records identities, or raises `Refuted`."""

    process: Process
    penalty: ExpPolynomial  # in x and y, for ruin by a claim
    oscillation: sp.Expr  # the penalty for reaching 0 without one
    delta: sp.Expr
    identities: Identities

    def check(self, functions: Sequence[ExpPolynomial]) -> None:
        """Checks one function for each state."""
        after = {term: self._after_claim(term, functions[term.target]) for term in self.process.terms}
        for state, function in enumerate(functions):
            self._check_state(state, function, after)
        for state, function in enumerate(functions):
            self._check_at_infinity(state, function)

    def check_zero(
        self, kind: str, state: int, function: ExpPolynomial, at: sp.Expr | None = None, order: int = 0
    ) -> None:
        """Checks each coefficient, in each region of u and of the parameters that has an interior."""
        signed = self.identities.positive | {u}
        for cell, inside in cells_of(dict.fromkeys(shape.region for shape, _ in function.terms), signed):
            interior = {*(Bound(form, True) for form, _ in cell), *(Bound(each, True) for each in signed)}
            terms = (term for term in function.terms if term[0].region in inside)
            sums = self.identities.grouped(terms) if simplified(frozenset(interior), signed) is not None else {}
            for (rate, power), total in sums.items():
                subject = u**power * sp.exp(rate * u) if at is None else at
                self.identities.require(kind, state, subject, total, order)

    def _check_state(self, state: int, function: ExpPolynomial, after: dict[Term, ExpPolynomial]) -> None:
        dynamics, terms = self.process.states[state], self.process.terms_from(state)
        speed = -dynamics.premium if self.process.is_dual else dynamics.premium
        waits = [_rational(term.wait) for term in terms]
        weights = sp.Poly(denominator(common_poles(*(wait.poles for wait in waits)), s), s).all_coeffs()[::-1]
        in_age = [function]
        for order in range(len(weights) - 1):
            slope = _derivative(latest := in_age[-1])
            parts = [latest * self.delta, slope * -speed, _derivative(slope) * -dynamics.diffusion]
            parts += [after[term] * -_at_zero(wait.terms, order) for term, wait in zip(terms, waits)]
            in_age.append(ExpPolynomial.sum(parts))
        residual = ExpPolynomial.sum(each * weight for each, weight in zip(in_age, weights))
        self.check_zero("equation", state, residual)
        moves = speed != 0 or dynamics.diffusion != 0
        for point in sp.ordered({sp.S.Zero, *_breaks(residual), *_breaks(function)}):
            self.check_zero("value", state, _jump(function, point, 0) if moves else _limit(residual, point, 0), point)
            for order, each in enumerate(in_age[:-1] if moves and point != 0 else ()):
                for smooth in (each, _derivative(each))[: 1 + (dynamics.diffusion != 0)]:
                    self.check_zero("jump", state, _jump(smooth, point, -1).where(point > 0), point, order)
        if dynamics.can_increase if self.process.is_dual else dynamics.can_creep_down:
            for order, each in enumerate(in_age[:-1]):
                ruined = ExpPolynomial.of(-self.oscillation * _at_zero(_rational(dynamics.wait).tail_terms, order))
                self.check_zero("zero", state, _limit(each, sp.S.Zero, 1) + ruined, sp.S.Zero, order)

    def _check_at_infinity(self, state: int, function: ExpPolynomial) -> None:
        """A function must tend to 0 where the surplus can drift away undiscounted, and must not grow elsewhere."""
        identities, classes = self.identities, zip(closed_classes(self.process), safety_margins(self.process))
        is_safe = any(state in each.members and 1 in identities.signs(margin) for each, margin in classes)
        is_discounted = identities.signs(self.delta) == {1}
        forced = {shape.rate(u) for term in self.process.terms for shape, _ in for_large_u(self._gamma(term))}
        for (rate, power), total in identities.grouped(for_large_u(function)).items():
            is_level = is_discounted or not (is_safe or power)
            holds = max(identities.signs(rate)) < is_level
            if not holds and identities.is_zero(total):
                continue
            if not holds and any(identities.is_zero(rate - each) for each in forced):
                raise Unsupported(
                    "prove needs a penalty whose mean at ruin does not grow with the surplus. Use verify."
                )
            identities.note(Identity("infinity", state, u**power * sp.exp(rate * u), total, holds))

    def _after_claim(self, term: Term, function: ExpPolynomial) -> ExpPolynomial:
        claim = _rational(term.claim)
        if self.process.is_dual:
            return (function.at({u: u + y}) * ExpPolynomial.of_terms(claim.terms, y)).integrated(
                y
            ) + function * claim.atom
        survived = convolution(function, ExpPolynomial.of_terms(claim.terms, u), u)
        return ExpPolynomial.sum([survived, function * claim.atom, self._gamma(term)])

    def _gamma(self, term: Term) -> ExpPolynomial:
        """The mean penalty of the term's claim, if it meets the surplus u."""
        if self.process.is_dual:
            return ExpPolynomial()
        return (self.penalty.at({x: u}) * ExpPolynomial.of_terms(_rational(term.claim).terms, u + y)).integrated(y)


def _rational(measure: object) -> RationalMeasure:
    assert isinstance(measure, RationalMeasure)
    return measure


def _derivative(function: ExpPolynomial) -> ExpPolynomial:
    return function.differentiated(total_derivative({u: sp.S.One}))


def _at_zero(terms: Sequence, order: int) -> sp.Expr:
    """A derivative at 0 of the sum of weight * t**power * exp(-rate t)."""
    return sp.Add(*(w * sp.ff(order, power) * (-rate) ** (order - power) for w, power, rate in terms if power <= order))


def _breaks(function: ExpPolynomial) -> Iterator[sp.Expr]:
    forms = (bound.form for shape, _ in function.terms for bound in shape.region if bound.form.has(u))
    return (sp.expand(u - form / form.diff(u)) for form in forms)


def _limit(function: ExpPolynomial, point: sp.Expr, side: int) -> ExpPolynomial:
    """The limit at a point from the right for 1 or the left for -1; for 0 the value."""
    terms = []
    for shape, coefficient in function.terms:
        edges = {b for b in shape.region if side and b.form.has(u) and sp.expand(b.form.xreplace({u: point})) == 0}
        if all((side * bound.form.diff(u)).is_positive for bound in edges):
            terms.append((shape._replace(region=shape.region - edges), coefficient))
    return ExpPolynomial(tuple(terms)).at({u: point})


def _jump(function: ExpPolynomial, point: sp.Expr, side: int) -> ExpPolynomial:
    """The limit from the right, less that from another side."""
    return _limit(function, point, 1) + _limit(function, point, side) * sp.S.NegativeOne
