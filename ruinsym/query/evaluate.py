"""FormulaValues from a source, on arrays of its variables and parameters."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from ..core.arithmetic import REAL
from ..core.kernel import evaluate, kernel
from ..errors import ModelError, NoAdjustmentCoefficient, RuinError
from ..numeric.call_cache import remembered
from ..numeric.cubature import Integrator
from ..numeric.evaluator import Evaluator
from ..numeric.exp_sums.fast_path import FastPath
from ..numeric.laplace.inverter import Inverter
from ..numeric.points import Points
from ..numeric.recurrences.tabulator import Tabulator
from ..plan.recurrences import has_endless_law, has_sequences
from ..plan.steps import Roots
from ..symbols import exact_float
from .nodes import FormulaNode

CLOSED_FORM_TOLERANCE = 1e-10
INVERSION_TOLERANCE = 1e-7
_ROOT_PAIRS_CHUNK = 2**19

Arrays = Mapping[sp.Symbol, np.ndarray]


class FormulaValues:
    """Parameter points run as one batch in floats. Each that this cannot vouch for is substituted and derived again."""

    def __init__(self, source: FormulaNode, tolerance: float | None = None) -> None:
        self.source, self.derived, self._given_tolerance = source, source.derived, tolerance
        self.plan = self.derived.plan
        inverts = self.plan.inverts and not self.derived.skips_closed_form
        is_cut_short = inverts or self.plan.integrates or has_endless_law(self.plan)
        self.tolerance = tolerance or (INVERSION_TOLERANCE if is_cut_short else CLOSED_FORM_TOLERANCE)
        self._at_point = lru_cache(maxsize=64)(self._substituted)
        self._for_one_point = lru_cache(maxsize=16)(self._quick_evaluator)

    def __call__(self, variables: Arrays, parameters: Arrays) -> tuple[np.ndarray, bool]:
        """The values, and whether ruin is certain at any of them."""
        self._check_amounts({**variables, **parameters})
        shape = np.broadcast_shapes(*(values.shape for values in parameters.values()))
        points = Points(variables, shape)
        if not points.size:
            return np.empty(points.shape), False
        if not parameters:
            return self.runner(points, self.tolerance).reshape(points.shape), self.derived.certain_ruin == sp.true
        if prod(shape) > self._batch_size:
            return self._in_halves(variables, parameters, shape)
        flat = {parameter: np.broadcast_to(values, shape).ravel() for parameter, values in parameters.items()}
        values, good, is_certain = self._batch(points, flat)
        if not good.all():
            values, pending = values.astype(complex), np.flatnonzero(~good)
            pending = pending[np.argsort(points.parameter_index[pending], kind="stable")]
            indices, firsts = np.unique(points.parameter_index[pending], return_index=True)
            for index, members in zip(indices, np.split(pending, firsts[1:])):
                try:
                    exact = self._at_point(tuple((name, float(column[index])) for name, column in flat.items()))
                    values[members], certain_here = exact(points.chosen(members).variables, {})
                    is_certain |= certain_here
                except NoAdjustmentCoefficient:
                    if not shape:
                        raise
                    values[members] = np.nan
            values = values if values.imag.any() else values.real
        return values.reshape(points.shape), is_certain

    @cached_property
    def fast_path(self) -> FastPath | None:
        """The function of its one variable, where nothing is left to check but that variable."""
        derived = self.derived
        if self.source.parameters or len(derived.variables) != 1 or derived.amounts or derived.whole:
            return None
        if derived.certain_ruin == sp.true or not isinstance(self.runner, Evaluator):
            return None
        fast_path = self.runner.fast_path
        return fast_path if fast_path and fast_path.error <= self.tolerance else None

    @cached_property
    def runner(self) -> Evaluator | Integrator | Inverter | Tabulator:
        """For a source without parameters."""
        if has_sequences(self.plan):
            return Tabulator(self.plan)
        if self.plan.integrates:
            return Integrator(self.plan)
        return Inverter(self.plan) if self.plan.inverts else Evaluator(self.plan)

    @cached_property
    def _batch_size(self) -> int:
        equations = [step.equation for step in self.plan.steps if isinstance(step, Roots)]
        width = max((len(each.matrix) * (each.left_count + each.right_count) for each in equations), default=1)
        return max(1, _ROOT_PAIRS_CHUNK // max(width, 4) ** 2)

    def _batch(self, points: Points, parameters: Arrays) -> tuple[np.ndarray, np.ndarray, bool]:
        """Flat values, which of them can be trusted, and whether ruin is certain at any."""
        nothing = np.zeros(points.size), np.zeros(points.size, bool), False
        if self.plan.inverts or self.plan.integrates or self.plan.uses_tables or has_sequences(self.plan):
            return nothing
        if any(form.has(*parameters) for form in self.derived.whole):
            return nothing  # the noise on a parameter would carry it across a step
        count = len(next(iter(parameters.values())))
        certain, *assumed = kernel(self.derived.certain_ruin, *self.derived.assumptions)(REAL, parameters)
        holds = np.ones(count, bool)
        for each in assumed:
            holds &= each
        if not holds.any():
            return nothing
        # A point outside the assumptions would only slow the root finder, so a valid one stands in for it.
        valid = {name: np.where(holds, column, column[holds.argmax()]) for name, column in parameters.items()}
        columns = tuple((name, column.tobytes()) for name, column in valid.items())
        try:
            solve = self._for_one_point if count == 1 else self._quick_evaluator
            evaluator = remembered((self, columns), 16 * count, lambda: solve(columns))
            values, good = evaluator.first_attempt(points, self.tolerance)
            if not good.all():
                values, pending = values.astype(complex), np.flatnonzero(~good)
                doubtful, index = np.unique(points.parameter_index[pending], return_inverse=True)
                wider = Evaluator(self.plan, parameters={name: column[doubtful] for name, column in valid.items()})
                values[pending], good[pending] = wider.first_attempt(points.chosen(pending, index), self.tolerance)
                values = values if values.imag.any() else values.real
        except RuinError:
            return nothing  # substitution tells which point is at fault
        if not holds.all():
            good = good & points.flattened(points.by_parameter(holds))
        return values, good, bool((holds & certain).any())

    def _quick_evaluator(self, columns: tuple[tuple[sp.Symbol, bytes], ...]) -> Evaluator:
        return Evaluator(self.plan, parameters={name: np.frombuffer(data) for name, data in columns}, is_quick=True)

    def _substituted(self, point: tuple[tuple[sp.Symbol, float], ...]) -> "FormulaValues":
        values = {parameter: exact_float(value) for parameter, value in point}
        return FormulaValues(self.source.replaced(values), self._given_tolerance)

    def _in_halves(self, variables: Arrays, parameters: Arrays, shape: tuple[int, ...]) -> tuple[np.ndarray, bool]:
        axis = int(np.argmax(shape)) - len(shape)

        def half(arrays: Arrays, which: int) -> Arrays:
            return {
                symbol: np.array_split(values, 2, axis)[which]
                if values.ndim >= -axis and values.shape[axis] > 1
                else values
                for symbol, values in arrays.items()
            }

        values, certain = zip(*(self(half(variables, which), half(parameters, which)) for which in (0, 1)))
        return np.concatenate(values, axis), any(certain)

    def _check_amounts(self, values: Arrays) -> None:
        for form in self.derived.amounts:
            if (least := evaluate(form, values).min(initial=0)) < 0:
                raise ModelError(f"{form} stands for an amount or a time, so it must not be negative, but is {least}.")
        for form in self.derived.whole:
            amounts = evaluate(form, values)
            if (fractional := amounts[amounts % 1 != 0]).size:
                raise ModelError(f"{form} must be a whole number in discrete time, but is {fractional[0]}.")


def read_array(value: object, name: str, is_variable: bool) -> np.ndarray:
    """A caller's value as finite floats; a variable must not be negative."""
    array = np.asarray(value) if _is_rectangular(value) else np.empty(0, str)
    if array.dtype == object and not any(isinstance(item, str | bytes) or item is None for item in array.flat):
        try:
            array = array.astype(float)
        except (TypeError, ValueError, OverflowError):
            raise ModelError(
                f"{name} must be a number or an array of numbers, but is {value!r}. For a symbol, use subs."
            ) from None
    if array.dtype.kind not in "iuf":
        raise ModelError(f"{name} must be a real number or an array of them, but is {value!r}.")
    array = array.astype(float, copy=False)
    least, largest = array.min(initial=0), array.max(initial=0)
    if not np.isfinite(least + largest):
        raise ModelError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    if is_variable and least < 0:
        raise ModelError(f"{name} must not be negative, but holds {least}.")
    return array


def check_shapes(arrays: Arrays) -> None:
    try:
        np.broadcast_shapes(*(values.shape for values in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{symbol}: {values.shape}" for symbol, values in arrays.items())
        raise ModelError(f"The shapes {shapes} do not broadcast. For a grid, add axes or use sweep.") from None


def _is_rectangular(value: Any) -> bool:
    try:
        np.shape(value)
    except ValueError:
        return False
    return True
