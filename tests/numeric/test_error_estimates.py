"""Each method's estimate bounds its true error, on plans that are built by hand and have known values."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import special

from ruinsym.algebra.exp_polynomial import ExpPolynomial
from ruinsym.algebra.indexed import total
from ruinsym.core.axes import Axis
from ruinsym.core.precision import Pending
from ruinsym.numeric.cubature import Integrator
from ruinsym.numeric.evaluator import Evaluator
from ruinsym.numeric.laplace.inverter import Inverter
from ruinsym.numeric.points import Points
from ruinsym.numeric.recurrences.tabulator import Tabulator
from ruinsym.numeric.runner import Runner
from ruinsym.plan.builder import PlanBuilder
from ruinsym.plan.recurrences import INDEX, Entry, Recursion, Sequence, Summed
from ruinsym.plan.singularities import Kink, Ripple, Roughness
from ruinsym.plan.steps import PERTURBATION, BromwichNodes, Equation, Integrand, Integrate, Roots, SeedCircle
from ruinsym.symbols import s, u, y

ONE, ZERO = sp.S.One, sp.S.Zero
ALONG_U = ZERO, ONE


def assert_bounded(estimates, exact, count, final):
    """The first estimates hold the exact values within their errors, and the best is that accurate."""
    best = np.full(len(exact), np.inf)
    for _, (values, errors) in zip(range(count), estimates):
        is_known = np.isfinite(errors)
        assert (abs(values - exact) <= errors + 4e-16 * abs(exact))[is_known].all()
        best = np.fmin(best, errors / abs(exact))
    assert best.max() < final


def of_roots(rates):
    """The inverse transform of the product of 1 / (s + rate), by residues at roots that the plan must find."""
    polynomial = sp.expand(sp.Mul(*(s + rate for rate in rates)))
    circle = SeedCircle(-sp.Add(*rates) / len(rates), ONE * max(rates), len(rates))
    equation = Equation(((polynomial,),), ((PERTURBATION,),), (), (circle,), 0, 0, ONE)
    builder = PlanBuilder()
    root = builder.add(Roots(builder.name("R", Axis.LEFT_ROOT), "", equation, "left"))
    residues = ExpPolynomial.exponential(1 / polynomial.diff(s).xreplace({s: -root}), -root * u)
    return builder.finish(builder.expand("f", residues, "")), builder, root


@pytest.mark.parametrize("gap", ["1/2", "1e-3", "1e-6", "1e-9", "1e-14", "0"])
def test_a_closed_form_with_roots_that_nearly_meet(gap):
    gap, at = sp.Rational(gap), np.array([1e-3, 0.5, 3, 300])
    exact = at * np.exp(-at) * special.exprel(-float(gap) * at)
    evaluator = Evaluator(of_roots([ONE, 1 + gap])[0])
    assert_bounded(evaluator._ever_better(Points({u: at}), Pending(4)), exact, 8, 1e-10)


@pytest.mark.parametrize("count", [5, 12, 25])
def test_the_roots_of_wilkinsons_polynomial(count):
    plan, builder, root = of_roots([sp.Integer(k) for k in range(1, count + 1)])
    at = np.array([0.5, 2, 40])
    exact = np.exp(-at) * (-np.expm1(-at)) ** (count - 1) / math.factorial(count - 1)
    assert_bounded(Evaluator(plan)._ever_better(Points({u: at}), Pending(3)), exact, 8, 1e-10)
    squares = builder.finish(total(root**2, Axis.LEFT_ROOT))
    assert Runner(squares)({}, 1e-13) == pytest.approx(count * (count + 1) * (2 * count + 1) / 6, rel=1e-13)


def test_the_bound_of_the_fast_path_holds_on_the_whole_half_line():
    builder = PlanBuilder()
    terms = (ExpPolynomial.exponential(sp.Rational(k, 7), -sp.sqrt(k) * u) for k in (2, 3, 500))
    fast_path = Evaluator(builder.finish(builder.expand("f", ExpPolynomial.sum(terms), ""))).fast_path
    at = np.random.default_rng(1).uniform(0, 1, 30) ** 4 * 400
    exact = [float(sum(k * sp.exp(-sp.sqrt(k) * sp.Rational(each)) / 7 for k in (2, 3, 500)).evalf(30)) for each in at]
    assert abs(fast_path(at) / exact - 1).max() <= fast_path.error < 1e-10


def inversion(transform, abscissa=ZERO, roughness=Roughness()):  # noqa: B008 - it is immutable
    builder = PlanBuilder()
    node, weight = builder.name("s", Axis.LEFT_ROOT), builder.name("w", Axis.LEFT_ROOT)
    builder.add(BromwichNodes(node, "", weight, u, ONE, abscissa, roughness))
    value = builder.let("F", transform.xreplace({s: node}), "")
    return builder.finish(builder.expand("f", ExpPolynomial.exponential(weight * value, node * u), ""))


LATTICE = Roughness((Kink(u, ONE, ALONG_U),), (Ripple(sp.exp(-s), ONE, ONE, ALONG_U),))
PEAKED = Roughness(ripples=(Ripple((1 + s / 400) ** -400, ONE, sp.oo, ALONG_U),))
PAIRS = {
    "a singularity at 0": (inversion(1 / sp.sqrt(s + 1), -ONE), 3, lambda t: np.exp(-t) / np.sqrt(np.pi * t)),
    "a far tail": (inversion((s + 1) ** -2, -ONE), 500, lambda t: t * np.exp(-t)),
    "a value that is tiny at first": (inversion(sp.exp(-sp.sqrt(s)) / s), 0.003, lambda t: special.erfc(t**-0.5 / 2)),
    "a Bessel function": (inversion(1 / sp.sqrt(s) / sp.sqrt(s + 2)), 7, special.i0e),
    "a staircase": (inversion(1 / (s * (1 - sp.exp(-s))), ZERO, LATTICE), 50, lambda t: np.floor(t) + 1),
    "a ripple after a gap in the spectrum": (
        inversion(1 / ((1 + s / 400) ** 400 - 1), ZERO, PEAKED),
        60,
        lambda t: sum(np.exp(k * np.log(400 * t) - 400 * t - special.gammaln(k)) / t for k in 400 * np.arange(1, 200)),
    ),
}


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
@pytest.mark.parametrize("name", PAIRS)
def test_an_inversion(name, tolerance):
    plan, scale, inverse = PAIRS[name]
    at = scale * np.array([0.8, 0.907, 1])
    with np.errstate(all="ignore"):
        estimates = Inverter(plan)._ever_better((), Points({u: at}), tolerance, Pending(3))
        assert_bounded(estimates, inverse(at), 1, tolerance)


@pytest.mark.parametrize(
    ("factor", "exact"),
    [
        (sp.sqrt(y), math.sqrt(math.pi) / 2),
        (sp.log(y) ** 2, np.euler_gamma**2 + math.pi**2 / 6),
        (1 / (1 + y), math.e * special.exp1(1)),
        (abs(y - 2) ** 3, 12 / math.e**2 + 2),
    ],
)
def test_a_quadrature(factor, exact):
    builder, part = PlanBuilder(), Integrand(ExpPolynomial.exponential(ONE, -y - u), factor, (y,), False)
    integrator = Integrator(builder.finish(builder.add(Integrate(builder.name("m"), "", (part,), u, "a factor"))))
    with np.errstate(all="ignore"):
        assert_bounded(integrator._ever_better(1.0, 1e-9, Pending(1)), np.array([exact / math.e]), 3, 1e-9)


def test_a_recursion():
    """Each entry is a third of the last plus a fifth of the one before."""
    builder, third, fifth = PlanBuilder(), sp.Rational(1, 3), sp.Rational(1, 5)
    weights = builder.add(Sequence(builder.name("h"), "", ZERO, 3, ((1, third), (2, fifth))))
    impulse = builder.add(Sequence(builder.name("e"), "", ZERO, 1, ((0, ONE),)))
    solution = builder.add(Recursion(builder.name("m"), "", Entry(impulse, INDEX), weights))
    exact = [Fraction(1), Fraction(1, 3)]
    while len(exact) <= 1000:
        exact.append(exact[-1] / 3 + exact[-2] / 5)
    at = np.array([1, 30, 1000])
    estimates = Tabulator(builder.finish(Entry(solution, u)))._ever_better(Points({u: at * 1.0}), 1e-10, Pending(3))
    assert_bounded(estimates, np.array(exact, float)[at], 2, 1e-10)


def test_an_infinite_sum_with_a_power_tail():
    builder = PlanBuilder()
    law = builder.add(Sequence(builder.name("p"), "", (INDEX + 1) ** -4 * 90 / sp.pi**4, is_law=True))
    tails = builder.add(Sequence(builder.name("T"), "", Summed(ONE, law, INDEX, sp.oo)))
    at = np.array([0.0, 10])
    estimates = Tabulator(builder.finish(Entry(tails, u)))._ever_better(Points({u: at}), 1e-7, Pending(2))
    assert_bounded(estimates, special.zeta(4, at + 1) * 90 / np.pi**4, 1, 1e-7)
