"""A measure without parameters in a form to integrate against: tabulated densities, and atoms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..measures.base import Measure
from ..measures.densities import number
from ..tabulation.panel_table import Table
from .bisection import Bisection, RowIntegrand

# Panels start out between the points that have these shares of the mass below them, and above them.
_SHARES_BELOW = np.array([1e-7, 1e-3, 0.3])
_SHARES_ABOVE = np.array([0.05, 1e-4, 1e-10, 1e-20, 1e-100])
_ATOMS_CHUNK = 2**16  # values of an integrand at once; more save calls, and take memory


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
