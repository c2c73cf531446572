"""`verify` in discrete time: candidates and the model's own answers, put back into the difference equation."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import ModelError, Unsupported
from ...formula.formula import Formula
from ...measures.densities import number
from ...plan.recurrences import has_sequences
from ...query.nodes import Query
from ...symbols import parameters_of, t, x, y
from ..arguments import read_penalty
from ..verifying import _parameters, need_numbers, read_candidate
from . import recipes
from .base import STATE, DiscreteTimeModel, read_discount, within_unit_interval, without_delta

if TYPE_CHECKING:
    from ...verification import Function
    from ...verification.difference import DifferenceEquation

_PERIODS = (1, 2, 7)  # at which a function of t is checked


class VerifyingMethods(DiscreteTimeModel):
    @without_delta
    def verify(self, expr: Any, penalty: Any = 1, discount_factor: Any = 1) -> float:
        """The largest residual of a candidate for `gerber_shiu(penalty, discount_factor)`, which is in u.

        It is put into the difference equation and the condition at infinity. Residuals are relative to the size of the
        function: about 1e-15 for an exact formula, and about its rounding for a printed one.

        >>> import ruinsym as rs
        >>> model = rs.CompoundBinomial(claim_probability=0.25, claims=rs.Constant(2))
        >>> model.verify(sp.Rational(1, 3) ** (rs.u + 1)) < 1e-14, model.verify(1)
        (True, 1.0)
        """
        from ...verification import candidate_of
        from ..readings import values_of

        if isinstance(expr, Mapping) and set(expr) != {STATE}:
            raise ModelError(f"expr needs a candidate for the one state {STATE!r}, but has {list(expr)}.")
        candidate = read_candidate(expr[STATE] if isinstance(expr, Mapping) else expr, "expr")
        penalty, discount = read_penalty(penalty), read_discount(discount_factor)
        need_numbers(*self.parameters, *parameters_of(penalty, discount), *_parameters(candidate))
        if isinstance(candidate, Formula):
            return self._residual([values_of(candidate)], penalty, discount, _is_tabulated(candidate))
        return self._residual([candidate_of(candidate).values], penalty, discount, False)

    def _verify_answer(self, query: Query) -> float:
        from ..readings import _complement, values_of

        need_numbers(*query.parameters)
        recipe, given, formula = query.recipe, query.arguments, Formula(query)
        discount, is_tabulated = given.get("discount", sp.S.One), _is_tabulated(formula)
        if recipe is recipes.ruin_time_density or given.get("horizon") is not None:
            return self._residual_in_time(query)
        if recipe in (recipes.gerber_shiu, recipes.ruin_time_transform, recipes.ruin_probability):
            function = _complement(formula) if given.get("survival") else values_of(formula)
            penalty = given.get("penalty", sp.S.One)
            return self._residual([function], penalty, discount, is_tabulated, given.get("survival", 0))
        if recipe is recipes.ruin_time_moment:
            if np.isinf(values_of(formula)(np.ones(1))).any():
                raise Unsupported("This moment of the ruin time is infinite, so it has no residual.")
            lower = [values_of(self._ask(recipe, order=order, given_ruin=False)) for order in range(given["order"])]
            return self._residual([*lower, self._defective(query)], sp.S.One, discount, is_tabulated)
        if recipe is recipes.distribution:
            return max(self._residual_of_law(query, corner) for corner in self._corners(given["amounts"]))
        raise Unsupported(
            "verify works on ruin and survival probabilities, gerber_shiu, the transform, moments and mass function of "
            "the ruin time, and the laws at ruin, each as the model gives it or after subs of parameters."
        )

    def _residual(
        self, moments: "list[Function]", penalty: sp.Expr, discount: sp.Expr, is_tabulated: bool, least_size: float = 0
    ) -> float:
        """For the last of the moments of T. That is 1 plus the rest of the time, so its power expands binomially."""
        equation = self._equation(penalty, discount)
        after = [(math.comb(len(moments) - 1, order), function) for order, function in enumerate(moments)]
        residual = equation.residual(moments[-1], after, least_size)
        if residual == math.inf:
            return residual
        return max(residual, float(equation.residual_at_infinity(moments[-1], is_tabulated, least_size)))

    def _residual_of_law(self, query: Query, corner: dict[str, int]) -> float:
        given = query.arguments
        event = recipes.event_of(given["amounts"], given["is_mass"])
        bounds = {amount: sp.Integer(corner[str(getattr(event, amount))]) for amount in given["amounts"]}
        function, is_tabulated = self._defective(query, **corner), _is_tabulated(Formula(query))
        return self._residual([function], event._replace(**bounds).at(x, y), given["discount"], is_tabulated)

    def _corners(self, amounts: tuple[str, ...]) -> list[dict[str, int]]:
        """Values of x and y that ruin can have."""
        least = self._income.least + self._walk.unit
        claim = max(self._claims.degree, least + 2 * (not self._claims.is_finite))
        corners = [(surplus, max(claim - surplus, 0)) for surplus in (least, self._income.least)]
        return [{"x": a + b * (amounts == ("claim",)), "y": b} for a, b in corners]

    def _residual_in_time(self, query: Query) -> float:
        """Each period's function is checked against that of the period before."""
        is_mass, survives = query.recipe is recipes.ruin_time_density, query.arguments.get("survival", False)
        horizon = query.arguments.get("horizon", t)
        if not is_mass:
            query = Query(self, query.recipe, {**query.arguments, "horizon": t})
        residuals = [0.0]
        for period in _PERIODS if horizon.has(t) else [int(horizon)] * (horizon != 0):
            equation = self._equation(sp.Integer(period == 1 if is_mass else not survives), sp.S.One)
            now, before = (self._defective(query, t=each) for each in (period, period - 1))
            residuals.append(equation.residual(now, [(1, before)]))
        return max(residuals)

    def _defective(self, query: Query, **fixed: float) -> "Function":
        """Whatever the conditioning on ruin, the equation is about the defective function."""
        from ..readings import times_mass, values_of

        values = values_of(Formula(query), fixed)
        if not query.arguments.get("given_ruin"):
            return values
        mass = self._ask(recipes.ruin_time_transform, discount=query.arguments.get("discount", sp.S.One))
        return partial(times_mass, values, values_of(mass))

    def _equation(self, penalty: sp.Expr, discount: sp.Expr) -> "DifferenceEquation":
        from ...verification.difference import DifferenceEquation

        if recipes.payoff_of(penalty).penalty.has(AppliedUndef):
            raise Unsupported(f"verify takes a concrete penalty, not {penalty}.")
        within_unit_interval(discount, "discount_factor")
        return DifferenceEquation(self._income, self._claims, int(self.ruin_at_zero), penalty, number(discount))


def _is_tabulated(formula: Formula) -> bool:
    return has_sequences(formula._source.derived.plan)
