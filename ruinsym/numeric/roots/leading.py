"""The negative real root nearest to 0 of an equation that is analytic only a little way to the left."""

from typing import NamedTuple

import numpy as np

from ...core.kernel import kernel
from ...measures.integrals import Numerical
from ...plan.steps import LeadingRoot
from ..linear import is_m_matrix
from .determinant import Determinant

_SECTIONS, _ROUNDS = 4, 9  # of the bracket in each round, and rounds; fewer leave Newton's method too far away


class Bracket(NamedTuple):
    """For each parameter point: distances just before and just beyond the root, and what was found there."""

    before: np.ndarray
    beyond: np.ndarray
    exists: np.ndarray
    is_at_limit: np.ndarray  # to rounding, because the matrix is unbounded there
    is_lost: np.ndarray  # the matrix has no value beyond, so there may or may not be a root


def bracket(step: LeadingRoot, determinant: Determinant, earlier: Bracket | None = None) -> Bracket:
    """Encloses the root: the first distance to the left of 0 at which the matrix stops being an M-matrix.

    A search is costly, so an `earlier` one stands unless this arithmetic can do better.
    """
    constants = determinant.arithmetic.floats(determinant.constants([step.limit, step.scale]))
    limit, scale = constants.real.astype(float).T[:, :, None]
    if earlier is not None:
        # More range cures an overflow, but nothing tells what lies past the end of a table.
        has_tables = any(entry.has(Numerical) for row in step.equation.matrix for entry in row)
        if not (earlier.is_lost & ~((limit < np.inf) & has_tables)).any():
            return earlier

    def position(level: np.ndarray) -> np.ndarray:
        """Geometric near 0, and towards the limit if there is one."""
        return 1 / (np.exp(-level) / scale + 1 / limit)

    low, high = np.full(scale.shape, -18.0), np.where(limit < np.inf, np.log(limit / scale) + 30, 24)
    matrices = _matrices(determinant, position(high - [8, 4, 0]))
    is_clear, is_lost = is_m_matrix(matrices[:, -1:]), ~np.isfinite(matrices[:, -1:]).all((-2, -1))
    earlier_drop, drop = -np.diff(np.linalg.det(matrices)).T[:, :, None]
    is_at_limit = is_clear & (limit < np.inf) & (drop > np.maximum(0.995 * earlier_drop, 1e-9))
    for _ in range(0 if is_clear.all() else _ROUNDS):
        levels = low + (high - low) * np.linspace(0, 1, _SECTIONS + 1)
        matrices = _matrices(determinant, position(levels[:, 1:-1]))
        passed = np.logical_and.accumulate(is_m_matrix(matrices), 1).sum(1, keepdims=True)
        low, high = np.take_along_axis(levels, passed, 1), np.take_along_axis(levels, passed + 1, 1)
        is_lost = np.take_along_axis(np.hstack([~np.isfinite(matrices).all((-2, -1)), is_lost]), passed, 1)
    return Bracket(position(low), position(high), ~is_clear & ~is_lost, is_at_limit, is_lost)


def leading_root(step: LeadingRoot, determinant: Determinant, near: Bracket) -> np.ndarray:
    """One value for each parameter point, by Newton's method."""
    arithmetic, equation = determinant.arithmetic, step.equation
    constants = determinant.constants([step.limit, equation.shift, equation.side_of_zero, step.otherwise])
    limit, shift, side_of_zero = arithmetic.floats(constants[:, :3]).real.astype(float).T[:, :, None]
    has_zero = abs(shift) < 1e-19 if determinant.perturbed else shift == 0
    root, otherwise, previous = arithmetic.array(-near.beyond), constants[:, 3:], np.array(np.inf)
    for _ in range(8 + arithmetic.digits.bit_length() if near.exists.any() else 0):
        change = determinant.newton_step(root, np.where(has_zero, arithmetic.reciprocal(root), 0))
        root = root - change
        length = abs(arithmetic.floats(change * arithmetic.reciprocal(root)))
        is_noise = (length < 1e-13) & (length > previous / 2)
        if not (near.exists & (length > 10 ** (-0.6 * arithmetic.digits)) & ~is_noise).any():
            break
        previous = length
    # A step that falls back on its limit marks where the inverse stops being analytic, and a lower bound does that too.
    unknown = arithmetic.array(near.before if step.otherwise == step.limit else np.nan)
    found = np.where(near.exists, -arithmetic.real(root), np.where(near.is_at_limit, constants[:, :1], otherwise))
    found = np.where(near.is_lost, unknown, found)
    return np.where((has_zero & (side_of_zero <= 0)) | (limit <= 0), np.where(limit > 0, 0, otherwise), found)


def _matrices(determinant: Determinant, distances: np.ndarray) -> np.ndarray:
    arithmetic, matrix = determinant.arithmetic, determinant.equation.matrix
    entries = determinant.at(kernel(*(entry for row in matrix for entry in row)), arithmetic.array(-distances))
    return arithmetic.floats(np.stack(entries, -1)).real.astype(float).reshape(*distances.shape, len(matrix), -1)
