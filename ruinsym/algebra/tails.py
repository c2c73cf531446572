"""How a function falls off, judged from its last values before underflow."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_INDEX_NOISE = 1e-7


@dataclass(frozen=True)
class TailShape:
    """Past `start`, the density continues as `height * (x / start)**-(slope + 1)`. The default is no tail at all."""

    start: float = 1.0
    height: float = 0.0
    slope: float = math.inf
    index: float = math.inf  # moments of lower order are finite
    decay: float = math.inf  # the exponential rate, slightly low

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
    values = function(np.array([last, last / 2, far, far / 2, far / 4, far / 8, far / 2**16, far / 2**17]))
    logs = np.log(np.abs(values)).astype(float)
    if not np.isfinite(logs[:6]).all():  # the whole law lies within a factor of 8
        return TailShape()
    slope, far_slope, earlier_slope = ((logs[k + 1] - logs[k]) / math.log(2) - 1 for k in (0, 2, 6))
    is_power = abs(far_slope - earlier_slope) < 0.02 * (abs(far_slope) + 1)
    decay = 0.0 if is_power else _decay(logs[2:6], far)
    # A formula's inner terms may underflow before its value does, so the earlier slope is the cleaner one.
    index = (earlier_slope if far > 1e20 else far_slope) if is_power else math.inf if decay >= 0 else -math.inf
    if abs(index) < math.inf and abs(index - round(index, 4)) < _INDEX_NOISE:
        index = round(index, 4)
    return TailShape(last, float(values[0]), slope, index, decay)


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
