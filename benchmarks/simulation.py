"""Speed and memory of `simulate`, on one core. Run it with `python -m benchmarks.simulation`.

Speed: each model is simulated from a surplus so high that few paths are ruined, for about 5 million claims. The figure
is the claims that happened over the CPU time of the whole call, set-up included, in the best of three runs.

Memory: a fresh process simulates one path, with ever more claims. The figure is that process's peak resident memory,
the interpreter and its imports included.
"""

from typing import Any

import ruinsym as rs

from .timing import in_fresh_process, peak_megabytes, report, seconds

CLAIMS_PER_SECOND = 5e6
MEGABYTES = 500


def models() -> dict[str, Any]:
    """Models with about one claim per unit time."""
    unit, waits = rs.Exponential(mean=1), rs.Erlang(2, mean=1)
    calm, stormy = rs.Regime(rate=0.5, premium=1.5, claims=unit), rs.Regime(rate=1.5, premium=1.5, claims=unit)
    above, below = rs.Regime(rate=1.5, premium=1.5), rs.Regime(rate=0.75, premium=1.5)
    return {
        "Poisson, exponential claims": poisson(),
        "Poisson, Lomax claims": rs.CramerLundberg(rate=1, claims=rs.Lomax(shape=3, scale=2), premium=1.5),
        "Poisson with volatility": rs.CramerLundberg(rate=1, claims=unit, premium=1.5, volatility=1),
        "Erlang waits, FGM copula": rs.SparreAndersen(waits=waits, claims=unit, premium=1.5, dependence=rs.FGM(0.5)),
        "Threshold model": rs.ThresholdModel(claims=unit, threshold=unit, above=above, below=below).starting_in(
            "above"
        ),
        "Markov-modulated, 2 regimes": rs.MarkovModulated(
            generator=[[-0.1, 0.1], [0.1, -0.1]], regimes={"calm": calm, "stormy": stormy}
        ).starting_in("calm"),
    }


def poisson() -> Any:
    return rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=1), premium=1.5)


def claims_per_second(model: Any) -> float:
    counts: list[int] = []
    best = seconds(lambda: counts.append(model.simulate(50, horizon=500, paths=10_000, seed=0).claims), runs=3)
    return counts[0] / best


def megabytes_for(claims: int) -> float:
    poisson().simulate(100, horizon=claims, paths=1, seed=0)
    return peak_megabytes()


def main() -> None:
    # Memory comes first, since a child process starts with its parent's peak.
    for claims in (10**4, 10**6, 10**8):
        peak = in_fresh_process(megabytes_for, claims)
        report(f"One path of {claims:,} claims", f"{peak:.0f} MB", f"{MEGABYTES} MB", peak < MEGABYTES)
    for name, model in models().items():
        speed, target = claims_per_second(model), f"{CLAIMS_PER_SECOND / 1e6:g} million"
        report(f"Claims a second: {name}", f"{speed / 1e6:.1f} million", target, speed > CLAIMS_PER_SECOND)


if __name__ == "__main__":
    main()
