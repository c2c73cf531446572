"""Samples and other laws with many atoms, held in arrays."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from ..core.power_series import sums_from_the_right
from ..symbols import exact_float


class Sample:
    """Distinct sorted points with weights. Immutable, and equal to any sample with the same content.

    >>> Sample.of(np.array([2.0, 1.0, 2.0])).weights
    array([1., 2.])
    """

    def __init__(self, points: np.ndarray, weights: np.ndarray) -> None:
        self.points, self.weights = np.array(points, dtype=float), np.array(weights, dtype=float)
        self.points.flags.writeable = self.weights.flags.writeable = False
        digest = hashlib.sha256(self.points.data)
        digest.update(self.weights.data)
        self.digest = digest.hexdigest()
        self._power_sums: dict[int, sp.Rational] = {}

    @classmethod
    def of(cls, values: np.ndarray) -> "Sample":
        """The values, each weighted by how often it occurs."""
        return cls(*np.unique(values + 0.0, return_counts=True))

    def power_sum(self, order: int) -> sp.Rational:
        """The sum of weight * point**order, rounded to a float."""
        if order not in self._power_sums:
            # In a unit that is a power of two, nothing overflows and nothing more is rounded.
            unit = math.frexp(self.points[-1])[1]
            total = math.fsum((self.weights * np.ldexp(self.points, -unit) ** order).tolist())
            exact = sp.Rational(total) * sp.Integer(2) ** (unit * order)
            self._power_sums[order] = exact_float(float(exact)) if 1e-300 < exact < 1e300 else exact
        return self._power_sums[order]

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, np.ndarray]]:
        return Sample, (self.points, self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sample) and self.digest == other.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __repr__(self) -> str:
        return f"<{len(self.points)} values from {self.points[0]:g} to {self.points[-1]:g}>"


@dataclass(frozen=True, eq=False)
class AtomTable:
    """Masses at sorted points, whose floats count as exact numbers."""

    points: np.ndarray
    masses: np.ndarray
    mass: sp.Expr | None = None  # if known exactly, every arithmetic scales the masses to it
    is_complete: bool = True  # false if further atoms follow, whose masses underflow

    def tail(self, at: np.ndarray, closed: bool = False) -> np.ndarray:
        """The mass above each point, and at it if `closed`."""
        return self._tails[np.searchsorted(self.points, at, "left" if closed else "right")]

    def within(self, low: float, high: float) -> slice:
        """The atoms in (low, high], or in [0, high] if low is 0."""
        first, stop = np.searchsorted(self.points, [low, high], "right")
        return slice(first if low else 0, stop)

    @cached_property
    def _tails(self) -> np.ndarray:
        return np.append(sums_from_the_right(self.masses), 0)
