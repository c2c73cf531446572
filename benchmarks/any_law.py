"""Numerical inversion: heavy tails, finite horizons and large samples. Run it with `python -m benchmarks.any_law`.

Each figure runs from the declaration to the numbers, in a fresh process.
"""

import numpy as np

import ruinsym as rs

from .closed_forms import fgm
from .timing import first_time, report, report_time

LAWS = {"Lomax": lambda: rs.Lomax(shape=2, scale=1), "lognormal": lambda: rs.LogNormal(mu=0, sigma=1.8)}


def heavy_tail(name: str) -> np.ndarray:
    return rs.CramerLundberg(rate=1, claims=LAWS[name](), loading=0.1).ruin_probability()(np.linspace(0, 1000, 1000))


def horizons() -> np.ndarray:
    return fgm(-1).ruin_probability(horizon=rs.t)(np.linspace(0, 20, 100)[:, None], np.linspace(1, 100, 100))


def sample(size: int) -> np.ndarray:
    losses = np.random.default_rng(0).lognormal(0, 1, size)
    return rs.CramerLundberg(rate=1, claims=rs.Empirical(losses), loading=0.2).ruin_probability()([0, 10, 50, 100])


def main() -> None:
    for name in LAWS:
        report_time(f"1,000 values of u, {name} claims", first_time(heavy_tail, name)[0], 0.2)
    report_time("100 by 100 values of u and the horizon, FGM model", first_time(horizons)[0], 1)
    (small, _), (large, memory) = (first_time(sample, size, runs=1) for size in (10**5, 10**6))
    report_time("Empirical claims, a million losses", large, 5)
    report("The same, peak memory", f"{memory:.0f} MB", "500 MB", memory <= 500)
    report("Time for ten times the losses", f"{large / small:.1f} times", "12 (n log n)", large / small <= 12)


if __name__ == "__main__":
    main()
