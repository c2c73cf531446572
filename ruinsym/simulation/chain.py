"""The waits, claims and states of many paths. None of them depends on the surplus, so they come in blocks."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..process.declaration import IndexedState, Move
from .draws import Age, ByCopula, wait_and_claims, wait_sampler
from .samplers import choose, sampler_of

NO_CLAIM = -1.0  # in the place of a claim, for a switch of regime

_TIE = 1 + 1e-12  # a claim that equals its threshold up to rounding does not exceed it
_PATHS_PER_STATE = 400  # with fewer, NumPy's overhead per step outweighs a Python loop's per claim


class Steps(NamedTuple):
    """Each array has an entry for each step; from `Chain.draw`, it has the axes (path, step)."""

    waits: np.ndarray
    claims: np.ndarray
    targets: np.ndarray  # the state after each step


class _Moves:
    """The moves out of one state that differ at most in their probability and target."""

    def __init__(self, moves: Sequence[Move], age: Age) -> None:
        first = moves[0]
        wait, self._claims = wait_and_claims(first.law)
        self._waits = wait_sampler(wait, age, needs_ranks=isinstance(self._claims, ByCopula))
        self._threshold = None if first.threshold is None else sampler_of(first.threshold)
        self._targets, self._below = np.array([move.target for move in moves], dtype=np.int16), first.target_below
        probability = sum(move.probability for move in moves)
        self._probabilities = np.array([float(move.probability / probability) for move in moves])
        self.weight = probability * self._waits.weight
        self.is_switch = self._claims is None
        self.leads_to = {*self._targets.tolist(), *([] if first.threshold is None else [self._below])}

    def draw(self, rng: np.random.Generator, count: int) -> Steps:
        waits = self._waits.draw(rng, count)
        claims = np.full(count, NO_CLAIM) if self._claims is None else self._claims.draw(rng, waits)
        if len(self._targets) == 1:
            targets = np.full(count, self._targets[0])
        else:
            targets = self._targets[choose(rng, count, self._probabilities)]
        if self._threshold is not None:
            targets += (claims <= _TIE * self._threshold(rng, count)) * (self._below - targets)
        return Steps(waits.remaining, claims, targets)


class _Exits:
    """Independent steps out of one state."""

    def __init__(self, state: IndexedState) -> None:
        alike: dict[object, list[Move]] = {}
        for move in state.moves:
            if move.probability != 0:
                alike.setdefault((move.law, move.threshold, move.target_below), []).append(move)
        self._kinds = [kind for moves in alike.values() if (kind := _Moves(moves, state.age)).weight > 0]
        if not self._kinds:
            raise ModelError(f"No wait lasts longer than elapsed = {state.age}. Give a shorter time.")
        total = sum(kind.weight for kind in self._kinds)
        self._probabilities = np.array([float(kind.weight / total) for kind in self._kinds])
        self.has_switches = any(kind.is_switch for kind in self._kinds)
        self.leads_to = set().union(*(kind.leads_to for kind in self._kinds))

    def draw(self, rng: np.random.Generator, count: int) -> Steps:
        if len(self._kinds) == 1:
            return self._kinds[0].draw(rng, count)
        return _draw_chosen(rng, dict(enumerate(self._kinds)), choose(rng, count, self._probabilities))


class Chain:
    """Draws the steps of paths that begin in one of the states numbered in `starts`."""

    def __init__(self, states: Sequence[IndexedState], starts: Sequence[int]) -> None:
        self._exits: dict[int, _Exits] = {}
        pending = set(starts)
        while pending:
            index = pending.pop()
            self._exits[index] = _Exits(states[index])
            pending |= self._exits[index].leads_to - self._exits.keys()
        self._exits = dict(sorted(self._exits.items()))
        self.has_switches = any(exits.has_switches for exits in self._exits.values())
        self.recurring = sorted(set().union(*(exits.leads_to for exits in self._exits.values())))

    def draw(self, rng: np.random.Generator, states: np.ndarray, count: int) -> Steps:
        """The next `count` steps, with a row for each path in `states`."""
        first = int(states[0])
        if self._exits[first].leads_to == {first} and (states == first).all():
            steps = self._exits[first].draw(rng, len(states) * count)
        elif count == 1 or len(states) >= _PATHS_PER_STATE * len(self.recurring):
            return self._step_by_step(rng, states, count)
        else:
            steps = self._path_by_path(rng, states, count)
        return Steps(*(array.reshape(len(states), count) for array in steps))

    def _step_by_step(self, rng: np.random.Generator, states: np.ndarray, count: int) -> Steps:
        """Draw one step of all paths at a time, which is fastest for many paths."""
        columns = []
        for _ in range(count):
            columns.append(_draw_chosen(rng, self._exits, states))
            states = columns[-1].targets
        return Steps(*(np.array(arrays).T.copy() for arrays in zip(*columns)))

    def _path_by_path(self, rng: np.random.Generator, states: np.ndarray, count: int) -> Steps:
        """Draw a stock of steps for each state, then deal them out in a Python loop that reads only their targets."""
        stocks: dict[int, list[Steps]] = {index: [] for index in self._exits}
        first_batch = 16 + len(states) * count // len(self.recurring)

        def batches(index: int) -> Iterator[list[int]]:
            for size in itertools.chain([first_batch], itertools.repeat(16 + first_batch // 4)):
                stocks[index].append(self._exits[index].draw(rng, size))
                yield stocks[index][-1].targets.tolist()

        supplies = [itertools.chain.from_iterable(batches(index)) for index in range(max(self._exits) + 1)]
        walk: list[int] = []
        for state in states.tolist():
            walk.append(state)
            walk += [state := next(supplies[state]) for _ in range(count - 1)]
            next(supplies[state])
        sources = np.fromiter(walk, np.int16, len(walk))
        steps = _empty_steps(len(walk))
        for index, stock in stocks.items():
            places = np.flatnonzero(sources == index)
            for array, parts in zip(steps, zip(*stock)):
                array[places] = np.concatenate(parts)[: len(places)]
        return steps


def _draw_chosen(
    rng: np.random.Generator, sources: dict[int, _Moves] | dict[int, _Exits], choices: np.ndarray
) -> Steps:
    """For each entry of `choices`, one step from the source of that index."""
    steps = _empty_steps(len(choices))
    for index, source in sources.items():
        if (places := np.flatnonzero(choices == index)).size:
            for array, part in zip(steps, source.draw(rng, len(places))):
                array[places] = part
    return steps


def _empty_steps(count: int) -> Steps:
    return Steps(np.empty(count), np.empty(count), np.empty(count, dtype=np.int16))
