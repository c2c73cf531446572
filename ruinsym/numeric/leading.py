"""The negative real root nearest to 0 of an equation that is analytic only a little way to the left."""

from typing import NamedTuple

import numpy as np

from ..kernel import kernel
from ..plan import LeadingRoot
from .determinant import Determinant

_SECTIONS, _ROUNDS = 4, 9


class Bracket(NamedTuple):
    """For each parameter point: whether there is a root, and a distance just beyond it."""

    exists: np.ndarray
    beyond: np.ndarray


def bracket(step: LeadingRoot, determinant: Determinant) -> Bracket:
    constants = determinant.arithmetic.floats(determinant.constants([step.limit, step.scale]))
    limit, scale = constants.real.astype(float).T[:, :, None]

    def position(level: np.ndarray) -> np.ndarray:
        """Geometric near 0, and towards the limit if there is one."""
        return 1 / (np.exp(-level) / scale + 1 / limit)

    low, high = np.full(scale.shape, -18.0), np.where(limit < np.inf, np.log(limit / scale) + 30, 12)
    exists = ~_before_root(determinant, position(high))
    for _ in range(_ROUNDS):
        levels = low + (high - low) * np.linspace(0, 1, _SECTIONS + 1)
        before = _before_root(determinant, position(levels[:, 1:-1]))
        passed = np.logical_and.accumulate(before, 1).sum(1, keepdims=True)
        low, high = np.take_along_axis(levels, passed, 1), np.take_along_axis(levels, passed + 1, 1)
    return Bracket(exists, position(high))


def leading_root(step: LeadingRoot, determinant: Determinant, near: Bracket) -> np.ndarray:
    """One value for each parameter point, by Newton's method."""
    arithmetic, equation = determinant.arithmetic, step.equation
    constants = determinant.constants([step.limit, equation.shift, equation.side_of_zero, step.otherwise])
    limit, shift, side_of_zero = arithmetic.floats(constants[:, :3]).real.astype(float).T[:, :, None]
    has_zero = abs(shift) < 1e-19 if determinant.nudged else shift == 0
    root, otherwise = arithmetic.array(-near.beyond), constants[:, 3:]
    for _ in range(8 + arithmetic.digits.bit_length()):
        change = determinant.newton_step(root, np.where(has_zero, arithmetic.reciprocal(root), 0))
        root = root - change
        if not (near.exists & (abs(change) > 10 ** (-0.6 * arithmetic.digits) * abs(root))).any():
            break
    found = np.where(near.exists, -arithmetic.real(root), otherwise)
    return np.where((has_zero & (side_of_zero <= 0)) | (limit <= 0), np.where(limit > 0, 0, otherwise), found)


def _before_root(determinant: Determinant, distances: np.ndarray) -> np.ndarray:
    """Whether the matrix at -distance is a regular M-matrix, that is, all its leading minors are positive."""
    arithmetic, matrix = determinant.arithmetic, determinant.equation.matrix
    entries = determinant.at(kernel(*(entry for row in matrix for entry in row)), arithmetic.array(-distances))
    matrices = arithmetic.floats(np.stack(entries, -1)).real.astype(float).reshape(*distances.shape, len(matrix), -1)
    minors = [np.linalg.det(matrices[..., :size, :size]) for size in range(1, len(matrix) + 1)]
    return np.all(np.greater(minors, 0) & np.isfinite(minors), 0)
