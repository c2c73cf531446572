"""Batches of linear systems, in any arithmetic."""

from contextlib import suppress

import numpy as np

from ..arithmetic import DOUBLE, Arithmetic


def solve(arithmetic: Arithmetic, matrices: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """Like `numpy.linalg.solve`, but a singular member gives NaN or inf and leaves the others alone."""
    sizes = abs(matrices).max(-1, keepdims=True)
    scales = arithmetic.reciprocal(np.where(sizes == 0, 1, sizes))
    matrices, right_sides = matrices * scales, right_sides * scales
    if arithmetic is DOUBLE:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrices, right_sides)
    return _eliminate(arithmetic, matrices, right_sides)


def _eliminate(arithmetic: Arithmetic, matrices: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """Gaussian elimination with partial pivoting, for the number types that LAPACK lacks."""
    size, width = right_sides.shape[-2:]
    batch = np.broadcast_shapes(matrices.shape[:-2], right_sides.shape[:-2])
    parts = [np.broadcast_to(part, batch + part.shape[-2:]) for part in (matrices, right_sides)]
    rows = np.concatenate(parts, -1).astype(arithmetic.dtype).reshape(-1, size, size + width)
    members = np.arange(len(rows))
    for k in range(size):
        pivot = k + abs(rows[:, k:, k]).argmax(1)
        rows[members, k], rows[members, pivot] = rows[members, pivot], rows[members, k]
        rows[:, k, k + 1 :] *= arithmetic.reciprocal(rows[:, k, k, None])
        rows[:, k + 1 :, k + 1 :] -= rows[:, k + 1 :, k, None] * rows[:, k, None, k + 1 :]
    for k in range(size - 1, 0, -1):
        rows[:, :k, size:] -= rows[:, :k, k, None] * rows[:, k, None, size:]
    return rows[:, :, size:].reshape(*batch, size, width)
