import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

from ruinsym.algebra.constants import PolynomialRoot
from ruinsym.algebra.exp_terms import exponential_terms
from ruinsym.algebra.poles import common_poles, denominator, rate_key
from ruinsym.core.arithmetic import DOUBLE, REAL, multiprecision
from ruinsym.core.kernel import evaluate, kernel
from ruinsym.errors import ModelError
from ruinsym.measures.rational import UNIT_MASS, RationalMeasure
from ruinsym.symbols import s, x

a, b = sp.symbols("a b")
VALUES = {a: sp.Rational(7, 5), b: sp.Rational(3, 10)}

TRANSFORMS = [
    (1 + s / 2) ** -3,
    1 / ((1 + s) * (1 + s / 2) ** 2 * (1 + s / a)),
    (2 + s) / (2 * (1 + s) ** 2),
    (3 * s / 2 + 5) / (s**2 + 5 * s + 5),
    5 / ((1 + s) * (s**2 + 2 * s + 5)),
    (s + 4) / (s**2 + s + 2) ** 2,
    (s + 7) / ((s + 2) ** 3 - 1 - s / 3),
    (a + b * s) / (s**2 + 3 * s + a),
    a / (s**3 + 4 * s**2 + 3 * s + a),
    (a**2 + b**2) / ((s + a) ** 2 + b**2),
    (1 + s / 4) / (1 + s),
]


def number(expression):
    return complex(sp.S(expression).xreplace(VALUES).evalf(20))


def function(expression):
    run = kernel(expression.xreplace(VALUES))
    return lambda at: np.broadcast_to(run(DOUBLE, {x: DOUBLE.array(at)})[0], np.shape(at))


def integral(expression, weight=lambda at: 1, start=0):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    points = start + np.arange(200)[:, None] / 2 + (nodes + 1) / 4
    return (function(expression)(points) * weight(points) * weights).sum() / 4


@pytest.mark.parametrize(
    "expression",
    [
        sp.exp(-x) ** 2 * (1 + x) ** 3,
        x * 2**-x,
        sp.exp(-3 * x) * sp.sinh(x + 1) * sp.cosh(a * x),
        sp.exp(-a * (x - 1)) * sp.sin(b * x + 1) ** 2 * sp.cos(x),
        sp.sqrt(sp.exp(-x)),
        (1 - sp.exp(-x)) ** 4 / sp.exp(x),
    ],
)
def test_terms_sum_to_the_expression(expression):
    total = sum(weight * x**power * sp.exp(-rate * x) for weight, power, rate in exponential_terms(expression, x))
    assert number(total.subs(x, 0.7)) == pytest.approx(number(expression.subs(x, 0.7)), rel=1e-12)


@pytest.mark.parametrize("expression", [1 / (1 + x), sp.exp(-(x**2)), sp.sqrt(x), x**a, x**x, sp.Heaviside(x - 1)])
def test_other_expressions_have_no_terms(expression):
    assert exponential_terms(expression, x) is None


def test_hidden_zeros_are_dropped():
    assert exponential_terms(sp.sin(a * x) ** 2 + sp.cos(a * x) ** 2 - 1, x) == ()
    assert exponential_terms(4**-x - 2 ** (-2 * x), x) == ()


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.slow
def test_operations_agree_with_quadrature(transform):
    measure = RationalMeasure.from_transform(transform)
    density, atom, half = measure.density(x), number(measure.atom), sp.S.Half

    def close(expression, expected):
        assert number(expression) == pytest.approx(expected, rel=1e-9, abs=1e-12)

    def laplace(expression):
        return integral(expression, lambda at: np.exp(-at / 2))

    close(transform.subs(s, half), atom + laplace(density))
    close(measure.transform(half), number(transform.subs(s, half)))
    close(measure.moment(2), number(transform.diff(s, 2).subs(s, 0)))
    close(measure.tail(1), integral(density, start=1))
    close(measure.tail_measure().transform(half), laplace(measure.tail(x)))
    close(measure.shifted(half).transform(half), laplace(density.subs(x, x + half)))
    close(measure.scaled(b).transform(half), number(transform.subs(s, b / 2)))
    close(measure.times(x + sp.exp(-x)).transform(half), atom + laplace(density * (x + sp.exp(-x))))
    distorted = measure.distorted(sp.Poly(a - a**2, a))
    close(distorted.transform(half), atom - atom**2 + laplace(density * (2 * measure.tail(x) - 1)))
    assert distorted.moment(0) == 0
    poles = common_poles(measure.poles, distorted.poles, ((sp.S(9), 2),))
    for member in (measure, distorted):
        cleared = member.cleared(poles, s)
        assert all(power.exp.is_positive for power in cleared.atoms(sp.Pow) if power.has(s))
        close(cleared.subs(s, half), number(member.transform(half) * denominator(poles, half)))
    assert pickle.loads(pickle.dumps(measure)) == measure


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_real_transforms_are_written_in_real_form(transform):
    measure = RationalMeasure.from_transform(transform)
    for expression in (measure.transform(s), measure.tail_measure().transform(s), measure.moment(1)):
        assert not expression.has(sp.I, PolynomialRoot)
    if not (density := measure.density(x)).has(a):
        assert evaluate(density, {x: 0.7}) == pytest.approx(number(density.subs(x, 0.7)), rel=1e-12)


