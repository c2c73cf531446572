"""Laws whose formulas leave the range or the digits of floats."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import ruinsym as rs
from ruinsym import x, y

HALF = sp.S.Half


def close(found, expected, rtol=1e-10):
    np.testing.assert_allclose(np.array(found, complex), np.array(expected, complex), rtol=rtol, atol=0)


@pytest.mark.parametrize("shape", [0.001, 150.5, 1001, 5000.5, 10**7, 10**7 + 0.5])
def test_gamma_laws_of_any_shape(shape):
    law = rs.Gamma(shape, mean=1)
    points = np.exp(np.array([-6, 0, 0.5, 5]) / math.sqrt(shape + 1))
    with mpmath.workdps(40):
        a, scaled = mpmath.mpf(shape), [mpmath.mpf(shape) * point for point in points]
        heights = [mpmath.exp(a * mpmath.log(w) - w - mpmath.loggamma(a)) for w in scaled]
        below = [h / a * mpmath.hyp1f1(1, a + 1, w, maxterms=10**6) for h, w in zip(heights, scaled)]
        expected = {"pdf": np.array(heights) / points, "cdf": below, "sf": [1 - each for each in below]}
        transforms = [(1 + at / a) ** -a for at in (2, 3j)]
    for kind, values in expected.items():
        close(getattr(law, kind)(points), values)
        close(float(getattr(law, kind)(1)), values[1])
    close(law.transform(np.array([2, 3j])), transforms)
    close(float(law.transform(2)), transforms[0])
    assert pickle.loads(pickle.dumps(law.measure)) == law.measure


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        (rs.Gamma(0.001, rate=1), lambda k: special.poch(0.001, k)),
        (rs.Gamma(10**6 + 0.5, rate=10**6), lambda k: special.poch(1e6 + 0.5, k) / 1e6**k),
        (rs.Gamma(50.5, scale=10**6), lambda k: special.poch(50.5, k) * 1e6**k),
        (rs.Weibull(shape=50.5, scale=1e7), lambda k: 1e7**k * math.gamma(1 + k / 50.5)),
        (rs.Weibull(shape=10**5, scale=3), lambda k: 3**k * math.gamma(1 + k / 1e5)),
        (rs.LogNormal(mu=1, sigma=1e-5), lambda k: math.exp(k + k**2 * 1e-10 / 2)),
        (rs.Pareto(shape=5000.5, minimum=3), lambda k: 3**k * 5000.5 / (5000.5 - k)),
        (rs.Density(x ** (200 + HALF) * sp.exp(-x) / sp.gamma(201 + HALF)), lambda k: special.poch(201.5, k)),
        (stats.beta(1e5, 2e5), lambda k: special.poch(1e5, k) / special.poch(3e5, k)),
    ],
    ids=range(9),
)
def test_a_penalty_over_an_extreme_law(law, moment):
    model = rs.CramerLundberg(rate=1, claims=law, loading=1)
    close(model.gerber_shiu(sp.sqrt(y))(0), moment(1.5) / moment(1) / 3, 1e-8)


@pytest.mark.parametrize("law", [rs.Gamma(5000.5, rate=5000.5), rs.Gamma(10**7, mean=1)], ids=str)
def test_the_deficit_of_nearly_constant_claims(law):
    model = rs.CramerLundberg(rate=1, claims=law, loading=0.25)
    close(model.deficit_density()(0, 0.9), 0.8, 1e-8)
    close(model.deficit_cdf()(0, 0.5), 0.4, 1e-8)


def test_a_noisy_scipy_density_is_tabulated():
    close(float(rs.laws.as_law(stats.gamma(1e6, loc=1, scale=1e-6), "claims").mean()), 2, 1e-9)


def test_arrays_where_terms_overflow_or_cancel():
    points = np.array([1e6, 9e6, 1.1e7])
    for kind in ("pdf", "cdf", "sf"):
        expected = getattr(stats.weibull_min(50.5, scale=1e7), kind)(points)
        close(getattr(rs.Weibull(shape=50.5, scale=1e7), kind)(points), expected)
    points = np.array([10, 200, 900])
    close(rs.Density(x ** (100 + HALF) * sp.exp(-x) / sp.gamma(101 + HALF)).pdf(points), stats.gamma(101.5).pdf(points))
    points = np.array([1e-40, 1e-20, 1e-9, 1])
    close(
        rs.Density((1 - sp.exp(-x)) ** 2 / x**2 / sp.log(4)).pdf(points),
        (np.expm1(-points) / points) ** 2 / math.log(4),
    )
    close(rs.Lomax(shape=10**7, scale=10**7).sf(points + 1), np.exp(-1e7 * np.log1p((points + 1) / 1e7)))
