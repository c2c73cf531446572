"""Building the `Table` of a function: probe for its support, then bisect panels until a polynomial fits each."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from ..core.double_double import Function, Wide
from ..errors import AccuracyError, ModelError
from .chebyshev import NODES, TO_POWERS, WEIGHTS, bisected, series, truncation
from .tables import Table, tail_shape

MASS_TOLERANCE = 2e-9  # by which a table may miss a known mass, since typed densities have rounded constants

_FLOOR = 1e-290  # smaller values are about to lose digits to underflow
_NEGLIGIBLE = 1e-18  # a share of the mass that no float can see
_TAIL_SHARE = 1e-3  # of the tolerance, that one panel may add to the error of the tail; about a thousand add up
_NOISE_ALLOWANCE = 1e3  # times the tolerance, for a function whose own rounding is larger; more would hide kinks
_MIN_LOG = -1e4  # tails are judged down to here; further out, their logarithms would have too few decimals
_MAX_SURPRISES = 1000  # new breaks from one search; each costs three panels
_MAX_OPEN_PANELS = 4000  # more than that are taken for noise, which no bisection removes


@dataclass(frozen=True)
class Sampling:
    """The settings of `tabulate`. `nearest` and `farthest` bound the probes' distances from the start."""

    tolerance: float = 1e-13
    margin: float = 2.0**-63  # the relative step from a panel's edge to the point that stands for it
    nearest: float = 2.0**-900
    farthest: float = 2.0**500
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0))  # edges that the table must have
    # Each search is (probes per octave, octaves on either side of 1), and runs only while mass is missing.
    searches: tuple[tuple[int, int], ...] = ((64, 64), (4096, 48))
    is_black_box: bool = False  # if so, a search at 256 points per octave runs even if no mass is missing


def tabulate(function: Function, start: float, end: float, name: object, mass: sp.Expr | None, how: Sampling) -> Table:
    """The table of a function on (start, end). `name` is for messages, and `mass` is its integral, if known.

    Values are right to `how.tolerance` of their own size, except where the error is that small beside the mass to
    their right. So tails keep their relative accuracy, and jumps and singular ends cost few panels. While the table
    misses the known mass, finer grids search for what it has overlooked.
    """
    table = Table(np.array([start, start + 1]), np.zeros((1, len(NODES))))
    if not start < end:
        return table
    exact_mass = float(mass or 0)
    with np.errstate(all="ignore"):
        found = _Builder(function, start, end, name, how).build()
        searches = [(1.0, *search) for search in how.searches]
        if how.is_black_box and found is not None:
            middle = found.edges[np.searchsorted(np.cumsum(found.sizes), found.sizes.sum() / 2) + 1] - start
            searches.insert(0, (middle, 256, 14))
        is_due = len(searches) > len(how.searches)
        while True:
            table = found or table
            missing = abs(table.total - exact_mass)
            if found is not None and not is_due and (mass is None or missing <= MASS_TOLERANCE * table.sizes.sum()):
                return replace(table, mass=mass)
            if not searches:
                break
            surprises, is_due = _surprises(function, table, start, end, *searches.pop(0)), False
            if surprises.size:
                how = replace(how, breaks=np.union1d(how.breaks, surprises))
                found = _Builder(function, start, end, name, how).build()
    if not mass and not table.total:
        return table
    raise AccuracyError(
        f"The table of {name} has mass {table.total:.12g} in place of {mass}. Check the density; if it has a narrow "
        "spike, mark that off with a Piecewise or use a Constant.",
        missing,
    )


def _surprises(
    function: Function, table: Table, start: float, end: float, middle: float, per_octave: int, octaves: int
) -> np.ndarray:
    """The points of a geometric grid about `middle` at which the function differs most from its table."""
    offsets = middle * np.exp2(np.arange(-octaves * per_octave, octaves * per_octave) / per_octave)
    offsets = offsets[(offsets < (end - start) / 2) & (offsets > 2**16 * np.spacing(start))]
    points = np.concatenate([start + offsets, (end - offsets)[offsets > 2**16 * np.spacing(end)][::-1]])
    values = np.nan_to_num(function(Wide.of(points)).floats(), posinf=0, neginf=0)
    gaps = np.abs(values - table.density(points))
    gaps *= (gaps > 1e-8 * np.abs(values) + _FLOOR) & (gaps * (points - start) > 1e-12 * np.abs(table.tail(points)))
    peaks = np.flatnonzero((gaps > np.append(0, gaps[:-1])) & (gaps >= np.append(gaps[1:], 0)))
    peaks = peaks[np.argsort(-gaps[peaks])[:_MAX_SURPRISES]]
    return points[np.clip(peaks[:, None] + np.arange(-1, 2), 0, len(points) - 1)].ravel()


