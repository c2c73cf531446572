"""Sums over tables, whose last axis is the index. None subtracts, so small entries keep their relative accuracy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SHORT_KERNEL = 24
_BLOCK = 128  # outputs in one row of the matrix product
_NUMBERS_AT_ONCE = 2**17
_LIFT = 2.0**250  # keeps products of small floats from being subnormal, which is slow
_NEGLIGIBLE = 1e-308


def fitted(table: np.ndarray, size: int, first: int = 0) -> np.ndarray:
    """The entries from `first` on, with zeros outside the table."""
    if first >= 0 and first + size <= table.shape[-1]:
        return table[..., first : first + size]
    result = np.zeros((*table.shape[:-1], size), table.dtype)
    part = table[..., max(first, 0) : max(first + size, 0)]
    result[..., max(-first, 0) : max(-first, 0) + part.shape[-1]] = part
    return result


def trimmed(table: np.ndarray) -> np.ndarray:
    """Without its last zeros, and what has all but underflowed."""
    is_lost = table == 0 if table.dtype == object else abs(table) < _NEGLIGIBLE
    kept = np.flatnonzero(~is_lost.all(tuple(range(table.ndim - 1))))
    return table[..., : kept[-1] + 1 if kept.size else 0]


class Correlation:
    """With one kernel: result(k) is the sum of kernel(i) * table(first + k + i).

    >>> Correlation(np.array([1.0, 10.0]))(np.array([1.0, 2.0, 3.0]), 3)
    array([21., 32.,  3.])
    """

    def __init__(self, kernel: np.ndarray) -> None:
        self.kernel, self.places = kernel, np.flatnonzero(kernel != 0)
        self._band: np.ndarray | None = None

    def __call__(self, table: np.ndarray, size: int, first: int = 0) -> np.ndarray:
        if len(self.places) <= _SHORT_KERNEL + len(self.kernel) // 64 * (size > 512):
            result = np.zeros((*table.shape[:-1], size), table.dtype)
            for place in self.places:
                result += self.kernel[place] * fitted(table, size, first + place)
            return result
        if table.dtype == float and size >= 4 * _BLOCK and len(self.kernel) <= 2**14:
            return np.apply_along_axis(self._by_blocks, -1, table, size, first)
        windows = fitted(table, size + len(self.kernel) - 1, first)
        return np.apply_along_axis(np.correlate, -1, windows, self.kernel) if size else windows[..., :0]

    def _by_blocks(self, row: np.ndarray, size: int, first: int) -> np.ndarray:
        """As products with square blocks of a banded matrix, which run far faster than a convolution."""
        depth, count = -(-(len(self.kernel) - 1) // _BLOCK) + 1, -(-size // _BLOCK)
        if self._band is None:
            padded = fitted(self.kernel * _LIFT, (depth + 1) * _BLOCK - 1, 1 - _BLOCK)
            self._band = sliding_window_view(padded, _BLOCK)[:, ::-1].reshape(depth, _BLOCK, _BLOCK).copy()
        blocks = (fitted(row, (count + depth - 1) * _BLOCK, first) * _LIFT).reshape(-1, _BLOCK)
        result, stride = np.zeros((count, _BLOCK)), _NUMBERS_AT_ONCE // _BLOCK
        for start in range(0, count, stride):
            part = result[start : start + stride]
            for shift, band in enumerate(self._band, start):
                part += blocks[shift : shift + len(part)] @ band
        return result.ravel()[:size] / _LIFT**2


def window_sums(table: np.ndarray, low: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The sums of `count` entries from `low` on, put together from sums of 1, 2, 4, ... entries.

    >>> window_sums(np.array([1.0, 2.0, 4.0]), np.array([0, 1]), np.array([3, 5]))
    array([7., 6.])
    """
    table, width = np.append(table, 0), 1
    low, count = np.broadcast_arrays(low, count)
    result = np.zeros(low.shape, table.dtype)
    while count.any():
        is_taken = count % 2 == 1
        result[is_taken] += table[np.minimum(low[is_taken], len(table) - 1)]
        low, count = low + width * is_taken, count // 2
        table, width = table + fitted(table, len(table), width), 2 * width
    return result


def renewed(forcing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The solution of result(k) = forcing(k) + the sum over i >= 1 of weights(i) * result(k - i)."""
    size, order = forcing.shape[-1], min(len(weights), forcing.shape[-1]) - 1
    if order < 1:
        return forcing
    if size <= 2 * _BLOCK or (order <= 2 * _BLOCK and forcing.dtype == float):
        return _one_by_one(forcing, weights[: order + 1])
    # The first half reaches the second by a correlation, which is far faster than the recursion.
    half = size // 2
    early = renewed(forcing[..., :half], weights)
    carried = Correlation(weights[order:0:-1])(early, min(size - half, order), half - order)
    return np.concatenate([early, renewed(forcing[..., half:] + fitted(carried, size - half), weights)], -1)


def _one_by_one(forcing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By forward substitution in a banded triangular system."""
    size, order = forcing.shape[-1], len(weights) - 1
    if forcing.dtype != float:
        result = forcing.copy()
        for k in range(1, size):
            result[..., k] += result[..., max(k - order, 0) : k] @ weights[min(k, order) : 0 : -1]
        return result
    from scipy.linalg.lapack import dtbtrs

    result, stride = forcing.reshape(-1, size).copy(), 2**12
    band = np.asfortranarray(np.repeat(-weights[:, None], min(stride, size), 1))
    for start in range(0, size, stride):
        part = result[:, start : start + stride]
        if start:
            carried = Correlation(weights[:0:-1])(result[:, start - order : start], order)
            part += fitted(carried, part.shape[1])
        part[:] = dtbtrs(band[:, : part.shape[1]], part.T, uplo="L", diag="U")[0].T
    return result.reshape(forcing.shape)
