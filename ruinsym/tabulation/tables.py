"""The tables that hold laws in floats: piecewise polynomials with a fitted tail, and samples or other many atoms.

A table's floats count as exact numbers. How a function falls off is judged from its last values before underflow.
"""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from ..core.double_double import Function, Wide
from ..core.power_series import sums_from_the_right
from ..symbols import exact_float

_INDEX_NOISE = 1e-7  # the error of an estimated tail index; a moment of an order that close counts as infinite
_UNDERFLOW_LOG = -460  # log(1e-200): a table that ends below this has underflowed
_LOG_NOISE = 2e-12  # some twenty roundings of a logarithm near underflow
_MAX_CORRECTIONS = 9  # more would fit more tails, and tell their rates less well


@dataclass(frozen=True)
class LightTail:
    """sign * exp(-rate x) w**power exp(sum of weight * w**exponent), with w = x / start, for x past `start`."""

    start: float
    sign: float
    rate: float
    power: float
    corrections: tuple[tuple[float, float], ...]  # (weight, exponent)

    def transform(self, at: np.ndarray, order: int, origin: float) -> np.ndarray:
        """The integral of (x - origin)**order exp(-at (x - origin)) times the tail, at real points; else NaN."""
        step = 0.1  # of the trapezoidal rule in log(w - 1), which is then right to rounding
        excess = np.exp(np.arange(-450, 3000) * step)
        w, damping = 1 + excess, self.rate + at[:, None]
        damping[abs(damping) < 1e-15 * self.rate] = 0
        logs = self.power * np.log(w) + sum(weight * w**exponent for weight, exponent in self.corrections)
        logs += order * np.log(self.start * w - origin) + np.log(step * self.start * excess)
        terms = np.exp(logs - damping * self.start * w + at[:, None] * origin)
        total = terms.sum(1)
        return np.where(terms[:, -1] <= 1e-14 * total, self.sign * total, np.nan)


@dataclass(frozen=True)
class TailShape:
    """Past `start`, the density continues as `height * (x / start)**-(slope + 1)`. The default is no tail at all."""

    start: float = 1.0
    height: float = 0.0
    slope: float = math.inf
    index: float = math.inf  # moments of lower order are finite
    decay: float = math.inf  # the exponential rate, slightly low
    fits: tuple[LightTail, ...] = ()  # if the tail is regular and exponential: two, whose distance shows their error

    def moment(self, order: int, above: np.ndarray | float = 0.0) -> np.ndarray:
        """The integral of x**order times the continued density."""
        above = np.maximum(above, self.start)
        if not self.height or self.slope == math.inf:
            return np.zeros_like(above)
        if min(self.index, self.slope) <= order + _INDEX_NOISE:
            return np.full_like(above, math.copysign(math.inf, self.height))
        scale = math.log(abs(self.height)) + (order + 1) * math.log(self.start)
        exponent = scale + (order - self.slope) * np.log(above / self.start)
        return np.sign(self.height) * np.exp(exponent) / (self.slope - order)


def tail_shape(function: Function, last: float, far: float) -> TailShape:
    """The tail of a function that is tabulated up to `last`, and still has all its digits at `far` >= `last`."""
    values = function(Wide.of([last, last / 2, far, far / 2, far / 4, far / 8, far / 2**16, far / 2**17]))
    logs = values.logs()
    if is_peaked := not (logs[1] > logs[0] and (np.diff(logs[2:6]) > 0).all()) and logs[0] < _UNDERFLOW_LOG:
        # The table ends just past a peak, and the tail shows its shape only further out.
        far = max(far, 64 * last)
        logs[2:] = function(Wide.of(far / 2.0 ** np.array([0, 1, 2, 3, 16, 17]))).logs()
    if not np.isfinite(logs[2:6]).all() or not (is_peaked or np.isfinite(logs[:2]).all()):  # it ends, for all floats
        return TailShape()
    slope, far_slope, earlier_slope = ((logs[k + 1] - logs[k]) / math.log(2) - 1 for k in (0, 2, 6))
    slope = far_slope if is_peaked else slope
    is_power = abs(far_slope - earlier_slope) < 0.02 * (abs(far_slope) + 1)
    decay = 0.0 if is_power else _decay(logs[2:6], far)
    # A formula's inner terms may underflow before its value does, so the earlier slope is the cleaner one.
    index = (earlier_slope if far > 1e20 else far_slope) if is_power else math.inf if decay >= 0 else -math.inf
    if abs(index) < math.inf and abs(index - round(index, 4)) < _INDEX_NOISE:
        index = round(index, 4)
    fits = _light_tails(function, last) if 0 < decay < math.inf else ()
    if fits:
        rate = min(fit.rate for fit in fits)
        decay = rate if rate == _rounded(rate) else rate * (1 - 1e-8)
    return TailShape(last, float(values.floats()[0]), slope, index, decay, fits)


