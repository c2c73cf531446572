"""Quirks of the laws in scipy.stats."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ruinsym as rs
from ruinsym.laws import as_law


def needs(name):
    return pytest.mark.skipif(not hasattr(stats, name), reason=f"this SciPy has no {name}")


def psi(claims):
    return rs.CramerLundberg(rate=1, claims=claims, loading=0.25).ruin_probability()


def test_a_support_may_start_a_rounding_error_below_zero():
    truncated = stats.truncnorm(-0.7 / 0.3, np.inf, loc=0.7, scale=0.3)
    assert truncated.support()[0] < 0
    assert psi(truncated)(0) == pytest.approx(0.8, rel=1e-7)
    assert psi(stats.expon(-1e-16))(1) == pytest.approx(0.8 * np.exp(-0.2), rel=1e-7)
    assert as_law(stats.uniform(-1e-16, 2), "claims").low == 0
    for negative in (stats.expon(-1e-6), stats.expon(-1e-16, 1e-16), stats.norm(5)):
        with pytest.raises(rs.ModelError, match="negative values"):
            psi(negative)


@needs("poisson_binom")
def test_a_family_may_take_a_list():
    law, listed = stats.poisson_binom([0.5, 0.2]), rs.Discrete({0: 0.4, 1: 0.5, 2: 0.1})
    assert psi(law)(1.5) == pytest.approx(psi(listed)(1.5), rel=1e-7)
    assert as_law(law, "claims") != as_law(stats.poisson_binom([0.5, 0.3]), "claims")


@pytest.mark.parametrize(
    "make", [lambda: stats.yulesimon(4), pytest.param(lambda: stats.Binomial(n=5, p=0.3), marks=needs("Binomial"))]
)
def test_a_discrete_cdf_is_flat_between_whole_numbers(make):
    law, at = as_law(make(), "claims"), np.array([-0.5, 0.5, 1, 1.5, 2.999, np.inf])
    masses = make().pmf(np.arange(3))
    expected = np.array([0, masses[0], *[masses[:2].sum()] * 2, masses.sum(), 1])
    assert_allclose(law.cdf(at), expected, rtol=1e-12)
    assert_allclose(law.sf(at), 1 - expected, rtol=1e-12)
    assert_allclose(law.pmf(at[1:4]), [0, masses[1], 0], rtol=1e-12)


@needs("Binomial")
def test_a_binomial_threshold_is_simulated_as_a_whole_number():
    regimes = {"above": rs.Regime(rate=3, premium=1.5), "below": rs.Regime(rate=0.3, premium=1.5)}
    model = rs.ThresholdModel(claims=rs.Exponential(rate=1), threshold=stats.Binomial(n=5, p=0.3), **regimes)
    paths = model.starting_in("above").simulate(1, horizon=200, paths=20_000, seed=1)
    assert abs(paths.ruin_probability - model.starting_in("above").ruin_probability()(1)) < 4 * paths.standard_error
