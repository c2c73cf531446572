"""The nodes and weights that invert a Laplace transform.

They are those of the Fourier series of the damped function. A smooth filter on the weights makes the series converge
faster than any power wherever the function is smooth. Arguments within a factor of two form a band, which shares one
period and so one set of nodes.
"""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from ..algebra.families import dimension, full_rank
from ..arithmetic import EXTENDED, Arithmetic, multiprecision
from ..plan import Nodes
from .solution import Solution

OUTER_AXIS = "d"  # of an inversion whose transform may itself be an inversion
AT_ZERO = -(2**20)  # the band of an argument that is exactly 0
_PERIOD = 4  # in units of the band's upper end; the damping magnifies rounding errors by its fourth root


def band_of(arguments: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        # Below 0 the expansion's region is off, and any band serves.
        return np.where(arguments > 0, np.ceil(np.log2(arguments)), np.where(arguments < 0, 0, AT_ZERO)).astype(int)


def _digits(arithmetic: Arithmetic) -> int:
    """The digits that the series aims at. Multiprecision keeps half of its own for cancellation."""
    return arithmetic.digits // 2 if arithmetic.dtype == object else arithmetic.digits


def node_count(arithmetic: Arithmetic, level: int) -> int:
    return 32 * -(-_digits(arithmetic) // 3) * 2**level


def place(step: Nodes, solution: Solution, band: int, level: int, part: tuple[int, int]) -> None:
    """Fixes the nodes and their weights. Of the outer axis, `part` takes one of so many slices."""
    arithmetic = solution.arithmetic
    abscissa, scale = (arithmetic.real(value) for value in solution.evaluate(step.abscissa, step.scale))
    offset = 0.0
    if band == AT_ZERO:  # the limit from the right, approached faster as the nodes double
        band = int(np.log2(float(scale.item()))) - 32 - 4 * min(level, 8)
        offset = 0.75 * 2.0**band
    period = _PERIOD * 2.0**band * (2 if arithmetic.dtype == object else 1)
    # More damping at each level makes the aliasing error, too, show as a difference between levels.
    damping = 1.55 * _digits(arithmetic) + 1.5 * min(level, 4) + 0.7 * max(level - 4, 0)
    damping += solution.rung.jitter / 100  # so that all rounding errors differ between the two signs
    angles, weights = _series(arithmetic, node_count(arithmetic, level), step.both_halves)
    if step.name.axes == OUTER_AXIS:
        angles, weights = (np.array_split(each, part[1])[part[0]] for each in (angles, weights))
    nodes = abscissa + _on_axis((damping + angles * 1j) / period, step)
    solution.fix(step.name, nodes, exactly=True)
    solution.fix(step.weight, _on_axis(weights / period, step) * arithmetic.exp(nodes * offset))


@lru_cache(maxsize=32)
def _series(arithmetic: Arithmetic, size: int, both_halves: bool) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights for a period of 1. Half-integers keep every node off the real axis and its roots."""
    halves = arithmetic.real(arithmetic.array(np.arange(size) + 0.5))
    steepness = 2 * (2.3 * _digits(arithmetic)) ** 0.5
    weights = _erfc(arithmetic, (halves / size - 0.5) * steepness)
    angles = 2 * arithmetic.real(arithmetic.constant(sp.pi)) * halves
    return (np.concatenate([angles, -angles]), np.tile(weights / 2, 2)) if both_halves else (angles, weights)


def _erfc(arithmetic: Arithmetic, values: np.ndarray) -> np.ndarray:
    if arithmetic is EXTENDED and len(values) <= 2**12:
        wide = multiprecision(arithmetic.digits + 5)
        return arithmetic.array(_erfc(wide, wide.real(wide.array(values)))).real
    if arithmetic.dtype == object:
        return np.frompyfunc(multiprecision(arithmetic.digits).context.erfc, 1, 1)(values)
    return np.fromiter(map(math.erfc, values.astype(float)), float)  # quicker than importing SciPy


def _on_axis(values: np.ndarray, step: Nodes) -> np.ndarray:
    return full_rank(values).swapaxes(-1, dimension(step.name.axes))
