"""The least points at which functions of one positive amount are largest, for many functions at once.

A scan of the slope finds every place where it falls through 0. Each is refined as a level crossing, and their values
are compared, since a local maximum can be within a hair of the global one.
"""

from collections.abc import Callable

import numpy as np

from ..errors import TooLarge
from .level_search import Problem, crossings

# Each takes points and, for each point, the index of its function; and then a relative accuracy.
Values = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
RaisedSlope = Callable[[np.ndarray, np.ndarray, np.ndarray, float], np.ndarray]  # the slope plus the third argument

# In units of the scale. The even steps part the maxima that lumpy claims bring.
_FIRST_SCAN = np.concatenate(
    [[0], np.geomspace(1e-4, 1, 24, endpoint=False), np.arange(1, 32, 0.25), np.geomspace(32, 64, 12)]
)
_COSTLY_SCAN = np.append(1e-3, np.geomspace(0.05, 40, 14))  # an inversion has no slope at 0
_FURTHER, _MAX_SCANS = 16 ** np.linspace(0, 1, 25)[1:], 8  # times the last point
_FIRST_WHOLE, _MAX_WHOLE = 8, 2**16  # whole numbers that are tried: at first for each unit of the scale, and in all
_ROUGH = 1e-6  # the accuracy of a costly scan
_FLAT = 10  # times the accuracy: a smaller relative slope counts as none
_STEEP = 1e-5  # a relative slope from which a function does not level off unseen between two points


def maxima(values: Values, slope: RaisedSlope, scales: np.ndarray, tolerance: float, is_costly: bool) -> np.ndarray:
    """For positive functions with these typical sizes of the amount; inf for one that rises for ever.

    >>> def slope(at, members, floor, accuracy):
    ...     return (1 - at) * np.exp(-at) + floor
    >>> maxima(lambda at, *_: 1 + at * np.exp(-at), slope, np.ones(1), 1e-10, False).round(9)
    array([1.])
    """
    accuracy = _ROUGH if is_costly else tolerance
    grid, heights, slopes = _scan(values, slope, scales, accuracy, is_costly)
    with np.errstate(invalid="ignore"):
        relative = np.nan_to_num(slopes * scales[:, None] / heights)
    rises, falls = relative > _FLAT * accuracy, relative < -_FLAT * accuracy
    members, places = np.nonzero(rises[:, :-1] & ~rises[:, 1:])
    falls_later = np.flip(np.cumsum(np.flip(falls, 1), 1), 1)[members, places] > 0
    levels_off = ~falls_later & (relative[members, places] < _STEEP)
    low, high = grid[members, places], grid[members, places + 1]
    floors = 4 * np.maximum(slopes[members, places], -slopes[members, places + 1])
    # Where the function turns flat, its slope never gets below 0, so a slope near 0 must do.
    ties = np.where(falls_later, 0, 1e-6)

    def gap(points: np.ndarray, which: np.ndarray, closeness: float) -> np.ndarray:
        which = np.broadcast_to(which, points.shape).ravel()
        raised = slope(points.ravel(), members[which], floors[which], closeness / 2)
        return (raised / floors[which] - 1 - ties[which]).reshape(points.shape)

    problem = Problem(
        np.where(levels_off, np.inf, low),
        high - low,
        slopes[members, places] / floors,
        np.full(len(low), np.inf),
        levels_off,
        True,
    )
    found = np.where(levels_off, np.inf, crossings(gap, problem, tolerance).points)
    at_zero, at_end = np.flatnonzero(~rises[:, 0]), np.flatnonzero(rises[:, -1])
    members = np.concatenate([at_zero, members, at_end])
    points = np.concatenate([np.zeros(len(at_zero)), found, np.full(len(at_end), np.inf)])
    return _least_of_the_best(values, members, points, grid[:, -1], tolerance)


def whole_maxima(values: Values, least: int, scales: np.ndarray, tolerance: float) -> np.ndarray:
    """The same among the whole numbers from `least` on, all of which are tried until the functions have fallen far."""
    members, heights = np.arange(len(scales))[:, None], np.empty((len(scales), 0))
    while True:
        points = least + np.arange(
            count := heights.shape[1], max(2 * count, _FIRST_WHOLE * int(scales.max() + 1)), dtype=float
        )
        grid, owners = np.broadcast_arrays(points, members)
        heights = np.hstack([heights, values(grid.ravel(), owners.ravel(), tolerance / 4).reshape(grid.shape)])
        best, middle = heights.max(1), heights[:, heights.shape[1] // 2]
        if ((heights[:, -1] <= 0.9 * best) | (abs(heights[:, -1] - middle) <= tolerance * best)).all():
            return least + (heights >= best[:, None] * (1 - tolerance)).argmax(1).astype(float)
        if heights.shape[1] > _MAX_WHOLE:
            raise TooLarge(f"The best barrier is not below {_MAX_WHOLE}. Use a larger unit of money.")


def _scan(
    values: Values, slope: RaisedSlope, scales: np.ndarray, accuracy: float, is_costly: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, values and slopes with a row for each function, out to where all have fallen far or are flat."""
    grid, parts = np.outer(scales, _COSTLY_SCAN if is_costly else _FIRST_SCAN), list[np.ndarray]()
    for _ in range(_MAX_SCANS):
        members = np.repeat(np.arange(len(scales)), grid.shape[1])
        heights = values(grid.ravel(), members, accuracy)
        floors = heights / scales[members]
        slopes = slope(grid.ravel(), members, floors, accuracy) - floors
        parts.append(np.stack([grid, heights.reshape(grid.shape), slopes.reshape(grid.shape)]))
        points, heights, slopes = np.concatenate(parts, -1)
        is_flat = abs(slopes[:, -1]) * points[:, -1] <= _FLAT * accuracy * heights[:, -1]
        if (is_flat | (slopes[:, -1] < 0) & (heights[:, -1] < 0.9 * heights.max(1))).all():
            break
        grid = np.outer(grid[:, -1], _FURTHER[5::6] if is_costly else _FURTHER)
    return points, heights, slopes


def _least_of_the_best(
    values: Values, members: np.ndarray, points: np.ndarray, ends: np.ndarray, tolerance: float
) -> np.ndarray:
    """Of each function's candidates, the least whose value is within the tolerance of the largest."""
    heights, best, least = np.ones(len(points)), np.zeros(len(ends)), np.full(len(ends), np.inf)
    if (rivals := np.flatnonzero(np.bincount(members)[members] > 1)).size:
        heights[rivals] = values(np.minimum(points, ends[members])[rivals], members[rivals], tolerance / 4)
    np.maximum.at(best, members, heights)
    is_best = heights >= best[members] * (1 - tolerance)
    np.minimum.at(least, members[is_best], points[is_best])
    return least
