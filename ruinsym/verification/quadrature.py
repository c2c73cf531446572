"""Integrals against measures without parameters, on panels that are halved until a Chebyshev polynomial fits each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ..measures.base import Measure
from ..measures.densities import number
from ..tabulation.chebyshev import NODES, SIZE, TO_POWERS, truncation
from ..tabulation.tables import Table, TailShape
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

# Panels start out between the points that have these shares of the mass below them, and above them.
_SHARES_BELOW = np.array([1e-7, 1e-3, 0.3])
_SHARES_ABOVE = np.array([0.05, 1e-4, 1e-10, 1e-20, 1e-100])
_ATOMS_CHUNK = 2**16  # values of an integrand at once; more save calls, and take memory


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


@dataclass(frozen=True, eq=False)
class TabulatedDensity:
    """The density in a table, between two limits."""

    table: Table
    low: float
    high: float

    def scaled(self, factor: float, weight: float = 1) -> "TabulatedDensity":
        """The image under x -> factor * x, times a weight."""
        edges, coefficients = self.table.edges * factor, self.table.coefficients * (weight / factor)
        return TabulatedDensity(
            replace(self.table, edges=edges, coefficients=coefficients), self.low * factor, self.high * factor
        )

    @property
    def size(self) -> float:
        """Roughly the mass of its absolute value."""
        return float(self.table.sizes.sum())

    def density(self, at: np.ndarray) -> np.ndarray:
        return np.where((self.low < at) & (at < self.high), self.table.density(np.clip(at, self.low, self.high)), 0)

    def reach(self, share: float) -> float:
        """An upper quantile: a point with at most this share of the mass above it."""
        return float(self._points_below(np.array([share]))[0])

    def tail(self, at: np.ndarray) -> np.ndarray:
        return self.table.tail(np.clip(at, self.low, self.high)) - self.table.tail(np.array(self.high))

    @property
    def corners(self) -> np.ndarray:
        """The points at which the measure is not smooth."""
        return np.array([self.low, self.high])

    def integrals(
        self, bisection: Bisection, integrand: RowIntegrand, marks: np.ndarray, fine: float = 1
    ) -> np.ndarray:
        """An integral for each row of `marks`, the points at which its integrand is not smooth.

        The substitution x = low + unit * sinh(step) spreads the points over all scales above the unit, which is
        `fine` times the distance at which the mass begins.
        """
        unit = fine * self._unit

        def transformed(rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
            at = self.low + unit * np.sinh(steps)
            weights = self.table.density(at) * unit * np.cosh(steps)
            return np.where(weights == 0, 0, weights * integrand(rows, at))

        own = np.broadcast_to(self._marks, (len(marks), len(self._marks)))
        edges = np.clip(np.hstack([own, np.nan_to_num(marks)]), self.low, self.high)
        return bisection.integrals(transformed, np.arcsinh((np.sort(edges) - self.low) / unit))

    @cached_property
    def _panels(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges of the table's panels between the limits, and roughly their shares of the mass."""
        edges = np.clip(self.table.edges, self.low, self.high)
        sizes = self.table.sizes * np.diff(edges) / np.diff(self.table.edges)
        return edges, sizes / sizes.sum()

    def _points_below(self, shares_above: np.ndarray) -> np.ndarray:
        edges, shares = self._panels
        return edges[::-1][np.searchsorted(np.cumsum(shares[::-1]), shares_above)]

    @cached_property
    def _marks(self) -> np.ndarray:
        edges, shares = self._panels
        lower = edges[np.searchsorted(np.cumsum(shares), _SHARES_BELOW)]
        return np.unique([self.low, *lower, *self._points_below(_SHARES_ABOVE), self.high])

    @cached_property
    def _unit(self) -> float:
        edges, shares = self._panels
        return float(edges[np.searchsorted(np.cumsum(shares), 1e-14) + 1] - self.low)


@dataclass(frozen=True, eq=False)
class Atoms:
    """Masses at ascending points. Its methods are those of a `TabulatedDensity`."""

    corners: np.ndarray
    masses: np.ndarray

    def scaled(self, factor: float, weight: float = 1) -> "Atoms":
        return Atoms(self.corners * factor, self.masses * weight)

    @property
    def size(self) -> float:
        return float(abs(self.masses).sum())

    def reach(self, share: float) -> float:
        above = np.cumsum(abs(self.masses[::-1]))
        return float(self.corners[::-1][np.searchsorted(above, share * above[-1])])

    def tail(self, at: np.ndarray) -> np.ndarray:
        return np.append(np.cumsum(self.masses[::-1])[::-1], 0)[np.searchsorted(self.corners, at, "right")]

    def integrals(
        self, bisection: Bisection, integrand: RowIntegrand, marks: np.ndarray, fine: float = 1
    ) -> np.ndarray:
        rows, totals = np.arange(len(marks))[:, None], np.zeros(len(marks))
        step = 1 + _ATOMS_CHUNK // len(marks)
        for first in range(0, len(self.masses), step):
            points, masses = self.corners[first : first + step], self.masses[first : first + step]
            totals += integrand(rows, np.broadcast_to(points, (len(marks), len(points)))) @ masses
        return totals


NumericMeasure = TabulatedDensity | Atoms


@lru_cache(maxsize=256)
def pieces_of(measure: Measure) -> tuple[NumericMeasure, ...]:
    """The pieces that add up to the measure, none of them empty."""
    return tuple(_pieces(measure))


def _pieces(measure: Measure) -> Iterator[NumericMeasure]:
    general = measure.general()
    if atoms := sorted((number(position), mass) for position, amount in general.atoms if (mass := number(amount))):
        yield Atoms(*np.array(atoms).T)
    for part in general.parts:
        table, factors = part.source.table(), (number(part.scale), number(part.weight))
        if part.is_atomic:
            chosen = table.within(number(part.low), number(part.high))
            if table.masses[chosen].any():
                yield Atoms(table.points[chosen], table.masses[chosen]).scaled(*factors)
        else:
            low, high = max(number(part.low), table.edges[0]), min(number(part.high), table.edges[-1])
            if low < high and table.sizes.any() and factors[1]:
                yield TabulatedDensity(table, low, high).scaled(*factors)
