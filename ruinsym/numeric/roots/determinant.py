"""An equation of a plan at a batch of parameter points, in a form that is quick to evaluate at many values of s.

Long sums of powers are gathered into polynomials, since they are evaluated again and again.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...algebra.indexed import total_derivative
from ...algebra.polynomial import polynomial
from ...core.arithmetic import Array
from ...core.axes import full_rank
from ...core.kernel import NOISE_FACTORS, Kernel, kernel
from ...core.precision import PrecisionLevel
from ...plan.steps import Equation
from ...symbols import s
from ..linear import logarithmic_slope, solve

Rows = np.ndarray | slice

_RANGE = 1e250  # beyond it, or below its reciprocal, the parts of a value may have left float64

_LONG = 32  # summands, or factors of a power
_ROOT = 16  # a product whose powers may overflow is formed from so high a root of each, and then raised


class _Layout(NamedTuple):
    """The entries of a matrix and then their slopes. In a large one, few depend on s."""

    moving: Kernel
    moving_places: np.ndarray
    steady: tuple[sp.Expr, ...]  # the distinct ones
    steady_places: np.ndarray
    steady_choices: list[int]
    on_diagonal: tuple[sp.Expr, ...]


class Determinant:
    """det(matrix) of an equation, whose inputs have these `values`.

    Arrays have one row for each parameter point, and one column for each value of s. The `dividing_line` is the real
    part of s that parts the right roots from the left ones.
    """

    def __init__(
        self, equation: Equation, level: PrecisionLevel, values: Mapping[sp.Symbol, Array], dividing_line: float
    ) -> None:
        self.equation, self.dividing_line = equation, dividing_line
        self.arithmetic, self.perturbed = level.arithmetic, bool(level.perturbation_digits)
        inputs = {symbol: full_rank(values[symbol]) for symbol in equation.symbols - {s}}
        self.shape = np.broadcast_shapes(full_rank(0).shape, *(value.shape for value in inputs.values()))
        self.rows = int(np.prod(self.shape))
        self._inputs = {symbol: np.broadcast_to(value, self.shape).reshape(-1, 1) for symbol, value in inputs.items()}
        noise = np.asarray(1 + (4 if level.noise_sign > 0 else -5) * self.arithmetic.epsilon, self.arithmetic.dtype)
        self._inputs[NOISE_FACTORS] = np.broadcast_to(noise, (self.rows, 1))
        self._is_diagonal = False
        self._layout = _entries_and_slopes(equation.perturbed if self.perturbed else equation.matrix)

    def constants(self, expressions: Sequence[sp.Expr]) -> np.ndarray:
        """One column for each expression."""
        columns = np.empty((self.rows, len(expressions)), self.arithmetic.dtype)
        for index, column in enumerate(kernel(*expressions)(self.arithmetic, self._inputs)):
            columns[:, index : index + 1] = column
        return columns

    def at(self, function: Kernel, points: np.ndarray, rows: Rows = slice(None)) -> list[np.ndarray]:
        """A kernel's results at these values of s, each in the shape of `points`."""
        inputs = {symbol: value[rows] for symbol, value in self._inputs.items()}
        results = function(self.arithmetic, inputs | {s: points})
        return [each if np.shape(each) == points.shape else np.broadcast_to(each, points.shape) for each in results]

    def matrices(self, points: np.ndarray, rows: Rows = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and its derivative in s."""
        size, layout = len(self.equation.matrix), self._layout
        both = np.empty((*points.shape, 2 * size * size), self.arithmetic.dtype)
        both[:] = self._steady[rows, None]
        both[..., layout.moving_places] = np.stack(self.at(layout.moving, points, rows), -1)
        both = both.reshape(*points.shape, 2, size, size)
        return both[..., 0, :, :], both[..., 1, :, :]

    @cached_property
    def _steady(self) -> np.ndarray:
        """For each parameter point, the entries and slopes that do not depend on s; 0 for the others."""
        layout = self._layout
        values = np.zeros((self.rows, 2 * len(self.equation.matrix) ** 2), self.arithmetic.dtype)
        values[:, layout.steady_places] = self.constants(layout.steady)[:, layout.steady_choices]
        return values

    def diagonal(self) -> "Determinant":
        """The product of the diagonal entries, which costs no elimination."""
        other = copy(self)
        other._is_diagonal = True
        return other

    def inverse_sizes(self, points: np.ndarray, rows: Rows = slice(None)) -> np.ndarray:
        """The largest entry of the inverse matrix."""
        matrix = self.matrices(points, rows)[0]
        identity = np.broadcast_to(np.eye(matrix.shape[-1]), matrix.shape)
        return abs(solve(self.arithmetic, matrix, identity)).max((-2, -1))

    def _slope_by_balance(self, points: np.ndarray, rows: Rows) -> np.ndarray:
        """det'/det from 1 - balance, which lacks the large factor that clears its poles at the rings' centres."""
        balance, slope = self.at(with_slope(self.equation.balance), points, rows)
        factors = [(ring.centre, ring.size) for ring in self.equation.rings]
        factors += [(pole, -order) for pole, order in self.equation.poles]
        places = self.constants([place for place, _ in factors])[rows]
        cleared = sum(order / (points - places[:, [index]]) for index, (_, order) in enumerate(factors))
        return cleared + slope / np.where(balance == 1, 1e-30, balance - 1)

    def newton_step(self, points: np.ndarray, deflation: Array, rows: Rows = slice(None)) -> np.ndarray:
        """1 / (det'/det - deflation); NaN where the matrix overflows."""
        if len(self.equation.matrix) == 1:
            value, slope = self.at(self._layout.moving, points, rows)
            step = value * self.arithmetic.reciprocal(slope - value * deflation)
            if self.equation.balance is None or self.equation.chart is not None or self.arithmetic.dtype != complex:
                return step
            is_in_range = (abs(slope) > 1 / _RANGE) & (abs(slope) < _RANGE)
            if is_in_range.all():
                return step
            other = 1 / (self._slope_by_balance(points, rows) - deflation)
            return np.where(is_in_range | ~np.isfinite(other), step, other)
        if self._is_diagonal:
            values, slopes = np.split(np.stack(self.at(kernel(*self._layout.on_diagonal), points, rows)), 2)
            step = self.arithmetic.reciprocal((slopes * self.arithmetic.reciprocal(values)).sum(0) - deflation)
            return np.where((values == 0).any(0), 0, step)
        matrix, slope = self.matrices(points, rows)
        ratio = logarithmic_slope(self.arithmetic, matrix, slope, None if self.perturbed else deflation)
        step = self.arithmetic.reciprocal(ratio - deflation)
        failed = ~np.isfinite(self.arithmetic.floats(step))
        if failed.any():
            entries = self.arithmetic.floats(np.concatenate([matrix[failed], slope[failed]], -1))
            step[failed] = np.where(np.isfinite(entries).all((-2, -1)), 0, step[failed])  # singular: exactly a root
        return step


@lru_cache(maxsize=512)
def _entries_and_slopes(matrix: tuple[tuple[sp.Expr, ...], ...]) -> _Layout:
    """One summand of each diagonal entry carries noise. So a flat equation moves its root as rounding may."""
    entries = [entry if entry.is_Atom else gathered(entry) for row in matrix for entry in row]
    noisy = list(entries)
    for place in range(0, len(entries), len(matrix) + 1):
        first, *others = sp.Add.make_args(entries[place])
        noisy[place] = sp.Add(sp.Mul(NOISE_FACTORS, first, evaluate=False), *others, evaluate=False)
    both = [*noisy, *map(total_derivative({s: sp.S.One}, tidies=False), entries)]
    moves = np.array([len(matrix) == 1 or place == 0 or entry.has(s) for place, entry in enumerate(both)])
    moving, steady = np.flatnonzero(moves), dict[sp.Expr, int]()
    still = np.flatnonzero(~moves & [entry is not sp.S.Zero for entry in both])
    choices = [steady.setdefault(both[place], len(steady)) for place in still]
    diagonal = (*both[: len(entries) : len(matrix) + 1], *both[len(entries) :: len(matrix) + 1])
    return _Layout(Kernel([both[place] for place in moving]), moving, tuple(steady), still, choices, diagonal)


@lru_cache(maxsize=64)
def with_slope(expression: sp.Expr) -> Kernel:
    """A balance and its derivative in s."""
    expression = gathered(expression)
    if (scaled := in_range(expression)) is not expression:
        shares = (each.exp * total_derivative({s: sp.S.One})(each.base) / each.base for each in expression.args)
        return Kernel([scaled, sp.Mul(scaled, sp.Add(*shares), evaluate=False)])
    return Kernel([expression, total_derivative({s: sp.S.One})(expression)])


@lru_cache(maxsize=4096)
def gathered(expression: sp.Expr) -> sp.Expr:
    """The same expression, in which a long sum costs one product for each summand."""
    sums = [node for node in expression.atoms(sp.Add) if len(node.args) > _LONG]
    return expression.xreplace({node: _as_polynomials(node) for node in sums}) if sums else expression


def in_range(expression: sp.Expr) -> sp.Expr:
    """A product of high powers as one power of a product, since a huge factor may overflow beside a tiny one."""
    powers = [each.as_base_exp() for each in sp.Mul.make_args(expression)]
    if len(powers) < 2 or not all(exponent.is_Integer and abs(exponent) > _LONG for _, exponent in powers):
        return expression
    root = sp.Mul(*(base ** int(exponent / _ROOT) for base, exponent in powers))
    rest = sp.Mul(*(base ** (exponent - _ROOT * int(exponent / _ROOT)) for base, exponent in powers))
    return sp.Mul(sp.Pow(root, _ROOT, evaluate=False), rest, evaluate=False)


def _as_polynomials(node: sp.Add) -> sp.Expr:
    powers = (power for power in node.atoms(sp.Pow) if power.exp.is_Integer)
    bases = Counter((power.base, 1 if power.exp > 0 else -1) for power in powers)
    if not bases:
        return node
    (base, sign), _ = bases.most_common(1)[0]
    groups: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    for summand in node.args:
        number, factors = summand.as_coeff_Mul(rational=True)
        own = [each for each in sp.Mul.make_args(factors) if each.is_Pow and each.base == base and each.exp.is_Integer]
        power = max(sign * int(own[0].exp), 0) if own else 0
        rest = sp.Mul(*(each for each in sp.Mul.make_args(factors) if not (power and each is own[0])))
        groups[rest][power] += number
    return sp.Add(*(gathered(rest) * polynomial(sorted(terms.items()), base**sign) for rest, terms in groups.items()))
