"""Narrow features of penalties and densities, and penalties that outgrow the claims late."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats

import ruinsym as rs
from ruinsym import t, x, y
from ruinsym.tabulation.landmarks import forms_of, landmarks

EXPONENTIAL = rs.Exponential(rate=1)
SPIKED = sp.Rational(999, 1000) * sp.exp(-x) + sp.exp(-5000 * (x - 50) ** 2) / sp.sqrt(200 * sp.pi)


def mean_penalty(penalty, claims=EXPONENTIAL):
    """From u = 0, the classical model has the joint density f(x + y) / premium."""
    model = rs.CramerLundberg(rate=1, claims=claims, premium=100)
    return 100 * model.gerber_shiu(penalty)(0)


def indicator(condition):
    return sp.Piecewise((1, condition), (0, True))


def peak(centre, steepness):
    """The integral of exp(-steepness (y - centre)**2 - y)."""
    return math.sqrt(math.pi / steepness) * math.exp(1 / (4 * steepness) - centre)


def strip(low, high):
    return math.exp(-low) - math.exp(-high)


def near_three(function):
    edges = [0, 2.9, 2.999, 3, 3.001, 3.1, 50]
    pieces = (
        integrate.quad(lambda at: function(at) * math.exp(-at), *ends, epsabs=1e-15) for ends in zip(edges, edges[1:])
    )
    return sum(value for value, _ in pieces)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (indicator((y - 3) ** 2 < 1e-4), strip(2.99, 3.01)),
        (indicator(sp.expand((y - 3) * (100 * y - 301) * (100 * y - 302)) < 0), strip(0, 3) + strip(3.01, 3.02)),
        (1 + 1000 * sp.exp(-(10**6) * (y - 3) ** 2), 1 + 1000 * peak(3, 1e6)),
        (1 + 1000 * sp.exp(-(10**6) * (x - 3) ** 2), 1 + 1000 * peak(3, 1e6)),
        (sp.exp(-(10**6) * (x + y - 3) ** 2), (3 - 0.5e-6) * peak(3, 1e6)),
        (1 + 10**4 * sp.exp(-(10**6) * ((x - 1) ** 2 + (y - 2) ** 2)), 1 + 1e4 * peak(1, 1e6) * peak(2, 1e6)),
        (10**6 * (y - 3) ** 2 * sp.exp(-(10**6) * (y - 3) ** 2), peak(3, 1e6) * (0.5 + 0.25e-6)),
        (1 + 1 / (1 + 10**10 * (y - 3) ** 2), 1 + near_three(lambda y: 1 / (1 + 1e10 * (y - 3) ** 2))),
        (sp.Max(0, 1 - 10**6 * (y - 3) ** 2), near_three(lambda y: max(0, 1 - 1e6 * (y - 3) ** 2))),
        (indicator((x - 1) ** 2 + (y - 2) ** 2 < 1e-4), math.exp(-3) * math.pi * 2e-4**0.5 * special.i1(2e-4**0.5)),
        (indicator(sp.sin(y) > 0.9999), strip(math.asin(0.9999), math.pi - math.asin(0.9999)) / strip(0, 2 * math.pi)),
        (1 / (1 + sp.exp(10**4 * (y - 3.01))) / (1 + sp.exp(10**4 * (3 - y))), strip(3, 3.01) * (1 + math.pi**2 / 6e8)),
        (sp.floor(y), 1 / (math.e - 1)),
        (lambda y: 1 + 1000.0 * ((y > 10) & (y < 10.2)), 1 + 1000 * strip(10, 10.2)),
        (lambda x: (x > 3) & (x < 3.001), strip(3, 3.001)),
        (lambda y: 1 + 1000 * np.exp(-1e6 * (y - 3) ** 2), 1 + 1000 * peak(3, 1e6)),
        (lambda x, y: (x + y > 3) & (x + y < 3.001), 4 * math.exp(-3) - 4.001 * math.exp(-3.001)),
        (lambda x, y: (x > 1) & (x < 1.1) & (y > 3) & (y < 3.1), strip(1, 1.1) * strip(3, 3.1)),
        (lambda x, y: (y > 2 * x) & (y < 2.05 * x), 1 / 3 - 1 / 3.05),
    ],
)
@pytest.mark.slow
def test_a_narrow_feature_of_a_penalty_counts(penalty, expected):
    assert mean_penalty(penalty) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "claims", [rs.Constant(5), rs.Empirical([1, 4, 5.5, 9.5]), rs.Geometric(p=0.7), rs.Uniform(4, 6)], ids=str
)
def test_narrow_penalties_over_atoms_and_bounded_claims(claims):
    mean, above = float(claims.mean()), float(claims.sf(3.5))
    expected = mean + 1000 * above * math.sqrt(math.pi / 1e6)
    assert mean_penalty(1 + 1000 * sp.exp(-(10**6) * (y - 3.5) ** 2), claims) == pytest.approx(expected, rel=1e-8)
    assert mean_penalty(lambda x: (x > 3.5) & (x < 3.501), claims) == pytest.approx(above / 1000, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_peak_anywhere_and_in_any_unit(seed):
    draws = np.random.default_rng(seed)
    unit, centre = 10 ** draws.uniform(-6, 6), 10 ** draws.uniform(-3, 1.3)
    steepness = (10 ** draws.uniform(2, 6) / centre) ** 2
    model = rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=unit), loading=1)
    found = model.gerber_shiu(sp.exp(-steepness * (y / unit - centre) ** 2))(0)
    assert found == pytest.approx(peak(centre, steepness) / 2, rel=1e-8, abs=0)


def test_landmarks_follow_another_variable():
    at = np.array([0.5, 1, 40])
    found = landmarks(forms_of(indicator((x * y - 2) ** 2 < sp.Rational(1, 10**8))), y, 1e-9, 1e9, {x: at})
    assert found == pytest.approx(np.array([1.9999, 2.0001]) / at[:, None], rel=1e-14)


@pytest.mark.parametrize(
    "spike",
    [
        100 * sp.exp(-5000 * (x - 50) ** 2) / sp.sqrt(2 * sp.pi),
        500 * indicator((x - 50) ** 2 < 1e-6),
        5000 * sp.exp(-(10**4) * abs(x - 50)),
        5000 / sp.cosh(10**4 * (x - 50)) ** 2,
        100 * (100 * x) ** 4999 * sp.exp(-100 * x) / sp.factorial(4999) * indicator(x**2 > 1),
    ],
    ids=["normal", "strip", "laplace", "logistic", "gamma"],
)
def test_a_narrow_feature_of_a_density_counts(spike):
    assert float(rs.Density((999 * sp.exp(-x) + spike) / 1000).mean()) == pytest.approx(1.049, rel=1e-10)


def test_a_spike_of_the_claims_is_seen_under_a_penalty():
    expected = 0.999 * math.gamma(1.5) + 0.001 * 50**1.5 / 1.5 * (1 + 1.5e-8)
    assert mean_penalty(sp.sqrt(y), rs.Density(SPIKED)) == pytest.approx(expected, rel=1e-8)
    joint = rs.SparreAndersen.from_joint_density(sp.exp(-t) * SPIKED, premium=2)
    assert joint.gerber_shiu(sp.sqrt(y))(0) == pytest.approx(expected / 2, rel=1e-8)


def test_a_spike_of_a_scipy_density_is_found_even_if_its_mass_is_tiny():
    class Spiked(stats.rv_continuous):
        def _pdf(self, at):
            return (1 - 1e-10) * np.exp(-at) + 1e-10 * stats.norm.pdf(at, 90, 0.05)

    law = rs.laws.as_law(Spiked(a=0)(), "claims")
    assert float(law.measure.tail(sp.Integer(80))) == pytest.approx(1e-10, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("penalty", "claims"),
    [
        (sp.exp(y**2 / 10**5), EXPONENTIAL),
        (sp.exp(x**2 / 10**9), EXPONENTIAL),
        (sp.exp(x * y / 10**4), EXPONENTIAL),
        (lambda y: np.exp(y**2 / 1e5), EXPONENTIAL),
        (sp.exp(y**2 / 10**5), rs.Geometric(p=0.5)),
        (sp.exp(y**2 / 10**5), stats.invgauss(1)),
        (sp.exp(y ** sp.Rational(1, 10)), rs.LogNormal(mu=0, sigma=0.3)),
    ],
)
def test_a_penalty_that_outgrows_the_claims_late_is_refused(penalty, claims):
    with pytest.raises(rs.ModelError, match="not finite"):
        mean_penalty(penalty, claims)


def test_a_lighter_tail_carries_the_same_penalty():
    expected = math.sqrt(math.pi / (1 - 1e-5)) / 2
    assert mean_penalty(sp.exp(y**2 / 10**5), rs.Weibull(shape=2, scale=1)) == pytest.approx(expected, rel=1e-8)


def test_growth_outside_the_penalty_s_strip_does_not_count():
    expected = integrate.quad(lambda y: math.sqrt(y) * math.exp(-y) / (1 - 2 * y), 0, 0.25, epsabs=1e-13)[0]
    assert mean_penalty(sp.exp(2 * x * y) * sp.sqrt(y) * indicator(y < 0.25)) == pytest.approx(expected, rel=1e-8)


def test_a_penalty_without_digits_near_zero():
    expected = 1 - math.e * special.exp1(1)
    assert mean_penalty(lambda x, y: 1 - np.exp(-x * y)) == pytest.approx(expected, rel=1e-8)
