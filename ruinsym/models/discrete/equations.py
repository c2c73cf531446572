"""The Lundberg, difference and renewal equations of a model in discrete time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import sympy as sp

from ...algebra.indexed import ranking
from ...algebra.polynomial import multiplied_out
from ...derive.discrete.difference_equation import as_powers, difference_equation
from ...derive.discrete.lundberg import MAX_ROOTS, step_transform
from ...derive.discrete.quantities import root_count
from ...formula.formula import Formula
from ...formula.renewal_equation import RenewalEquation
from ...measures.integrals import as_integrals
from ...numeric.evaluator import Evaluator
from ...process.lattice import LatticeProcess
from ...symbols import s, u, y
from ..arguments import read_penalty
from ..lundberg import LundbergRoots
from . import recipes
from .base import STATE, DiscreteTimeModel, read_discount, within_unit_interval, without_delta


class DiscRoots(LundbergRoots):
    """`.right` is inside the unit circle and `.left` outside it, nearest the circle first and with repeats.

    The root 1 is right for a positive loading, left for a negative one, and in both at zero. So are the other roots on
    the circle, which amounts with a common divisor have.
    """

    def __init__(self, model: DiscreteTimeModel, discount: sp.Expr) -> None:
        self._periodic, self._discount = model, discount
        self._counts = recipes.factors_of(model, discount).counts

    def plot(self, ax: Any = None) -> Any:
        """Draw the roots and the unit circle, and return the Matplotlib `Axes`."""
        from ...formula.plot import plot_roots

        return plot_roots(self._known, ax, on_disc=True)

    @property
    def _known(self) -> dict[str, Any]:
        return {side: getattr(self, side) for side, count in self._counts.items() if count <= MAX_ROOTS}

    def _on(self, side: str) -> np.ndarray | tuple[Formula, ...]:
        model, discount = self._periodic, self._discount
        factors, unit = recipes.factors_of(model, discount), model._walk.unit
        count = root_count(factors, side)
        if model.parameters or discount.free_symbols:
            return tuple(model._ask(recipes.lundberg_root, discount=discount, side=side, place=k) for k in range(count))
        if not count:
            return np.empty(0, complex)
        family = factors.inner if side == "right" else factors.outer
        (found,), _ = Evaluator(factors.plan.finish(family), digits=13).constants(family)
        roots = _tidied(found.astype(complex))
        roots = roots[np.argsort(ranking(np.log(roots)))]
        roots = (roots[:, None] ** (1 / unit) * np.exp(2j * np.pi * np.arange(unit) / unit)).ravel()
        return _tidied(roots if side == "right" else 1 / roots)


class EquationMethods(DiscreteTimeModel):
    @without_delta
    def lundberg_equation(self, discount_factor: Any = 1) -> sp.Eq:
        """discount_factor * E[s**(a period's claims - its income)] = 1.

        >>> import ruinsym as rs
        >>> rs.CompoundBinomial(claim_probability=0.25, claims=rs.Constant(2)).lundberg_equation()
        Eq((s**2/4 + 3/4)/s, 1)
        """
        left = step_transform(LatticeProcess(self._income, self._claims, 0), _checked(discount_factor), s, 1 / s)
        return sp.Eq(as_powers(as_integrals(multiplied_out(left))), 1, evaluate=False)

    @without_delta
    def lundberg_roots(self, discount_factor: Any = 1) -> DiscRoots:
        """The roots `.right`, inside the unit circle, and `.left`, outside it."""
        return DiscRoots(self, read_discount(discount_factor))

    @without_delta
    def adjustment_coefficient(self, discount_factor: Any = 1) -> Formula:
        """R > 0: ruin gets less likely like exp(-R u), and exp(R) is the least real root above 1."""
        return self._ask(recipes.adjustment_coefficient, discount=read_discount(discount_factor))

    @without_delta
    def lundberg_bound(self, discount_factor: Any = 1) -> Formula:
        """exp(-R u), which is at least E[discount_factor**T; T finite]."""
        return self._ask(recipes.lundberg_bound, discount=read_discount(discount_factor))

    @without_delta
    def integro_differential_equation(self, penalty: Any = 1, discount_factor: Any = 1) -> dict[Hashable, sp.Eq]:
        """The difference equation of the Gerber-Shiu function m for u = 0, 1, 2, ..., under the name of the state.

        >>> import ruinsym as rs
        >>> rs.CompoundBinomial(claim_probability=0.25, claims=rs.Constant(2)).integro_differential_equation()
        {'ordinary': Eq(m(u), Piecewise((m(u - 1), u >= 1), (1, True))/4 + 3*m(u + 1)/4)}
        """
        penalty, discount = recipes.payoff_of(read_penalty(penalty)).penalty, _checked(discount_factor)
        return {STATE: difference_equation(self._income, self._claims, int(self.ruin_at_zero), penalty, discount)}

    @without_delta
    def renewal_equation(self, penalty: Any = 1, discount_factor: Any = 1) -> RenewalEquation:
        """m(u) = weight * the sum of m(u - y) ladder_density(y) over y = 1, ..., u, + forcing(u).

        They describe the first fall below the initial surplus, as in equation (10) of Bao and Wang.
        """
        discount = read_discount(discount_factor)
        weight = self._ask(recipes.renewal_weight, discount=discount)
        ladder = self._ask(recipes.ladder_density, discount=discount)
        forcing = self._ask(recipes.renewal_forcing, penalty=read_penalty(penalty), discount=discount)
        if self.ruin_at_zero:  # a fall to exactly 0 is then in the forcing, but the sum counts it too
            forcing -= weight * ladder.subs(y, u) * forcing.subs(u, 0)
        return RenewalEquation(weight, ladder, forcing, least_whole_height=1)


def _checked(discount_factor: Any) -> sp.Expr:
    within_unit_interval(discount := read_discount(discount_factor), "discount_factor")
    return discount


def _tidied(roots: np.ndarray) -> np.ndarray:
    return np.where(abs(roots.imag) < 1e-13 * abs(roots), roots.real, roots) + 0.0
