"""High moments of the time of ruin, against derivatives of known transforms taken by Cauchy's formula."""

import mpmath
import pytest
import sympy as sp

import ruinsym as rs


def moment_of(transform, order):
    with mpmath.workdps(40):
        return float((-1) ** order * mpmath.diff(transform, 0, order, h=mpmath.mpf(10) ** -12))


def root_near(equation, start):
    return mpmath.findroot(equation, mpmath.mpf(start), tol=mpmath.eps**1.5, verify=False)


@pytest.mark.parametrize("order", [3, 12])
def test_erlang_waits_and_exponential_claims(order):
    def transform(delta):
        decay = root_near(lambda r: (1 - r) * (1 + (delta + 1.5 * r) / 2) ** 2 - 1, 0.42)
        return (1 - decay) * mpmath.exp(-3 * decay)

    model = rs.SparreAndersen(waits=rs.Erlang(2, mean=1), claims=rs.Exponential(rate=1), premium=1.5)
    assert model.ruin_time_moment(order)(3) == pytest.approx(moment_of(transform, order), rel=1e-10)


def test_gamma_claims_from_no_surplus():
    def transform(delta):
        root = root_near(lambda s: 1.5 * s - 1 - delta + (1 + s / 2.5) ** -2.5, 2 * delta)
        return (1 - (1 + root / 2.5) ** -2.5) / (1.5 * root) if delta else 1 / mpmath.mpf(1.5)

    model = rs.CramerLundberg(rate=1, claims=rs.Gamma(2.5, mean=1), premium=1.5)
    assert model.ruin_time_moment(12)(0) == pytest.approx(moment_of(transform, 12), rel=1e-7)


def test_two_regimes_that_differ_in_name_only():
    terms = {"rate": 1, "premium": 1.5, "claims": rs.Exponential(rate=1), "volatility": 0.5}
    model = rs.MarkovModulated(generator=[[-1, 1], [2, -2]], regimes=dict.fromkeys("ab", rs.Regime(**terms)))
    expected = rs.CramerLundberg(**terms).ruin_time_moment(9)(2)
    assert model.starting_in("a").ruin_time_moment(9)(2) == pytest.approx(expected, rel=1e-9)


def test_a_high_moment_is_a_formula_like_any_other():
    c = sp.Symbol("c")
    moment = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=c).ruin_time_moment(4)
    assert float(moment.expr.subs({c: 2, rs.u: 1})) == pytest.approx(moment(1, c=2), rel=1e-10)
    assert moment.diff(c)(1, c=2) == pytest.approx((moment(1, c=2.00001) - moment(1, c=1.99999)) / 2e-5, rel=1e-6)
