"""FormulaValues from sources that hold an unknown. The search calls the probability as any user would."""

from functools import lru_cache, partial

import numpy as np
import sympy as sp

from ..core.arithmetic import REAL
from ..core.kernel import evaluate, kernel
from ..errors import AccuracyError, ModelError
from ..numeric.call_cache import remembering
from ..numeric.level_search import Crossings, Problem, crossings, whole_crossings
from ..plan.recurrences import has_sequences
from .evaluate import CLOSED_FORM_TOLERANCE, Arrays, FormulaValues
from .implicit import ImplicitSolution, outside_unit_interval
from .nodes import Combination, FormulaNode

_MAX_CANCELLATION = 1e3  # beyond it a difference counts as crossing 0, where errors are relative to its parts
_ROUNDING = 1e-15
_POINTS_CHUNK = 32  # inversions derive again at each parameter point, and remember only so many


def numbers_of(source: FormulaNode, tolerance: float | None = None) -> "Calculator":
    """A function from arrays of the variables and the parameters to the values, and whether ruin is certain at any."""
    if isinstance(source, ImplicitSolution):
        return Solver(source, tolerance)
    if isinstance(source, Combination) and source.is_implicit:
        return Combiner(source, tolerance)
    return FormulaValues(source, tolerance)


class Solver:
    """Searches for the unknown at all points at once, and evaluates any derivative there."""

    fast_path = None

    def __init__(self, source: ImplicitSolution, tolerance: float | None) -> None:
        self.source, plain = source, FormulaValues(source.probability, tolerance)
        self.tolerance, self._is_costly = plain.tolerance, plain.plan.inverts
        self._is_whole = source.sought in plain.derived.whole
        # A recursion has no digits beyond its tolerance.
        self._tie = max(self.tolerance / 100, CLOSED_FORM_TOLERANCE * has_sequences(plain.plan))
        self._raised = lru_cache(maxsize=8)(partial(_raised, source.probability))
        self._probability = lru_cache(maxsize=16)(lambda floor, accuracy: FormulaValues(self._raised(floor), accuracy))
        self._bounds = kernel(source.level, source.low, source.scale, source.high, source.limit, source.slope_of_high)
        self._slope = source.slope and FormulaValues(source.slope, tolerance)

    def __call__(self, variables: Arrays, parameters: Arrays) -> tuple[np.ndarray, bool]:
        shape = np.broadcast_shapes(*(values.shape for values in (*variables.values(), *parameters.values())))
        # A single value stays single, so that its model is solved once for all points.
        flat = {
            symbol: values.reshape(()) if values.size == 1 else np.broadcast_to(values, shape).ravel()
            for symbol, values in {**variables, **parameters}.items()
        }
        result, is_certain = np.empty(shape).ravel(), False
        varies = self._is_costly and any(flat[each].ndim for each in self.source.probability.parameters if each in flat)
        stride = _POINTS_CHUNK if varies else max(result.size, 1)
        for first in range(0, result.size, stride):
            members = np.arange(first, min(first + stride, result.size))
            result[members], is_certain_here = self._values(_chosen(flat, members), len(members))
            is_certain |= is_certain_here
        return result.reshape(shape), is_certain

    def _values(self, given: Arrays, size: int) -> tuple[np.ndarray, bool]:
        source = self.source
        level, low, scale, high, limit, slope_of_high = (
            np.broadcast_to(values, size) for values in self._bounds(REAL, given)
        )
        if (outside := level[~((level > 0) & (level < 1))]).size:
            raise ModelError(outside_unit_interval(outside[0]))
        scale = np.where((scale > 0) & (scale < np.inf), scale, 1.0)
        problem = Problem(low, scale, -np.log(level), high, level <= limit * (1 + _ROUNDING), source.starts_above)
        with remembering():
            found, is_certain = self._crossings(given, level, problem)
        if not self._slope:
            return found.points, is_certain
        values = np.where(np.isinf(found.points), np.nan, np.where(found.points == high, slope_of_high, 0.0))
        inside = np.flatnonzero((low < found.points) & (found.points < high))
        if found.at_jump[inside].any():
            raise AccuracyError(
                "The probability of ruin jumps past its level here, so its slopes say nothing of how the answer moves. "
                "Take a difference of two answers instead."
            )
        values[inside] = _called(self._slope, {**_chosen(given, inside), source.unknown: found.points[inside]})[0]
        return values, is_certain

    def _crossings(self, given: Arrays, level: np.ndarray, problem: Problem) -> tuple[Crossings, bool]:
        # Far below the level an inversion struggles for digits that nobody needs. A floor under it spares them.
        floor = 10 ** sp.Integer(np.floor(np.log10(level.min())) - 1) if self._is_costly else sp.S.Zero
        offset, is_certain = float(floor), False

        def gap(points: np.ndarray, members: np.ndarray, accuracy: float) -> np.ndarray:
            nonlocal is_certain
            arrays = {**_chosen(given, members), self.source.sought: points}
            values, is_certain_here = _called(self._probability(floor, accuracy), arrays)
            is_certain |= is_certain_here and self.source.sought != self.source.unknown
            with np.errstate(divide="ignore"):
                return np.log(np.where(values > offset * (1 + accuracy), values - offset, 0) / level[members])

        if self._is_whole:
            return whole_crossings(gap, problem, self._tie), is_certain
        return crossings(gap, problem, self.tolerance, self._is_costly), is_certain


class Combiner:
    """Evaluates each operand by itself, and again more closely if they cancel."""

    fast_path = None

    def __init__(self, source: Combination, tolerance: float | None) -> None:
        self.source = source
        self._operands = {name: numbers_of(operand, tolerance) for name, operand in source.operands.items()}
        self.tolerance: float = max(each.tolerance for each in self._operands.values())

    def __call__(self, variables: Arrays, parameters: Arrays) -> tuple[np.ndarray, bool]:
        given = {**variables, **parameters}
        answers = {name: _called(numbers, given) for name, numbers in self._operands.items()}
        known = given | {name: values for name, (values, _) in answers.items()}
        values = evaluate(self.source.expression, known)
        with np.errstate(all="ignore"):
            errors = sum(
                abs(evaluate(self.source.expression, known | {name: known[name] * (1 + numbers.tolerance)}) - values)
                for name, numbers in self._operands.items()
            )
            excess = np.nan_to_num(errors / abs(values) / self.tolerance, posinf=np.inf).max(initial=0)
        if excess > 4:
            closer = min(excess, _MAX_CANCELLATION)
            for name, numbers in self._operands.items():
                known[name] = _called(numbers_of(numbers.source, max(numbers.tolerance / closer, 1e-14)), given)[0]
            values = evaluate(self.source.expression, known)
        return values.copy(), any(is_certain for _, is_certain in answers.values())


Calculator = FormulaValues | Solver | Combiner


def _called(numbers: Calculator, given: Arrays) -> tuple[np.ndarray, bool]:
    source = numbers.source
    return numbers(
        *({each: given[each] for each in symbols} for symbols in (source.derived.variables, source.parameters))
    )


def _chosen(arrays: Arrays, members: np.ndarray) -> dict[sp.Symbol, np.ndarray]:
    return {symbol: values[members] if values.ndim else values for symbol, values in arrays.items()}


def _raised(source: FormulaNode, floor: sp.Expr) -> FormulaNode:
    return Combination((name := sp.Dummy()) + floor, {name: source}) if floor else source
