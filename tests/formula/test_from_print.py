"""What is written determines the value: random models of every family, read back from their written forms alone."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import x, y
from tests.formula.from_print import draw_parameters, value

a, alpha, beta, c, delta, e, lam, p, q, sigma, theta = sp.symbols("a alpha beta c delta e lambda p q sigma theta")


def pick(generator, *options):
    return options[generator.integers(len(options))]


def claims(generator):
    mixture = rs.Mixture([(p, rs.Exponential(rate=alpha)), (1 - p, rs.Exponential(rate=beta))])
    return pick(generator, rs.Exponential(rate=beta), rs.Erlang(2, rate=beta), rs.Erlang(3, mean=e), mixture)


def renewal(generator, law=None, **more):
    waits = pick(generator, rs.Erlang(2, rate=lam), rs.Erlang(3, rate=2), rs.GeneralizedErlang([lam, 3]))
    return rs.SparreAndersen(waits=waits, claims=law or claims(generator), premium=c, **more)


def poisson(generator, law=None, **more):
    return rs.CramerLundberg(rate=lam, claims=law or claims(generator), premium=c, **more)


def threshold(generator):
    regimes = {"above": rs.Regime(rate=lam, premium=c), "below": rs.Regime(rate=1, premium=2)}
    model = rs.ThresholdModel(claims=rs.Exponential(rate=beta), threshold=rs.Exponential(rate=1), **regimes)
    return model.starting_in(pick(generator, "above", "below"))


def modulated(generator):
    regimes = {k: rs.Regime(rate=k, premium=c, claims=rs.Exponential(rate=pick(generator, 2, k))) for k in (1, 2)}
    model = rs.MarkovModulated(generator=[[-a, a], [1, -1]], regimes=regimes)
    return pick(generator, model.starting_in(2), model.stationary())


def alternating(generator):
    def state(to, wait, rate):
        return rs.State(premium=c, transitions=[rs.Transition(to=to, wait=wait, claim=rs.Exponential(rate=rate))])

    states = {"odd": state("even", rs.Erlang(2, rate=2), beta), "even": state("odd", rs.Exponential(rate=1), 2)}
    return rs.RiskModel(states=states).starting_in(pick(generator, *states))


def binomial(generator):
    law = pick(generator, rs.Geometric(p=p), rs.Discrete({1: p, 3: 1 - p}), rs.Discrete({2: 0.5, 3: 0.25, 4: 0.25}))
    more = pick(generator, {}, {"premium": 2}, {"premium_probability": a}, {"ruin_at_zero": True})
    return rs.CompoundBinomial(claim_probability=q, claims=law, **more)


SINGLE = rs.Exponential(rate=beta)
FAMILIES = {
    "poisson": poisson,
    "diffusion": lambda g: poisson(g, pick(g, SINGLE, rs.Erlang(2, rate=2)), volatility=sigma),
    "renewal": renewal,
    "gamma waits": lambda g: rs.SparreAndersen(waits=rs.Gamma(a, rate=lam), claims=SINGLE, premium=c),
    "fgm": lambda g: poisson(g, SINGLE, dependence=rs.FGM(theta)),
    "delayed": lambda g: renewal(g, SINGLE).delayed(**pick(g, {"elapsed": a}, {"first_claim": rs.Exponential(rate=a)})),
    "stationary": lambda g: renewal(g, SINGLE).stationary(),
    "reinsured": lambda g: poisson(g).reinsured(share=q, loading=0.1),
    "threshold": threshold,
    "modulated": modulated,
    "declared": alternating,
    "dual": lambda g: pick(g, poisson, renewal)(g).dual(),
    "binomial": binomial,
}
QUANTITIES = [
    lambda model: model.ruin_probability(),
    lambda model: model.ruin_time_transform(delta),
    lambda model: model.ruin_time_moment(),
    lambda model: model.adjustment_coefficient(),
    lambda model: model.ruin_probability().subs(rs.u, 0),
    lambda model: model.ruin_probability().diff(model.parameters[-1]),
    lambda model: model.gerber_shiu(y**2),
    lambda model: model.deficit_cdf(given_ruin=True),
    lambda model: model.gerber_shiu(x),
]
# A dual model has no deficit, and other waits than rational ones allow no penalty in x.
COUNTS = {"dual": 6, "gamma waits": 8}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
def test_the_written_form_has_the_value_of_the_call(family, seed):
    generator = np.random.default_rng([seed, *family.encode()])
    formula = pick(generator, *QUANTITIES[: COUNTS.get(family)])(FAMILIES[family](generator))
    for _ in range(2):
        point = draw_parameters(formula, generator) | {each: int(generator.integers(4)) for each in formula.variables}
        expected = formula(**{name.name: each for name, each in point.items()})
        assert value(formula, point) == pytest.approx(expected, rel=1e-9, abs=1e-13)


WITH_LEVELS = [
    lambda g: poisson(g, SINGLE).with_dividends(barrier=a).dividends(delta, order=pick(g, 1, 2)),
    lambda g: poisson(g, SINGLE, volatility=sigma).with_dividends(barrier=a).ruin_time_transform(delta),
    lambda g: poisson(g, SINGLE).with_dividends(threshold=a, rate=q).ruin_probability(),
    lambda g: poisson(g, SINGLE).dual().with_dividends(barrier=a).dividends(delta),
    lambda g: poisson(g, pick(g, SINGLE, rs.Erlang(2, rate=beta))).reach_probability(a, delta),
    lambda g: poisson(g).scale_function(delta, pick(g, "W", "Z")),
    lambda g: renewal(g, SINGLE).injections(delta),
    lambda g: poisson(g, SINGLE).optimal_barrier(delta / 50),
    lambda g: poisson(g, SINGLE).with_gains(rate=a, gains=rs.Exponential(rate=alpha)).ruin_time_transform(delta),
    lambda g: poisson(g, SINGLE).parisian(delay=rs.Erlang(2, rate=a)).ruin_time_transform(delta),
    lambda g: renewal(g, SINGLE).claim_count_transform(q, delta),
]


@pytest.mark.parametrize("number", range(len(WITH_LEVELS)))
def test_a_written_form_with_levels_has_the_value_of_the_call(number):
    formula = WITH_LEVELS[number](generator := np.random.default_rng(number))
    for surplus in (0.25, 3):
        point = draw_parameters(formula, generator) | dict.fromkeys(formula.variables, surplus)
        expected = formula(**{name.name: each for name, each in point.items()})
        assert value(formula, point) == pytest.approx(expected, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("side", ["right", "left"])
def test_each_root_says_which_it_is(side):
    model = rs.SparreAndersen(waits=rs.Erlang(3, rate=lam), claims=rs.Erlang(3, rate=beta), premium=c)
    point = {lam: 2, beta: 3, c: 1.5, delta: 0.25}
    numbers = getattr(model.subs({lam: 2, beta: 3, c: 1.5}).lundberg_roots(0.25), side)
    assert [value(root, point) for root in getattr(model.lundberg_roots(delta), side)] == pytest.approx(numbers)


def test_a_root_of_a_discrete_model_is_no_false_limit():
    model = rs.CompoundBinomial(claim_probability=q, claims=rs.Geometric(p=p), premium=3)
    root = value(model.lundberg_roots(delta).right[2], {q: 0.3, p: 0.25, delta: 0.95})
    assert 0.95 * (0.7 + 0.3 * 0.25 * root / (1 - 0.75 * root)) == pytest.approx(root**3)
    assert abs(root) < 1 and abs(root.imag) > 0.1


def test_a_first_wait_has_its_root_written_out():
    ordinary = rs.SparreAndersen(waits=rs.Erlang(2, rate=lam), claims=rs.Exponential(rate=1), premium=c)
    model = ordinary.delayed(first_wait=rs.Exponential(rate=a), first_claim=rs.Exponential(rate=0.5))
    weight = model.renewal_equation(1, delta).weight
    assert value(weight, {lam: 2, c: 1.5, delta: 0.05, a: 10}) == pytest.approx(0.959665, abs=1e-6)
