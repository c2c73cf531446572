"""Memory and speed of `sweep`. Run it with `python -m benchmarks.sweep`.

Each grid holds 100 million ruin probabilities of Erlang(2) waits and exponential claims under an FGM copula, and is
swept in a fresh process. The memory is that process's peak resident size, less the result and the axes; it includes the
interpreter and its imports, and the pool of threads where there is one. The time is the process's CPU time for the
call, summed over its threads.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import sympy as sp

import ruinsym as rs

MEGABYTES = 300
GRIDS = ((10**8, 1, 0), (10**5, 10**3, 0), (10**3, 10**5, 0), (10**5, 10**3, 4))  # values of u and theta; threads


def measure(surpluses: int, thetas: int, threads: int) -> tuple[float, float]:
    """Megabytes beyond the result and the axes, and seconds."""
    dependence = rs.FGM(sp.Symbol("theta"))
    model = rs.SparreAndersen(
        waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=dependence
    )
    u, theta = np.linspace(0, 50, surpluses), np.linspace(-1, 1, thetas)
    with ThreadPoolExecutor(threads) if threads else nullcontext() as pool:
        start = time.process_time()
        result = rs.sweep(model.ruin_probability(), pool, u=u, theta=theta)
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (peak - result.nbytes - u.nbytes - theta.nbytes) / 1e6, seconds


def main() -> None:
    print(f"Peak memory beyond the result (target: under {MEGABYTES} MB), and CPU time, for 100 million values")
    for surpluses, thetas, threads in GRIDS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            megabytes, seconds = fresh.submit(measure, surpluses, thetas, threads).result()
        name = f"{surpluses:,} u by {thetas:,} theta" + f", {threads} threads" * bool(threads)
        print(f"  {name:<40}{megabytes:6.0f} MB{seconds:7.1f} s")


if __name__ == "__main__":
    main()
