"""`verify` on models and on their formulas."""

import warnings

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import u, x, y
from ruinsym.query.evaluate import FormulaValues

UNIT = rs.Exponential(rate=1)
RIGHT, WRONG = 1e-9, 1e-4
PSI = sp.exp(-u / 2) / 2
c, delta = sp.symbols("c delta")


def poisson(premium=2, claims=UNIT, **rest):
    return rs.CramerLundberg(rate=1, claims=claims, premium=premium, **rest)


def erlang(**rest):
    return rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=UNIT, **{"premium": 1.5, **rest})


def regimes():
    calm, stormy = rs.Regime(rate=1, premium=3, claims=UNIT), rs.Regime(rate=2, premium=-0.5, claims=UNIT)
    return rs.MarkovModulated(generator=[[-1, 1], [3, -3]], regimes={"calm": calm, "stormy": stormy})


def threshold():
    above, below = rs.Regime(rate=3, premium=2, volatility=1), rs.Regime(rate=1, premium=2)
    return rs.ThresholdModel(claims=UNIT, threshold=rs.Exponential(rate=2), above=above, below=below)


@pytest.mark.parametrize(
    "model",
    [
        lambda: erlang(dependence=rs.FGM(-1)).delayed(elapsed=1),
        lambda: erlang(volatility=1),
        lambda: erlang(premium=0.5, dependence=rs.FGM(1)).dual(),
        lambda: regimes().stationary(),
        lambda: threshold().starting_in("below"),
        lambda: poisson(claims=rs.Lomax(shape=3.5, scale=2)),
        lambda: rs.SparreAndersen(waits=rs.Uniform(0, 2), claims=rs.Erlang(2, rate=2), premium=1.5),
    ],
    ids=["delayed", "volatility", "dual", "regimes", "threshold", "heavy claims", "uniform waits"],
)
def test_the_answers_of_each_kind_of_model(model):
    assert model().ruin_probability().verify() < RIGHT
    assert model().gerber_shiu(1 + y, delta=0.1).verify() < RIGHT


def test_claims_with_atoms():
    assert poisson(claims=rs.Discrete({1: 0.5, 2: 0.5})).ruin_probability().verify() < 1e-6


QUANTITIES = {
    "survival": lambda model: model.survival_probability(),
    "cause": lambda model: model.ruin_probability(cause="oscillation"),
    "transform": lambda model: model.ruin_time_transform(0.1, cause="claim"),
    "two penalties": lambda model: model.gerber_shiu(x * y, 0.1, oscillation=3),
    "moment": lambda model: model.ruin_time_moment(2, given_ruin=True),
    "joint cdf": lambda model: model.joint_cdf(0.1),
    "deficit cdf": lambda model: model.deficit_cdf(given_ruin=True),
    "ruin claim cdf": lambda model: model.ruin_claim_cdf(),
    "ruin claim density": lambda model: model.ruin_claim_density(0.1),
    "surplus density": lambda model: model.surplus_density(),
    "joint density": lambda model: model.joint_density(0.1, given_ruin=True),
}


@pytest.mark.parametrize("name", QUANTITIES)
@pytest.mark.slow
def test_each_quantity_passes_and_a_fault_in_it_shows(monkeypatch, name):
    formula = QUANTITIES[name](poisson(volatility=1))
    assert formula.verify() < RIGHT
    right = FormulaValues.__call__

    def faulty(self, variables, parameters):
        values, is_certain = right(self, variables, parameters)
        return values * (1 + 0.01 * np.exp(-variables[u])), is_certain

    monkeypatch.setattr(FormulaValues, "__call__", faulty)
    assert formula.verify() > WRONG


def test_certain_ruin_is_verified_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert poisson(0.5).ruin_probability().verify() < RIGHT


def test_candidates_of_each_kind():
    assert poisson().verify(PSI) < RIGHT
    assert poisson().verify(0.5 * sp.exp(-0.5 * sp.Symbol("u", positive=True))) < RIGHT
    assert poisson().verify(2 * poisson().ruin_probability(), penalty=lambda y: y**2) < RIGHT
    assert poisson().verify(poisson(2.01).ruin_probability()) > WRONG
    assert poisson().verify(1) == 1


