"""Steps of different kinds compose, take arrays of parameters and can be differentiated."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special

import ruinsym as rs
from ruinsym import t, u, v, y, z

a, c, p = sp.symbols("a c p")
UNIT = rs.Exponential(rate=1)
FREE = rs.CramerLundberg(rate=1, claims=UNIT, premium=c)
MODEL = FREE.subs(c, 2)


def close(first, second, rtol=1e-7):
    np.testing.assert_allclose(first, second, rtol=rtol, atol=0)


@pytest.mark.parametrize("symbols", [(u,), (c,), (u, u), (u, c)])
@pytest.mark.parametrize("penalty", [z**2 * y, z * v])
def test_a_quadrature_has_the_derivatives_of_the_closed_form(penalty, symbols):
    """A free exponent forces the quadrature."""
    numerical = FREE.gerber_shiu(penalty * z ** (a - 1)).diff(*symbols)
    exact = FREE.gerber_shiu(penalty * sp.sqrt(z)).diff(*symbols)
    assert numerical._source.derived.plan.integrates
    close(numerical([0.5, 3], a=1, c=2), FREE.gerber_shiu(penalty).diff(*symbols)([0.5, 3], c=2))
    close(numerical(3, a=1.5, c=2), exact(3, c=2))


def test_a_quadrature_is_differentiated_in_its_penalty_and_through_its_argument():
    formula = MODEL.gerber_shiu(z**a)
    close(formula.diff(a)(3, a=2), MODEL.gerber_shiu(z**2 * sp.log(z))(3))
    close(formula.subs(u, c * u).diff(c)(2, a=2, c=1.5), 2 * MODEL.gerber_shiu(z**2).diff(u)(3))
    with pytest.raises(rs.Unsupported, match="jump that moves"):
        MODEL.gerber_shiu(sp.Piecewise((1, z * y > a), (0, True))).diff(a)


def test_an_inversion_a_recurrence_a_quadrature_and_a_search_share_a_formula():
    binomial = rs.CompoundBinomial(claim_probability=0.3, claims=rs.Geometric(p=0.5))
    parts = MODEL.ruin_probability(5), binomial.ruin_probability(horizon=30), MODEL.gerber_shiu(sp.sqrt(z))
    capital = FREE.required_capital(0.01)
    expected = np.prod([part([1, 4]) for part in parts], 0) * [[2 * np.log(50)], [4 / 3 * np.log(25)]]
    close((parts[0] * parts[1] * parts[2] * capital)([1, 4], c=[[2], [4]]), expected)


def test_parts_that_cancel_are_evaluated_more_closely():
    capital = rs.CramerLundberg(rate=1, claims=rs.Gamma(2.5, mean=1), premium=2).required_capital(p)
    decay = optimize.brentq(lambda r: (1 - r / 2.5) ** -2.5 - 1 - 2 * r, 0.1, 2)
    close((capital - capital.subs(p, p * 1.1))(p=1e-12), np.log(1.1) / decay, 1e-6)


def test_a_premium_and_its_slopes_are_those_of_the_lambert_function():
    """psi(u) = exp(u / c - u) / c."""
    premium, start, level = MODEL.required_premium(p, capital=u), 6, 0.01
    assert "cstar" in repr(premium)
    w = special.lambertw(level * start * np.exp(start)).real
    close(premium(start, p=level), start / w, 1e-10)
    close(premium.diff(p)(start, p=level), -start / (w * (1 + w) * level), 1e-9)
    slope = (start / sp.LambertW(p * start * sp.exp(start))).diff(p, 2).subs(p, sp.Rational(1, 100)).evalf(40)
    assert abs(premium.diff(p, 2).evalf(30, {u: start, p: level}) / slope - 1) < 1e-28


def test_three_derivatives_at_values_do_not_take_one_for_another():
    capital = rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=a), premium=c).required_capital(p)
    point, exact = {a: 1.5, c: 4, p: 0.01}, sp.log(a / (c * p)) / (1 / a - 1 / c)
    close(float(capital.diff(c, a, c).subs(point)), float(exact.diff(c, a, c).subs(point)), 1e-9)


def test_a_capital_in_time_keeps_its_search_after_substitution():
    capital = MODEL.required_capital(0.01, t)
    close((2 * capital).subs(t, 3 * t)(2), 2 * MODEL.required_capital(0.01, 6))
