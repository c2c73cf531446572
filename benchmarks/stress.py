"""Random models of every family, checked for wrong numbers. Run it with `python -m benchmarks.stress [COUNT] [FIRST]`.

Each seed draws a model, a loading of either sign and a quantity. Units of money and time vary over twelve orders of
magnitude, and so do the loading, the force of interest and, in a tenth of the models, the rates within one model.
Floats at five surpluses are compared with 50-digit values, also with delta left free and given in the call.
`verify()` then puts the formula back into the model's own equation. A result counts as wrong if it is off by more than
a relative 1e-10, or leaves a residual above 1e-6.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np
import sympy as sp

import ruinsym as rs
from ruinsym.numeric.evaluator import Evaluator
from ruinsym.numeric.points import Points
from ruinsym.parallel import mapped

from .random_models import FAMILIES, Draws

RIGHT, REFUSED, WRONG = "right", "AccuracyError", "wrong"
UNVERIFIED = "right, but verify() could not reach its own accuracy"


def draw(seed: int) -> tuple[rs.Formula, rs.Formula | None, sp.Rational, list[float]]:
    """A formula, the same with delta free if it has one, the value of delta, and surpluses."""
    draws = Draws(seed, spread=(1, 1, 1, 2, 2, 3, 3, 4, 6, 12)[seed % 10], units=12)
    choose, money = draws.random.choice, sp.Rational(draws.money)
    loading = choose(
        [draws.number(1) / 3, draws.number(1) / 3, draws.number(12) / 10**4, -1 / (2 + draws.number(6)), Fraction(0)]
    )
    family = FAMILIES[seed % len(FAMILIES)]
    model = draws.model(family, loading)
    delta = sp.Rational(choose([0, draws.number(1) / 10, draws.number(12) / 10**3]) / draws.time)
    asks = [
        lambda at: model.ruin_time_transform(at),
        lambda at: model.gerber_shiu(1 + rs.y / money, at),
        lambda at: model.gerber_shiu(rs.x * sp.exp(-rs.y / money) / money, at, oscillation=sp.S.Half),
        lambda at: model.gerber_shiu(rs.x + rs.y <= money, at),
    ]
    ask = choose(asks[:1] if family == "dual" else asks)
    surpluses = [
        float(money * factor) for factor in (0, draws.number(4) / 100, draws.number(1), 10 * draws.number(2), 1000)
    ]
    if delta == 0 and loading != 0 and draws.random.random() < 0.4:
        return model.ruin_time_moment(), None, delta, surpluses
    return ask(delta), ask(sp.Symbol("delta")), delta, surpluses


def with_50_digits(formula: rs.Formula, surpluses: list[float]) -> np.ndarray:
    """What `evalf(50)` does at one point, for all at once. It sums the plan's terms as they are, without floats."""
    points = Points({rs.u: np.array(surpluses)})
    for coarse, fine in Evaluator(formula._source.derived.plan, digits=50).pairs():
        before, after = fine.arithmetic.array(coarse(points)), fine(points)
        if np.all((abs(after - before) * 10**50 <= abs(after)) | (before == after) | (abs(before) * 10**310 < 1)):
            break
    return after.astype(complex).real


def outcome(seed: int) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.CertainRuinWarning)
        formula, with_free_delta, delta, surpluses = draw(seed)
        try:
            floats = [
                formula(surpluses),
                *([with_free_delta(surpluses, delta=float(delta))] if with_free_delta else []),
            ]
            precise = with_50_digits(formula, surpluses)
        except rs.AccuracyError:
            return REFUSED
        if not np.allclose(floats, precise, rtol=1e-10, atol=1e-300):
            return WRONG
        try:
            return RIGHT if formula.verify() <= 1e-6 else WRONG
        except rs.AccuracyError:
            return UNVERIFIED


def main(count: int = 2000, first: int = 0) -> int:
    seeds, counts = range(first, first + count), Counter[str]()
    with ProcessPoolExecutor() as pool:
        for seed, result in zip(seeds, mapped(outcome, seeds, pool, "Drawing models")):
            counts[result] += 1
            if result in (REFUSED, WRONG):
                print(f"seed {seed}: {result}", flush=True)
    for result in (RIGHT, UNVERIFIED, REFUSED, WRONG):
        print(f"{counts[result]:6} {counts[result] / count:7.2%}  {result}")
    return int(counts[WRONG] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
