"""A rule's weights at given points. Next to a known kink they extrapolate from the point's own side of it."""

from typing import NamedTuple

import numpy as np

from ...core.arithmetic import Arithmetic, Array
from .rules import Fourier, Rule

# Chebyshev points, in units of the kernel's reach from the kink. A longer stencil needs more nodes before it fits
# between two kinks, and a shorter one magnifies rounding errors more. This one magnifies them 640 times.
_STENCIL = 4 - 3 * np.cos(np.linspace(0, np.pi, 10))
ROOM = _STENCIL[-1] + 1  # in reaches, the distance between two kinks that the stencil and its kernels need
_DEGREES_TO_ERROR = 3  # a power such as x**1.5 converges slowly, so two degrees more change it by less than its error


class Gaps(NamedTuple):
    """From each point to the nearest known kink on either side, and the length within which nothing else can hide."""

    behind: np.ndarray
    ahead: np.ndarray
    finest: float

    def chosen(self, index: np.ndarray | slice) -> "Gaps":
        return Gaps(self.behind[index], self.ahead[index], self.finest)

    @property
    def clear_reach(self) -> np.ndarray:
        """The longest kernel that avoids the kinks, at the point itself or on a stencil beside it."""
        on_stencil = np.minimum((self.behind + self.ahead) / ROOM, self.finest)
        return np.maximum(np.minimum(self.behind, self.ahead), on_stencil)


class Weights:
    """The weights of a rule at some of its nodes, less those of a `coarser` rule."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        rule: Rule,
        coarser: Rule | None,
        indices: np.ndarray,
        gaps: Gaps | None,
        lag: float = 0,
    ) -> None:
        """A step along the axis multiplies each term by exp((node - lag) * step)."""
        nodes, self._rows = rule.nodes(arithmetic, indices) - lag, rule.weights(arithmetic, indices)
        self._near, self._factors, self._error_factors = _extrapolation(arithmetic, rule, nodes, gaps)
        self.values: Array = self._rows[:1]  # by point and node; one row if all points share it
        if gaps is not None and self._near.size:
            self.values = np.repeat(self.values, len(gaps.behind), 0)
            self.values[self._near] *= self._factors
        if coarser is not None:
            self.values = self.values - Weights(arithmetic, coarser, None, indices, gaps, lag).values

    def errors(self, terms: Array) -> Array:
        """From the terms by name, point and node: sums whose real parts measure the errors. See `error_sizes`."""
        sums = terms @ self._rows[1:].T
        degrees = sums[..., :1] * 0
        if self._near.size:
            near = terms[:, self._near]
            sums[:, self._near] = (near * self._factors) @ self._rows[1:].T
            degrees[:, self._near, 0] = (near * self._error_factors) @ self._rows[0]
        return np.concatenate([degrees, sums], -1)


def error_sizes(arithmetic: Arithmetic, sums: Array) -> tuple[np.ndarray, np.ndarray]:
    """The errors that a higher cutoff would mend, and those that wider windows would."""
    parts = abs(arithmetic.floats(sums).real).astype(float)
    return np.hypot.reduce(parts[..., :5], -1), np.hypot.reduce(parts[..., 5:], -1, initial=0)


def _extrapolation(
    arithmetic: Arithmetic, rule: Rule, nodes: Array, gaps: Gaps | None
) -> tuple[np.ndarray, Array, Array]:
    """The points so near a kink that they are extrapolated from a stencil beside it, if there is room for one.

    Then the factors on their weights that do so: for the value, and for its error.
    """
    reach = rule.reach
    if gaps is None or not isinstance(rule, Fourier) or reach > min(gaps.finest, 2 / abs(rule.real_part)):
        return np.empty(0, int), None, None
    distances = np.minimum(gaps.behind, gaps.ahead)
    near = np.flatnonzero((distances < reach) & (gaps.behind + gaps.ahead >= ROOM * reach))
    factors = np.empty((2, len(near), len(nodes)), arithmetic.dtype)
    for side in (1, -1):
        if (rows := np.flatnonzero((gaps.behind[near] < gaps.ahead[near]) == (side == 1))).size:
            distance = distances[near[rows]]
            at_stencil = arithmetic.exp(arithmetic.array(side * reach * _STENCIL)[:, None] * nodes)
            at_kink = arithmetic.exp(arithmetic.array(-side * distance)[:, None] * nodes)
            all_points, fewer = (_lagrange(count, distance / reach) for count in (len(_STENCIL), len(_STENCIL) - 2))
            for factor, weights in zip(factors, (all_points, _DEGREES_TO_ERROR * (all_points - fewer))):
                factor[rows] = (arithmetic.array(weights) @ at_stencil) * at_kink
    return near, factors[0], factors[1]


def _lagrange(count: int, at: np.ndarray) -> np.ndarray:
    """The weights on the stencil of the polynomial through its first points, in the barycentric form."""
    barycentric = 1 / (_STENCIL[:count, None] - _STENCIL[:count] + np.eye(count)).prod(1)
    terms = barycentric / np.minimum(at[:, None] - _STENCIL[:count], -1e-15)
    return np.pad(terms / terms.sum(1, keepdims=True), ((0, 0), (0, len(_STENCIL) - count)))
