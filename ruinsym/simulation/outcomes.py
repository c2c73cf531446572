"""What a stepper of any kind of model is asked, and what it reports."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .tracks import Track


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


class Stepper(Protocol):
    """The paths of one model from the surplus `u` up to the `horizon`. It must be picklable."""

    u: float
    horizon: float
    steps_per_path: float  # roughly; it sizes the chunks, so it must not vary between runs

    def run(self, rng: np.random.Generator, paths: int, tracks: Sequence[Track] = ()) -> tuple[Outcomes, int]:
        """The outcomes and the number of claims. The first paths are written to the `tracks`, which changes no draw."""
        ...