def test_a_numerical_candidate_must_vanish_too():
    model = poisson(claims=rs.Lomax(shape=4, scale=3))
    psi = model.ruin_probability()
    assert model.verify(psi + (1 - psi) / 10) == pytest.approx(0.1 / 0.55, rel=0.01)


def test_a_candidate_for_the_start():
    # Woo, "Some remarks on delayed renewal risk models", (56): only the constant changes.
    delayed = poisson().delayed(first_wait=rs.Erlang(2, rate=3))
    assert delayed.verify(PSI * 9 / 8) < RIGHT
    assert delayed.verify({delayed.states[0]: PSI * 9 / 8}) < RIGHT
    assert delayed.verify(PSI) > 0.1
    mixed = regimes().stationary()
    assert mixed.verify(mixed.ruin_probability()) < RIGHT
    assert mixed.verify(regimes().starting_in("calm").ruin_probability()) > 0.01


def test_candidates_by_state():
    model = regimes()
    calm, stormy = (model.starting_in(state).ruin_probability() for state in model.states)
    assert model.verify({"stormy": stormy, "calm": calm}) < RIGHT
    assert model.verify({"stormy": calm, "calm": stormy}) > 0.1
    with pytest.raises(rs.ModelError, match="'calm', 'stormy'"):
        model.verify({"calm": calm})
    with pytest.raises(rs.ModelError, match="starting_in"):
        model.verify(calm)


def test_parameters_need_values():
    transform = poisson(c).ruin_time_transform(delta)
    with pytest.raises(rs.ModelError, match="value for c, delta"):
        transform.verify()
    with pytest.raises(rs.ModelError, match="value for c"):
        poisson().verify(c * PSI)
    assert transform.subs(c=2, delta=0.1).verify() < RIGHT


@pytest.mark.parametrize("candidate", ["exp(-u)", x * PSI, None, np.nan])
def test_what_is_no_function_of_u(candidate):
    with pytest.raises(rs.ModelError, match="expr"):
        poisson().verify(candidate)


def test_bad_arguments():
    with pytest.raises(rs.ModelError, match="u alone"):
        poisson().verify(poisson().deficit_cdf())
    with pytest.raises(rs.ModelError, match="delta"):
        poisson().verify(PSI, delta=-1)


@pytest.mark.parametrize(
    "formula",
    [
        lambda model: model.ruin_probability(horizon=5),
        lambda model: model.ruin_probability().diff(u),
        lambda model: model.adjustment_coefficient(),
        lambda model: model.last_wait_cdf(),
        lambda model: model.gerber_shiu(rs.z),
    ],
)
def test_other_formulas_are_refused(formula):
    answer = formula(poisson())
    with pytest.raises(rs.Unsupported, match="verify (works on|takes)"):
        answer.verify()


@pytest.mark.parametrize("premium, volatility", [(2, 1e-4), (2, 1e-14), (-1, 1e-4), (-1, 1e-14)])
def test_a_tiny_volatility_leaves_no_residual(premium, volatility):
    model = poisson(premium, volatility=volatility)
    transform = model.ruin_time_transform(0.1)
    assert transform.verify() < RIGHT
    assert model.verify(transform.expr * (1 + sp.sin(u) / 100), delta=0.1) > WRONG


def test_a_joint_density_in_large_units_leaves_no_residual():
    """Its factor in the wait has a mass of 1e-12, and its factor in the claim one of 1e12."""
    pdf = x * sp.exp(-rs.t - x / 10**6) / 10**12
    model = rs.SparreAndersen.from_joint_density(pdf, premium=10**7, volatility=10**5)
    assert model.gerber_shiu(x * sp.exp(-y / 10**6) / 10**6, oscillation=0.5).verify() < RIGHT


@pytest.mark.slow
def test_steep_discounting_leaves_no_residual():
    assert poisson().gerber_shiu(x * sp.exp(-(10**5) * y), delta=10**6).verify() < 1e-7  # rounding in y is amplified
