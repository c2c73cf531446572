"""Judges seeds in processes that are ended when they run out of time.

A signal would not do: an exception can be caught, compiled code does not see it, and Windows has no timer of CPU time.
"""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from multiprocessing.connection import Connection, wait

from .case import Case
from .judging import CRASHED, STOPPED, Outcome, answer, draw, judge

REFERENCE_SECONDS = 30
OUT_OF_TIME = 3
"""A worker's exit code."""
PATIENCE = 15
"""A worker that could not end itself is ended after this many times its CPU limit on the clock."""

_WARM_UP = (
    "CramerLundberg(rate=1, claims=Erlang(2, mean=1), loading=0.2).ruin_probability(horizon=1)(1)",
    "CramerLundberg(rate=1, claims=Gamma(2.5, mean=1), loading=0.2).ruin_probability()(1)",
)
"""These import what the engine imports lazily, which no single question should pay for."""


def _limit(outcome: Outcome, seconds: float) -> float:
    return seconds if outcome.verdict == STOPPED else REFERENCE_SECONDS


def _serve(connection: Connection, seconds: float, cases: Callable[[int], Case]) -> None:
    deadline = float("inf")

    def guard() -> None:
        while time.process_time() < deadline:
            time.sleep(0.1)
        os._exit(OUT_OF_TIME)

    def watch(outcome: Outcome) -> None:
        nonlocal deadline
        deadline = time.process_time() + _limit(outcome, seconds)
        connection.send((False, outcome))

    for expression in _WARM_UP:
        answer(expression)
    threading.Thread(target=guard, daemon=True).start()
    while True:
        seed = connection.recv()
        outcome, deadline = judge(seed, cases(seed), watch), float("inf")
        connection.send((True, outcome))


class _Worker:
    def __init__(self, seconds: float, cases: Callable[[int], Case]) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=_serve, args=(theirs, seconds, cases), daemon=True)
        self.process.start()
        theirs.close()
        self.seconds = seconds

    def give(self, seed: int) -> None:
        self.seed, self.pending, self.deadline = seed, None, float("inf")
        self.connection.send(seed)

    def poll(self) -> Outcome | None:
        """The outcome of its seed, once that is settled."""
        try:
            while self.connection.poll():
                is_final, self.pending = self.connection.recv()
                if is_final:
                    return self.pending
                self.deadline = time.monotonic() + PATIENCE * max(_limit(self.pending, self.seconds), 1)
        except (EOFError, ConnectionError):
            self.process.join()
            return self._cut_short(self.process.exitcode)
        if time.monotonic() > self.deadline:
            self.end()
            return self._cut_short(OUT_OF_TIME)
        return None

    def _cut_short(self, code: int) -> Outcome:
        if self.pending is None or (code != OUT_OF_TIME and self.pending.verdict != STOPPED):
            raise RuntimeError(f"The stress script itself failed on seed {self.seed}.")
        if code != OUT_OF_TIME:
            return replace(self.pending, verdict=CRASHED, detail=f"the process died with code {code}")
        return replace(self.pending, seconds=self.seconds) if self.pending.verdict == STOPPED else self.pending

    def end(self) -> None:
        self.process.kill()
        self.process.join()


def outcomes(
    seeds: Iterable[int], workers: int, seconds: float, cases: Callable[[int], Case] = draw
) -> Iterator[Outcome]:
    """In the order in which they are settled. The engine gets `seconds` of CPU time for each."""
    waiting, busy, idle = list(seeds)[::-1], [], []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                busy.append(idle.pop() if idle else _Worker(seconds, cases))
                busy[-1].give(waiting.pop())
            wait([worker.connection for worker in busy], timeout=1)
            for worker in list(busy):
                if outcome := worker.poll():
                    busy.remove(worker)
                    idle += [worker] * worker.process.is_alive()
                    yield outcome
    finally:
        for worker in busy + idle:
            worker.end()
