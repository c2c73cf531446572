"""How the benchmarks measure: CPU time of one core, as the best of a few runs."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import ruinsym as rs


def seconds(work: Callable[[], Any], runs: int = 5, calls: int = 1) -> float:
    """The least CPU time of one call."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        for _ in range(calls):
            work()
        times.append((time.process_time() - start) / calls)
    return min(times)


def peak_megabytes() -> float:
    """This process's peak resident memory, the interpreter and its imports included."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def first_time(work: Callable[..., Any], *arguments: Any, runs: int = 3) -> tuple[float, float]:
    """Seconds and peak megabytes in a fresh process, which has only solved the exponential model before."""
    return min(in_fresh_process(_once, work, arguments) for _ in range(runs))


def report(label: str, figure: str, target: str, is_met: bool) -> None:
    print(f"{label:<72}{figure:>16}   target {target:<18}{'met' if is_met else 'MISSED'}", flush=True)


def report_time(label: str, measured: float, limit: float) -> None:
    report(label, duration(measured), duration(limit), measured <= limit)


def duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def _once(work: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[float, float]:
    rs.CramerLundberg(rate=3, claims=rs.Exponential(rate=7), premium=2).ruin_probability()(np.arange(3))
    return seconds(lambda: work(*arguments), runs=1), peak_megabytes()
