"""Numerical inversion of a cdf, for laws that have no sampler of their own."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..errors import AccuracyError, ModelError

Tails = Callable[[np.ndarray], np.ndarray]  # for n points, a row of n masses above them for each measure

NO_ATOMS = np.empty(0)

# A probability p is off by at most _TOLERANCE * sqrt(p) + _NOISE, which is the standard error of 1e13 draws.
_TOLERANCE = 3e-7
_NOISE = 1e-11
_SMALLEST_TAIL = 1e-16  # a uniform float resolves nothing rarer
_NARROWEST_CELL = 1e-14  # relative to its position; what is left in such a cell is an atom
_PROBES = np.array([[0.35], [0.69]])  # two, and lopsided, so that no symmetry hides a bend
_MAX_PROBES = 3_000_000  # bounds the time and memory of a table
_LARGEST_EXPONENT = 960  # of 2; the search for the mass stays within the range of floats
_GUIDE_SIZE = 2**16  # a larger guide table spares more binary searches, but falls out of the cache


class InverseCdf:
    """The law whose cdf is linear between the `levels` at the `points`. A repeated point is an atom.

    >>> InverseCdf(np.array([0.0, 1.0, 1.0]), np.array([0.0, 0.5, 1.0])).quantile(np.array([0.25, 0.75]))
    array([0.5, 1. ])
    """

    def __init__(self, points: np.ndarray, levels: np.ndarray) -> None:
        self.points, self.levels = points, levels

    @classmethod
    def of(cls, tail: Callable[[np.ndarray], np.ndarray], subject: str, atoms: np.ndarray = NO_ATOMS) -> "InverseCdf":
        """The law with this survival function. Naming `atoms` saves the search for them."""
        points, (tails,) = tabulated(lambda at: tail(at)[None], atoms)
        points, levels = np.append(0, points), np.append(0, 1 - tails)
        rising = np.maximum.accumulate(levels)
        if (falls := rising - levels > 100 * _NOISE).any():
            raise ModelError(
                f"{subject} has a negative density near {points[falls.argmax()]:.3g}, so it is no probability law and "
                "cannot be simulated. Correct the density, and leave out check=False."
            )
        return cls(np.append(points, points[-1]), np.append(np.minimum(rising, 1), 1))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        cells = self.cells(levels)
        return self.points[cells] + (levels - self.levels[cells]) * self._slopes[cells]

    def cells(self, levels: np.ndarray) -> np.ndarray:
        """For each level in [0, 1), the last node that is not above it."""
        cells = self._guide[(levels * _GUIDE_SIZE).astype(np.intp)]
        further = np.flatnonzero(levels >= self.levels[1:][cells])
        cells[further] = np.searchsorted(self.levels, levels[further], "right") - 1
        return cells

    @cached_property
    def _guide(self) -> np.ndarray:
        """Chen and Asau's guide table: the cells of evenly spaced levels, which spare most draws a binary search."""
        return np.searchsorted(self.levels, np.arange(_GUIDE_SIZE) / _GUIDE_SIZE, "right") - 1

    @cached_property
    def _slopes(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.diff(self.points) / np.diff(self.levels))

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, np.ndarray]]:
        return InverseCdf, (self.points, self.levels)


def tabulated(tails: Tails, atoms: np.ndarray = NO_ATOMS) -> tuple[np.ndarray, np.ndarray]:
    """Points from 0 upwards between which all tails are nearly linear, and the tails there as (measure, point)."""
    low, high = _octaves(tails)
    points = np.unique(np.concatenate([[0], 2 ** np.arange(low, high + 0.1, 0.25), atoms, atoms * (1 - 4e-15)]))
    values = tails(points)
    scales = np.maximum(abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    # The first cell holds next to no mass.
    rough, probed = np.arange(1, len(points) - 1), 0
    while (rough := rough[points[rough + 1] - points[rough] > _NARROWEST_CELL * points[rough]]).size:
        if (probed := probed + 2 * rough.size) > _MAX_PROBES + 4 * atoms.size:
            raise AccuracyError("A law has too many jumps or bends to be sampled by inverting its cdf.")
        probes = points[rough] + _PROBES * (points[rough + 1] - points[rough])
        found = tails(probes.ravel()).reshape(len(values), *probes.shape)
        left, right = values[:, None, rough], values[:, None, rough + 1]
        rarity = np.minimum(abs(found), abs(values[:, None, :1] - found)) / scales[:, None]
        errors = abs(left + _PROBES * (right - left) - found) / scales[:, None]
        is_split = (errors > _TOLERANCE * np.sqrt(rarity) + _NOISE).any(axis=(0, 1))
        positions = np.repeat(rough[is_split] + 1, 2)
        points = np.insert(points, positions, probes[:, is_split].T.ravel())
        values = np.insert(values, positions, found[:, :, is_split].swapaxes(1, 2).reshape(len(values), -1), axis=1)
        rough = ((rough[is_split] + 2 * np.arange(is_split.sum()))[:, None] + np.arange(3)).ravel()
    if not np.isfinite(values).all():
        where = points[np.isfinite(values).all(axis=0).argmin()]
        raise AccuracyError(f"A law's cdf could not be evaluated at {where:.3g}, so the law cannot be sampled.")
    return points, values


def _octaves(tails: Tails) -> tuple[int, int]:
    """The exponents of two powers of 2 between which nearly all the mass lies, whatever the unit."""
    at_zero = tails(np.zeros(1))[:, 0]
    seen = {0: tails(np.ones(1))[:, 0]}

    def is_beyond(exponent: int, limit: np.ndarray | float, slack: float) -> bool:
        if exponent not in seen:
            seen[exponent] = tails(np.array([2.0**exponent]))[:, 0]
        scales = abs(np.array([at_zero, *seen.values()])).max(axis=0)
        return bool((abs(seen[exponent] - limit) <= slack * scales).all())

    low = high = 0
    while high < _LARGEST_EXPONENT and not is_beyond(high, 0, _SMALLEST_TAIL):
        high += 2 + high // 16
    while low > -_LARGEST_EXPONENT and not is_beyond(low, at_zero, _NOISE):
        low -= 2 + -low // 16
    return low, high
