"""Dividends, stops and injections: known closed forms, extreme cases, claims of any law and bad input."""

import pickle

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import u, x, y, z

pytestmark = pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
a, b, c, delta = sp.symbols("a b c delta")
UNIT, ERLANG = rs.Exponential(rate=1), rs.Erlang(2, rate=2)
NEARLY_ERLANG = rs.Gamma(2.0000000001, rate=2)  # takes the way of any law


def poisson(claims=UNIT, premium=1.5, **more):
    return rs.CramerLundberg(rate=1, claims=claims, premium=premium, **more)


def renewal(claims=UNIT, premium=1.5, **more):
    return rs.SparreAndersen(waits=ERLANG, claims=claims, premium=premium, **more)


def close(first, second, rtol=1e-10):
    np.testing.assert_allclose(first, second, rtol=rtol, atol=0)


def test_brownian_motion_has_the_dividends_of_gerber_and_shiu():
    r, s = np.roots([0.5 * 2**2, 1, -0.04])
    model = rs.CramerLundberg(rate=0, claims=UNIT, premium=1, volatility=2)
    surplus = np.array([0.5, 3, 6])
    expected = (np.exp(r * surplus) - np.exp(s * surplus)) / (r * np.exp(6 * r) - s * np.exp(6 * s))
    close(model.with_dividends(barrier=6).dividends(0.04)(surplus), expected)
    close(model.optimal_barrier(0.04), 2 * np.log(abs(s / r)) / (r - s))


def test_at_the_best_barrier_of_a_dual_model_the_dividends_are_a_perpetuity():
    """As Avanzi, Gerber and Shiu show, its payments are the expected profit per unit of time."""
    model = poisson(ERLANG, premium=0.75).dual()
    best = model.optimal_barrier(0.04)
    close(model.with_dividends(barrier=best).dividends(0.04)(best), 0.25 / 0.04)


def test_the_best_barrier_is_the_global_maximum():
    """In the example of Azcue and Muler the dividends have two local maxima, and the capital decides between them."""
    model = rs.CramerLundberg(rate=10, claims=rs.Erlang(2, rate=1), premium=21.4)
    barriers, paid = np.linspace(0, 20, 2001), model.with_dividends(barrier=b).dividends(0.1)
    for capital in (0, 1, 5):
        best = model.optimal_barrier(0.1, capital=capital)
        assert best == pytest.approx(barriers[paid(capital, b=barriers).argmax()], abs=0.01)


def test_the_best_barrier_moves_with_its_parameters():
    best = renewal(premium=c).optimal_barrier(0.05)
    assert best.diff(c)(c=1.5) == pytest.approx((best(c=1.5001) - best(c=1.4999)) / 0.0002, rel=1e-5)


def test_a_loading_of_zero_reaches_a_level_linearly():
    close(poisson(premium=1).reach_probability(5)([0, 2, 5, 9]), [1 / 6, 3 / 6, 1, 1])


def test_a_barrier_at_zero_pays_the_premium_until_the_first_claim():
    close(poisson().with_dividends(barrier=0).dividends(0.5)([0, 2]), [1, 3])


def test_a_surplus_that_dividends_push_down_sticks_to_the_threshold():
    sticky, barrier = poisson().with_dividends(threshold=3, rate=4), poisson().with_dividends(barrier=3)
    close(sticky.dividends(0.1, order=2)([0, 1, 3]), barrier.dividends(0.1, order=2)([0, 1, 3]))


def test_rates_add_and_the_order_of_the_calls_plays_no_part():
    steps = sp.Piecewise((1.5, u < 2), (1.3, u < 5), (1.2, True))
    paying = poisson().with_dividends(threshold=5, rate=0.1).with_dividends(threshold=2, rate=0.2)
    close(paying.ruin_probability()([0, 3, 9]), poisson(premium=steps).ruin_probability()([0, 3, 9]))
    assert (paying.premium, paying.loading) == (sp.Rational(3, 2), sp.Rational(1, 2))


def test_levels_that_are_symbols_may_come_in_any_order():
    def paying(first, second):
        return poisson().with_dividends(threshold=first, rate=0.2).with_dividends(threshold=second, rate=0.1)

    expected = [paying(*levels).ruin_probability()(1) for levels in ((2, 5), (5, 2), (3, 3))]
    close(paying(a, b).ruin_probability()(1, a=[2, 5, 3], b=[5, 2, 3]), expected)


@pytest.mark.parametrize("rule", [{"barrier": 400}, {"barrier": 3000}, {"threshold": 200, "rate": 1}], ids=str)
def test_ruin_that_takes_an_astronomical_time_is_still_certain(rule):
    """The deficit is exponential with the mean 1."""
    close(poisson().with_dividends(**rule).gerber_shiu(y)(3), 1)


def test_infinite_amounts():
    assert poisson().with_dividends(threshold=3, rate=0.25).dividends(0)(1) == np.inf
    assert poisson().with_dividends(threshold=3, rate=0.25).dividends(delta)(1, delta=[0, 1])[0] == np.inf
    assert poisson(premium=0.9).injections(0)(1) == np.inf
    close(poisson().injections(0)(0), 2)  # the mean of the largest loss


def test_without_claims_a_surplus_that_rests_on_a_level_pays_for_ever():
    model = rs.CramerLundberg(rate=0, claims=UNIT, premium=1.5)
    for paying in (model.with_dividends(barrier=3), model.with_dividends(threshold=3, rate=2)):
        assert (paying.ruin_probability()(1), paying.dividends(0)(1)) == (0, np.inf)


