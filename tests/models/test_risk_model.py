"""Models that users declare by their states and transitions."""

import pickle

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import RiskModel, State, Transition

UNIT = rs.Exponential(rate=1)
p, q, c = sp.symbols("p q c")


def alone(*transitions, **state):
    return RiskModel(states={"only": State(**{"premium": 2, **state}, transitions=transitions)})


def claim(probability=1, **rest):
    return Transition(**{"to": "only", "wait": UNIT, "claim": UNIT, "probability": probability, **rest})


def test_thinned_claims_are_poisson_claims_of_a_lower_rate():
    psi = alone(claim(p), claim(1 - p, claim=None), premium=c).ruin_probability()
    u = np.array([0, 1, 20])
    assert psi(u, p=0.3, c=2) == pytest.approx(0.15 * np.exp(-0.85 * u), rel=1e-10)


def test_a_transition_takes_a_copula():
    """Chadjiconstantinidis and Vrontos print 0.641670 exp(-0.348773 u) - 0.016901 exp(-2.151719 u)."""
    model = alone(claim(wait=rs.Erlang(2, rate=2), dependence=rs.FGM(-1)), premium=1.5)
    assert model.ruin_probability()(1) == pytest.approx(0.64167 / np.exp(0.348773) - 0.016901 / np.exp(2.151719), 1e-5)


def test_a_wait_in_two_stages_is_an_erlang_wait():
    stage = rs.Exponential(rate=2)
    model = RiskModel(
        states={
            1: State(premium=1.5, transitions=[Transition(to=2, wait=stage)]),
            2: State(premium=1.5, transitions=[Transition(to=1, wait=stage, claim=UNIT)]),
        }
    )
    decay = max(np.roots([9, 15, -8]))  # of (2 + 1.5 R)**2 (1 - R) = 4
    assert model.starting_in(1).ruin_probability()(3) == pytest.approx((1 - decay) * np.exp(-3 * decay), rel=1e-10)


def test_a_model_that_no_other_constructor_has_agrees_with_simulation():
    large = Transition(to="wary", wait=rs.Erlang(2, rate=1), claim=rs.Gamma(1.5, mean=3), probability=0.25)
    small = Transition(to="calm", wait=UNIT, claim=UNIT, probability=0.75, dependence=rs.FGM(0.5))
    states = {
        "calm": State(premium=1.2, transitions=[large, small]),
        "wary": State(premium=3, transitions=[Transition(to="calm", wait=UNIT)], volatility=1),
    }
    model = RiskModel(states=states).starting_in("calm")
    paths = model.simulate(2, horizon=400, paths=20_000, seed=3)
    assert abs(paths.ruin_probability - model.ruin_probability()(2)) < 4 * paths.standard_error


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: alone(claim(0.5)), "sum to 1"),
        (lambda: alone(claim(), claim()), "sum to 1"),
        (lambda: alone(claim(1.5), claim(-0.5)), "negative"),
        (lambda: alone(), "transitions"),
        (lambda: alone(claim(to="other")), "unknown state 'other'"),
        (lambda: alone(claim(), volatility=-1), "volatility"),
        (lambda: alone(UNIT), "must be a Transition"),
        (lambda: claim(wait=1), "wait"),
        (lambda: claim(claim=None, dependence=rs.FGM(0.5)), "claim"),
        (lambda: RiskModel(states={}), "must be a dict"),
        (lambda: RiskModel(states={"only": [claim()]}), "must be a State"),
        (lambda: alone(claim(p), claim(q)).ruin_probability()(1, p=0.25, q=0.25), "sum to 1"),
        (lambda: alone(claim(p), claim(1 - p)).subs(p, 2), "negative"),
    ],
)
def test_a_bad_declaration_is_named(bad, cause):
    with pytest.raises(rs.ModelError, match=cause):
        bad()


def test_a_pickle_holds_the_declaration_and_no_cache():
    model = alone(claim(wait=rs.Erlang(3, mean=1)), premium=c).subs(c, 2).stationary()
    psi = model.ruin_probability()
    before = len(pickle.dumps(psi))
    value, _, _ = psi(1), psi.latex(), psi.derivation()
    assert len(pickle.dumps(psi)) == before < 3000
    assert pickle.loads(pickle.dumps(psi))(1) == value
    assert pickle.loads(pickle.dumps(model)) == model
