"""Barriers and stops in discrete time, against the gambler's ruin and the chain's own linear equations."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import ruinsym as rs
from ruinsym import x, y

pytestmark = pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
b, q = sp.symbols("b q")
SIZES = np.arange(150)
GAME = rs.CompoundBinomial(claim_probability=q, claims=rs.Constant(2), ruin_at_zero=True)
# The claims, their masses, and the other arguments.
MODELS = {
    "geometric": (rs.Geometric(p=0.4), stats.geom(0.4).pmf(SIZES), {}),
    "two sizes": (rs.Discrete({1: 0.5, 5: 0.5}), np.isin(SIZES, [1, 5]) / 2, {"premium": 3, "ruin_at_zero": True}),
    "even steps": (rs.Constant(4), 1.0 * (SIZES == 4), {"premium": 2, "premium_probability": 0.7}),
    "poisson": (stats.poisson(2), stats.poisson(2).pmf(SIZES), {}),
}


def by_chain(name, top, factor, at_ruin=lambda x, y: 0, paid=0, at_stop=None):
    """The values at 0, ..., top. Without `at_stop` the top is a barrier."""
    _, masses, more = MODELS[name]
    claims, chance = 0.3 * masses + 0.7 * (SIZES == 0), more.get("premium_probability", 1)
    matrix, side = np.eye(top + 1), np.zeros(top + 1)
    for start in range(top + (at_stop is None)):
        for before, weight in ((start + more.get("premium", 1), chance), (start, 1 - chance)):
            for end, mass in zip(before - SIZES, factor * weight * claims):
                if end < more.get("ruin_at_zero", 0):
                    side[start] += mass * at_ruin(before, -end)
                else:
                    matrix[start, min(end, top)] -= mass
                    side[start] += mass * paid * max(end - top, 0)
    side[top] += at_stop or 0
    return np.linalg.solve(matrix, side)


def declared(name):
    return rs.CompoundBinomial(claim_probability=0.3, claims=MODELS[name][0], **MODELS[name][2])


@pytest.mark.parametrize("name", MODELS)
def test_against_the_chain(name):
    model, surplus = declared(name), np.arange(7)
    paying, stopped = model.with_dividends(barrier=6), model.stopped_at(6)
    pairs = [
        (paying.dividends(0.9), by_chain(name, 6, 0.9, paid=1)),
        (paying.gerber_shiu(x * y + 1, 0.9), by_chain(name, 6, 0.9, lambda x, y: x * y + 1)),
        (model.reach_probability(6, 0.9), by_chain(name, 6, 0.9, at_stop=1)),
        (stopped.ruin_probability(), by_chain(name, 6, 1, lambda x, y: 1, at_stop=0)),
    ]
    for formula, expected in pairs:
        np.testing.assert_allclose(formula(surplus), expected, rtol=1e-9, atol=1e-15)


def test_the_best_barrier_is_the_best_of_the_chains():
    values = [by_chain("geometric", top, 0.99, paid=1)[0] for top in range(30)]
    assert declared("geometric").optimal_barrier(0.99) == np.argmax(values) > 0


def test_the_gamblers_ruin():
    ratio, stakes = 0.4 / 0.6, np.arange(1, 11)
    assert GAME.reach_probability(b)(stakes, b=10, q=0.4) == pytest.approx((1 - ratio**stakes) / (1 - ratio**10))
    assert GAME.reach_probability(b)(stakes, b=10, q=0.5) == pytest.approx(stakes / 10)
    assert GAME.reach_probability(5).prove()


def test_simulation_agrees():
    model = declared("two sizes").with_dividends(barrier=4)
    run = model.simulate(6, horizon=150, paths=10_000, seed=1)
    for order in (1, 2):
        paid = run.dividends(0.9) ** order
        assert abs(model.dividends(0.9, order)(6) - paid.mean()) < 4.5 * paid.std() / 100
    assert abs(model.ruin_probability(horizon=20)(6) - (run.time <= 20).mean()) < 4.5 * 0.5 / 100


@pytest.mark.parametrize(
    ("ask", "error", "cause"),
    [
        (lambda: GAME.with_dividends(barrier=2.5), rs.ModelError, "whole"),
        (lambda: GAME.with_dividends(threshold=2, rate=1), rs.Unsupported, "barrier"),
        (lambda: GAME.optimal_barrier(1), rs.ModelError, "below 1"),
        (lambda: GAME.injections(0.9), rs.Unsupported, "discrete"),
    ],
)
def test_bad_input_is_named(ask, error, cause):
    with pytest.raises(error, match=cause):
        ask()