def _light_tails(function: Function, last: float) -> tuple[LightTail, ...]:
    """The two shortest fits that match the last three octaves to rounding, or none."""
    w = 8 ** -((1 + np.cos(np.linspace(0, np.pi, 48))) / 2)
    values = function(Wide.of(last * w))
    logs, sign = values.logs(), float(np.sign(values.high[0]))
    if not (np.isfinite(logs).all() and (np.sign(values.high) == sign).all()):
        return ()

    def fitted(exponents: np.ndarray, rate: float | None = None) -> tuple[LightTail, float]:
        basis = np.column_stack([-w, np.log(w), w[:, None] ** exponents])[:, rate is not None :]
        target, sizes = logs + (rate or 0) * last * w, abs(basis).max(0)
        weights = np.linalg.lstsq(basis / sizes, target, rcond=None)[0] / sizes
        weights += np.linalg.lstsq(basis / sizes, target - basis @ weights, rcond=None)[0] / sizes
        slope, power, *rest = [rate * last, *weights] if rate else weights.tolist()
        tail = LightTail(last, sign, rate or slope / last, power, tuple(zip(rest, exponents.tolist())))
        return tail, float(abs(basis @ weights - target).max())

    for count in range(1, _MAX_CORRECTIONS):
        for first, spacing in ((0, 1), (0.5, 0.5)):
            both = [first - spacing * np.arange(length) for length in (count, count + 1)]
            (short, misfit), (long, _) = map(fitted, both)
            if misfit <= _LOG_NOISE and abs(short.rate - long.rate) <= 1e-9 * short.rate:
                # Next to the rate, a transform can feel the square root of an error in it.
                rate = _rounded(short.rate)
                is_round = abs(rate - short.rate) <= 1e-13 * rate + 3 * abs(short.rate - long.rate)
                return tuple(fitted(each, rate)[0] for each in both) if is_round else (short, long)
    return ()


def _rounded(rate: float) -> float:
    return float(f"{rate:.9g}")


def _decay(logs: np.ndarray, far: float) -> float:
    """The rate r of x**b exp(-r x), from the logarithms at far, far/2, far/4 and far/8."""
    drops = np.diff(logs)
    slopes = drops / (far / np.array([2, 4, 8]))
    rates = -np.diff(drops) / (far / np.array([4, 8]))  # second differences remove the power of x
    if slopes[0] < 0:
        return float(slopes[0])
    steadiness, growth = rates[0] / rates[1], slopes[0] / slopes[1]
    if abs(steadiness - 1) < 2e-3:
        return float(rates[0] * (1 - 1e-6 - 2 * abs(steadiness - 1)))
    if 0 < growth < 0.9 or (growth < 1 and abs(steadiness - growth) < 2e-3):
        return 0.0
    if growth > 1.1 and steadiness > 1.1:
        return math.inf
    return float(0.97 * min(slopes[0], abs(rates[0])))


@dataclass(frozen=True, eq=False)
class Table:
    """Panel j spans `edges[j : j + 2]`, where the density is the sum of `coefficients[j, k] * t**k`, -1 <= t <= 1."""

    edges: np.ndarray
    coefficients: np.ndarray
    beyond: TailShape = TailShape()  # what lies past the last edge
    is_singular: bool = False  # unbounded at an end other than 0, which floats cannot come close to
    mass: sp.Expr | None = None  # if known exactly, every arithmetic adjusts the table to it
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0))  # edges at features that were known beforehand

    @cached_property
    def halves(self) -> np.ndarray:
        """Half the width of each panel."""
        return np.diff(self.edges) / 2

    @cached_property
    def sizes(self) -> np.ndarray:
        """A close bound on the absolute mass of each panel."""
        return 2 * self.halves * (np.abs(self.coefficients) @ (1 / np.arange(1, self.coefficients.shape[1] + 1)))

    @cached_property
    def total(self) -> float:
        """The mass as tabulated."""
        return float(self._tails[0])

    @cached_property
    def landmarks(self) -> np.ndarray:
        """The edges at its narrow peaks, and those of the narrowest panels around each other narrow feature."""
        is_narrow = self.halves < (self.edges[1:] - self.edges[0]) / 32
        heights = np.abs(self.coefficients[:, 0])
        is_peak = heights > (1 + 1e-9) * np.maximum(np.append(heights[1:], 0), np.append(0, heights[:-1]))
        peaks = np.flatnonzero(is_peak & (is_narrow | (self.halves < self.edges[1:] / 32)))
        octaves = np.floor(np.log2(self.halves) + 0.01)
        starts = np.flatnonzero(np.diff(octaves, prepend=np.inf))
        stops, around = np.append(starts[1:], len(octaves)), np.pad(octaves[starts], 1, constant_values=np.inf)
        is_least = (around[1:-1] < np.minimum(around[:-2], around[2:])) & is_narrow[starts]
        chosen = [peaks, peaks + 1, starts[is_least], stops[is_least], (starts + stops)[is_least] // 2]
        return np.union1d(self.edges[np.concatenate(chosen)], self.breaks)

    def density(self, at: np.ndarray) -> np.ndarray:
        panel, t = self._locate(at)
        return np.where((at >= self.edges[0]) & (at <= self.edges[-1]), _horner(self.coefficients, panel, t), 0.0)

    def tail(self, at: np.ndarray, closed: bool = False) -> np.ndarray:
        """The mass above each point. `closed` makes no difference without atoms."""
        panel, t = self._locate(at)
        antiderivative = self.coefficients / np.arange(1, self.coefficients.shape[1] + 1)
        inside = antiderivative.sum(axis=1)[panel] - t * _horner(antiderivative, panel, t)
        tabulated = self._tails[panel + 1] + self.halves[panel] * inside
        return np.where(at < self.edges[-1], tabulated, self.beyond.moment(0, at))

    @cached_property
    def _tails(self) -> np.ndarray:
        even = self.coefficients[:, ::2]
        masses = 2 * self.halves * (even / np.arange(1, 2 * even.shape[1], 2)).sum(axis=1)
        return sums_from_the_right(np.append(masses, self.beyond.moment(0)))

    def _locate(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The panel of each point, and its variable t there."""
        at = np.clip(at, self.edges[0], self.edges[-1])
        panel = np.clip(np.searchsorted(self.edges, at) - 1, 0, len(self.halves) - 1)
        return panel, (at - self.edges[panel]) / self.halves[panel] - 1


def _horner(coefficients: np.ndarray, panel: np.ndarray, t: np.ndarray) -> np.ndarray:
    result = np.zeros(np.shape(t))
    for column in coefficients.T[::-1]:
        result = result * t + column[panel]
    return result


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
