"""Piecewise exponential polynomials, against SymPy's own values, integrals and sums."""

import pytest
import sympy as sp

from ruinsym.algebra.exp_polynomial import ExpPolynomial, NoClosedForm, convolution
from ruinsym.algebra.indexed import total_derivative
from ruinsym.algebra.integer_sums import summed
from ruinsym.symbols import u, x, y

a = sp.Symbol("a", positive=True)
POINTS = [sp.Rational(1, 3), sp.S.One, sp.Rational(7, 2)]  # 1 lies on a bound of several functions below


def indicator(event):
    return sp.Piecewise((1, event), (0, True))


def close(first, second):
    return complex(first) == pytest.approx(complex(second), rel=1e-13, abs=1e-15)


@pytest.mark.parametrize(
    "function",
    [
        (x + 2 * y) ** 3 * sp.exp(1 - x),
        sp.sin(2 * x) * sp.cosh(y) / 3**x,
        sp.Min(x, y, 2) + sp.Abs(x - 1),
        sp.Heaviside(x - 1) * y,
        sp.Piecewise((x, x < 1), (y, (y <= x) | (y > 3)), (5, True)),
    ],
    ids=str,
)
def test_reading_keeps_the_values(function):
    read = ExpPolynomial.of(function).expression
    assert all(close(read.subs({x: p, y: q}), function.subs({x: p, y: q})) for p in POINTS for q in POINTS)


@pytest.mark.parametrize("function", [sp.sqrt(x), 1 / (1 + x), sp.exp(x * y), indicator(x**2 < y)], ids=str)
def test_other_functions_are_refused(function):
    with pytest.raises(NoClosedForm):
        ExpPolynomial.of(function)


@pytest.mark.parametrize(
    ("integrand", "event", "low", "high"),
    [
        (x**3 * sp.exp(-2 * x - y), sp.true, 0, sp.oo),
        (x * y * sp.exp(-x), x > 2 * y, 2 * y, sp.oo),
        (x**2 + y, x < y + 1, 0, y + 1),
        (x * sp.exp(x), (x > 1) & (x < y), 1, sp.Max(y, 1)),
        (sp.exp(-x) * sp.cos(x), (x > y) & (x > 2), sp.Max(y, 2), sp.oo),
    ],
    ids=str,
)
def test_integrals(integrand, event, low, high):
    result = ExpPolynomial.of(integrand).where(event).integrated(x).expression
    for point in POINTS:
        limits = (sp.S(limit).subs(y, point) for limit in (low, high))
        assert close(result.subs(y, point), sp.Integral(integrand.subs(y, point), (x, *limits)).evalf(17))


def test_an_integral_with_a_parameter_and_the_rates_that_it_needs_to_be_negative():
    integrand = ExpPolynomial.of(x**2 * sp.exp(-a * x) + sp.exp(x) * indicator(x < 1))
    expected = sp.integrate(x**2 * sp.exp(-a * x), (x, 0, sp.oo)) + sp.integrate(sp.exp(x), (x, 0, 1))
    assert sp.expand(integrand.integrated(x).expression - expected) == 0
    assert integrand.rates_at_infinity(x) == {-a}


def test_an_integral_against_a_measure():
    def uniform_on_0_to_4(power, rate, low, high):
        w = sp.Dummy()
        return sp.Integral(w**power * sp.exp(rate * w) / 4, (w, 0, sp.Min(high, 4) - low)).evalf(17)

    result = ExpPolynomial.of(x**2 * sp.exp(-x)).where(x > 1).against(x, uniform_on_0_to_4).expression
    assert close(result, sp.Integral(x**2 * sp.exp(-x) / 4, (x, 1, 4)).evalf(17))


def test_cumulative_integral_and_convolution():
    first, second = x * sp.exp(-x), sp.exp(-2 * x)
    cumulative = ExpPolynomial.of(first).cumulative(x).expression
    convolved = convolution(ExpPolynomial.of(first), ExpPolynomial.of(second), x).expression
    for point in POINTS:
        assert close(cumulative.subs(x, point), sp.Integral(first, (x, 0, point)).evalf(17))
        expected = sp.Integral(first * second.subs(x, point - x), (x, 0, point)).evalf(17)
        assert close(convolved.subs(x, point), expected)


def test_variables_are_replaced_all_at_once():
    function, forms = x**2 * y * sp.exp(-3 * x + y), {x: y + 1, y: x + 2 * u}
    assert sp.expand(ExpPolynomial.of(function).at(forms).expression - function.xreplace(forms)) == 0


@pytest.mark.parametrize("symbol", [x, a], ids=str)
def test_derivatives(symbol):
    function = a**2 * x**3 * sp.exp(-a * x + y)
    slope = ExpPolynomial.of(function).differentiated(total_derivative({symbol: sp.S.One}))
    assert sp.expand(slope.expression - function.diff(symbol)) == 0


@pytest.mark.parametrize(
    ("term", "event", "low", "high"),
    [(x**2 / 3**x, x > y, y + 1, sp.oo), (x**3, x <= y, 0, y), (x * 2**x, (2 * x > 3) & (x < y + 4), 2, y + 3)],
    ids=str,
)
def test_sums_over_integers(term, event, low, high):
    result = summed(ExpPolynomial.of(term).where(event), x)[0].expression
    for point in (0, 1, 5):
        expected = sp.summation(term, (x, sp.S(low).subs(y, point), sp.S(high).subs(y, point)))
        assert close(result.subs(y, point), expected)
