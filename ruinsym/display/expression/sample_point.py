"""One valid value for each parameter. The numbers there tell which root is which, and check what is written."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from ...algebra.special_case import SpecialCase
from ...core.arithmetic import DOUBLE, EXTENDED, REAL, multiprecision
from ...core.axes import ranking
from ...core.kernel import kernel
from ...errors import RuinError, Unsupported
from ...measures.integrals import Numerical
from ...numeric.evaluator import Evaluator
from ...numeric.points import Points
from ...plan.steps import BromwichNodes, Frozen, Let, Plan, Roots, Step
from ...symbols import VARIABLES, parameters_of, s
from .numeric_writer import TABLE_DIGITS

_DRAWS, _COSTLY_DRAWS = 3000, 20  # at each spread; more find a smaller valid region, and take longer
_TRIES = 6  # valid points at which the plan may fail before the search gives up
_NODE = sp.Rational(37, 29)  # any value on the right that is unlikely to be a pole or a root
# Values of the variables, in no fixed order of size, so that each region is likely to be met.
_POINTS = np.random.default_rng(1).uniform(0.1, 2, (len(VARIABLES), 6))


class SamplePoint:
    """A plan at valid values of its parameters, with each set of Bromwich nodes cut down to one `node`.

    `values` maps the parameters, the variables and the names defined so far to their numbers. `points` holds a few
    values of each variable, and `roots` the ranked roots of each step.
    """

    def __init__(self, plan: Plan, point: Mapping[sp.Symbol, sp.Expr], is_integer: bool, digits: int) -> None:
        self.is_integer = is_integer
        self.points = dict(zip(VARIABLES, np.ceil(3 * _POINTS) if is_integer else _POINTS))
        held = {step.value for step in plan.steps if isinstance(step, Frozen)}
        for variable in set().union(*(value.free_symbols for value in held)) & set(VARIABLES):
            self.points[variable] = np.full_like(self.points[variable], np.ceil(8 * self.points[variable][0]) / 8)
        fixed = plan.mapped(lambda expression: _without_cases(expression).xreplace(point))
        self.plan = Plan(tuple(each for step in fixed.steps for each in self._at_one_point(step)), fixed.preconditions)
        self.digits = TABLE_DIGITS if plan.uses_tables else digits
        self.arithmetic = multiprecision(digits + 10)
        self.values: dict[sp.Basic, Any] = {name: self.arithmetic.constant(value) for name, value in point.items()}
        self.values |= {name: self.arithmetic.array(values) for name, values in self.points.items()}
        self.node = self.arithmetic.constant(_NODE)
        self._evaluator = Evaluator(self.plan, self.digits)
        self.roots = {step.name: self._sorted(step) for step in self.plan.steps if isinstance(step, Roots)}

    @classmethod
    def of(cls, plan: Plan, conditions: Sequence[sp.Basic], is_integer: bool, digits: int) -> "SamplePoint":
        """At the first drawn point that meets the conditions and at which the plan runs."""
        for point in islice(valid_points(parameters_of(*plan.parameters, *conditions), conditions), _TRIES):
            try:
                return cls(plan, point, is_integer, digits)
            except RuinError:
                if not point:
                    raise
        raise Unsupported("No values of the parameters were found at which this formula holds. Use subs first.")

    def at(self, expression: sp.Expr) -> np.ndarray:
        """The values at `points`, or one value if no variable is read."""
        function = kernel(expression)
        if not expression.has(Numerical):
            return np.ravel(self.arithmetic.array(function(self.arithmetic, self.values)[0]))
        # A table has no more digits than floats, and is slow in any other arithmetic.
        values = {name: EXTENDED.array([self.values[name]]).ravel() for name in function.symbols}
        return np.ravel(self.arithmetic.array(function(EXTENDED, values)[0]))

    def value(self, expression: sp.Expr) -> Any:
        return self.at(expression)[0]

    def is_negative(self, expression: sp.Expr) -> bool:
        return expression.free_symbols <= self.values.keys() and self.value(expression).real < 0

    def agrees(self, expression: sp.Expr) -> bool:
        """Whether the expression has the values of the plan."""
        with np.errstate(all="ignore"):
            written, expected = self.at(expression).astype(complex), self._results
            return bool(((written == expected) | (abs(written - expected) <= 1e-6 * abs(expected).max())).all())

    @cached_property
    def _results(self) -> np.ndarray:
        return self._evaluator(Points(self.points), 1e-7)

    def _at_one_point(self, step: Step) -> tuple[Step, ...]:
        if isinstance(step, BromwichNodes):
            return Let(step.name, "", _NODE), Let(step.weight, "", sp.S.One)
        if isinstance(step, Frozen):
            firsts = {name: sp.Rational(values[0]) for name, values in self.points.items()}
            return (Let(step.name, "", step.value.xreplace(firsts)),)
        return (step,)

    def _sorted(self, step: Roots) -> list[Any]:
        (found,), _ = self._evaluator.constants(step.name)
        values = self.arithmetic.array(found)
        numbers = values.astype(complex)
        if (chart := step.equation.chart) is not None:
            numbers = kernel(chart)(DOUBLE, {s: numbers})[0]
        return list(values[np.argsort(ranking(step.named_side.offsets(numbers)))])


def _without_cases(expression: sp.Basic) -> sp.Basic:
    """Without the special cases that an inequality marks off, such as certain ruin, as in a written formula."""
    return expression.replace(
        lambda node: isinstance(node, SpecialCase) and not node.args[2].has(sp.Eq), lambda node: node.args[0]
    )


def valid_points(parameters: Sequence[sp.Symbol], conditions: Sequence[sp.Basic]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Seeded draws that meet the conditions: first positive and near 1, then of any size, then of either sign."""
    if not parameters:
        yield {}
        return
    tied = tied_parameters([each for each in conditions if isinstance(each, sp.Eq)])
    orders = [each for each in conditions if isinstance(each, sp.Contains)]
    is_order = np.array([[sp.Tuple(*orders).has(each)] for each in parameters])
    tests = [each.xreplace(tied) for each in conditions if each not in (sp.false, *orders) and not each.is_Equality]
    # Each value of a parameter in a table builds that table anew, so those conditions see only a few draws.
    cheap, costly = (kernel(*(each for each in tests if each.has(Numerical) == which)) for which in (False, True))
    generator, shape = np.random.default_rng(0), (len(parameters), _DRAWS)
    for spread, negative in ((1, 0), (3, 0), (3, 0.3), (15, 0), (30, 0.3)):
        draws = np.exp(generator.uniform(-spread, spread, shape)) * np.where(generator.random(shape) < negative, -1, 1)
        draws, holds = np.where(is_order, 1 + np.ceil(abs(draws)), draws), np.ones(_DRAWS, bool)
        for each in cheap(REAL, dict(zip(parameters, draws))):
            holds &= each
        for draw in draws.T[holds][:_COSTLY_DRAWS]:
            if not all(costly(REAL, dict(zip(parameters, draw)))):
                continue
            point = {parameter: sp.Rational(f"{value:.7g}") for parameter, value in zip(parameters, draw)}
            yield point | {parameter: value.xreplace(point) for parameter, value in tied.items()}


def tied_parameters(equations: Sequence[sp.Eq]) -> dict[sp.Symbol, sp.Expr]:
    """Equations such as p + q = 1, each solved for a parameter in which it is linear."""
    tied: dict[sp.Symbol, sp.Expr] = {}
    for equation in equations:
        gap = sp.sympify((equation.lhs - equation.rhs).xreplace(tied))
        for parameter in reversed(parameters_of(gap)):
            if not (slope := gap.diff(parameter)).has(parameter) and slope != 0:
                solved = {parameter: -gap.xreplace({parameter: sp.S.Zero}) / slope}
                tied = {name: value.xreplace(solved) for name, value in tied.items()} | solved
                break
    return tied
