"""Declaring and varying models, and what they refuse."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import t, x, y

a, c = sp.symbols("a c")
UNIT = rs.Exponential(rate=1)
POISSON = rs.CramerLundberg(rate=1, claims=UNIT, premium=2)
REGIMES = {"calm": rs.Regime(rate=1, premium=2, claims=UNIT), "storm": rs.Regime(rate=3, premium=4, claims=UNIT)}
MODULATED = rs.MarkovModulated(generator=[[-1, 1], [3, -3]], regimes=REGIMES)


def test_long_run_attributes():
    assert MODULATED.states == ("calm", "storm")
    assert MODULATED.premium == {"calm": 2, "storm": 4}
    assert (MODULATED.expected_claims, MODULATED.loading) == (Fraction(3, 2), Fraction(2, 3))
    assert MODULATED.state_probabilities() == {"calm": Fraction(3, 4), "storm": Fraction(1, 4)}
    assert MODULATED.state_probabilities(at="claim") == {"calm": Fraction(1, 2), "storm": Fraction(1, 2)}


def test_a_stationary_start_has_the_ruin_probability_of_its_loading_at_zero():
    above, below = rs.Regime(waits=rs.Erlang(2, rate=5), premium=3), rs.Regime(rate=1, premium=3)
    model = rs.ThresholdModel(claims=UNIT, threshold=UNIT, above=above, below=below)
    assert model.stationary().ruin_probability()(0) == pytest.approx(float(1 / (1 + model.loading)), rel=1e-10)


def test_a_loading_moves_the_premium_with_the_claims():
    model = rs.CramerLundberg(rate=a, claims=rs.Exponential(mean=c), loading=0.1)
    assert (model.premium, model.parameters) == (11 * a * c / 10, (a, c))
    assert model.subs({a: 2, c: 5}).premium == 11
    assert model.ruin_probability().diff(a)(3, a=2, c=5) == 0


def test_models_are_values():
    model = MODULATED.starting_in({"calm": a, "storm": 1 - a}).dual()
    assert pickle.loads(pickle.dumps(model)) == model != MODULATED
    assert len({model.subs(a, 0.5), model.subs(a=Fraction(1, 2))}) == 1
    with pytest.raises(AttributeError, match="immutable"):
        POISSON.premium = 3


def test_variations_commute():
    model = rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=UNIT, premium=0.7)
    first, second = model.delayed(elapsed=1).dual(), model.dual().delayed(elapsed=1)
    assert first.ruin_probability()(2) == pytest.approx(second.ruin_probability()(2), rel=1e-10)
    assert POISSON.dual().dual().ruin_probability()(0) == pytest.approx(0.5)
    assert POISSON.delayed(elapsed=3).ruin_probability()(0) == pytest.approx(0.5)


def test_the_lundberg_equation_holds_at_its_roots():
    for model in (POISSON, MODULATED):
        equation, roots = model.lundberg_equation(0.1), model.lundberg_roots(0.1)
        residuals = sp.lambdify(rs.s, equation.lhs - equation.rhs)(np.concatenate([roots.right, roots.left]))
        assert abs(residuals).max() < 1e-10


def regimes(generator):
    return rs.MarkovModulated(generator=generator, regimes=REGIMES)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: rs.CramerLundberg(rate=-1, claims=UNIT, premium=2), "rate must not be negative"),
        (lambda: rs.CramerLundberg(rate=1, claims=UNIT), "neither"),
        (lambda: rs.CramerLundberg(rate=1, claims=UNIT, premium=2, loading=1), "both"),
        (lambda: rs.CramerLundberg(rate=1, claims=UNIT, premium=np.nan), "premium"),
        (lambda: rs.CramerLundberg(rate=1, claims=UNIT, premium=2, volatility=-1), "volatility"),
        (lambda: rs.CramerLundberg(rate=1, claims=UNIT, premium=sp.Symbol("x")), "another name"),
        (lambda: rs.CramerLundberg(rate=a, claims=UNIT, premium=2).ruin_probability()(1, a=-1), "rate"),
        (lambda: rs.CramerLundberg(rate=1, claims=UNIT, loading=0.1).dual(), "certain"),
        (lambda: rs.SparreAndersen.from_joint_density(sp.exp(-t - 2 * x), premium=1), "integrate to 1"),
        (lambda: regimes([[-1, 1], [3, -2]]), "row 1 sums to 1"),
        (lambda: regimes([[1, -1], [3, -3]]), "must not be negative"),
        (lambda: regimes([[0]]), "2 by 2"),
        (lambda: regimes([[-1, a], [3, -3]]).starting_in("calm").ruin_probability()(1, a=2), "row 0"),
        (lambda: regimes([[0, 0], [0, 0]]).loading, "never reach each other"),
        (lambda: MODULATED.ruin_probability(), "'calm', 'storm'"),
        (lambda: MODULATED.starting_in("rain"), "no state 'rain'"),
        (lambda: MODULATED.starting_in({"calm": 0.5}), "sum to 1"),
        (lambda: MODULATED.stationary(at="noon"), "'time' or 'claim'"),
        (lambda: rs.SemiMarkov(steps={("a", "a"): sp.exp(-t - x) / 2}, premium=1), "from 'a' must sum to 1"),
        (lambda: rs.SemiMarkov(steps={("a", "b"): sp.exp(-t - x)}, premium=1), "no step from the state 'b'"),
        (lambda: rs.SemiMarkov(steps={("a", "a"): sp.exp(-t - x)}, premium={"b": 1}), "unknown state 'b'"),
        (lambda: POISSON.delayed(), "either elapsed"),
        (lambda: POISSON.delayed(elapsed=-1), "elapsed"),
        (lambda: POISSON.ruin_time_transform(-0.1), "delta"),
        (lambda: POISSON.ruin_time_transform(a)(1, a=-0.1), "delta"),
        (lambda: POISSON.ruin_probability(cause="fire"), "cause"),
        (lambda: POISSON.ruin_probability(horizon=-1), "horizon"),
        (lambda: POISSON.ruin_time_moment(1.5), "order"),
        (lambda: POISSON.gerber_shiu(sp.exp(2 * y))(1), "no finite mean"),
        (lambda: POISSON.gerber_shiu(sp.exp(x))(1), "no finite mean"),
        (lambda: POISSON.gerber_shiu(sp.exp(a * y))(1, a=[0.5, 1]), "no finite mean"),
        (lambda: POISSON.gerber_shiu(lambda y: np.exp(2 * y))(1), "finite"),
        (lambda: POISSON.gerber_shiu(1 / y)(1), "not finite"),
        (lambda: POISSON.gerber_shiu(lambda deficit: deficit), "deficit"),
        (lambda: POISSON.gerber_shiu(lambda y: y * np.nan)(1), "NaN"),
        (lambda: POISSON.gerber_shiu("x*y"), "never parsed"),
    ],
)
def test_bad_input_is_named(declare, message):
    with pytest.raises(rs.ModelError, match=message):
        declare()


@pytest.mark.parametrize(
    "declare",
    [
        lambda: rs.Erlang(10**9, rate=1),
        lambda: rs.MarkovModulated(generator=np.zeros((500, 500)), regimes=dict.fromkeys(range(500), REGIMES["calm"])),
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(1000, mean=1), claims=rs.Erlang(1000, mean=1), premium=2, volatility=1
        ).ruin_probability(),
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(1000, mean=1), claims=UNIT, premium=2, dependence=rs.FGM(1)
        ).ruin_probability(),
        lambda: POISSON.ruin_time_moment(1000),
        lambda: POISSON.gerber_shiu(y**10**6),
    ],
)
def test_sizes_past_the_limits_are_refused(declare):
    with pytest.raises(rs.TooLarge, match="limit"):
        declare()


def test_a_rate_of_zero_leaves_brownian_motion():
    rate = sp.Symbol("rate")
    free = rs.CramerLundberg(rate=rate, claims=rs.Exponential(rate=1), premium=1, volatility=2)
    model = rs.CramerLundberg(rate=0, claims=rs.LogNormal(mu=0, sigma=1), premium=1, volatility=2)
    psi = model.ruin_probability()
    assert psi.expr == free.ruin_probability().subs(rate, 0).expr == sp.exp(-rs.u / 2)
    assert free.ruin_probability()(3, rate=0) == pytest.approx(0.22313016014843, rel=1e-10)
    assert psi.verify() < 1e-9 and psi.latex() in psi.derivation().latex().replace("&", "").replace("  ", " ")
    within_two = 0.5 * float(sp.erfc(0.75) + sp.exp(-0.5) * sp.erfc(-0.25))  # by the reflection principle
    assert model.ruin_probability(horizon=2)(1) == pytest.approx(within_two, rel=1e-7)
    paths = model.simulate(1, horizon=2, paths=20_000, seed=1)
    assert abs(paths.ruin_probability - within_two) < 4 * paths.standard_error


def test_a_rate_of_zero_without_volatility_leaves_a_straight_line():
    rising, falling = (rs.CramerLundberg(rate=0, claims=rs.Exponential(rate=1), premium=c) for c in (1, -2))
    assert rising.ruin_probability()(0) == 0 == rising.simulate(0, horizon=5, paths=10).ruin_probability
    assert falling.ruin_time_transform(0.5).expr == sp.exp(-rs.u / 4)
