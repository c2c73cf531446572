"""Sums and correlations of long tables, whose last axis is the index. Small entries keep their relative accuracy."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_FEW_TERMS, _FEW_ROWS = 24, 8  # so few terms are added one by one; more rows share a matrix product
_BLOCK = 128  # outputs in one row of a matrix product
_LONGEST_BAND = 2**14  # of a kernel whose banded matrix is kept: 16 MB
_NUMBERS_CHUNK = 2**17  # that stay in the cache
_LIFT = 2.0**250  # keeps products of small floats from being subnormal, which is slow
_SHORTEST_FOR_FFT = 256  # for a shorter kernel, matrix products are faster
_MAX_CANCELLATION = 64  # in a frame of the FFT, whose errors are relative to the frame's largest entry
_STEEPEST_TILT = 300  # as an exponent over a frame, short of overflow
_SMALLEST_FOR_FFT = 1e-280  # below it, underflow spoils a frame
_NEGLIGIBLE = 1e-308  # smaller floats are subnormal, and slow
_FEW, _STRETCH = 16, 2**10  # entries that are found one by one, and the least block that is found by a correlation


def fitted(table: np.ndarray, size: int, first: int = 0) -> np.ndarray:
    """The entries from `first` on along the last axis, with zeros outside the table."""
    if first >= 0 and first + size <= table.shape[-1]:
        return table[..., first : first + size]
    result = np.zeros((*table.shape[:-1], size), table.dtype)
    part = table[..., max(first, 0) : max(first + size, 0)]
    result[..., max(-first, 0) : max(-first, 0) + part.shape[-1]] = part
    return result


class Correlation:
    """With one kernel: result(k) is the sum of kernel(i) * table(first + k + i).

    >>> Correlation(np.array([1.0, 10.0]))(np.array([1.0, 2.0, 3.0]), 3)
    array([21., 32.,  3.])
    """

    def __init__(self, kernel: np.ndarray) -> None:
        self.kernel, self.places = kernel, np.flatnonzero(kernel != 0)
        self._frame = 1 << (4 * len(kernel) - 1).bit_length()
        self._tilts: dict[float, tuple[np.ndarray, np.ndarray, float]] = {}

    def __call__(self, table: np.ndarray, size: int, first: int = 0) -> np.ndarray:
        length, is_float = len(self.kernel), table.dtype == float
        if not size or len(self.places) <= _FEW_TERMS + length // 64 * (size > 4 * _BLOCK):
            result = np.zeros((*table.shape[:-1], size), table.dtype)
            for place in self.places.tolist():
                result += self.kernel[place] * fitted(table, size, first + place)
            return result
        window = fitted(table, size + length - 1, first)
        if is_float and window.size > _FEW_ROWS * window.shape[-1] and size * window.shape[-1] <= 2**22:
            return window @ self._matrix(window.shape[-1], size)
        uses_fft = is_float and length >= _SHORTEST_FOR_FFT and size >= self._frame
        method = self._by_fft if uses_fft else self._directly
        return method(window) if window.ndim == 1 else np.array([method(row) for row in window])

    def _matrix(self, height: int, width: int) -> np.ndarray:
        """Each column is the kernel, one row lower than in the last."""
        padded = fitted(self.kernel, height + width - 1, 1 - width)
        return np.ascontiguousarray(sliding_window_view(padded, width)[:, ::-1])

    @cached_property
    def _band(self) -> np.ndarray:
        depth = -(-(len(self.kernel) - 1) // _BLOCK) + 1
        return self._matrix(depth * _BLOCK, _BLOCK).reshape(depth, _BLOCK, _BLOCK) * _LIFT

    def _directly(self, window: np.ndarray) -> np.ndarray:
        """Term by term; for a long window as products with the blocks of a banded matrix, which run far faster."""
        size = len(window) - len(self.kernel) + 1
        if window.dtype != float or size < 4 * _BLOCK or len(self.kernel) > _LONGEST_BAND:
            return np.correlate(window, self.kernel)
        count, stride = -(-size // _BLOCK), _NUMBERS_CHUNK // _BLOCK
        blocks = (fitted(window, (count + len(self._band) - 1) * _BLOCK) * _LIFT).reshape(-1, _BLOCK)
        result = np.zeros((count, _BLOCK))
        for start in range(0, count, stride):
            part = result[start : start + stride]
            for shift, band in enumerate(self._band, start):
                part += blocks[shift : shift + len(part)] @ band
        return result.ravel()[:size] / _LIFT**2

    def _by_fft(self, window: np.ndarray) -> np.ndarray:
        """By the overlap-save method, with each frame tilted by an exponential until it is level.

        The FFT's errors are relative to a frame's largest entry, so one that stays uneven is summed directly.
        """
        from scipy import fft

        overlap = len(self.kernel) - 1
        size, stride = len(window) - overlap, self._frame - overlap
        # The last frame ends with the window, and may share entries with the one before.
        starts = np.minimum(np.arange(0, size, stride), size - stride)
        frames = sliding_window_view(window, self._frame)[starts]
        with np.errstate(all="ignore"):
            tilts = np.rint(np.log(abs(frames[:, overlap] / frames[:, -1])) * self._frame / stride)
            tilts = np.where(abs(tilts) <= _STEEPEST_TILT, tilts, 0)
            growths, spectra, masses = (np.array(each) for each in zip(*map(self._tilted, tilts)))
            frames *= growths
            largest = np.maximum(frames.max(1), -frames.min(1)) * masses
            spectra *= fft.rfft(frames)
            sums = fft.irfft(spectra, overwrite_x=True)[:, :stride]
            is_level = (_MAX_CANCELLATION * abs(sums).min(1) >= largest) & (largest > _SMALLEST_FOR_FFT)
            sums /= growths[:, :stride]
        result = np.empty(size)
        for start, row, is_good in zip(starts, sums, is_level):
            result[start : start + stride] = row if is_good else self._directly(window[start : start + self._frame])
        return result

    def _tilted(self, tilt: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The exponential that grows by exp(tilt) over a frame; the spectrum and the mass of the kernel over it."""
        from scipy import fft

        if tilt not in self._tilts:
            growth = np.exp(tilt / self._frame * np.arange(self._frame))
            kernel = self.kernel / growth[: len(self.kernel)]
            self._tilts[tilt] = growth, fft.rfft(kernel, self._frame).conj(), abs(kernel).sum()
        return self._tilts[tilt]


def trimmed(table: np.ndarray) -> np.ndarray:
    """The table without its last entries that are 0, or have all but underflowed."""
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
    block = min(-(-size // 2), max(order, _STRETCH))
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
