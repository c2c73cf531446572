"""An equation of a plan at a batch of parameter points, ready for evaluation at many values of s."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from ..algebra.families import derivation, full_rank
from ..arithmetic import Arithmetic, Array
from ..kernel import SHAKES, Kernel, kernel
from ..plan import Equation
from ..symbols import s
from .linear import solve

Rows = np.ndarray | slice


class Determinant:
    """Arrays here have one row for each parameter point, and one column for each value of s."""

    def __init__(
        self, equation: Equation, arithmetic: Arithmetic, values: Mapping[sp.Symbol, Array], nudged: bool, jitter: int
    ) -> None:
        self.equation, self.arithmetic, self.nudged = equation, arithmetic, nudged
        inputs = {symbol: full_rank(values[symbol]) for symbol in equation.symbols - {s}}
        self.shape = np.broadcast_shapes(full_rank(0).shape, *(value.shape for value in inputs.values()))
        self.rows = int(np.prod(self.shape))
        self._inputs = {symbol: np.broadcast_to(value, self.shape).reshape(-1, 1) for symbol, value in inputs.items()}
        shake = np.asarray(1 + (4 if jitter > 0 else -5) * arithmetic.epsilon, arithmetic.dtype)
        self._inputs[SHAKES] = np.broadcast_to(shake, (self.rows, 1))
        self._entries = _entries_and_slopes(equation.nudged if nudged else equation.matrix)

    def constants(self, expressions: Sequence[sp.Expr]) -> np.ndarray:
        """One column for each expression."""
        columns = np.empty((self.rows, len(expressions)), self.arithmetic.dtype)
        for index, column in enumerate(kernel(*expressions)(self.arithmetic, self._inputs)):
            columns[:, index : index + 1] = column
        return columns

    def at(self, function: Kernel, points: np.ndarray, rows: Rows = slice(None)) -> list[np.ndarray]:
        inputs = {symbol: value[rows] for symbol, value in self._inputs.items()}
        results = function(self.arithmetic, inputs | {s: points})
        return [each if np.shape(each) == points.shape else np.broadcast_to(each, points.shape) for each in results]

    def matrices(self, points: np.ndarray, rows: Rows = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and its derivative in s."""
        size = len(self.equation.matrix)
        both = np.stack(self.at(self._entries, points, rows), -1).reshape(*points.shape, 2, size, size)
        return both[..., 0, :, :], both[..., 1, :, :]

    def newton_step(self, points: np.ndarray, deflation: Array, rows: Rows = slice(None)) -> np.ndarray:
        """1 / (det'/det - deflation); NaN where the matrix overflows."""
        if len(self.equation.matrix) == 1:
            value, slope = self.at(self._entries, points, rows)
            return value * self.arithmetic.reciprocal(slope - value * deflation)
        matrix, slope = self.matrices(points, rows)
        ratio = np.trace(solve(self.arithmetic, matrix, slope), axis1=-2, axis2=-1)
        step = self.arithmetic.reciprocal(ratio - deflation)
        failed = ~np.isfinite(self.arithmetic.floats(step))
        if failed.any():
            entries = self.arithmetic.floats(np.concatenate([matrix[failed], slope[failed]], -1))
            step[failed] = np.where(np.isfinite(entries).all((-2, -1)), 0, step[failed])  # singular: exactly a root
        return step


@lru_cache(maxsize=512)
def _entries_and_slopes(matrix: tuple[tuple[sp.Expr, ...], ...]) -> Kernel:
    """One summand of each diagonal entry carries noise. So a flat equation moves its root as rounding may."""
    entries = [entry for row in matrix for entry in row]
    shaken = list(entries)
    for place in range(0, len(entries), len(matrix) + 1):
        first, *others = sp.Add.make_args(entries[place])
        shaken[place] = sp.Add(sp.Mul(SHAKES, first, evaluate=False), *others, evaluate=False)
    return Kernel([*shaken, *map(derivation({s: sp.S.One}), entries)])
