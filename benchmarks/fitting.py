"""Speed of `fit_claims` on 10,000 losses. Run it with `python -m benchmarks.fitting`.

The losses are seeded draws from laws with light to very heavy tails. The time is the CPU time of one call with the
default number of phases, the report included; the first call also pays for importing SciPy. Beside it stands the
largest relative difference between the fit's ruin probability and the losses' own at a 20% loading, where that is above
0.05 and above 0.005.
"""

import time

import numpy as np

import ruinsym as rs

from .timing import report, report_time

COUNT = 10_000
SECONDS = 5
GAP = 0.1


def samples() -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {
        "Gamma(2)": rng.gamma(2, size=COUNT),
        "Weibull(0.5)": rng.weibull(0.5, COUNT),
        "lognormal, sigma 1": rng.lognormal(0, 1, COUNT),
        "lognormal, sigma 2": rng.lognormal(0, 2, COUNT),
        "Lomax(2.5)": rng.pareto(2.5, COUNT),
        "Pareto(1.3)": 1 + rng.pareto(1.3, COUNT),
    }


def main() -> None:
    for name, losses in samples().items():
        start = time.process_time()
        fit = rs.fit_claims(losses).fit
        report_time(f"Fit of {COUNT:,} losses: {name}, {fit.phases} phases", time.process_time() - start, SECONDS)
        common, rare = fit.ruin_gaps.values()
        report(f"  gap in psi above 0.05 (above 0.005: {rare:.1%})", f"{common:.1%}", f"{GAP:.0%}", common < GAP)


if __name__ == "__main__":
    main()
