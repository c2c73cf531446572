"""Sums over tables, whose last axis is the index. None subtracts, so small entries keep their relative accuracy."""

import numpy as np

from .correlation import Correlation, fitted

_NEGLIGIBLE = 1e-308  # smaller floats are subnormal, and slow
_FEW, _BLOCK = 16, 2**10  # entries that are found one by one, and the least block that is found by a correlation


def trimmed(table: np.ndarray) -> np.ndarray:
    """Without its last zeros, and what has all but underflowed."""
    is_lost = table == 0 if table.dtype == object else abs(table) < _NEGLIGIBLE
    backwards = np.flip(np.atleast_2d(is_lost).all(0))
    return table[..., : 0 if backwards.all() else table.shape[-1] - int(backwards.argmin())]


def window_sums(table: np.ndarray, low: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The sums of `count` entries from `low` on, put together from sums of 1, 2, 4, ... entries.

    >>> window_sums(np.array([1.0, 2.0, 4.0]), np.array([0, 1]), np.array([3, 5]))
    array([7., 6.])
    """
    table, width = np.append(table, 0), 1
    low, count = np.broadcast_arrays(low, count)
    result = np.zeros(low.shape, table.dtype)
    while count.any():
        is_taken = count & 1
        result += table.take(np.where(is_taken, low, len(table)), mode="clip")
        low, count = low + width * is_taken, count >> 1
        table, width = table + fitted(table, len(table), width), 2 * width
    return result


def renewed(forcing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The solution of result(k) = forcing(k) + the sum over i >= 1 of weights(i) * result(k - i).

    >>> renewed(np.array([1.0, 0, 0, 0, 0]), np.array([0.0, 1, 1]))
    array([1., 1., 2., 3., 5.])
    """
    size, order = forcing.shape[-1], min(len(weights), forcing.shape[-1]) - 1
    result = forcing.copy()
    if order < 1:
        return result
    if size <= _FEW or forcing.dtype != float:
        for k in range(1, size):
            result[..., k] += result[..., max(k - order, 0) : k] @ weights[min(k, order) : 0 : -1]
        return result
    # Within a block the solution is a convolution with the response to an impulse, and correlations are fast.
    block = min(-(-size // 2), max(order, _BLOCK))
    response = trimmed(renewed(fitted(np.ones(1), block), weights))
    carry, spread = Correlation(weights[order:0:-1]), Correlation(response[::-1])
    forced = trimmed(forcing).shape[-1]
    for start in range(0, size, block):
        part = result[..., start : start + block]
        if start:
            part += fitted(carry(result[..., :start], min(order, block), start - order), part.shape[-1])
        if start >= forced and not trimmed(part).size:
            part[...] = 0
            break  # all that follows has underflowed
        part[...] = spread(part, part.shape[-1], 1 - len(response))
    return result
