"""Speed and memory of the compound binomial model, on one core. Run it with `python -m benchmarks.discrete`.

The model has claims uniform on 1, ..., 1,000 that arrive with probability 0.09, and a premium of 50: a loading of 11%.
Each figure is the CPU time of declaring it, deriving the quantity and calling that, in a fresh process, in the best of
three runs. Memory is that process's peak, the interpreter and its imports included.

The values are checked too: at a few surpluses the ruin probability must satisfy the first-step equation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import ruinsym as rs
from benchmarks.timing import first_time, report, report_time

SECONDS = 2
MEGABYTES = 500
RESIDUAL = 1e-10

_SURPLUSES = np.arange(100_001)


def model() -> Any:
    claims = rs.Discrete(dict.fromkeys(range(1, 1001), 0.001))
    return rs.CompoundBinomial(claim_probability=0.09, claims=claims, premium=50)


def ruin_probability() -> None:
    model().ruin_probability()(_SURPLUSES)


def gerber_shiu() -> None:
    model().gerber_shiu(rs.x * rs.y, discount_factor=0.99)(_SURPLUSES)


def long_horizon() -> None:
    model().ruin_probability(horizon=1000)(np.arange(1001))


def long_horizon_with_geometric_laws() -> None:
    laws = {"claims": rs.Geometric(p=0.4), "premium": rs.Geometric(p=0.6)}
    random_income = rs.CompoundBinomial(claim_probability=0.3, premium_probability=0.7, **laws)
    random_income.ruin_probability(horizon=1000)(np.arange(101))


CASES: dict[str, Callable[[], None]] = {
    "Ruin probability, u = 0 to 100,000": ruin_probability,
    "Discounted penalty x y, u = 0 to 100,000": gerber_shiu,
    "Horizon of 1,000 periods, u = 0 to 1,000": long_horizon,
    "The same with geometric claims and premiums, u = 0 to 100": long_horizon_with_geometric_laws,
}


def main() -> None:
    for label, work in CASES.items():
        seconds, megabytes = first_time(work)
        report_time(label, seconds, SECONDS)
        report("  peak memory", f"{megabytes:.0f} MB", f"{MEGABYTES} MB", megabytes <= MEGABYTES)
    residual = model().ruin_probability().verify()
    report("Residual of the ruin probability", f"{residual:.0e}", f"{RESIDUAL:.0e}", residual <= RESIDUAL)


if __name__ == "__main__":
    main()
