"""Building the table of a function: find where it lives, then bisect panels until each is a polynomial."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from ..errors import AccuracyError, ModelError
from .chebyshev import NODES, TO_POWERS, WEIGHTS, series, truncation
from .tabulated import Table
from .tails import Function, TailShape, tail_shape

MASS_TOLERANCE = 2e-9  # by which a table may miss a known mass, since typed densities have rounded constants

_FLOOR = 1e-290  # smaller values are about to lose digits to underflow
_NEGLIGIBLE = 1e-18
_MOST_OPEN_PANELS = 4000


@dataclass(frozen=True)
class Sampling:
    """Where and how closely a function is looked at."""

    tolerance: float = 1e-13
    margin: float = 2.0**-63  # the relative step from a panel's edge to the point that stands for it
    nearest: float = 2.0**-900
    farthest: float = 2.0**500
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0))  # edges that the table must have
    # Each search is (probes per octave, octaves on either side of 1). Finer ones run only if mass is missing.
    searches: tuple[tuple[int, int], ...] = ((1, 0), (64, 64), (4096, 48))


def tabulate(
    function: Function, start: float, end: float, name: object, mass: sp.Expr | None = None, how: Sampling | None = None
) -> Table:
    """The table of a function on (start, end), which is called with arrays of long doubles.

    Values are right to `how.tolerance` of their own size, except where the error is that small beside the mass to
    their right. So tails keep their relative accuracy, and jumps and singular ends cost few panels.
    """
    how = how or Sampling()
    table = Table(np.array([start, start + 1]), np.zeros((1, len(NODES))), TailShape())
    if not start < end:
        return table
    exact_mass = float(mass or 0)
    with np.errstate(all="ignore"):
        for search in how.searches:
            found = _Builder(function, start, end, name, how).build(*search)
            if found is not None and mass is None:
                return found
            table = found or table
            missing = abs(table.total - exact_mass)
            if found is not None and missing <= MASS_TOLERANCE * table.sizes.sum():
                return replace(table, mass=mass)
    if not mass and not table.total:
        return table
    raise AccuracyError(
        f"The table of {name} has mass {table.total:.12g} in place of {mass}. Check the density; if it has a narrow "
        "spike, mark that off with a Piecewise or use a Constant.",
        missing,
    )


class _Builder:
    def __init__(self, function: Function, start: float, end: float, name: object, how: Sampling) -> None:
        self.function, self.start, self.end, self.name, self.how = function, start, end, name, how
        self.caps: dict[float, float] = {}  # constant panels that stand for an end, by their left edge
        self.is_singular = False

    def build(self, per_octave: int, octaves: int) -> Table | None:
        """The table, or None if every probe finds zero."""
        is_bounded = self.end < math.inf
        reach = (self.end - self.start) / 2 if is_bounded else self.how.farthest
        fine = np.exp2(np.arange(-octaves * per_octave, octaves * per_octave) / per_octave)
        offsets, values = self._probe(self.start, 1, reach, fine)
        other_offsets, other_values = (
            self._probe(self.end, -1, reach, fine) if is_bounded else (offsets[:0], values[:0])
        )
        alive = np.flatnonzero(np.abs(values) > _FLOOR)
        if not (alive.size or (np.abs(other_values) > _FLOOR).any() or self.how.breaks.size):
            return None
        masses, other_masses = _masses(offsets, values), _masses(other_offsets, other_values)
        if not is_bounded and alive.size and masses[alive[-1]] > 1e-3 * masses.sum() and alive[-1] > len(masses) / 2:
            masses = masses[: max(np.searchsorted(offsets, 1.0), alive[0] + 1)]  # the whole mass is no yardstick
        self.total = float(masses.sum() + other_masses.sum())
        edges = [self._approach(self.start, 1, offsets, values, self.total), self.how.breaks]
        if is_bounded:
            edges.append(self._approach(self.end, -1, other_offsets, other_values, other_masses.sum()))
        elif alive.size:
            last = offsets[min(alive[-1] + 1, len(offsets) - 1)]
            edges[0] = edges[0][edges[0] <= self.start + last]
        else:
            edges[0] = edges[0][:1]
        table = self._refined(np.unique(np.concatenate(edges)))
        return table if is_bounded else self._with_tail(table, offsets[np.abs(values) > 0])

    def _probe(self, end: float, direction: int, reach: float, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ascending distances from an end, and the values there."""
        nearest = min(2**14 * np.spacing(end) if end else self.how.nearest, reach / 4)
        octaves = np.exp2(np.arange(math.floor(math.log2(nearest)), math.log2(reach)))
        offsets = np.unique(np.concatenate([octaves, fine[(fine > 4 * nearest) & (fine < reach)], [reach]]))
        values = np.array(self.function(end + direction * offsets.astype(np.longdouble)))
        # Formulas may break down where they no longer matter, as inf * 0 or 0 / 0, but not just after the bulk.
        is_finite = np.isfinite(values.astype(float))
        masses = _masses(offsets, np.where(is_finite, values, 0))
        if masses.any() and self.end == math.inf:
            last = np.flatnonzero(masses)[-1]
            if masses[last] > _NEGLIGIBLE * masses.sum() and (faults := np.flatnonzero(~is_finite[last:][:3])).size:
                raise self._fault(end + offsets[last + faults[0]], values[last + faults[0]])
        return offsets, np.where(is_finite, values, 0)

    def _fault(self, at: float, value: float) -> ModelError:
        return ModelError(f"At {float(at):.6g}, {self.name} is {float(value)}. It must be a finite real number.")

    def _approach(
        self, end: float, direction: int, offsets: np.ndarray, values: np.ndarray, total: float
    ) -> np.ndarray:
        """Edges that close in on an end only as far as the function changes and carries mass."""
        ratios = (values / values[0]).astype(float)
        if abs(ratios[1] - 1) < 1e-6 or not values.any():
            changed = np.flatnonzero(np.abs(ratios - 1) > 0.5)
            first = changed[0] - 1 if changed.size else len(offsets) - 1
            return np.append(end, end + direction * offsets[first:])
        first = max(int(np.argmax(np.cumsum(_masses(offsets, values)) > _NEGLIGIBLE * total)) - 1, 0)
        order = float(np.log(values[first + 1] / values[first]) / np.log(offsets[first + 1] / offsets[first])) + 1
        if first == 0 and order < 1e-6:
            raise ModelError(f"The integral of {self.name} diverges at {end:g}, so it has no finite mean.")
        if first or not end or order < 0.99:  # else the end is regular, and bisection does better than a constant
            self.is_singular |= bool(end and order < 1)
            self.caps[min(end, end + direction * offsets[first])] = float(values[first]) / (order if order > 0 else 1)
        return np.append(end, end + direction * offsets[first:])

    def _refined(self, edges: np.ndarray) -> Table:
        left, right = edges[:-1], edges[1:]
        done = np.empty((0, 4 + len(NODES)))  # left, right, mass, error in mass, series
        stalls, parent_error = np.zeros(len(left), int), None
        tolerance = self.how.tolerance
        while len(left):
            values = self._values(left, right)
            width, sizes, coefficients = right - left, np.abs(values), series(values)
            error, peak, mass = truncation(coefficients), sizes.max(axis=1), sizes @ WEIGHTS * width
            if parent_error is not None:
                # Rounding noise survives bisection in both halves, a jump or a kink in one only.
                stalled = (error > parent_error / 4 * peak) & (error < 1e-5 * peak)
                stalls = np.where(np.tile(stalled.reshape(2, -1).all(axis=0), 2), stalls + 1, 0)
            to_the_right = _sum_to_the_right(np.append(left, done[:, 0]), np.append(mass, done[:, 2]))[: len(left)]
            accept = (
                (error <= tolerance * np.minimum(sizes[:, :5].max(axis=1), sizes[:, -5:].max(axis=1)))
                | (error * width <= 1e-3 * tolerance * np.minimum(to_the_right, self.total))
                | (error * width <= self.how.margin * right * np.ptp(values, axis=1))
                | (stalls > 1) & ((error <= 1e3 * tolerance * peak) | (error * width <= tolerance * self.total / 10))
                | (peak < _FLOOR)
                | (width <= 8 * np.spacing(right))
                | (len(left) > _MOST_OPEN_PANELS + 2 * len(edges))
            )
            done = np.vstack([done, np.column_stack([left, right, mass, error * width, coefficients])[accept]])
            left, right = left[~accept], right[~accept]
            middle = left + (right - left) / 2
            left, right = np.append(left, middle), np.append(middle, right)
            stalls, parent_error = np.tile(stalls[~accept], 2), np.tile((error / peak)[~accept], 2)
        done = done[np.argsort(done[:, 0])]
        if (reached := done[:, 3].sum() / done[:, 2].sum()) > 1e3 * tolerance:
            raise AccuracyError(
                f"The table of {self.name} reaches a relative accuracy of only {reached:.1g}: it is too rough near "
                f"{done[np.argmax(done[:, 3]), 0]:.6g}. Mark jumps and singular points with a Piecewise.",
                reached,
            )
        # The series of an unresolved panel has huge derivatives, and its mean is just as good.
        is_rough, coefficients = done[:, 3] > 1e-4 * done[:, 2], done[:, 4:] @ TO_POWERS
        coefficients[is_rough, 0] = coefficients[is_rough, ::2] @ (1 / np.arange(1, len(NODES), 2))
        coefficients[is_rough, 1:] = 0
        return Table(np.append(done[:, 0], done[-1, 1]), coefficients, TailShape(), self.is_singular)

    def _values(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        points = left[:, None] + (right.astype(np.longdouble) - left)[:, None] * NODES
        least = (right - left) * 2.0**-60
        points[:, 0] += np.maximum(self.how.margin * left, least)
        points[:, -1] -= self.how.margin * right
        values = np.array(self.function(points), dtype=float)
        for edge, value in self.caps.items():
            values[left == edge] = value
        if (bad := ~np.isfinite(values)).any():
            # An edge may sit on a removable fault; its panel is then bisected until the fault weighs nothing.
            interior = bad[:, 1:-1].any(axis=1) & (right - left > 2**12 * np.spacing(right))
            is_spent = np.where(bad, 0, np.abs(values)).max(axis=1) < 1e-100 * self.total / (right - left)
            if (fault := interior & (~is_spent | bad.all(axis=1))).any():
                raise self._fault(points[fault][bad[fault]][0], values[fault][bad[fault]][0])
            values[bad] = 0
        return values

    def _with_tail(self, table: Table, nonzero_offsets: np.ndarray) -> Table:
        heights = np.abs(table.coefficients).sum(axis=1)
        if not (alive := np.flatnonzero(heights > _FLOOR)).size:
            return table
        count = alive[-1] + 1
        table = replace(table, edges=table.edges[: count + 1], coefficients=table.coefficients[:count])
        last = table.edges[-1]
        if last < self.how.farthest / 2 and not abs(self.function(np.array([last * (1 + 1e-9)], np.longdouble))[0]) > 0:
            if heights[:count].min() > 1e-250 or heights[count - 1] * last > 1e-100 * self.total:
                return table  # the function ends; it did not underflow
            last = table.edges[np.flatnonzero(heights > 1e-250)[-1]]
        far = max(last, self.start + nonzero_offsets.max(initial=0) / 2)
        return replace(table, beyond=tail_shape(lambda at: self.function(at.astype(np.longdouble)), last, far))


def _masses(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.abs(values).astype(float) * np.diff(offsets, prepend=0)


def _sum_to_the_right(positions: np.ndarray, masses: np.ndarray) -> np.ndarray:
    order = np.argsort(-positions)
    sums = np.empty_like(masses)
    sums[order] = np.append(0, np.cumsum(masses[order])[:-1])
    return sums
