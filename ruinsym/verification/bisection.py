"""Adaptive quadrature and interpolation: panels are halved until a Chebyshev polynomial fits on each."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..tabulation.chebyshev import NODES, SIZE, TO_POWERS, truncation
from ..tabulation.panel_table import Table
from ..tabulation.tails import TailShape
from .functions import Function

# Many integrands at once. It takes their indices, of shape (n, 1), and points of shape (n, m), and gives (n, m) values.
RowIntegrand = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Just inside the ends: a jump on an edge stays outside the panel, and a thin layer at an edge still shows.
_NODES = 1e-9 + (1 - 2e-9) * NODES
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, SIZE - 1)).T
_WEIGHTS = _TO_SERIES[:, ::2] @ (1 / (1 - np.arange(0, SIZE, 2) ** 2))
_RULE = np.column_stack([_WEIGHTS, _TO_SERIES[:, -2:]])

_TOLERANCE = 1e-13  # on a panel's polynomial; so tight that a thin layer of the penalty still shows
_TABLE_TOLERANCE = 1e-11  # on a candidate's table; about as accurate as its values
_MAX_BISECTIONS = 45  # a panel is then about as narrow as floats resolve
_LOOSENING = 30  # of the tolerance when too many panels are active; less is more accurate, and slower
_PANELS_CHUNK = 2048  # evaluated at once; more save calls, and take memory
_ACTIVE_PANELS_PER_ROW, _SPARE_ACTIVE_PANELS = 16, 400  # more follow a rough integrand further, and take longer
_SPLITS_CHUNK = 16  # a table's worst panels that are halved at once; more save calls, but use up `max_splits` sooner


class Bisection:
    """Integrates and tabulates with errors that are relative to the value, or to `size` if that is larger.

    Rough or noisy functions end the bisection early. `error` is then the largest error that was left, on that scale.

    >>> Bisection(size=1).integrals(lambda rows, at: abs(at) ** (rows + 1), np.array([[-1, 2], [0, 3]])).round(9)
    array([2.5, 9. ])
    """

    def __init__(self, size: float) -> None:
        self.size, self.error = size, 0.0
        self._tolerance = _TOLERANCE

    def integrals(self, integrand: RowIntegrand, edges: np.ndarray) -> np.ndarray:
        """One integral for each row of `edges`, which are the ascending limits of its first panels."""
        count = len(edges)
        rows, columns = np.nonzero(np.diff(edges) > 0)
        left, width = edges[rows, columns], np.diff(edges)[rows, columns]
        totals, sizes = np.zeros(count), np.full(count, float(self.size))
        max_active = len(rows) + _ACTIVE_PANELS_PER_ROW * count + _SPARE_ACTIVE_PANELS
        tolerance, left_over = self._tolerance, np.zeros(count)
        for depth in range(_MAX_BISECTIONS + 1):
            if not rows.size:
                break
            results = _applied_rule(integrand, rows, left, width)
            if depth == 0:
                sizes += np.bincount(rows, abs(results[:, 0]), count)
            errors = truncation(results) / sizes[rows]
            # Noise splits ever more panels. Giving up on the least errors first lets a thin layer still be resolved.
            while 2 * (errors > tolerance).sum() > max_active:
                tolerance *= _LOOSENING
            is_split = (errors > tolerance) & (depth < _MAX_BISECTIONS)
            left_over += np.bincount(rows, np.where(~is_split & (errors > self._tolerance), errors, 0), count)
            totals += np.bincount(rows[~is_split], results[~is_split, 0], count)
            rows, left, width = np.tile(rows[is_split], 2), left[is_split], width[is_split] / 2
            left, width = np.append(left, left + width), np.tile(width, 2)
        self.error = max(self.error, left_over.max(initial=0))
        return totals

    def table(
        self,
        function: Function,
        edges: np.ndarray,
        tolerance: float = _TABLE_TOLERANCE,
        max_splits: int = 300,
        is_density: bool = False,
    ) -> Table:
        """A piecewise polynomial for the function between the outer edges. A density's errors count by their mass."""
        left, width = edges[:-1], np.diff(edges)
        series = _series(function, left, width)
        max_panels = len(left) + max_splits
        while True:
            scale = self.size / width if is_density else self.size + abs(series[:, 0])
            errors = truncation(series) / scale
            worst = np.argsort(-errors)[:_SPLITS_CHUNK]
            worst = worst[(errors[worst] > tolerance) & (width[worst] > 1e-13 * left[worst])]
            if not worst.size or len(left) > max_panels:
                break
            halves = np.append(left[worst], left[worst] + width[worst] / 2), np.tile(width[worst] / 2, 2)
            left, width, series = (
                np.concatenate([np.delete(old, worst, axis=0), new])
                for old, new in zip((left, width, series), (*halves, _series(function, *halves)))
            )
        # A jump ends up in a panel so narrow that it does no harm.
        noise = errors.max(initial=0, where=width > 1e-9 * left)
        # Integrals of a noisy table gain nothing from following its noise.
        self.error, self._tolerance = max(self.error, noise), max(self._tolerance, noise / 100)
        order = np.argsort(left)
        return Table(np.append(left[order], edges[-1]), series[order] @ TO_POWERS, TailShape())


def geometric_edges(first: float, last: float, marks: np.ndarray) -> np.ndarray:
    """Edges from 0 to `last` that triple from `first` on, with the marks among them."""
    steps = first * 3.0 ** np.arange(np.log(last / first) / np.log(3))
    return np.unique(np.clip([0, *steps, *marks, last], 0, last))


def _applied_rule(integrand: RowIntegrand, rows: np.ndarray, left: np.ndarray, width: np.ndarray) -> np.ndarray:
    """For each panel its integral, and its last two Chebyshev coefficients times its width."""
    blocks = (slice(first, first + _PANELS_CHUNK) for first in range(0, len(rows), _PANELS_CHUNK))
    results = [integrand(rows[b, None], left[b, None] + width[b, None] * _NODES) @ _RULE for b in blocks]
    return np.concatenate(results) * width[:, None]


def _series(function: Function, left: np.ndarray, width: np.ndarray) -> np.ndarray:
    points = left[:, None] + width[:, None] * _NODES
    return function(points.ravel()).reshape(points.shape) @ _TO_SERIES