def test_the_law_of_the_surplus_has_an_atom_on_the_barrier():
    model = poisson(ERLANG).with_dividends(barrier=3)
    below, on = model.surplus_cdf()(1, [3 - 1e-12, 3])
    close([below, on], [model.gerber_shiu(x < 3)(1), 1], rtol=1e-9)
    assert below < 0.95


def test_capitals():
    paying = poisson().with_dividends(threshold=3, rate=0.25)
    close(paying.ruin_probability()(paying.required_capital([0.5, 1e-6])), [0.5, 1e-6], rtol=1e-8)
    assert poisson().with_dividends(barrier=5).required_capital(0.5) == np.inf


def test_a_model_with_levels_is_a_value():
    model = poisson().with_dividends(barrier=b).stopped_at(9)
    assert pickle.loads(pickle.dumps(model)) == model != poisson()
    assert model.subs(b, 5) == poisson().with_dividends(barrier=5).stopped_at(9)


OF_ANY_LAW = {
    "dividends": lambda law: renewal(law, volatility=0.4).with_dividends(barrier=3).dividends(0.1, order=2)([1, 5]),
    "far barrier": lambda law: poisson(law).with_dividends(barrier=400).dividends(0.05)([0, 399]),
    "dual": lambda law: renewal(law, premium=0.8).dual().with_dividends(barrier=3).dividends(0.1)([1, 5]),
    "injections": lambda law: poisson(law).with_dividends(barrier=3).injections(0.1)([0, 1, 5]),
    "stop": lambda law: poisson(law).stopped_at(3).gerber_shiu(x * y, 0.1)([0, 1]),
    "moment": lambda law: poisson(law).with_dividends(barrier=3).ruin_time_moment()([0, 1, 5]),
    "scale function": lambda law: poisson(law, volatility=1).scale_function(0.1, "Z")([0, 1, 50]),
    "cdf on the barrier": lambda law: poisson(law).with_dividends(barrier=3).surplus_cdf(0.1)(1, [2, 3]),
    "delayed": lambda law: poisson(law).delayed(first_wait=rs.Exponential(rate=3)).reach_probability(4)(2),
    "best barrier": lambda law: poisson(law).optimal_barrier(0.05),
}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k in ("delayed", "best barrier"))) for k in OF_ANY_LAW]
)
def test_claims_of_any_law_agree_with_the_closed_form_beside_them(name):
    close(OF_ANY_LAW[name](NEARLY_ERLANG), OF_ANY_LAW[name](ERLANG), rtol=1e-7)


def test_claims_of_one_size_have_the_scale_function_of_erlang():
    """That of the queue M/D/1."""
    terms = [(-1) ** k * ((2.5 - k) / 1.5) ** k * np.exp((2.5 - k) / 1.5) / [1, 1, 2][k] for k in range(3)]
    close(poisson(rs.Constant(1)).scale_function()(2.5), sum(terms) / 1.5, rtol=1e-7)


@pytest.mark.parametrize(
    ("ask", "error", "cause"),
    [
        (lambda: poisson().with_dividends(barrier=-1), rs.ModelError, "barrier"),
        (lambda: poisson().with_dividends(barrier=b).dividends(0.1)(1, b=-1), rs.ModelError, "barrier"),
        (lambda: poisson().with_dividends(barrier=[1, 2]), rs.ModelError, "one number"),
        (lambda: poisson().with_dividends(threshold=1), rs.ModelError, "threshold and rate"),
        (lambda: poisson().with_dividends(threshold=1, rate=-1), rs.ModelError, "rate"),
        (lambda: poisson().stopped_at(np.nan), rs.ModelError, "level"),
        (lambda: poisson().reach_probability(-1), rs.ModelError, "level"),
        (lambda: poisson().with_dividends(barrier=1).dividends(-0.1), rs.ModelError, "delta"),
        (lambda: poisson().with_dividends(barrier=1).dividends(0.1, order=1.5), rs.ModelError, "order"),
        (lambda: poisson().optimal_barrier(0), rs.ModelError, "above 0"),
        (lambda: poisson().stopped_at(4).optimal_barrier(0.1), rs.Unsupported, "stop"),
        (lambda: poisson().scale_function(kind="V"), rs.ModelError, "kind"),
        (lambda: renewal().scale_function(), rs.ModelError, "Poisson"),
        (lambda: poisson(premium=0.5).dual().scale_function(), rs.ModelError, "dual"),
        (lambda: poisson(premium=sp.Piecewise((2, u < 5))), rs.ModelError, "undefined"),
        (lambda: poisson(premium=sp.Piecewise((-1, u < 1), (2, True))).ruin_probability(), rs.Unsupported, "sign"),
        (lambda: poisson().stopped_at(4).gerber_shiu(z), rs.Unsupported, "x and y"),
        (lambda: poisson().stopped_at(4).adjustment_coefficient(), rs.Unsupported, "level|stop"),
        (lambda: renewal(NEARLY_ERLANG).stationary().reach_probability(4), rs.Unsupported, "repeated rate"),
        (lambda: poisson(NEARLY_ERLANG).with_dividends(threshold=1, rate=0.1).dividends(1), rs.Unsupported, "fit_"),
    ],
)
def test_bad_input_is_named(ask, error, cause):
    with pytest.raises(error, match=cause):
        ask()