class _Builder:
    """One attempt at a table, from the breaks that are known so far."""

    def __init__(self, function: Function, start: float, end: float, name: object, how: Sampling) -> None:
        self.function, self.start, self.end, self.name, self.how = function, start, end, name, how
        self.caps: dict[tuple[float, float], float] = {}  # constant panels that stand for an end, by their edges
        self.is_singular = False

    def build(self) -> Table | None:
        """The table, or None if every probe finds zero."""
        is_bounded = self.end < math.inf
        reach = (self.end - self.start) / 2 if is_bounded else self.how.farthest
        offsets, values, logs = self._probe(self.start, 1, reach)
        other_offsets, other_values, _ = self._probe(self.end, -1, reach) if is_bounded else [offsets[:0]] * 3
        alive = np.flatnonzero(np.abs(values) > _FLOOR)
        if not (alive.size or (np.abs(other_values) > _FLOOR).any() or self.how.breaks.size):
            return None
        masses, other_masses = _masses(offsets, values), _masses(other_offsets, other_values)
        if not is_bounded and alive.size and masses[alive[-1]] > 1e-3 * masses.sum() and alive[-1] > len(masses) / 2:
            masses = masses[: max(np.searchsorted(offsets, 1.0), alive[0] + 1)]  # the total mass is no yardstick
        self.total = float(masses.sum() + other_masses.sum())
        edges = [self._approach(self.start, 1, offsets, values, self.total), self.how.breaks]
        if is_bounded:
            edges.append(self._approach(self.end, -1, other_offsets, other_values, other_masses.sum()))
        elif alive.size:
            last = offsets[min(alive[-1] + 1, len(offsets) - 1)]
            edges[0] = edges[0][edges[0] <= self.start + last]
        else:
            edges[0] = edges[0][:1]
        ordered = np.unique(np.concatenate(edges))
        for left, right in self.caps:
            ordered = ordered[(ordered <= left) | (ordered >= right)]
        table = self._refined(ordered)
        return table if is_bounded else self._with_tail(table, offsets[logs > _MIN_LOG])

    def _probe(self, end: float, direction: int, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ascending distances from an end, the values there, and their logarithms."""
        nearest = min(2**14 * np.spacing(end) if end else self.how.nearest, reach / 4)
        octaves = np.exp2(np.arange(math.floor(math.log2(nearest)), math.log2(reach)))
        known = direction * (self.how.breaks - end)
        offsets = np.unique(np.concatenate([octaves, known[(known > 4 * nearest) & (known < reach)], [reach]]))
        wide = self.function(Wide.of(direction * offsets) + end)
        values = wide.floats()
        # Formulas may break down where they no longer matter, as inf * 0 or 0 / 0, but not just after the bulk.
        is_finite = np.isfinite(values)
        masses = _masses(offsets, np.where(is_finite, values, 0))
        if masses.any() and self.end == math.inf:
            last = np.flatnonzero(masses)[-1]
            if masses[last] > _NEGLIGIBLE * masses.sum() and (faults := np.flatnonzero(~is_finite[last:][:3])).size:
                raise self._fault(end + offsets[last + faults[0]], values[last + faults[0]])
        return offsets, np.where(is_finite, values, 0), np.where(is_finite, wide.logs(), -np.inf)

    def _fault(self, at: float, value: float) -> ModelError:
        return ModelError(f"At {float(at):.6g}, {self.name} is {float(value)}. It must be a finite real number.")

    def _approach(
        self, end: float, direction: int, offsets: np.ndarray, values: np.ndarray, total: float
    ) -> np.ndarray:
        """Edges that close in on an end only as far as the function changes and carries mass."""
        ratios = values / values[0]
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
            inner = end + direction * offsets[first]
            self.caps[min(end, inner), max(end, inner)] = float(values[first]) / (order if order > 0 else 1)
        return np.append(end, end + direction * offsets[first:])

    def _refined(self, edges: np.ndarray) -> Table:
        """The table from these edges, with each panel bisected until one of the acceptance rules holds."""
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
            mass_error, smaller_end = error * width, np.minimum(sizes[:, :5].max(axis=1), sizes[:, -5:].max(axis=1))
            converged = error <= tolerance * smaller_end
            negligible = mass_error <= _TAIL_SHARE * tolerance * np.minimum(to_the_right, self.total)
            limited_by_node_rounding = mass_error <= self.how.margin * right * np.ptp(values, axis=1)
            tolerable = (error <= _NOISE_ALLOWANCE * tolerance * peak) | (mass_error <= tolerance * self.total / 10)
            at_noise_floor = limited_by_node_rounding | ((stalls > 1) & tolerable)
            too_many = len(left) > _MAX_OPEN_PANELS + 2 * len(edges)
            cannot_split = (peak < _FLOOR) | (width <= 8 * np.spacing(right)) | too_many
            accept = converged | negligible | at_noise_floor | cannot_split
            done = np.vstack([done, np.column_stack([left, right, mass, mass_error, coefficients])[accept]])
            left, right, stalls, parent_error = bisected(~accept, left, right, stalls, error / peak)
        done = done[np.argsort(done[:, 0])]
        if (reached := done[:, 3].sum() / done[:, 2].sum()) > _NOISE_ALLOWANCE * tolerance:
            raise AccuracyError(
                f"The table of {self.name} reaches a relative accuracy of only {reached:.1g}: it is too rough near "
                f"{done[np.argmax(done[:, 3]), 0]:.6g}. Mark jumps and singular points with a Piecewise.",
                reached,
            )
        # The series of an unresolved panel has huge derivatives, and its mean is just as good.
        is_rough, coefficients = done[:, 3] > 1e-4 * done[:, 2], done[:, 4:] @ TO_POWERS
        coefficients[is_rough, 0] = coefficients[is_rough, ::2] @ (1 / np.arange(1, len(NODES), 2))
        coefficients[is_rough, 1:] = 0
        edges = np.append(done[:, 0], done[-1, 1])
        return Table(edges, coefficients, is_singular=self.is_singular, breaks=self.how.breaks)

    def _values(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The function at each panel's nodes. The end nodes move inward, so a jump on an edge stays outside."""
        offsets = (right - left)[:, None] * NODES
        inward = np.zeros_like(offsets)
        inward[:, 0] = np.maximum(self.how.margin * left, (right - left) * 2.0**-60)
        inward[:, -1] = -self.how.margin * right
        points = left[:, None] + offsets
        values = np.array(self.function(Wide.of(left[:, None]) + offsets + inward).floats())
        for (edge, _), value in self.caps.items():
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
        """The table cut off where it underflows, with the shape of the tail beyond."""
        heights = np.abs(table.coefficients).sum(axis=1)
        if not (alive := np.flatnonzero(heights > _FLOOR)).size:
            return table
        count = alive[-1] + 1
        table = replace(table, edges=table.edges[: count + 1], coefficients=table.coefficients[:count])
        last = table.edges[-1]
        if last < self.how.farthest / 2 and not self.function(Wide.of([last * (1 + 1e-9)])).logs()[0] > -np.inf:
            if heights[:count].min() > 1e-250 or heights[count - 1] * last > 1e-100 * self.total:
                return table  # the function ends; it did not underflow
            last = table.edges[np.flatnonzero(heights > 1e-250)[-1]]
        far = max(last, self.start + nonzero_offsets.max(initial=0) / 2)
        return replace(table, beyond=tail_shape(self.function, last, far))


def _masses(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rough mass about each probe."""
    gaps = np.diff(offsets, prepend=0)
    return np.abs(values) * np.minimum(gaps, np.append(gaps[1:], np.inf))


def _sum_to_the_right(positions: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """For each panel, in any order, the mass of those to its right."""
    order = np.argsort(-positions)
    sums = np.empty_like(masses)
    sums[order] = np.append(0, np.cumsum(masses[order])[:-1])
    return sums
