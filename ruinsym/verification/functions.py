"""Candidate solutions. They are only ever evaluated, so any function of an array of surpluses will do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..core.arithmetic import DOUBLE, multiprecision
from ..core.kernel import kernel
from ..errors import ModelError
from ..laws.arrays import accurate_values
from ..symbols import u

Function = Callable[[np.ndarray], np.ndarray]  # on flat arrays

_LARGEST_IMAGINARY = 1e-9  # relative to the candidate's size; conjugate terms cancel only up to rounding
_GAUSS_POINTS = 12  # along each side of a box; the cost is this to the power of its dimension


class Candidate(NamedTuple):
    values: Function
    is_numerical: bool = False  # good to about 1e-7 and slow, most of all at a large u, so it is called less


def candidate_of(expression: sp.Expr) -> Candidate:
    """An expression in u, evaluated to full accuracy even where its terms cancel or overflow.

    >>> candidate_of(sp.exp(-u) * sp.sinh(u)).values(np.array([1e6]))
    array([0.5])
    """
    compiled, unbounded = kernel(expression), multiprecision(30)

    def function(at: np.ndarray) -> np.ndarray:
        values = np.broadcast_to(compiled(DOUBLE, {u: DOUBLE.array(at)})[0], at.shape).astype(complex)
        is_finite = np.isfinite(values)
        values[is_finite] = accurate_values(expression, u, at[is_finite])
        if not is_finite.all():
            values[~is_finite] = unbounded.floats(compiled(unbounded, {u: unbounded.array(at[~is_finite])})[0])
        if (is_complex := abs(values.imag) > _LARGEST_IMAGINARY * np.fmax.reduce(abs(values))).any():
            raise ModelError(
                f"The candidate must be real, but is {values[is_complex][0]:.6g} at u = {at[is_complex][0]:.6g}."
            )
        return values.real

    return Candidate(function)


def integrated(density: Callable[..., np.ndarray], box: Sequence[tuple[float, float]]) -> Function:
    """The integral over a small box of `density(u, *amounts)`, which may jump where the first amount is u.

    >>> integrated(lambda u, x, y: y * (x > u), [(1, 2), (0, 1)])(np.array([1.5])).round(12)
    array([0.25])
    """
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)

    def function(at: np.ndarray) -> np.ndarray:
        (low, high), start = box[0], at[:, None]
        cut = np.clip(start, low, high)
        halves = np.hstack([cut - low, high - cut])[..., None] / 2
        first = np.hstack([low + cut, cut + high])[..., None] / 2 + halves * nodes
        points, masses = [start[..., None], first], halves * weights
        for low, high in box[1:]:
            points = [*(axis[..., None] for axis in points), (low + high) / 2 + (high - low) / 2 * nodes]
            masses = masses[..., None] * (high - low) / 2 * weights
        return (masses * density(*points)).sum(axis=tuple(range(1, masses.ndim)))

    return function
