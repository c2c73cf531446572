"""Recognises a value as a product of powers of given factors, where the roots' equations make it one.

At many random points, the logarithms of the moduli turn the question into a linear system. The equations leave it many
solutions, among which the shortest is sought. It counts only if it also holds to 35 digits at one more point.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import sympy as sp

from ...algebra.root_field import Conjugates, as_integer_power
from ...core.arithmetic import multiprecision

MAX_FACTORS = 70
_POINTS = 96  # enough more than the factors that chance solves no system
_PRECISE = multiprecision(60).context
_BEAM, _DEPTH = 6, 4  # of the search for a short solution; more find a shorter one, and take longer


class RandomPoints:
    """Complex values for every leaf, at which the roots solve their polynomials and the names have their values.

    The roots of a polynomial are taken in a random order, so what holds here holds for any choice of them.
    """

    def __init__(self, conjugates: Sequence[Conjugates], names: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.names = names
        self._roots = {
            leaf: (each, place)
            for each in conjugates
            for place, point in enumerate(each.points)
            for leaf in point.free_symbols
        }
        self._known: dict[tuple[Any, bool], Any] = {}

    def __call__(self, node: sp.Expr, is_precise: bool = False) -> Any:
        """An array of floats, or one number of 60 digits."""
        if (node, is_precise) not in self._known:
            self._known[node, is_precise] = self._value(node, is_precise)
        return self._known[node, is_precise]

    def agree(self, first: sp.Expr, second: sp.Expr) -> bool:
        return abs(self(first, True) - self(second, True)) <= 1e-35 * abs(self(first, True))

    @np.errstate(all="ignore")
    def key(self, node: sp.Expr) -> complex | None:
        """A number that equal values share, but for the rare ones that rounding parts."""
        logarithm = np.log(self(node)[0]).round(6)
        return complex(logarithm) if np.isfinite(logarithm) else None

    def _value(self, node: sp.Expr, is_precise: bool) -> Any:
        base, power = as_integer_power(node)
        if node.is_Number:
            return _PRECISE.convert(node) if is_precise else np.full(_POINTS, complex(node))
        if node.is_Add or node.is_Mul:
            return reduce(add if node.is_Add else mul, (self(part, is_precise) for part in node.args))
        if power != 1:
            return self(base, is_precise) ** power
        if node == sp.I or (node.is_Pow and node.exp == sp.S.Half):
            return (self(node**2, is_precise) + 0j) ** 0.5
        if node in self._roots:
            conjugates, place = self._roots[node]
            point, value = conjugates.points[place], self._all_roots(conjugates, is_precise)[place]
            return value if point == node else -value if point == -node else 1 / value
        if node in self.names:
            return self(self.names[node], is_precise)
        # Moduli near 1 and any phase keep sums from cancelling.
        draws = np.exp([0.5, np.pi * 1j] @ _generator(node).uniform(-1, 1, (2, _POINTS + 1)))
        return _PRECISE.mpc(draws[0]) if is_precise else draws[1:]

    def _all_roots(self, conjugates: Conjugates, is_precise: bool) -> Any:
        if (conjugates, is_precise) not in self._known:
            coefficients = [self(each, is_precise) for each in conjugates.coefficients]
            columns = np.array(coefficients, complex).reshape(len(coefficients), -1).T
            companion = np.tile(np.eye(len(coefficients) - 1, k=-1, dtype=complex), (len(columns), 1, 1))
            companion[:, 0] = np.nan_to_num(-columns[:, 1:] / columns[:, :1])
            roots = np.random.default_rng(0).permuted(np.linalg.eigvals(companion), axis=1).T
            first = roots[: len(conjugates.points), 0]
            self._known[conjugates, is_precise] = [_polished(coefficients, r) for r in first] if is_precise else roots
        return self._known[conjugates, is_precise]


@np.errstate(all="ignore")
def as_product(
    value: sp.Expr, factors: Sequence[sp.Expr], points: RandomPoints, size: Callable[[sp.Expr], float]
) -> sp.Expr | None:
    """A short product of a fraction and integer powers of the factors that equals the value; None if none is found."""
    factors = sorted(factors, key=size)[:MAX_FACTORS]
    logarithms = np.log(abs(np.array([points(each) for each in (*factors, value)])))
    logarithms -= logarithms.mean(1, keepdims=True)
    if not np.isfinite(logarithms).all() or (solutions := _solutions(logarithms)) is None:
        return None
    powers = _shortest(*solutions, np.array([size(each) for each in factors]))
    product = sp.Mul(*(factor ** round(power) for factor, power in zip(factors, powers)))
    ratio = (points(value, True) / points(product, True)).real
    number = sp.Rational(Fraction(_PRECISE.nstr(ratio, 50)).limit_denominator(10**14))
    return number * product if points.agree(value, number * product) else None


def _solutions(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights with which the other rows sum to the last, and a basis of those with which they sum to 0."""
    independent, basis = list[int](), np.empty((0, rows.shape[1]))
    for place, row in enumerate(rows):
        if (length := np.linalg.norm(rest := row - basis @ row @ basis)) > 1e-5:
            independent, basis = [*independent, place], np.vstack([basis, rest / length])
    if len(rows) - 1 in independent:
        return None
    weights = np.zeros((len(rows), len(rows)))
    weights[:, independent] = np.linalg.lstsq(rows[independent].T, rows.T)[0].T
    relations = np.delete(np.eye(len(rows)) - weights, [*independent, len(rows) - 1], axis=0)
    return weights[-1, :-1], relations[:, :-1]


def _shortest(start: np.ndarray, relations: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A beam search. Each move adds the multiple of a relation that removes one factor."""
    rows, columns = np.nonzero(abs(relations) > 1e-4)
    moves, beam = relations[rows] / relations[rows, columns, None], start[None]
    for _ in range(_DEPTH):
        moved = (each - each[columns, None] * moves for each in beam)
        found = (np.vstack([beam, *moved]) * 840).round() / 840 + 0.0  # thirds to eighths are exact
        found = found[np.lexsort(found.T[::-1])]
        found = found[np.append(True, np.diff(found, axis=0).any(1))]
        costs = (found != 0) @ sizes + (abs(found) > 1).sum(1) + 100 * (found % 1 != 0).sum(1)
        beam = found[np.argsort(costs, kind="stable")[:_BEAM]]
    return beam[0]


def _generator(leaf: sp.Expr) -> np.random.Generator:
    """Seeded by the leaf, so that results do not depend on the order in which leaves are met."""
    name = f"{type(leaf).__name__} {leaf.name}" if leaf.is_Symbol else str(leaf)
    return np.random.default_rng(zlib.crc32(name.encode()))


def _polished(coefficients: Sequence[Any], start: complex) -> Any:
    """Newton's method, from a root in floats."""
    root = _PRECISE.mpc(start)
    for _ in range(4):
        value, slope = _PRECISE.polyval(coefficients, root, derivative=True)
        root -= value / slope
    return root
