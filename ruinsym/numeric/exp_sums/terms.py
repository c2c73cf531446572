"""The terms of an expansion as arrays of numbers, and their sum at many points."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp

from ...algebra.exp_polynomial import ExpPolynomial
from ...algebra.regions import Region
from ...core.arithmetic import Arithmetic
from ..points import Points
from ..solution import Solution
from .float_terms import SMALLEST, FloatTerms

_BLOCK = 2**15  # numbers handled at once, so that they stay in the cache


@dataclass(frozen=True)
class Terms:
    """coefficient * prod(variable**power * exp(rate * variable)); the real part of their sum is the value.

    `coefficients` has the axes (term, column) and `rates` (term, variable, column), where a column is a parameter
    point; `powers` has (term, variable). The errors, if known, have the same axes.
    """

    variables: tuple[sp.Symbol, ...]
    coefficients: np.ndarray
    rates: np.ndarray
    powers: np.ndarray
    coefficient_errors: np.ndarray | None = None
    rate_errors: np.ndarray | None = None

    @staticmethod
    def by_region(expansion: ExpPolynomial, solution: Solution, joins: bool = False) -> dict[Region, "Terms"]:
        variables = tuple(sorted(expansion.variables, key=str))
        width, parts = 1 + len(variables), defaultdict(list)
        values = solution.evaluate_with_noise(
            *(e for shape, c in expansion.terms for e in (c, *map(shape.rate, variables)))
        )
        columns = max((len(value) for value in values), default=1)
        for index, (shape, _) in enumerate(expansion.terms):
            coefficient, *rates = values[index * width : (index + 1) * width]
            if joins:
                alike = (axis for axis in range(1, coefficient.ndim) if all(rate.shape[axis] == 1 for rate in rates))
                coefficient = coefficient.sum(
                    tuple(axis for axis in alike if coefficient.shape[axis] > 1), keepdims=True
                )
            stacked = np.stack(np.broadcast_arrays(coefficient, *rates), -1)
            rows = np.moveaxis(stacked.reshape(len(stacked), -1, width), 0, -1).astype(solution.arithmetic.dtype)
            powers = np.tile(np.array([shape.power(variable) for variable in variables], int), (len(rows), 1))
            parts[shape.region].append((np.broadcast_to(rows, (len(rows), width, columns)), powers))
        joined = {region: [np.concatenate(arrays) for arrays in zip(*listed)] for region, listed in parts.items()}
        return {region: Terms(variables, rows[:, 0], rows[:, 1:], powers) for region, (rows, powers) in joined.items()}

    def chosen(self, index: np.ndarray) -> "Terms":
        arrays = ("coefficients", "rates", "powers", "coefficient_errors", "rate_errors")
        return replace(self, **{name: values[index] for name in arrays if (values := getattr(self, name)) is not None})

    def summed(self, arithmetic: Arithmetic, points: Points, inside: np.ndarray | bool, bounded: bool) -> np.ndarray:
        """The flat values, with 0 outside; if `bounded`, a second row bounds their errors."""
        if self._is_separable(points):
            return np.stack([points.flattened(np.where(inside, row, 0)) for row in self._on_grid(points, bounded)])
        index = None if inside is True else np.flatnonzero(points.flattened(np.asarray(inside)))
        count = points.size if index is None else len(index)
        result = np.zeros((1 + bounded, points.size), self.coefficients.real.dtype)
        stride = max(16, _BLOCK // (16 if arithmetic.dtype == object else max(1, len(self.coefficients) // 2)))
        for first in range(0, count, stride):
            last = min(first + stride, count)
            block = slice(first, last) if index is None else index[first:last]
            values = np.array([points.flat[variable][block] for variable in self.variables]).reshape(
                len(self.variables), last - first
            )
            if arithmetic.dtype == object:
                result[0, block] = self._precisely(arithmetic, list(values))
                continue
            columns = points.parameter_index[block] if self.coefficients.shape[1] > 1 else None
            parts = [part.significant(values).summed(values, columns, bounded) for part in self.in_floats]
            for row, sums in zip(result, zip(*parts)):
                row[block] = reduce(np.add, sums)
        return result

    @cached_property
    def in_floats(self) -> list[FloatTerms]:
        """The terms that do not oscillate, and those that do."""
        oscillates = np.asarray(self.rates.imag.any((1, 2)))
        return [FloatTerms(self.chosen(which)) for which in (~oscillates, oscillates) if which.any()]

    def _precisely(self, arithmetic: Arithmetic, values: list[np.ndarray]) -> np.ndarray:
        """Each product costs microseconds here, so each distinct factor is computed once, and summed over early."""
        sums: dict[tuple, Any] = defaultdict(int)
        distinct = [np.unique(value, return_inverse=True) for value in values]
        order = sorted(range(len(values)), key=lambda place: len(distinct[place][0]))
        for coefficient, rates, powers in zip(self.coefficients[:, 0], self.rates[..., 0], self.powers.tolist()):
            sums[tuple((rates[place], powers[place]) for place in order)] += coefficient
        for place in order:
            at, index = arithmetic.array(distinct[place][0]), distinct[place][1]
            shapes = {key[0] for key in sums}
            waves = {rate: arithmetic.exp(at * rate) for rate in {rate for rate, _ in shapes}}
            factors = {(rate, power): waves[rate] * at**power if power else waves[rate] for rate, power in shapes}
            sums, before = defaultdict(int), sums
            for key, value in before.items():
                sums[key[1:]] = sums[key[1:]] + factors[key[0]][index if len(at) > 1 else slice(1)] * value
        return arithmetic.real(np.array(sums[()], ndmin=1))

    def _is_separable(self, points: Points) -> bool:
        """Whether each variable's exponentials are worth computing on its own, smaller array, and safely so."""
        arrays = [points.variables[variable] for variable in self.variables]
        if len(arrays) < 2 or self.coefficients.shape[1] > 1 or self.coefficients.dtype == object:
            return False
        sizes = sum(array.size for array in arrays)
        if 4 * sizes > points.size or sizes * len(self.coefficients) > 2**22:
            return False
        rates, reach = self.rates[:, :, 0].real, np.array([array.max() for array in arrays])
        return bool((np.maximum(rates, 0) @ reach).max() < 30 or (abs(rates) @ reach).max() < 600)

    def _on_grid(self, points: Points, bounded: bool) -> list[np.ndarray]:
        rank = len(points.shape)
        arrays = [np.array(points.variables[variable], ndmin=rank) for variable in self.variables]
        spread = (slice(None),) + (None,) * rank
        factors = [
            np.exp(self.rates[:, place, 0][spread] * array) * array ** self.powers[:, place][spread]
            for place, array in enumerate(arrays)
        ]
        rows = [_contracted(self.coefficients[:, 0][spread], factors).real]
        if bounded:
            assert self.coefficient_errors is not None and self.rate_errors is not None
            drift = self.rate_errors[:, :, 0] @ [array.max() for array in arrays]
            errors = self.coefficient_errors[:, 0] + abs(self.coefficients[:, 0]) * drift
            rows.append(_contracted(errors[spread], [abs(factor) for factor in factors]) + 1e13 * SMALLEST)
        return rows


def _contracted(weights: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    *smaller, largest = sorted(factors, key=np.size)
    return np.einsum("n...,n...->...", reduce(np.multiply, smaller, weights), largest, optimize=True)
