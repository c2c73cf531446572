"""Rational models whose rates, units, loadings and forces of interest are far apart. Each seed once found a fault."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from benchmarks.random_models import FAMILIES, Draws


def draw(seed):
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


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize("seed", [139, 299, 429, 504, 631, 1069, 1126])
@pytest.mark.slow
def test_floats_match_many_digits_and_solve_the_equation(seed):
    formula, with_free_delta, delta, surpluses = draw(seed)
    precise = [float(formula.evalf(30, subs={rs.u: u})) for u in surpluses]
    np.testing.assert_allclose(formula(surpluses), precise, rtol=1e-10, atol=1e-300)
    if with_free_delta:
        np.testing.assert_allclose(with_free_delta(surpluses, delta=float(delta)), precise, rtol=1e-10, atol=1e-300)
    assert formula.verify() <= 1e-6
