"""Derivatives of each kind of step, against SymPy's derivatives of the same function in closed form."""

import pytest
import sympy as sp

from ruinsym.algebra.exp_polynomial import ExpPolynomial
from ruinsym.algebra.indexed import listed, member, product, total
from ruinsym.algebra.special_case import Removable
from ruinsym.core.axes import Axis
from ruinsym.plan.builder import PlanBuilder, differentiated
from ruinsym.plan.leibniz import derivative_at_zero
from ruinsym.plan.steps import Equation, Roots
from ruinsym.symbols import s, u

a, b = sp.symbols("a b")


def roots(plan, matrix, side, axis=""):
    zeros = tuple((sp.S.Zero,) * len(row) for row in matrix)
    step = Roots(plan.name("R", axis), "", Equation(matrix, zeros, (), (), 1, 0, a), side)
    return plan.add(step)


def let(plan):
    inner = plan.let("A", sp.exp(2 * a) + b, "")
    return inner**2 / (1 + a * inner), (sp.exp(2 * a) + b) ** 2 / (1 + a * (sp.exp(2 * a) + b))


def expand(plan):
    rate = plan.let("R", 1 + a**2 + a, "")
    expansion = ExpPolynomial.exponential(b + a, -rate * u) * ExpPolynomial.of(u**2)
    return plan.expand("f", expansion, ""), (b + a) * u**2 * sp.exp(-(1 + a**2 + a) * u)


def solve(plan):
    matrix, side = sp.Matrix([[2 + a, 1], [a**2, 3 + b]]), sp.Matrix([1, sp.exp(a)])
    rows = listed(Axis.ROW, [listed(Axis.COLUMN, row) for row in matrix.tolist()])
    unknown = plan.solve("h", rows, listed(Axis.ROW, list(side)), Axis.ROW, Axis.COLUMN, "")
    return member(unknown, Axis.COLUMN, 1), matrix.LUsolve(side)[1]


def right_root(plan):
    return roots(plan, ((s**2 + s - 2 - a,),), "right"), (sp.sqrt(9 + 4 * a) - 1) / 2


def left_root(plan):
    return roots(plan, ((s**2 + s - 2 - a,),), "left"), (sp.sqrt(9 + 4 * a) + 1) / 2


def root_of_a_determinant(plan):
    return roots(plan, ((s + 1, 2 + a), (sp.S.One, s)), "right"), (sp.sqrt(9 + 4 * a) - 1) / 2


def family_of_roots(plan):
    """By Vieta's formulas, their product and the sum of their squares are polynomials in the coefficients."""
    root = roots(plan, ((s**2 + (5 + a) * s + 4 + a**2,),), "left", Axis.LEFT_ROOT)
    value = total(root**2, Axis.LEFT_ROOT) / product(root, Axis.LEFT_ROOT)
    return value, (5 + a) ** 2 / (4 + a**2) - 2


CASES = [let, expand, solve, right_root, left_root, root_of_a_determinant, family_of_roots]


def built(case):
    plan = PlanBuilder()
    value, closed = case(plan)
    return plan.finish(value), closed


@pytest.mark.parametrize("symbols", [(), (a,), (b,), (u,), (a, a), (a, u), (b, a)], ids=str)
@pytest.mark.parametrize("case", CASES)
def test_derivatives(run, case, symbols):
    (plan, closed), point = built(case), {a: 0.3, b: 1.7, u: 0.9}
    for symbol in symbols:
        plan, closed = differentiated(plan, symbol), closed.diff(symbol)
    assert run(plan, point) == pytest.approx(float(closed.subs(point)), rel=1e-11)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("case", CASES)
def test_derivatives_at_zero(run, case, order):
    """Orders above 2 go by Leibniz's rule."""
    (plan, closed), point = built(case), {b: 1.7, u: 0.9}
    expected = float(closed.subs(point).diff(a, order).subs(a, 0))
    assert run(derivative_at_zero(plan, a, order), point) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_removable_singularity_is_differentiated_through_its_limits(run, order):
    quotient = Removable((sp.exp(2 * a) - 1) / (2 * a), 2 * a, *(sp.Rational(1, k + 1) for k in range(5)))
    plan = derivative_at_zero(PlanBuilder().finish(quotient), a, order)
    assert run(plan, {}) == pytest.approx(2**order / (order + 1), rel=1e-13)


def test_leibnizs_rule_keeps_a_plan_polynomial_in_the_order():
    def size(order):
        plan = derivative_at_zero(built(let)[0], a, order)
        return sum(sp.count_ops(expression) for expression in plan.expressions)

    assert size(16) < 8 * size(8)
