"""The renewal equation holds for the Gerber-Shiu function, which is derived without it."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import u, v, x, y, z

ERLANG, EXPONENTIAL, LOMAX = rs.Erlang(2, rate=2), rs.Exponential(rate=1), rs.Lomax(shape=4, scale=3)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def fgm(claims=EXPONENTIAL, waits=ERLANG, premium=1.5, **options):
    return rs.SparreAndersen(waits=waits, claims=claims, premium=premium, dependence=rs.FGM(0.5), **options)


def threshold(claims=EXPONENTIAL, volatility=0, below=1):
    above, below = (rs.Regime(rate=rate, premium=2.5, volatility=volatility) for rate in (3, below))
    model = rs.ThresholdModel(claims=claims, threshold=rs.Exponential(rate=2), above=above, below=below)
    return model.starting_in("below")


def modulated(claims=ERLANG, premium=1):
    regimes = {
        1: rs.Regime(rate=1, premium=4, claims=claims),
        2: rs.Regime(rate=2, premium=premium, claims=EXPONENTIAL),
    }
    return rs.MarkovModulated(generator=[[-1, 1], [3, -3]], regimes=regimes).starting_in({1: 0.25, 2: 0.75})


def integral(function, *cuts):
    pieces = zip(cuts, cuts[1:])
    return sum((b - a) / 2 * WEIGHTS @ function(a + (b - a) * (NODES + 1) / 2) for a, b in pieces)


def assert_holds(model, penalty, delta, ordinary=None, rel=1e-9, cuts=(0, 0.5, 1.5)):
    renewal, m = model.renewal_equation(penalty, delta), model.gerber_shiu(penalty, delta)
    inner, at = m if ordinary is None else ordinary.gerber_shiu(penalty, delta), cuts[-1]
    convolved = integral(lambda height: inner(at - height) * renewal.ladder_density(height), *cuts)
    assert float(renewal.weight) * convolved + renewal.forcing(at) == pytest.approx(m(at), rel=rel)
    assert renewal.forcing(0) == pytest.approx(m(0), rel=rel)
    assert isinstance(renewal.ladder_density(1), float)
    return renewal


@pytest.mark.parametrize(
    ("model", "penalty", "delta"),
    [
        (fgm(), x * y, 0.05),
        (fgm(), 1, 0),
        (fgm(premium=0.5), sp.Min(x, 1) * sp.cos(y), 0),
        (fgm(), z * y + v, 0.1),
        (fgm(volatility=1), 1 + x, 0.1),
        (fgm(waits=rs.Gamma(0.5, rate=0.5), claims=ERLANG), y, 0.1),
        (rs.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=-1), 1 + y, 0.1),
        (threshold(), y * sp.Min(x, 1), 0),
        (threshold(below=3), y, 0.1),
        (threshold(volatility=1.5), 2 + x * y, 0.1),
        (modulated(), x, 0.1),
        (modulated(premium=-1), 1 + y, 0),
    ],
)
def test_closed_forms(model, penalty, delta):
    renewal = assert_holds(model, penalty, delta, cuts=(0, 0.5, 1, 1.5))
    assert integral(renewal.ladder_density, 0, 1, 3, 10, 25, 60) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("penalty", [y, x * y])
def test_delayed_models_convolve_the_ordinary_function(penalty):
    assert assert_holds(fgm().delayed(elapsed=1), penalty, 0.1, fgm()).is_delayed
    assert_holds(fgm().delayed(first_wait=EXPONENTIAL, first_claim=ERLANG), penalty, 0, fgm())


@pytest.mark.parametrize(
    ("model", "penalty", "delta"),
    [
        (fgm(LOMAX, EXPONENTIAL), 1, 0),
        (fgm(waits=EXPONENTIAL), lambda y: np.sqrt(1 + y), 0.1),
        (rs.CramerLundberg(rate=1, claims=LOMAX, premium=1.5, volatility=1), 1 + y, 0.1),
        (threshold(LOMAX), 1, 0.1),
        (modulated(LOMAX), 1, 0),
    ],
)
def test_any_claims_and_penalties(model, penalty, delta):
    assert_holds(model, penalty, delta, rel=1e-6, cuts=(0, 1.5))


def test_delayed_with_the_path_in_the_penalty():
    ordinary = rs.SparreAndersen(waits=ERLANG, claims=EXPONENTIAL, premium=1.5)
    assert_holds(ordinary.stationary(), z + v, 0.1, ordinary)


def test_delayed_with_any_claims():
    ordinary = rs.SparreAndersen(waits=ERLANG, claims=LOMAX, premium=1.5)
    assert_holds(ordinary.delayed(first_wait=rs.Exponential(rate=3)), 1, 0.1, ordinary, rel=1e-6, cuts=(0, 1.5))


def test_poisson_ladder_heights_have_the_integrated_tail_even_with_atoms():
    claims = rs.Discrete({0: 0.25, 1: 0.25, 2: 0.5})
    renewal = rs.CramerLundberg(rate=1, claims=claims, premium=2).renewal_equation()
    assert float(renewal.weight) == pytest.approx(1.25 / 2, rel=1e-12)
    assert renewal.ladder_density([0, 0.5, 1, 1.5, 3]) == pytest.approx([0.6, 0.6, 0.4, 0.4, 0], rel=1e-12)
    assert renewal.forcing([0, 1.5, 3]) == pytest.approx([0.625, 0.125, 0], rel=1e-12)


def test_the_weight_is_the_transform_of_the_ruin_time_at_zero():
    c = sp.Symbol("c")
    premiums = np.array([0.5, 1, 1.5, 4])
    assert float(fgm().renewal_equation(delta=0.05).weight) == pytest.approx(0.49575148502397, rel=1e-10)
    weights = fgm(premium=c).renewal_equation(y).weight(c=premiums)
    assert weights[:2] == pytest.approx(1, rel=1e-10)
    assert weights[2:] == pytest.approx(fgm(premium=c).ruin_probability()(0, c=premiums[2:]), rel=1e-10)


def test_the_written_equation():
    rate, beta, c, m = *sp.symbols("lambda beta c"), sp.Function("m")
    equation = rs.CramerLundberg(rate=rate, claims=rs.Exponential(rate=beta), premium=c).renewal_equation().equation
    convolved = sp.Integral(m(u - y) * sp.exp(-beta * y), (y, 0, u))
    assert equation == sp.Eq(m(u), rate / c * convolved + rate / (beta * c) * sp.exp(-beta * u))
    named = fgm(waits=EXPONENTIAL, premium=c).renewal_equation()
    assert named.equation.free_symbols - {u, c} <= set(named.definitions) != set()
    forcing = rs.CramerLundberg(rate=1, claims=LOMAX, premium=2).renewal_equation().forcing
    assert float(forcing.expr.subs(u, 3).evalf()) == pytest.approx(1 / 16, rel=1e-9)


def test_refusals():
    three = {name: rs.Regime(rate=1, premium=2, claims=EXPONENTIAL) for name in "abc"}
    many = rs.MarkovModulated(generator=[[-2, 1, 1], [1, -2, 1], [1, 1, -2]], regimes=three).starting_in("a")
    for model, message in [(fgm().dual(), "dual"), (many, "two states"), (fgm(volatility=1).stationary(), "delayed")]:
        with pytest.raises(rs.Unsupported, match=message):
            model.renewal_equation()
    with pytest.raises(rs.Unsupported, match="x and y only"):
        threshold().renewal_equation(z)
    with pytest.raises(rs.ModelError, match="no finite mean"):
        fgm().renewal_equation(sp.exp(2 * y))
