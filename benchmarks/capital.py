"""Speed of `required_capital` and its relatives. Run it with `python -m benchmarks.capital`.

A capital "once derived" is a second call on a closed-form model, with a new probability each time, so that the search
itself is timed and no answer is reused. A formula with a free parameter gets a new value of it each time, and so also
finds its roots again. Those times are the least CPU time of five runs of twenty calls. The others are one first call,
derivation included, and have no target.
"""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
import sympy as sp

import ruinsym as rs

from .timing import duration, report_time, seconds

LIMIT = 5e-3


def dependent(theta: Any) -> rs.SparreAndersen:
    laws = {"waits": rs.Erlang(2, rate=2), "claims": rs.Exponential(rate=1)}
    return rs.SparreAndersen(**laws, premium=1.5, dependence=rs.FGM(theta))


def poisson(claims: Any, rate: float = 1) -> rs.CramerLundberg:
    return rs.CramerLundberg(rate=rate, claims=claims, loading=0.2)


def once_derived(capital: Callable[[float], Any]) -> float:
    values = (0.005 + k / 10**6 for k in count())
    capital(next(values))
    return seconds(lambda: capital(next(values)), calls=20)


def main() -> None:
    theta = sp.Symbol("theta")
    fitted = poisson(rs.fit_claims(np.random.default_rng(0).lognormal(0, 1, 2000)), rate=200)
    models = {
        "exponential claims": poisson(rs.Exponential(mean=1)),
        "Erlang waits and an FGM copula": dependent(-1),
        f"a fitted law of {fitted.claims.fit.phases} phases": fitted,
    }
    for name, model in models.items():
        report_time(f"Capital once derived, {name}", once_derived(model.required_capital), LIMIT)
    formula = dependent(theta).required_capital(0.005)
    report_time("Capital once derived, FGM at a new theta", once_derived(lambda value: formula(theta=value)), LIMIT)

    first_calls = {
        "Capitals for 10,000 probabilities": lambda: dependent(0.5).required_capital(np.geomspace(1e-9, 0.1, 10_000)),
        "Capitals for 1,000 thetas": lambda: formula(theta=np.linspace(-1, 1, 1000)),
        "Premium, FGM": lambda: dependent(-1).required_premium(0.005, capital=10),
        "Capital, lognormal claims": lambda: poisson(rs.LogNormal(mu=0, sigma=1)).required_capital(0.005),
        "One-year capital, the fitted law": lambda: fitted.required_capital(0.005, horizon=1),
        "Optimal retention, the fitted law": lambda: fitted.optimal_retention(loading=0.3, probability=0.005),
    }
    for name, work in first_calls.items():
        print(f"{name:<72}{duration(seconds(work, runs=1)):>16}", flush=True)


if __name__ == "__main__":
    main()
