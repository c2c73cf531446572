"""Unknowns to any number of digits, for closed forms without parameters."""

from dataclasses import replace

import sympy as sp

from ..core.arithmetic import multiprecision
from ..errors import AccuracyError
from ..numeric.evaluator import Evaluator
from .implicit import ImplicitSolution
from .nodes import Combination, FormulaNode
from .solving import Solver

_SPARE_DIGITS = 20
_MAX_STEPS = 40


def pinned(source: FormulaNode, digits: int) -> FormulaNode:
    """The source with each unknown replaced by a fraction that is right to those digits, where one can be found."""
    if isinstance(source, Combination) and source.is_implicit:
        return replace(source, operands={name: pinned(each, digits) for name, each in source.operands.items()})
    if not isinstance(source, ImplicitSolution) or source.sought in source.probability.derived.whole:
        return source
    start = Solver(replace(source, slope=None), None)({}, {})[0].item()
    if start in (0, float("inf"), float(source.high)):
        return source
    value = _polished(source, start, digits + _SPARE_DIGITS)
    return source.slope.replaced({source.unknown: value}) if source.slope else Combination(value, {})


def _polished(source: ImplicitSolution, start: float, digits: int) -> sp.Rational:
    """By the secant method."""
    precise = multiprecision(digits + 10)

    def fraction(point: float) -> sp.Rational:
        return sp.Rational(precise.context.nstr(point, digits + 10))

    def excess(point: float) -> float:
        plan = source.at_unknown.replaced({source.unknown: fraction(point)}).derived.plan
        return precise.array([Evaluator(plan, digits + 5).number()[0]])[0].real - precise.constant(source.level)

    earlier, point = (precise.context.mpf(start) * factor for factor in (1 + 1e-12, 1))
    before = excess(earlier)
    for _ in range(_MAX_STEPS):
        now = excess(point)
        earlier, point, before = point, point - now * (point - earlier) / (now - before), now
        if abs(point - earlier) * 10**digits <= point:
            return fraction(point)
    raise AccuracyError(f"The unknown of this formula did not settle to {digits - _SPARE_DIGITS} digits.")
