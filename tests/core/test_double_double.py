"""Numbers beyond the range and the digits of floats."""

import numpy as np
import pytest
import sympy as sp

from ruinsym.core.arithmetic import multiprecision
from ruinsym.core.double_double import WIDE, Wide
from ruinsym.core.kernel import kernel
from ruinsym.measures.general import GeneralMeasure, density_parts
from ruinsym.symbols import s, x

PRECISE = multiprecision(60)
POINTS = 10 ** np.random.default_rng(4).uniform(-3, 3.5, 60)


@pytest.mark.parametrize(
    "expression",
    [
        x**2000 * sp.exp(-x) / sp.factorial(2000),
        (1 + x / 3) ** sp.Rational(-1001, 7),
        sp.exp(-(sp.log(x) ** 2) / 3) / sp.sqrt(sp.pi * x),
        (1 - sp.exp(-x / 1000)) / x,
        sp.Piecewise((sp.Min(x, sp.pi), x < 7), (sp.Max(abs(x - 50), sp.floor(x / 3), sp.ceiling(x / 4)), True)),
        sp.Mod(x, 3) * (-2) ** sp.floor(x) / sp.cosh(x + 1),
    ],
)
def test_wide_numbers_have_twenty_digits_at_any_size(expression):
    found = kernel(expression)(WIDE, {x: Wide.of(POINTS)})[0]
    expected = kernel(expression)(PRECISE, {x: PRECISE.array(POINTS)})[0]
    for high, low, exponent, value in zip(found.high, found.low, found.exponent, expected):
        assert abs(PRECISE.context.ldexp(PRECISE.context.mpf(high) + low, int(exponent)) / value - 1) < 1e-20


def test_zeros_infinities_and_faults_are_those_of_floats():
    at = Wide.of([0, -1, np.inf])
    for expression, expected in [
        (1 / x, [np.inf, -1, 0]),
        (sp.log(x), [-np.inf, np.nan, np.inf]),
        (sp.sqrt(x), [0, np.nan, np.inf]),
        (x ** sp.Rational(1, 3), [0, np.nan, np.inf]),
        (sp.exp(-x - 1) + 1, [1 + np.exp(-1), 2, 1]),
    ]:
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(kernel(expression)(WIDE, {x: at})[0].floats(), expected, rtol=1e-15)


@pytest.mark.parametrize("digits", [30, 44, 120])
@pytest.mark.parametrize("power", [0, 2])
@pytest.mark.parametrize("low", [0, sp.Rational(5, 4)])
def test_a_table_that_is_exact_has_a_transform_with_all_digits(digits, power, low):
    # A constant is tabulated without error, on panels of many widths.
    measure = GeneralMeasure(density_parts(sp.Rational(1, 4), 1, 5))
    arithmetic, finer = multiprecision(digits), multiprecision(digits + 150)
    points = np.array([1e-30, 1e-3j, 0.4, -30, 3 + 70j, -2 + 1e4j, 200, 2.0**40 * (1 + 3j)])
    variable = sp.Dummy()
    primitive = sp.integrate(variable**power * sp.exp(-s * variable) / 4, variable, conds="none")
    closed = primitive.subs(variable, 5 - low) - primitive.subs(variable, max(1 - low, 0))
    found = kernel(measure.laplace(s, power, low))(arithmetic, {s: arithmetic.array(points)})[0]
    expected = kernel(closed)(finer, {s: finer.array(points)})[0]
    assert max(abs(finer.array(found) / expected - 1)) < 100 * arithmetic.epsilon
