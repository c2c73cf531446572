"""The numerical methods of `reading`: tables of functions on [0, oo), and sums of their powers.

They suit laws with means near 1 whose tails fall at least like exp(-1.5 x), and then give about five digits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.linalg import solve_triangular, toeplitz

END, TERMS = 40, 80  # beyond these an integrand and the terms of a sum are negligible
PANELS = 0, 3, 12, END  # the edges, from the start of an integral
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)

# For two amounts, and for one. They start just above 0, where a density may jump.
_GRID, _FINE = (END * np.linspace(1e-6, 1, count) ** 2 for count in (200, 800))
_ROWS = 20  # of a table that are computed at once
_STEPS = 1000, 2000  # of the trapezoidal rules for a renewal equation

Function = Callable[..., Any]


def interpolated(function: Function, dimension: int) -> Function:
    """A spline in one or two amounts, which is 0 beyond the end. With one, it also takes a derivative's order."""
    if dimension == 1:
        return _spline(_FINE, np.concatenate([function(rows) for rows in _FINE.reshape(-1, _ROWS)]))
    return _surface(np.concatenate([function(rows[:, None], _GRID[None, :]) for rows in _GRID.reshape(-1, _ROWS)]))


def sum_of_powers(function: Function, dimension: int, is_discrete: bool) -> Function:
    """Over n >= 1: of a density under convolution, or of a kernel in two amounts under composition."""
    if is_discrete:
        return _whole_powers(function, dimension)
    if dimension == 2:
        return _kernel_powers(function)
    coarse, fine = (_renewal_density(function, steps) for steps in _STEPS)
    return _spline(np.linspace(0, END, len(coarse)), (4 * fine[::2] - coarse) / 3)


def _spline(points: np.ndarray, values: np.ndarray) -> Function:
    spline = CubicSpline(points, values)
    return lambda at, order=0: spline(np.clip(at, 0, END), order) * (at <= END)


def _surface(values: np.ndarray) -> Function:
    spline = RectBivariateSpline(_GRID, _GRID, values.real)
    return lambda a, b: spline.ev(*np.broadcast_arrays(a, b)) * (np.maximum(a, b) <= END)


def _renewal_density(density: Function, steps: int) -> np.ndarray:
    """The solution of H = density + density * H."""
    values = density(np.linspace(0, END, steps + 1)).real
    matrix = np.tril(toeplitz(values)) * END / steps
    matrix[:, 0] /= 2
    matrix[np.diag_indices(steps + 1)] /= 2
    matrix[0] = 0
    return solve_triangular(np.eye(steps + 1) - matrix, values, lower=True)


def _kernel_powers(kernel: Function) -> Function:
    """By Nystrom's method."""
    edges = _GRID[::9, None]
    half = np.diff(edges, axis=0) / 2
    nodes, weights = (edges[:-1] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()

    def between(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return kernel(starts[:, None], ends[None, :]).real

    onwards = np.linalg.solve(np.eye(len(nodes)) - between(nodes, nodes) * weights, between(nodes, _GRID))
    return _surface(between(_GRID, _GRID) + between(_GRID, nodes) * weights @ onwards)


def _whole_powers(function: Function, dimension: int) -> Function:
    points = np.arange(TERMS if dimension == 2 else 4 * TERMS)
    if dimension == 2:
        matrix = function(points[:, None], points[None, :])
    else:
        matrix = np.triu(toeplitz([0, *function(points[1:]).real]))
    table = np.pad(np.linalg.solve(np.eye(len(points)) - matrix, matrix), (0, 1))

    def read(*at: Any) -> Any:
        return table[(0,) * (2 - dimension) + tuple(np.minimum(each, len(points)).astype(int) for each in at)]

    return read
