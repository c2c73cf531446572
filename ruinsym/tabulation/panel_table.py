"""A density held as a piecewise polynomial, whose floats count as exact numbers."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from ..core.power_series import sums_from_the_right
from .tails import TailShape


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
