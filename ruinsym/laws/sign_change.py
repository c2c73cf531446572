"""Where an exponential polynomial with numbers as weights and rates first turns negative."""

from collections.abc import Callable

import numpy as np

from ..algebra.constants import generic_value
from ..algebra.exp_terms import Terms
from ..core.arithmetic import multiprecision

_ROUNDING = 1e-12  # a dip this small beside the terms is put down to floats that were typed
_MAX_CANCELLATION = 1e4
_ZOOM = np.linspace(0, 1, 17)


def first_negative(terms: Terms) -> float | None:
    """The x >= 0 beyond which the sum is first negative, or None. Touching zero does not count.

    The search covers every scale of the rates and their differences, and closes in on each local minimum.

    >>> import sympy as sp
    >>> from ruinsym.algebra.exp_terms import exponential_terms
    >>> x = sp.Symbol("x")
    >>> round(first_negative(exponential_terms(sp.exp(-x) * sp.cos(x), x)), 6)
    1.570796
    """
    weights, rates = ([generic_value(getattr(term, name)) for term in terms] for name in ("weight", "rate"))
    if all(rate.imag == 0 and weight.real > 0 for weight, rate in zip(weights, rates)):
        return None
    function = _Sum(weights, [term.power for term in terms], rates)
    grid = function.grid()
    with np.errstate(all="ignore"):
        values = function.relative(grid)
        found = [_crossing(function.relative, grid, _lowest_points(function.relative, grid, values))]
        if (peak := function.peak_if_cancelling(grid, values)) is not None:
            found.append(_crossing(lambda points: function.precise(points) / peak, grid[::8], grid[::8]))
    return min((point for point in found if point is not None), default=None)


class _Sum:
    def __init__(self, weights: list, powers: list[int], rates: list) -> None:
        self.context = multiprecision(60).context
        self.terms = list(zip(weights, powers, rates))
        self.logarithms = np.array([complex(self.context.log(weight)) for weight in weights])
        self.powers = np.array(powers)
        self.slowest = min(rate.real for rate in rates)
        self.excess = np.array([complex(rate - self.slowest) for rate in rates])

    def grid(self) -> np.ndarray:
        gaps = np.diff(np.unique(self.excess.real))
        scales = np.abs(np.concatenate([self.excess, gaps, [float(self.slowest)]]))
        scales = scales[scales > 0] if scales.any() else np.ones(1)
        low, high = 1e-8 / scales.max(), 1e3 * (1 + self.powers.max()) / scales.min()
        parts = [np.zeros(1), np.geomspace(low, high, int(40 * np.log10(high / low))), high * 2.0 ** np.arange(1, 40)]
        for frequency in np.unique(np.abs(self.excess.imag[self.excess.imag != 0]))[-8:]:
            parts.append(np.arange(1024) * np.pi / (8.1 * frequency))
        return np.unique(np.concatenate(parts))

    def exponents(self, points: np.ndarray) -> np.ndarray:
        at = points[..., None]
        return self.logarithms + np.where(self.powers, self.powers * np.log(at), 0) - self.excess * at

    def relative(self, points: np.ndarray) -> np.ndarray:
        """The sum over the sum of its terms' sizes, raised by what rounding in the phases could have taken off."""
        exponents = self.exponents(points)
        values = np.exp(exponents - exponents.real.max(axis=-1, keepdims=True))
        allowance = 1e-15 * abs(values * exponents).sum(axis=-1, where=values != 0)
        return np.nan_to_num((values.real.sum(axis=-1) + allowance) / abs(values).sum(axis=-1))

    def peak_if_cancelling(self, grid: np.ndarray, relative: np.ndarray) -> float | None:
        """The function's own size, if its terms are so much larger that they could hide a negative value."""
        sizes = np.exp(self.exponents(grid).real - float(self.slowest) * grid[:, None]).sum(axis=-1)
        if not np.nanmax(sizes) > _MAX_CANCELLATION * np.nanmax(sizes * abs(relative)):
            return None
        return float(abs(self.precise(grid[::8])).max())

    def precise(self, points: np.ndarray) -> np.ndarray:
        def value(at: float) -> float:
            point = self.context.mpf(at)
            summands = [w * point**power * self.context.exp(-rate * point) for w, power, rate in self.terms]
            return float(self.context.fsum(summands).real + 1e-55 * self.context.fsum(summands, absolute=True))

        return np.array([value(at) for at in points.flat]).reshape(points.shape)


def _lowest_points(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The grid together with the local minima, where a dip can be narrower than its spacing."""
    inner = values[1:-1]
    dips = np.flatnonzero((inner < values[:-2]) & (inner <= values[2:]) & (inner < 0.2))[:256]
    left, right = grid[dips], grid[dips + 2]
    for _ in range(8 if dips.size else 0):
        points = left[:, None] + (right - left)[:, None] * _ZOOM
        lowest = np.clip(function(points).argmin(axis=1), 1, len(_ZOOM) - 2)
        left, right = (points[np.arange(len(dips)), lowest + side] for side in (-1, 1))
    return np.concatenate([grid[values < 0], (left + right) / 2])


def _crossing(function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, suspects: np.ndarray) -> float | None:
    negative = suspects[function(suspects) < -_ROUNDING]
    if not negative.size:
        return None
    right = negative.min()
    left = grid[grid < right].max(initial=0.0)
    for _ in range(40):
        middle = (left + right) / 2
        left, right = (left, middle) if function(np.array([middle]))[0] < -_ROUNDING else (middle, right)
    return float(left)
