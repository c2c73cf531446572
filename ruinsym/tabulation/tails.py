"""How a function falls off, judged from its last values before underflow."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.double_double import Function, Wide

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
