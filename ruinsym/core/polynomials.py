"""Values and roots of polynomials with numbers as coefficients, in any arithmetic."""

from functools import cached_property, lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.polynomial.polynomial import polyval

from ..errors import AccuracyError
from .arithmetic import DOUBLE, Arithmetic, Array, multiprecision
from .double_double import horner, uses_pairs

_BLOCK = 32  # powers in one matrix product: more of them save steps of Horner's rule, and take more memory
_TILT = 1e-6  # sorting along a slightly tilted axis orders conjugates, whose real parts differ by rounding only
_ISOLATED = 1e-3  # a Newton step of this share of the gap to the next root; three steps then reach any float's digits


class SparsePolynomial:
    """Pairs (power, rational coefficient), hashed once and rounded once for each arithmetic."""

    def __init__(self, terms: tuple[tuple[int, sp.Rational], ...]) -> None:
        self.terms, self._hash = terms, hash(terms)
        self._rounded: dict[Arithmetic, np.ndarray] = {}

    def values(self, arithmetic: Arithmetic, at: Array) -> Array:
        """By Horner's rule in at**32, whose coefficients come from one matrix product."""
        if arithmetic not in self._rounded:
            dense = np.zeros(_BLOCK * (max(self.terms)[0] // _BLOCK + 1), arithmetic.dtype)
            dense[[power for power, _ in self.terms]] = [arithmetic.constant(number) for _, number in self.terms]
            self._rounded[arithmetic] = dense
        at, dense = np.asarray(at, arithmetic.dtype), self._rounded[arithmetic]
        if uses_pairs(arithmetic) and at.size > _BLOCK and (values := horner(arithmetic, dense, at)) is not None:
            return values
        powers = np.cumprod(np.stack([at * 0 + 1, *[at] * _BLOCK], -1), -1)
        sums = powers[..., :-1] @ dense.reshape(-1, _BLOCK).T
        return polyval(powers[..., -1], np.moveaxis(sums, -1, 0), tensor=False)

    @cached_property
    def derivative(self) -> "SparsePolynomial":
        return SparsePolynomial(tuple((power - 1, power * number) for power, number in self.terms if power))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SparsePolynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return SparsePolynomial, (self.terms,)


def polynomial_roots(arithmetic: Arithmetic, *coefficients: Array) -> Array:
    """All roots along a new last axis, by rising real and then imaginary part. The highest power comes first.

    In floats they are the companion matrix's eigenvalues, polished by Newton's method. mpmath finds those that are
    too close for that, and all in multiprecision.
    """
    arithmetic = DOUBLE if arithmetic.dtype.kind == "f" else arithmetic
    stacked = np.stack(np.broadcast_arrays(*map(arithmetic.array, coefficients)), -1)
    rows = stacked.reshape(-1, len(coefficients))
    roots, is_left = arithmetic.array(np.full(rows[:, 1:].shape, np.nan)), rows[:, 0] != 0
    if arithmetic.dtype != object:
        roots, columns = arithmetic.array(_eigenvalues(rows / rows[:, :1])), rows.T[::-1, :, None]
        slopes = columns[1:] * np.arange(1, len(columns))[:, None, None]
        gaps = np.sort(abs(roots[:, :, None] - roots[:, None]))[..., 1]
        is_isolated = np.ones(len(rows), bool)
        for _ in range(3):
            step = polyval(roots, columns, tensor=False) / polyval(roots, slopes, tensor=False)
            roots, is_isolated = roots - step, is_isolated & (abs(step) < _ISOLATED * gaps).all(-1)
        roots = np.take_along_axis(roots, np.argsort(roots.real + _TILT * roots.imag), -1)
        is_left &= ~is_isolated & np.isfinite(rows).all(-1)
    for index in np.flatnonzero(is_left):
        row = multiprecision(arithmetic.digits + 5).array(rows[index])
        roots[index] = arithmetic.array(precise_roots(tuple(row), arithmetic.digits))
    return roots.reshape(*stacked.shape[:-1], -1)


@lru_cache(maxsize=256)
def precise_roots(coefficients: tuple[Any, ...], digits: int) -> Array:
    """The roots of one polynomial with mpmath coefficients, in the same order, each to that many digits."""
    context, degree = mpmath.MPContext(), len(coefficients) - 1  # not a shared one, since polyroots changes it
    if not all(map(context.isfinite, coefficients)):
        return multiprecision(digits).array(np.full(degree, np.nan))
    # The tolerance of polyroots is absolute, so small roots need more bits of it, and large ones more to spare.
    context.prec = bits = 4 * digits + _log_bound(np.trim_zeros(coefficients[::-1], "f"))
    seeds = _eigenvalues(np.array([[each / coefficients[0] for each in coefficients]]))[0]
    seeds *= 1 + 1e-12 * np.exp(1j * np.arange(1, degree + 1))  # the iteration would never break their symmetry
    own = list(map(context.convert, coefficients))  # else polyroots computes at their precision, and not at its own
    for cluster in (2, degree + 1):  # m roots that coincide keep only one in m digits
        spare = (cluster - 1) * bits + 7 * degree + _log_bound(coefficients)
        try:
            roots = context.polyroots(own, cluster * bits, False, spare, roots_init=context.matrix(seeds))
        except context.NoConvergence:
            continue
        return multiprecision(digits).array(sorted(roots, key=lambda root: root.real + _TILT * root.imag))
    raise AccuracyError(f"The roots of the polynomial with coefficients {coefficients} could not be separated.")


def _log_bound(coefficients: Any) -> int:
    """Roughly log2 of the largest root, by Fujiwara's bound; 0 if that is negative."""
    return max(0, *(mpmath.mag(each / coefficients[0]) // max(k, 1) for k, each in enumerate(coefficients) if each))


def _eigenvalues(monic: np.ndarray) -> np.ndarray:
    """The eigenvalues of each row's companion matrix, in double precision."""
    monic, degree = monic.astype(complex), monic.shape[1] - 1
    companion = np.zeros((len(monic), degree, degree), complex) + np.eye(degree, k=-1)
    companion[:, 0] = -np.where(np.isfinite(monic), monic, 1)[:, 1:]
    return np.linalg.eigvals(companion)
