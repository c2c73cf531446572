"""Paths under rules of levels."""

import numpy as np
import pytest

import ruinsym as rs

UNIT = rs.Exponential(rate=1)
PLAIN = rs.CramerLundberg(rate=1, claims=UNIT, premium=1.5)


def is_near(sample, mean):
    return abs(sample.mean() - mean) < 4.5 * sample.std() / len(sample) ** 0.5


def test_without_claims_the_dividends_are_an_annuity():
    model = rs.CramerLundberg(rate=0, claims=UNIT, premium=2).with_dividends(threshold=2, rate=1)
    run = model.with_dividends(barrier=4).simulate(0, horizon=10, paths=3, seed=1)
    assert run.dividends(0.1) == pytest.approx(10 * (np.exp(-0.1) + np.exp(-0.3) - 2 * np.exp(-1)))
    assert run.final_surplus == pytest.approx(4)


def test_the_final_surplus_is_where_a_path_ends():
    run = PLAIN.stopped_at(4).simulate(1, horizon=500, paths=1000, seed=1)
    assert run.final_surplus == pytest.approx(np.where(run.ruined, -run.deficit, 4))


@pytest.mark.parametrize("volatility", [0, 2])
@pytest.mark.parametrize("rule", [{}, {"barrier": 61}, {"threshold": 59, "rate": 1}], ids=str)
def test_surplus_and_dividends_add_up_to_the_profit(rule, volatility):
    model = rs.CramerLundberg(rate=1, claims=UNIT, premium=1.5, volatility=volatility)
    run = (model.with_dividends(**rule) if rule else model).simulate(60, horizon=4, paths=10_000, seed=1)
    assert is_near(run.final_surplus + run.dividends(0), 60 + 0.5 * 4)


def test_reflected_brownian_motion_pays_its_running_maximum():
    model = rs.CramerLundberg(rate=0, claims=UNIT, premium=0, volatility=1).with_dividends(barrier=20)
    assert is_near(model.simulate(20, horizon=4, paths=20_000, seed=1).dividends(0), np.sqrt(8 / np.pi))


def test_brownian_motion_is_stopped_without_bias():
    model = rs.CramerLundberg(rate=0, claims=UNIT, premium=0, volatility=1).stopped_at(4)
    assert is_near(model.simulate(1, horizon=200, paths=20_000, seed=1).ruined, 0.75)


def test_each_discount_reads_the_same_paths():
    run = PLAIN.with_dividends(barrier=2).simulate(1, horizon=20, paths=500, seed=1)
    assert run.dividends(1e-12) == pytest.approx(run.dividends(0))
    with pytest.raises(rs.ModelError, match="delta"):
        run.dividends(-1)
