"""Explicit solutions for laws, penalties or premiums that are left open, in place of a recursion.

The surplus first falls below its start by a claim that meets one of the heights i above it, whose discounted numbers
are the rises b(i). That gives the renewal equation m = theta eta * m + v, and its solution as a compound geometric
series. For a constant premium, see Bao and Wang, "On the compound binomial risk model with stochastic income".
"""

import math
from collections.abc import Callable
from functools import cached_property

import sympy as sp

from ...algebra.counts import exceeds, is_free
from ...algebra.indexed import product, ranked, total
from ...algebra.series import INDEX, RUNNING, Definitions, DiscreteConvolutionPower, DiscreteKernelPower, series_of
from ...core.axes import Axis
from ...measures.unspecified import Unspecified, shown, without_value
from ...process.lattice import LatticeLaw
from ...symbols import u, v, x, y, z
from ..lundberg import product_over_others
from ..penalty import Payoff
from ..routes import Route
from .lundberg import FEW_ROOTS, WienerHopf, logarithm

_HEIGHT, _CLAIM, _INCOME = RUNNING


def has_series(factors: WienerHopf, payoff: Payoff) -> bool:
    """Whether `DiscreteSeries` applies, and either is asked for or is the only form."""
    walk = factors.walk
    is_open = walk.is_open or is_free(walk.income.degree) or payoff.penalty.has(Unspecified)
    is_plain = walk.falls and walk.unit == 1 and not (walk.least_surplus or payoff.is_event) and factors.discount != 0
    is_asked = factors.plan.is_explicit or factors.plan.from_zero
    return is_open and is_plain and (is_asked or set(factors.counts.values()) == {math.inf})


class DiscreteSeries:
    """The terms of the renewal equation, and its solution. Each public method gives a value for the plan."""

    def __init__(self, factors: WienerHopf) -> None:
        factors.plan.notes.append(Route.SERIES)
        self.factors, self.walk, self._names = factors, factors.walk, Definitions()
        count = factors.counts["right"]
        self._has_roots = is_free(count) or count <= FEW_ROOTS

    def weight(self) -> sp.Expr:
        return self._written(self._mass)

    def kernel(self, is_normalised: bool) -> sp.Expr:
        value = self._kernel / self._weight if is_normalised else self._kernel
        return self._written(value, y)

    def forcing(self, penalty: sp.Expr) -> sp.Expr:
        return self._written(self._forcing(penalty), u)

    def gerber_shiu(self, penalty: sp.Expr) -> sp.Expr:
        is_constant = not penalty.has(x, y, Unspecified)
        if self.factors.plan.from_zero:
            return penalty * self.weight() if is_constant else self.forcing(penalty)
        if is_constant:
            tails = self._powers(lambda power: sp.Sum(power, (y, u + 1, sp.oo)))
            return penalty * self._written((1 - self._weight) * tails, u)
        forcing = self._names.add("v", (u,), self._forcing(penalty))
        if exceeds(self.factors.counts["left"], FEW_ROOTS):
            later = self._powers(lambda power: sp.Sum(forcing(u - y) * power, (y, 1, u)))
        else:
            falls = total(self.factors.fall_weights * self.factors.outer**y, Axis.LEFT_ROOT)
            later = sp.Sum(forcing(u - y) * falls, (y, 1, u))
        return self._written(forcing(u) + later, u)

    def _written(self, value: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
        return without_value(self._names.around(value), *variables)

    def _powers(self, term: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        ladder = self._names.add("eta", (y,), self._kernel / self._weight)
        return series_of(self._weight, ladder, term, DiscreteConvolutionPower)

    @cached_property
    def _weight(self) -> sp.Expr:
        return self._names.add("theta", (), self._mass)()

    @cached_property
    def _mass(self) -> sp.Expr:
        """1 less the Lundberg equation over its ascending factor, at s = 1. Without discounting their slopes count."""
        factors, walk = self.factors, self.walk
        if not self._has_roots or not factors.inner_count or (factors.discount == 1 and walk.drift.is_nonpositive):
            return sp.Sum(self._kernel, (y, 1, sp.oo))
        root, scale = factors.inner, walk.income.denominator(sp.S.One) / factors.escape
        if factors.discount != 1:
            return 1 - scale * (1 - factors.discount) / product(1 - root, Axis.RIGHT_ROOT)
        others = product_over_others(root, lambda other: root - other)
        return 1 - scale * walk.drift / ranked(others, Axis.RIGHT_ROOT, 0, logarithm(root))

    @cached_property
    def _kernel(self) -> sp.Expr:
        return self._over_rises(self.walk.claims.positive_mass(y + _HEIGHT + self.walk.income.least))

    def _forcing(self, penalty: sp.Expr) -> sp.Expr:
        if penalty.has(sp.Piecewise):
            penalty = self._names.add("w", (x, y), penalty)(x, y)
        payoffs = shown(penalty).xreplace({x: u, y: _CLAIM - u}) * self.walk.claims.positive_mass(_CLAIM)
        mean = self._names.add("xi", (u,), sp.Sum(payoffs, (_CLAIM, u + 1, sp.oo)))
        return self._over_rises(mean(u + _HEIGHT + self.walk.income.least))

    def _over_rises(self, summand: sp.Expr) -> sp.Expr:
        return sp.Sum(self._rises(_HEIGHT) * summand, (_HEIGHT, 0, sp.oo))

    @cached_property
    def _rises(self) -> sp.FunctionClass:
        """From the inner roots, or else from the visits to each level before the first fall."""
        factors, income = self.factors, self.walk.income
        if self._has_roots:
            later = total(factors.rise_weights * factors.inner**x, Axis.RIGHT_ROOT) if factors.inner_count else 0
            first = sp.Add(*(each * sp.KroneckerDelta(x, place) for place, each in factors.first_rises.items()))
            return self._names.add("b", (x,), factors.scale * (first + later))
        gain, loss = (self._masses(name, law) for name, law in (("G", income), ("F", self.walk.claims)))
        moves = sp.Sum(gain(_INCOME) * loss(u + _INCOME - v), (_INCOME, sp.Max(0, v - u, evaluate=False), sp.oo))
        move = self._names.add("A", (u, v), factors.discount * moves)
        power = DiscreteKernelPower(sp.Lambda((u, v), move(u, v)), INDEX, 0, v)
        visits, top = self._names.add("tau", (v,), sp.Sum(power, (INDEX, 1, sp.oo))), x + income.least
        reached = gain(top) + sp.Sum(visits(z) * gain(top - z), (z, 0, top))
        return self._names.add("b", (x,), factors.discount * reached)

    def _masses(self, name: str, law: LatticeLaw) -> sp.FunctionClass:
        """Those of one period, with the mass at 0."""
        return self._names.add(name, (x,), sp.Piecewise((law.mass(0), sp.Eq(x, 0)), (law.positive_mass(x), True)))
