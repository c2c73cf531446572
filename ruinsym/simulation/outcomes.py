"""What the simulator of any kind of model reports: the outcome of each path, and the course of some for a plot."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .brownian import positive_bridge

_MAX_SEGMENTS = 4000  # of one track; it bounds the memory
_POINTS_PER_HORIZON = 1000  # at which a plot shows the diffusion


class Outcomes(NamedTuple):
    """An entry for each path; see `Simulation` for their meanings."""

    time: np.ndarray
    surplus: np.ndarray
    deficit: np.ndarray
    lowest: np.ndarray
    previous: np.ndarray
    last_wait: np.ndarray
    by_oscillation: np.ndarray

    @classmethod
    def without_ruin(cls, paths: int) -> "Outcomes":
        return cls._make([*(np.full(paths, np.nan) for _ in cls._fields[:-1]), np.zeros(paths, dtype=bool)])


class Track:
    """The course of one path, as segments between jumps. Of a long path only every second, fourth, ... is kept."""

    def __init__(self) -> None:
        self._kept, self._last = np.empty((0, 6)), np.empty((0, 6))
        self._seen, self._stride = 0, 1

    def add(self, segments: np.ndarray) -> None:
        """Append rows (start time, end time, surplus at the start, at the end and after the jump, volatility)."""
        self._kept = np.concatenate([self._kept, segments[-self._seen % self._stride :: self._stride]])
        self._seen += len(segments)
        while len(self._kept) > _MAX_SEGMENTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._last = segments[-1:] if (self._seen - 1) % self._stride else segments[:0]

    def line(self, rng: np.random.Generator, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and surpluses up to ruin or the horizon. The diffusion between jumps is filled in by its own law."""
        pieces = []
        for begin, finish, start, end, after, volatility in np.concatenate([self._kept, self._last]):
            shares, values = np.ones(1), np.array([end])
            if volatility > 0 and finish > begin:
                shares = np.linspace(0, 1, 2 + int(_POINTS_PER_HORIZON * (finish - begin) / horizon))[1:]
                values = positive_bridge(rng, start, abs(end), volatility**2 * (finish - begin), shares)
            pieces.append([[begin, *(finish - (1 - shares) * (finish - begin)), finish], [start, *values, after]])
        times, surpluses = np.concatenate(pieces, axis=1)
        if (cut := np.searchsorted(times, horizon * (1 + 1e-12), "right")) == len(times):
            return times, surpluses
        at_horizon = np.interp(horizon, times[cut - 1 : cut + 1], surpluses[cut - 1 : cut + 1])
        return np.append(times[:cut], horizon), np.append(surpluses[:cut], at_horizon)


class Stepper(Protocol):
    """The paths of one model from the surplus `u` up to the `horizon`. It must be picklable."""

    u: float
    horizon: float
    steps_per_path: float  # roughly; it sizes the chunks, so it must not vary between runs

    def run(self, rng: np.random.Generator, paths: int, tracks: Sequence[Track] = ()) -> tuple[Outcomes, int]:
        """The outcomes and the number of claims. The first paths are written to the `tracks`, which changes no draw."""
        ...
