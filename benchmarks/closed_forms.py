"""Deriving and evaluating closed forms. Run it with `python -m benchmarks.closed_forms`.

"From declaration" is measured once in a fresh process, so no kernel of that model is cached. The other figures are the
best of five calls, each at new parameter values.
"""

import os
import subprocess
import sys
from itertools import count
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import sympy as sp

import ruinsym as rs

from .timing import first_time, report, report_time, seconds

THETA = sp.Symbol("theta")
_IMPORT = "import sympy, numpy, time; start = time.process_time(); import ruinsym; print(time.process_time() - start)"


def fgm(theta: Any) -> Any:
    waits, claims = rs.Erlang(2, rate=2), rs.Exponential(rate=1)
    return rs.SparreAndersen(waits=waits, claims=claims, premium=1.5, dependence=rs.FGM(theta))


def fgm_number() -> float:
    return fgm(THETA).ruin_probability()(10, theta=-1)


def erlang_number(order: int) -> float:
    law = rs.Erlang(order, rate=order)
    return rs.SparreAndersen(waits=law, claims=law, premium=1.2).ruin_probability()(0.1)


def ten_states_number() -> float:
    generator = [[(1 + (i + 2 * j) % 3) / 10 * (i != j) for j in range(10)] for i in range(10)]
    for i, row in enumerate(generator):
        row[i] = -sum(row)
    claims = [rs.Exponential(rate=1 + i / 4) for i in range(10)]
    regimes = {i: rs.Regime(rate=1 + i / 5, premium=1.5 + i / 10, claims=claims[i]) for i in range(10)}
    return rs.MarkovModulated(generator=generator, regimes=regimes).starting_in(0).ruin_probability()(5)


def joint_density_number() -> float:
    return fgm(0.5).joint_density(delta=0.05)(2, 1, 0.5)


def import_time() -> float:
    """With compiled bytecode, as after pip install, even where the environment forbids writing it."""
    with TemporaryDirectory() as cache:
        settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        return min(float(subprocess.check_output([sys.executable, "-c", _IMPORT], env=settings)) for _ in range(4))


def main() -> None:
    report_time("import ruinsym, after SymPy and NumPy", import_time(), 0.15)
    report_time("Erlang(2) FGM model, from declaration to first number", first_time(fgm_number)[0], 0.1)

    psi, calls = fgm(THETA).ruin_probability().lambdify(THETA), count(1)
    report_time("1,000 values of theta", seconds(lambda: psi(10, np.linspace(-1 + next(calls) / 1e4, 1, 1000))), 0.025)
    fixed = fgm(-1).ruin_probability()
    report_time("One scalar call", seconds(lambda: fixed(10.0), calls=2000), 20e-6)

    time, memory = first_time(erlang_number, 200)
    report_time("Erlang(200) waits and claims, from declaration", time, 1)
    report("The same, peak memory", f"{memory:.0f} MB", "300 MB", memory <= 300)
    times = {order: first_time(erlang_number, order, runs=2)[0] for order in (250, 500, 1000)}
    exponent = np.log(times[1000] / times[250]) / np.log(4)
    report(
        f"Growth from Erlang(250) to Erlang(1000), which takes {times[1000]:.2f} s",
        f"n^{exponent:.2f}",
        "n^2",
        exponent <= 2,
    )

    report_time("10 Markov-modulated states, from declaration", first_time(ten_states_number)[0], 0.5)
    report_time("Joint density of the FGM model, from declaration", first_time(joint_density_number)[0], 0.5)
    density, axis = fgm(0.5).joint_density(delta=0.05), np.linspace(0.05, 10, 100)
    report_time("The same on a grid of a million points", seconds(lambda: density(*np.ix_(axis, axis, axis))), 0.3)
    scattered = np.random.default_rng(0).uniform(0, 10, (3, 10**6))
    report_time("The same on a million scattered points", seconds(lambda: density(*scattered), runs=2), 0.3)


if __name__ == "__main__":
    main()
