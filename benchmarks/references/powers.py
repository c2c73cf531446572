"""Sums of independent draws from a law, as exact atoms and a density on cells whose edges hold every kink."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .cells import ORDER, Grid, cell_width
from .estimate import Estimate, refined
from .laws import Law

MOST_CELLS = 1600
"""More would take many seconds."""


def poisson_mass(count: np.ndarray | int, mean: np.ndarray | float) -> np.ndarray:
    return np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1))


def on_finer_cells(law: Law, end: Fraction, pace: float, solve: Callable[[Fraction], Estimate]) -> Estimate:
    """`solve` takes the unit of `Powers`. `pace` is the length over which its other functions change."""
    if law.pdf is None:
        return solve(law.span)
    widest = min(max(3 * min(law.width, pace), 5 * float(end) / MOST_CELLS), float(end) / 4)
    widths = (cell_width(law.span or end, widest) / parts for parts in (1, 2, 4, 8, 16, 32, 64))
    return refined((solve(width) for width in widths if end / width <= MOST_CELLS), 3e-9)


class Powers:
    """The sums of 0, 1, 2, ... draws, up to `end`: each as its atoms in whole units, their masses, and its density."""

    def __init__(self, law: Law, unit: Fraction, end: Fraction) -> None:
        self.unit, self.end, self.top = float(unit), float(end), math.floor(end / unit)
        self.steps = np.array([int(at / unit) for at in sorted(law.atoms)], np.int64)
        self.masses = np.array([law.atoms[at] for at in sorted(law.atoms)])
        self.grid = Grid(self.unit, self.top + 1, law.breaks[-1]) if law.pdf else None
        self.density = self.grid and self.grid.density(replace(law, atoms={}))

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
        steps, masses, series = np.zeros(1, np.int64), np.ones(1), None
        jumps, chances = self.steps[self.steps <= self.top], self.masses[self.steps <= self.top]
        if self.grid:
            count, blocks = self.grid.count, self.grid.convolution(self.density)
            series, stacked = np.zeros((count, ORDER)), blocks[::-1].transpose(0, 2, 1).reshape(-1, ORDER)
        while True:
            yield steps, masses, series
            if self.grid:
                padded = np.r_[np.zeros(len(stacked) - ORDER), series.ravel()]
                before, series = (
                    series,
                    np.ascontiguousarray(sliding_window_view(padded, len(stacked))[::ORDER]) @ stacked,
                )
                for step, mass in zip(jumps, chances):
                    series[step:] += mass * before[: count - step]
                for step, mass in zip(steps, masses):
                    series[step:] += mass * self.density[: count - step, :ORDER]
            steps, masses = self._added(steps, masses, jumps, chances)

    def _added(self, *parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps, masses, jumps, chances = parts
        sums, products = np.add.outer(steps, jumps).ravel(), np.outer(masses, chances).ravel()
        if self.top < 10 * len(sums):
            masses = np.bincount(sums, products)[: self.top + 1]
            return np.flatnonzero(masses), masses[masses != 0]
        steps, where = np.unique(sums[sums <= self.top], return_inverse=True)
        return steps, np.bincount(where, products[sums <= self.top])
