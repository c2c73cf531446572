"""Open laws, open penalties and a symbolic premium in discrete time, against the Markov chain."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from paper_checks.general.reading import Reader, of_roots
from paper_checks.markov_chain import Chain, geometric
from ruinsym import s, u, x, y

d, p, q, V = sp.symbols("d p q V")
F, G = rs.GenericLaw("f"), rs.GenericLaw("g")
CLAIMS, PREMIUMS, GEOMETRIC = {1: 0.5, 2: 0.25, 5: 0.25}, {1: 0.5, 3: 0.5}, rs.Geometric(p=0.6)
W, W_1 = sp.Function("w")(x, y), sp.Function("w_1")(y)


def masses(table):
    return lambda at: sum(mass * (at == amount) for amount, mass in table.items())


GIVEN = {
    **{"d": 3, "p": 0.3, "q": 0.9, "V": 0.95, "mu_f": 2.25, "mu_g": 2},
    **{"f": masses(CLAIMS), "g": masses(PREMIUMS), "w": lambda x, y: (1 + x) * y, "w_1": lambda y: y**2},
}
PENALTIES = {
    "1": (1, lambda x, y: 1 + 0 * y),
    "w": (W, GIVEN["w"]),
    "w_1": (x * 0.75**x * W_1, lambda x, y: x * 0.75**x * y**2),
    "an event": (y > 1, lambda x, y: 1.0 * (y > 1)),
}
TABLES = {F: CLAIMS, G: PREMIUMS, GEOMETRIC: geometric(0.6), d: {3: 1}, 2: {2: 1}, 1: {1: 1}}
TABLES |= {rs.Discrete(each): each for each in (CLAIMS, PREMIUMS)}
MODELS = {
    "f, d": (F, d, p, q),
    "f, d for certain": (F, d, p, 1),
    "f for certain, d": (F, d, 1, q),
    "f, 1": (F, 1, p, 1),
    "f, 2": (F, 2, p, q),
    "f, g": (F, G, p, q),
    "f, geometric": (F, GEOMETRIC, p, q),
    "geometric, g": (GEOMETRIC, G, p, q),
    "geometric, g for certain": (GEOMETRIC, G, p, 1),
    "geometric, d": (GEOMETRIC, d, p, q),
    "geometric, listed": (GEOMETRIC, rs.Discrete(PREMIUMS), p, q),
    "listed, d": (rs.Discrete(CLAIMS), d, p, q),
    "listed, d for certain": (rs.Discrete(CLAIMS), d, p, 1),
    "listed, g": (rs.Discrete(CLAIMS), G, p, q),
}


def declared(claims, premium, claim_probability=p, premium_probability=q, **more):
    probabilities = {"claim_probability": claim_probability, "premium_probability": premium_probability}
    return rs.CompoundBinomial(claims=claims, premium=premium, **probabilities, **more)


def chain(claims, premium, *probabilities):
    first, second = (GIVEN.get(str(each), 1) for each in probabilities)
    return Chain(first, TABLES[claims], TABLES[premium], second)


def concrete(model):
    for generic, table in ((F, CLAIMS), (G, PREMIUMS)):
        model = model.subs(generic, rs.Discrete(table)) if generic.parameters[0] in model.parameters else model
    return model.subs({each: GIVEN[each.name] for each in model.parameters})


def reader(definitions, model, discount=0.95):
    return Reader(definitions, GIVEN | of_roots(concrete(model).lundberg_roots(discount)), is_discrete=True)


def cases():
    """Each model with two of the penalties."""
    for place, name in enumerate(MODELS):
        for k, penalty in enumerate(PENALTIES):
            if (place + k) % 2 == 0:
                yield pytest.param(name, penalty, marks=[] if (place + k) % 8 == 0 else [pytest.mark.slow])


@pytest.mark.parametrize(("name", "penalty"), list(cases()))
def test_what_is_written_solves_the_chain(name, penalty):
    model, (written, function) = declared(*MODELS[name]), PENALTIES[penalty]
    formula, expected = model.gerber_shiu(written, V), chain(*MODELS[name]).gerber_shiu(function, 0.95)
    read = reader(formula.definitions, model)
    assert [read(formula.expr, u=start) for start in (0, 1, 4)] == pytest.approx(expected[[0, 1, 4]], rel=1e-7)
    assert len(formula.latex()) < 3500


@pytest.mark.parametrize("name", ["f, d", "f, 1", "f, g", "f, geometric", "geometric, g", "geometric, d"])
@pytest.mark.slow
def test_the_ruin_probability(name):
    model, expected = declared(*MODELS[name]), chain(*MODELS[name]).gerber_shiu()
    formula = model.ruin_probability()
    for each, start in ((formula, 2), (formula.subs(u, 0), 0)):
        assert reader(each.definitions, model, 1)(each.expr, u=start) == pytest.approx(expected[start], rel=1e-7)
    assert formula.derivation().steps


@pytest.mark.parametrize("name", ["f, d", "f, g", "geometric, g"])
@pytest.mark.slow
def test_the_equations_hold_for_the_chain(name):
    model, expected = declared(*MODELS[name]), chain(*MODELS[name]).gerber_shiu(GIVEN["w"], 0.95)
    renewal, (difference,) = model.renewal_equation(W, V), model.integro_differential_equation(W, V).values()
    for equation, definitions in ((renewal.equation, renewal.definitions), (difference, {})):
        read = reader(definitions, model)
        read.given["m"] = lambda at: expected[np.minimum(at, len(expected) - 1).astype(int)]
        assert read(equation.rhs, u=3) == pytest.approx(expected[3], rel=1e-7)
    series = renewal.solution
    assert reader(series.definitions, model)(series.expr, u=3) == pytest.approx(expected[3], rel=1e-7)


def test_the_generating_function():
    model, expected = declared(F, d), chain(*MODELS["f, d"]).gerber_shiu(GIVEN["w"], 0.95)
    formula = model.gerber_shiu(W, V)
    value = reader(formula.definitions, model)(formula.transform, s=0.4)
    assert value == pytest.approx(np.polyval(expected[::-1], 0.4), rel=1e-9)


@pytest.mark.parametrize("parts", [(GEOMETRIC, G), (F, d)])
def test_ruin_at_zero(parts):
    model = declared(*parts, ruin_at_zero=True)
    formula, exact = model.gerber_shiu(W_1, V), concrete(model).gerber_shiu(y**2, 0.95)
    read = reader(formula.definitions, model)
    assert [read(formula.expr, u=start) for start in (0, 2)] == pytest.approx(exact([0, 2]), rel=1e-7)


def test_a_symbolic_premium_takes_whole_numbers():
    formula = declared(rs.Discrete(CLAIMS), d, 0.3, 0.8).ruin_probability()
    expected = [Chain(0.3, CLAIMS, {amount: 1}, 0.8).gerber_shiu()[1] for amount in (1, 2, 6)]
    assert rs.sweep(formula, u=1, d=[1, 2, 6]) == pytest.approx(expected, rel=1e-9)
    assert declared(F, d).lundberg_roots(V).right_count == d
    with pytest.raises(rs.ModelError, match="whole numbers"):
        formula(1, d=1.5)


def test_a_law_goes_into_an_equation():
    general, law = declared(F, 2), rs.Discrete(CLAIMS)
    assert sp.cancel(F.replace(general.lundberg_equation(V), law).lhs - declared(law, 2).lundberg_equation(V).lhs) == 0
    assert F.replace(general.lundberg_equation(V), GEOMETRIC).lhs.is_rational_function(s)
    with pytest.raises(rs.ModelError, match="mass at 0"):
        F.replace(general.lundberg_equation(V), rs.Discrete({0: 0.5, 1: 0.5}))
    with pytest.raises(rs.ModelError, match="left open"):
        general.ruin_probability()(1, p=0.3, q=0.8)