def test_poles_that_cancel_are_gone():
    both = RationalMeasure.from_poles([(sp.S(1), 1), (sp.S(2), 1)])
    rest = both.plus(RationalMeasure.from_poles([(sp.S(2), 1)]))
    assert rest.poles == ((1, 1),)
    assert rest.density(x) == 2 * sp.exp(-x)
    assert both.plus(both.times(-1)).is_zero
    assert RationalMeasure.from_transform((1 - 1 / (1 + s)) / s).poles == ((1, 1),)
    assert RationalMeasure.from_transform((s + sp.sqrt(2)) / (s**2 + 2 * sp.sqrt(2) * s + 2)).poles == (
        (sp.sqrt(2), 1),
    )


def test_high_orders_stay_factored():
    measure = RationalMeasure.from_transform((1000 / (1000 + s)) ** 1000)
    assert measure.cleared(measure.poles, s) == 1
    assert measure.moment(2) == sp.Rational(1001, 1000)
    assert measure.tail_measure().moment(0) == 1


def test_equal_rates_are_recognised():
    def same_rate(first, second):
        return rate_key(sp.S(first)) == rate_key(sp.S(second))

    assert same_rate((1 + sp.sqrt(2)) ** 2, 3 + 2 * sp.sqrt(2))
    assert same_rate(sum(PolynomialRoot(0, 1, -6, 3, -1).siblings), 6)
    assert same_rate((a**2 - b**2) / (a - b), a + b)
    assert not same_rate(sp.Min(a, b), a) and not same_rate(sp.Min(a, b), b)
    assert not same_rate(sp.sqrt(2), sp.sqrt(2) + sp.Rational(1, 10**30))


def test_decay():
    assert RationalMeasure.from_transform(1 / ((s + 3) * (s**2 + 2 * s + 5))).decay == 1
    assert RationalMeasure.from_poles([(a, 1), (b, 2)]).decay.xreplace(VALUES) == VALUES[b]
    assert UNIT_MASS.decay == sp.oo
    assert (UNIT_MASS.poles, UNIT_MASS.transform(s), UNIT_MASS.moment(1), UNIT_MASS.tail(x)) == ((), 1, 0, 0)


@pytest.mark.parametrize("transform", [1 / (1 - s), 1 / s, 1 / (1 + s**2), 1 + s])
def test_transforms_of_no_finite_measure_are_refused(transform):
    with pytest.raises(ModelError):
        RationalMeasure.from_transform(transform)


def test_polynomial_roots_in_every_arithmetic():
    roots = PolynomialRoot(0, 1, 0, a, -1, 2).siblings
    with mpmath.workdps(60):
        expected = mpmath.polyroots([1, 0, mpmath.mpf(7) / 5, -1, 2], extraprec=100)
        expected.sort(key=lambda root: (round(float(root.real), 9), root.imag))
        wide = multiprecision(50)
        for root, value in zip(roots, expected):
            assert kernel(root)(REAL, {a: np.array([1.4, 2.0])})[0][0] == pytest.approx(complex(value), rel=1e-14)
            assert abs(kernel(root)(wide, {a: wide.constant(VALUES[a])})[0] - value) < 1e-45
            assert abs(mpmath.mpmathify(root.xreplace(VALUES).evalf(50)) - value) < 1e-45


def test_polynomial_root_derivative_and_sign():
    root = PolynomialRoot(2, 1, 0, 0, -a)
    assert number(root.diff(a)) == pytest.approx(1.4 ** (-2 / 3) / 3)
    assert root.subs(a, 2).is_positive and float(root.subs(a, 8)) == 2
    assert "zeta" in sp.latex(root**2)
