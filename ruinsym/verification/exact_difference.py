"""A proof that a function solves the difference equation of a random walk whose laws are atoms and geometric tails.

    m(n) = v * sum over k of g(k) sigma(n + k),      sigma(n) = sum over j of f(j) (m(n - j), or the penalty at ruin)

It is checked value by value up to the last change of form, and from there on coefficient by coefficient. Here u stands
for the level of the surplus plus 1, so that u = 0 is a start that is already ruin.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ..algebra.exp_polynomial import SCRATCH, ExpPolynomial
from ..algebra.integer_sums import summed
from ..errors import Unsupported
from ..process.lattice import LatticeLaw, LatticeProcess
from ..symbols import u, x, y
from .identities import Identities, Identity, for_large_u

_AMOUNT = SCRATCH[0]
_MAX_SURPLUSES = 200  # each is one identity


@dataclass(frozen=True)
class ExactDifference:
    """The equation of E[discount**T penalty; T finite]. `check` records identities, or raises `Refuted`."""

    walk: LatticeProcess
    penalty: sp.Expr
    discount: sp.Expr
    identities: Identities
    level: sp.Expr = sp.oo  # a stop at or above it pays 1
    counts_dividends: bool = False

    def check(self, candidate: sp.Expr) -> None:
        """The steps keep the remainder of the surplus modulo their unit, so each remainder is a problem of its own."""
        if self.walk.top != sp.oo:
            self._check_each_surplus(candidate)
            return
        walk, level = self.walk, sp.Dummy(integer=True)
        for remainder in range(walk.unit):
            surplus = walk.unit * (level - 1) + remainder + walk.least_surplus
            function = as_sequence(candidate.xreplace({u: surplus}).xreplace({level: u})).where(u >= 1)
            after = ExpPolynomial.sum([*self._mean(walk.claims, function, -1), *self._penalties(remainder)])
            right = ExpPolynomial.sum(self._mean(walk.income, after, 1)) * -self.discount
            if surplus.xreplace({level: 0}) == 0:
                at_zero = candidate.xreplace({u: sp.S.Zero}) + right.at({u: sp.S.Zero}).expression
                self.identities.require("value", 0, sp.S.Zero, at_zero)
            self._check_zero(function + right, surplus.xreplace({level: u}))
            self._check_at_infinity(function)

    def _check_each_surplus(self, candidate: sp.Expr) -> None:
        """Under a barrier or a stop there are finitely many."""
        walk, above = self.walk, sp.Dummy(integer=True, positive=True)
        if not (
            walk.last.is_Integer and walk.last <= _MAX_SURPLUSES and walk.income.is_finite and walk.claims.is_finite
        ):
            raise Unsupported(
                f"In discrete time, prove needs a level of at most {_MAX_SURPLUSES}, and laws with finitely many "
                "amounts. Use subs, or verify."
            )

        def ruled(end: sp.Expr) -> sp.Expr:
            kept = sp.Min(end, walk.barrier)
            later = (
                candidate.xreplace({u: kept}) if walk.has_barrier else sp.Piecewise((1, kept >= self.level), (0, True))
            )
            return (end - kept) * int(self.counts_dividends) + later

        def value(met: int, end: sp.Expr) -> sp.Expr:
            if end < walk.least_surplus:
                return self.penalty.xreplace({x: sp.Integer(met), y: -end})
            return candidate.xreplace({u: end}) if end <= walk.last else ruled(end)

        for start in map(sp.Integer, range(walk.last + 1)):
            steps = ((p * q, start + a, start + a - b) for a, p in walk.income.atoms for b, q in walk.claims.atoms)
            mean = sp.Add(*(mass * value(met, end) for mass, met, end in steps))
            self.identities.require("value", 0, start, candidate.xreplace({u: start}) - self.discount * mean)
        last = max(each for each in (walk.last, walk.barrier, self.level) if each.is_Integer)
        for start in (*map(sp.Integer, range(walk.last + 1, last + 1)), last + above):
            self.identities.require("above", 0, sp.S.One, candidate.xreplace({u: start}) - ruled(start))

    def _check_zero(self, residual: ExpPolynomial, surplus: sp.Expr) -> None:
        forms = [bound.form for shape, _ in residual.terms for bound in shape.region]
        last = max([1, *(sp.floor(-form.xreplace({u: 0}) / form.diff(u)) for form in forms)])
        for point in map(sp.Integer, range(1, last + 1)):
            self.identities.require("value", 0, surplus.xreplace({u: point}), residual.at({u: point}).expression)
        for (ratio, power), total in self.identities.grouped(for_large_u(residual), sp.exp).items():
            self.identities.require("equation", 0, u**power * ratio**u, total)

    def _check_at_infinity(self, function: ExpPolynomial) -> None:
        """It must tend to 0 if the surplus can drift away undiscounted, and else must not grow."""
        identities = self.identities
        is_safe = not self.walk.falls or 1 in identities.signs(self.walk.drift)
        for (ratio, power), total in identities.grouped(for_large_u(function), sp.exp).items():
            is_level = identities.signs(1 - self.discount) == {1} or not (is_safe or power)
            holds = max(identities.signs(sp.Abs(ratio, evaluate=False) - 1)) < is_level
            if holds or not identities.is_zero(total):
                identities.note(Identity("infinity", 0, u**power * ratio**u, total, holds))

    def _mean(self, law: LatticeLaw, function: ExpPolynomial, sign: int) -> Iterator[ExpPolynomial]:
        """The terms of E[function(u + sign * amount)]."""
        yield from (function.at({u: u + sign * amount}) * mass for amount, mass in law.atoms)
        yield summed(function.at({u: u + sign * _AMOUNT}) * _geometric_masses(law), _AMOUNT)[0]

    def _penalties(self, remainder: int) -> Iterator[ExpPolynomial]:
        """The terms of the mean penalty of a claim that meets u."""
        walk = self.walk

        def penalty(at: sp.Expr, claim: sp.Expr) -> sp.Expr:
            return self.penalty.xreplace(dict(zip((x, y), map(sp.S, walk.amounts(at - 1, claim, remainder)))))

        for at in range(walk.income.least + 1 - walk.least_surplus, walk.claims.degree + 1):
            mean = sp.Add(*(mass * penalty(at, claim) for claim, mass in walk.claims.atoms if claim >= at))
            yield ExpPolynomial.exponential(mean, sp.S.Zero, sp.Eq(u, at))
        if walk.claims.geometric:
            ruinous = (as_sequence(penalty(u, _AMOUNT)) * _geometric_masses(walk.claims)).where(u <= _AMOUNT)
            yield summed(ruinous, _AMOUNT)[0]


def as_sequence(expression: sp.Expr) -> ExpPolynomial:
    """An expression in integer variables, with each power r**u read as exp(u log r)."""
    powers = (each for each in expression.atoms(sp.Pow) if each.exp.has(u, _AMOUNT))
    return ExpPolynomial.of(expression.xreplace({e: sp.exp(e.exp * sp.log(e.base), evaluate=False) for e in powers}))


def _geometric_masses(law: LatticeLaw) -> ExpPolynomial:
    return ExpPolynomial.sum(
        ExpPolynomial.exponential(first / ratio, sp.log(ratio) * _AMOUNT, _AMOUNT >= 1)
        for first, ratio in law.geometric
    )
