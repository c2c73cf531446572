"""The gap between the ruin probabilities of a fit and of the losses themselves, which guides the choice of shapes.

It is a quick score by FFT, apart from the engine, since a search needs thousands of them.
"""

import numpy as np

from .likelihood import Erlangs

LOADING = 0.2  # of the premium in the compared models
COMMON, RARE = 0.05, 0.005  # ruin probabilities down to which the two are compared

_DAMPING = 12.0  # over the grid's length; it keeps the Fourier transform from wrapping round


class RuinGap:
    """Compares ruin probabilities for Poisson claims, by the Pollaczek-Khinchine formula on a grid of `size` cells."""

    def __init__(self, losses: np.ndarray, size: int) -> None:
        """The losses are ascending, in units of their mean."""
        self._tilt = np.exp(-_DAMPING * np.arange(size) / size)
        above = np.append(np.cumsum(losses[::-1])[::-1], 0)
        # The first length is De Vylder's guess at a few decay lengths; it grows until it reaches rare ruin.
        length = 2 * np.mean(losses**2) / LOADING
        while True:
            self._edges = np.append(0, np.arange(size) + 0.5) * length / size
            first = np.searchsorted(losses, self._edges)
            self._observed = self._ruin(above[first] - self._edges * (len(losses) - first))
            if self._observed[-1] < RARE:
                break
            length *= 1.3

    def __call__(self, mixture: Erlangs) -> tuple[float, float]:
        """The largest relative differences where the losses' own ruin probability is above COMMON, and above RARE."""
        fitted = self._ruin(mixture.stop_loss(self._edges))
        ends = (np.argmax(self._observed < level) + 1 for level in (COMMON, RARE))
        common, rare = (abs(fitted[:end] / self._observed[:end] - 1).max() for end in ends)
        return float(common), float(rare)

    def _ruin(self, stop_loss: np.ndarray) -> np.ndarray:
        """The ruin probability on the grid, from the stop-loss transform at the cells' edges."""
        size = len(self._tilt)
        ladder = np.fft.rfft(-np.diff(stop_loss) / stop_loss[0] * self._tilt, 2 * size)
        return 1 - np.cumsum(np.fft.irfft(LOADING / (1 + LOADING - ladder))[:size] / self._tilt)
