"""The negative real root nearest to 0 of an equation that is analytic only a little way to the left."""

import numpy as np

from ..plan import LeadingRoot
from .determinant import Determinant

_SECTIONS = 24


def leading_root(step: LeadingRoot, determinant: Determinant) -> np.ndarray:
    """One value for each parameter point."""
    arithmetic, equation = determinant.arithmetic, step.equation
    constants = determinant.constants([step.limit, step.scale, equation.shift, equation.side_of_zero, step.otherwise])
    limit, scale, shift, side_of_zero = arithmetic.floats(constants[:, :4]).real.astype(float).T[:, :, None]
    has_zero = abs(shift) < 1e-19 if determinant.nudged else shift == 0

    def position(level: np.ndarray) -> np.ndarray:
        """Geometric near 0, and towards the limit if there is one."""
        return 1 / (np.exp(-level) / scale + 1 / limit)

    low, high = np.full(scale.shape, -18.0), np.where(limit < np.inf, np.log(limit / scale) + 30, 12)
    exists = ~_before_root(determinant, position(high))
    for _ in range(4):
        levels = low + (high - low) * np.linspace(0, 1, _SECTIONS + 1)
        passed = np.logical_and.accumulate(_before_root(determinant, position(levels[:, 1:-1])), 1).sum(
            1, keepdims=True
        )
        low, high = np.take_along_axis(levels, passed, 1), np.take_along_axis(levels, passed + 1, 1)

    root = arithmetic.array(-position(high))
    for _ in range(8 + arithmetic.digits.bit_length()):
        change = determinant.newton_step(root, np.where(has_zero, arithmetic.reciprocal(root), 0))
        root = root - change
        if not (exists & (abs(change) > 10 ** (-0.6 * arithmetic.digits) * abs(root))).any():
            break
    found = np.where(exists, -arithmetic.real(root), constants[:, 4:])
    return np.where((has_zero & (side_of_zero <= 0)) | (limit <= 0), np.where(limit > 0, 0, constants[:, 4:]), found)


def _before_root(determinant: Determinant, distances: np.ndarray) -> np.ndarray:
    """Whether the matrix at -distance is a regular M-matrix, that is, all its leading minors are positive."""
    arithmetic = determinant.arithmetic
    matrices = arithmetic.floats(determinant.matrices(arithmetic.array(-distances))[0]).real.astype(float)
    minors = [np.linalg.det(matrices[..., :size, :size]) for size in range(1, matrices.shape[-1] + 1)]
    return np.all(np.greater(minors, 0) & np.isfinite(minors), 0)
