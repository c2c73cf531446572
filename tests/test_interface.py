"""Corners of the public interface, as a user meets them."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs

a, c = sp.symbols("a c")
EXPONENTIAL = rs.Exponential(rate=1)


def poisson(claims=EXPONENTIAL, **options):
    return rs.CramerLundberg(**{"rate": 1, "claims": claims, "premium": 2, **options})


def test_a_horizon_of_zero_leaves_no_time_for_ruin():
    assert poisson().ruin_probability(horizon=0)(1) == 0
    assert poisson().survival_probability(horizon=a)(1, a=0) == 1
    assert poisson(rs.Gamma(1.5, mean=1), volatility=1).ruin_probability().subs(rs.u, 0)() == 1


def test_a_horizon_on_an_atom_of_the_ruin_time_counts_all_of_it():
    assert poisson(premium=-1).ruin_probability(horizon=1)(1) == pytest.approx(1, rel=1e-7)
    regimes = {"fast": rs.Regime(rate=0, premium=2), "slow": rs.Regime(rate=0, premium=1)}
    spending = rs.MarkovModulated(generator=[[-1, 1], [1, -1]], regimes=regimes).dual().starting_in("slow")
    assert spending.ruin_probability(horizon=1).with_tolerance(1e-3)(1) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        poisson(dependence=rs.FGM(a)).delayed(elapsed=1),
        poisson(rs.Mixture([(a, EXPONENTIAL), (1 - a, rs.Exponential(rate=3))])),
    ],
)
def test_derivative_where_a_root_meets_a_pole(model):
    psi, step = model.ruin_probability(), 1e-4
    difference = psi(1.3, a=step * np.arange(3)) @ [-1.5, 2, -0.5] / step
    assert psi.diff(a)(1.3, a=0) == pytest.approx(difference, rel=1e-6)


def test_derivative_of_a_delayed_deficit_at_independence():
    mean, step = poisson(dependence=rs.FGM(a)).delayed(elapsed=1).gerber_shiu(rs.y), 1e-4
    difference = (mean(1.3, a=step) - mean(1.3, a=-step)) / (2 * step)
    assert mean.diff(a)(1.3, a=0) == pytest.approx(difference, rel=1e-6)


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
def test_derivative_at_the_upper_edge_of_a_range():
    regimes = {k: rs.Regime(rate=rate, premium=2, claims=EXPONENTIAL) for k, rate in enumerate([4, 1 - a])}
    model = rs.MarkovModulated(generator=[[0, 0], [0, 0]], regimes=regimes).starting_in({0: a, 1: 1 - a})
    assert model.ruin_probability().diff(a)(1.3, a=1) == pytest.approx(1, rel=1e-10)  # psi is a + O((1 - a)**2)


def test_conditioning_on_an_impossible_cause_is_refused():
    with pytest.raises(rs.ModelError, match="cannot happen"):
        poisson().ruin_time_moment(given_ruin=True, cause="oscillation")


def test_claims_that_take_just_the_premium_are_no_certain_ruin():
    with pytest.raises(rs.Unsupported, match="simulate"):
        rs.SparreAndersen(waits=rs.Constant(2), claims=rs.Constant(3), loading=0).ruin_probability()


def test_claims_of_zero_ruin_nobody():
    assert poisson(rs.Constant(0)).ruin_probability()(1) == 0
    assert poisson(rs.Constant(0), volatility=2).ruin_probability()(1) == pytest.approx(np.exp(-1), rel=1e-10)


def test_symbols_of_one_name_are_one_parameter():
    model = poisson(rs.Exponential(rate=sp.Symbol("c", positive=True)), premium=c)
    psi = model.ruin_probability()
    assert psi.parameters == (c,)
    assert psi.lambdify(*psi.parameters)(0, 2) == pytest.approx(1 / 4)
    assert psi.diff(c)(0, c=2) == pytest.approx(-1 / 4)
    first, second = sp.Dummy("c"), sp.Dummy("c")
    with pytest.raises(rs.ModelError, match="two values"):
        poisson(rate=first, premium=second).subs({first: 1, second: 2})


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: poisson().gerber_shiu(sp.exp(sp.I * rs.y)), "must be real"),
        (lambda: poisson(premium=sp.IndexedBase("c")[1]), "no Symbol"),
        (lambda: poisson().ruin_probability()(10**400), "must be a number"),
    ],
)
def test_odd_input_is_named(bad, cause):
    with pytest.raises(rs.ModelError, match=cause):
        bad()


def test_a_dirac_penalty_is_sent_to_the_densities():
    with pytest.raises(rs.Unsupported, match="joint_density"):
        poisson().gerber_shiu(sp.DiracDelta(rs.y - 1))


def test_the_pdf_of_atoms_is_their_mass():
    assert rs.Geometric(p=0.5).pdf(2) == sp.Rational(1, 4)
    assert rs.Discrete({1: 0.25, 3: 0.75}).pdf(np.arange(4)).tolist() == [0, 0.25, 0, 0.75]


def test_a_generator_may_be_a_labelled_table():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame([[-1, 1], [3, -3]], index=["wet", "dry"], columns=["wet", "dry"])
    regime = rs.Regime(rate=1, premium=2, claims=EXPONENTIAL)
    model = rs.MarkovModulated(generator=table, regimes={"dry": regime, "wet": regime})
    assert model.state_probabilities()["wet"] == sp.Rational(3, 4)


def stopping(*last):
    """Claims at the rate 1 and a premium of 1, until a switch at the rate 1 to each of the last regimes."""
    regimes = dict(enumerate([rs.Regime(rate=1, premium=1, claims=EXPONENTIAL), *last]))
    generator = [[-len(last)] + [1] * len(last)] + [[0] * len(regimes)] * len(last)
    return rs.MarkovModulated(generator=generator, regimes=regimes).starting_in(0)


def test_a_business_that_closes_is_a_discounted_one():
    model, discounted = stopping(rs.Regime(rate=0, premium=0)), poisson(premium=1).ruin_time_transform(a)
    assert model.ruin_probability()(1.3) == pytest.approx(discounted(1.3, a=1), rel=1e-10)
    assert model.ruin_time_moment()(1.3) == pytest.approx(-discounted.diff(a)(1.3, a=1), rel=1e-10)
    with pytest.raises(rs.ModelError, match="every s is a root"):
        model.lundberg_roots()
    dual = poisson(premium=1).dual().ruin_time_transform(1)
    assert model.dual().ruin_probability()(1.3) == pytest.approx(dual(1.3), rel=1e-10)


def test_moments_with_a_safe_and_a_ruinous_closed_class():
    model = stopping(rs.Regime(rate=1, premium=2, claims=EXPONENTIAL), rs.Regime(rate=0, premium=-1))
    step = 1e-5
    difference = model.ruin_time_transform(a)(1.3, a=step * np.arange(1, 4)) @ [2.5, -4, 1.5] / step
    assert model.ruin_time_moment()(1.3) == pytest.approx(difference, rel=1e-6)
