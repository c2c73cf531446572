"""Paths in chunks, each with its own random stream, so that the result does not depend on the executor."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.parallel import mapped
from .outcomes import Outcomes, Stepper, Track

# Larger chunks spend less time in Python, and smaller ones spread better over workers. Seeded results depend on these.
_MAX_PATHS = 2**13
_STEPS_PER_CHUNK = 2e6
_ENOUGH_CHUNKS = 64  # long paths are split no finer than this, since ruin may end them all early


class Chunk(NamedTuple):
    number: int
    paths: range


def run_paths(stepper: Stepper, paths: int, seed: int, executor: Any) -> tuple[Outcomes, int]:
    """The outcomes of all the paths, and their number of claims."""
    chunks = _chunks(stepper, paths)
    results = mapped(partial(_run_chunk, stepper, seed), chunks, executor, "Simulating")
    outcomes, claims = Outcomes.without_ruin(paths), 0
    for (parts, count), chunk in zip(results, chunks):
        for array, part in zip(outcomes, parts):
            array[chunk.paths.start : chunk.paths.stop] = part
        claims += count
    return outcomes, claims


def first_tracks(stepper: Stepper, paths: int, seed: int, count: int) -> list[Track]:
    """The courses of the first `count` paths of that run, by running their chunks again."""
    tracks = [Track() for _ in range(count)]
    for chunk in _chunks(stepper, paths):
        if wanted := tracks[chunk.paths.start : chunk.paths.stop]:
            stepper.run(_generator(seed, chunk), len(chunk.paths), wanted)
    return tracks


def _chunks(stepper: Stepper, paths: int) -> list[Chunk]:
    size = math.ceil(min(max(_STEPS_PER_CHUNK / stepper.steps_per_path, paths / _ENOUGH_CHUNKS), _MAX_PATHS))
    return [Chunk(number, range(paths)[first : first + size]) for number, first in enumerate(range(0, paths, size))]


def _generator(seed: int, chunk: Chunk) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chunk.number,)))


def _run_chunk(stepper: Stepper, seed: int, chunk: Chunk) -> tuple[Outcomes, int]:
    return stepper.run(_generator(seed, chunk), len(chunk.paths))
