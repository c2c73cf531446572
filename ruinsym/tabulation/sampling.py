"""Finding the jumps, kinks and narrow peaks of a Python function, as far as samples can tell."""

import math
from collections.abc import Callable

import numpy as np

from .chebyshev import NODES, series, truncation

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from some functions' indices, and a row of points each

# Panels start this wide in the logarithm, and are quartered. Nodes lie at most a twelfth of a panel apart, so the
# samples are 0.008% apart if they are fine and 0.5% if not. One more level would take four times as long.
_WIDEST, _FINE_LEVELS, _COARSE_LEVELS = 1.0, 6, 3
_ROUGH = 1e-8  # the error of a panel's polynomial that counts; functions may have rounding errors nearly as large
_MAX_PLACES = 4096  # for one function and level; each becomes the edge of a panel
_PANELS_CHUNK = 2**9  # panels, whose arrays then stay in the processor's cache


def rough_places(values: Values, count: int, low: float, high: float, is_fine: bool) -> np.ndarray:
    """For each of `count` functions, a row with its jumps and kinks and the edges of panels that hold its peaks.

    A panel between `low` and `high` is rough if no polynomial fits its samples.
    """

    def errors(rows: np.ndarray, left: np.ndarray, width: float) -> np.ndarray:
        """For each panel, the error of its polynomial and its largest value."""
        results = []
        for start in range(0, len(rows), _PANELS_CHUNK):
            chunk = slice(start, start + _PANELS_CHUNK)
            sampled = values(rows[chunk], np.exp(left[chunk, None]) * np.exp(width * NODES)).astype(float)
            results.append([truncation(series(sampled)), np.abs(sampled).max(axis=1)])
        return np.nan_to_num(np.hstack(results), posinf=0)

    size = max(math.ceil(math.log(high / low) / _WIDEST), 1)
    start = math.log(high) - size * _WIDEST
    levels = _FINE_LEVELS if is_fine else _COARSE_LEVELS
    sampled = []
    for level in range(levels):
        rows, places = np.divmod(np.arange(count * size * 4**level), size * 4**level)
        width = _WIDEST / 4**level
        sampled.append(errors(rows, start + width * places, width).reshape(2, count, size, -1))
    peaks = sampled[-1][1].max(axis=2, keepdims=True)
    # Near 0, a function that vanishes there is often a difference of terms of the size that it has further on.
    floors = _ROUGH * peaks + 1e-14 * peaks[:, : size // 2 + 1].max(axis=1, keepdims=True) + 1e-290
    found, below = [], np.zeros((count, size * 4 ** (levels - 1)), bool)
    for level in reversed(range(levels)):
        is_rough, width = (sampled[level][0] > floors).reshape(count, -1), _WIDEST / 4**level
        is_new = is_rough & ~below
        rows, places = np.nonzero(is_new & (np.cumsum(is_new, axis=1) <= _MAX_PLACES // (1 if is_fine else 16)))
        left = start + width * places
        if level == levels - 1 and len(rows):
            found.append(_narrowed(errors, rows, left, width, floors[rows, places // 4**level, 0]))
        elif level > 1:  # quadrature has panels as narrow as the wider ones anyway
            found += [(rows, left), (rows, left + width)]
        below = (is_rough | below).reshape(count, -1, 4 if level else 1).any(axis=2)
    rows, logs = map(np.concatenate, zip(*found)) if found else (np.empty(0, int), np.empty(0))
    order = np.lexsort([logs, rows])
    return padded(rows[order], np.exp(logs[order]), count)


def rough_points(function: Callable[[np.ndarray], np.ndarray], start: float, end: float) -> np.ndarray:
    """The rough places of one function on an interval, by fine samples from both ends."""
    ends, signs, half = np.array([[start], [end]]), np.array([[1], [-1]]), (end - start) / 2
    if not half > 0:
        return np.empty(0)
    with np.errstate(all="ignore"):
        offsets = rough_places(
            lambda rows, at: function(ends[rows] + signs[rows] * at), 2, half / 2**16, 1.1 * half, True
        )
    points = (ends + signs * offsets).ravel()
    return points[(points > start) & (points < end)]


def _narrowed(
    errors: Callable[[np.ndarray, np.ndarray, float], np.ndarray],
    rows: np.ndarray,
    left: np.ndarray,
    width: float,
    floors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Bisect rough panels until they are points or both halves are smooth. Returns rows and log positions."""
    found, most = [], 4 * len(rows) + 16
    while len(rows) and width > 4e-15 and len(rows) <= most:
        width /= 2
        halves = np.concatenate([left, left + width])
        is_rough = errors(np.tile(rows, 2), halves, width)[0] > np.tile(floors, 2)
        is_done = ~is_rough.reshape(2, -1).any(axis=0)
        found += [(rows[is_done], left[is_done] + k * width) for k in ((0, 1, 2) if width > 1e-6 else (1,))]
        rows, left, floors = np.tile(rows, 2)[is_rough], halves[is_rough], np.tile(floors, 2)[is_rough]
    found.append((rows, left + width / 2))
    return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])


def padded(rows: np.ndarray, entries: np.ndarray, count: int) -> np.ndarray:
    """A matrix with each entry in its row, filled up with NaN. The rows come in rising order."""
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((count, places.max(initial=-1) + 1), np.nan)
    table[rows, places] = entries
    return table
