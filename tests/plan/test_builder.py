"""Building and joining plans, and substituting in them."""

import math

import pytest
import sympy as sp

from ruinsym.algebra.exp_polynomial import ExpPolynomial
from ruinsym.algebra.indexed import listed
from ruinsym.core.axes import Axis
from ruinsym.plan.builder import PlanBuilder, differentiated, with_parameters, with_variables
from ruinsym.plan.steps import Let, Precondition
from ruinsym.symbols import t, u

a, b = sp.symbols("a b")


def decay(coefficient):
    """The plan of coefficient * exp(-(a + 1) u)."""
    plan = PlanBuilder()
    rate, weight = plan.let("R", a + 1, "rate"), plan.let("C", coefficient, "weight")
    return plan.finish(plan.expand("f", ExpPolynomial.exponential(weight, -rate * u), "sum"))


def labels(plan):
    return [step.name.label for step in plan.steps]


def test_names_with_one_label_differ_from_each_other_and_from_a_parameter():
    plan = PlanBuilder()
    assert len({plan.name("a"), plan.name("a"), plan.name("a", Axis.LEFT_ROOT), a}) == 4


def test_a_builder_that_continues_a_plan_avoids_its_names():
    first = decay(2 * b)
    assert PlanBuilder(first).name("C") not in {step.name for step in first.steps}


def test_a_value_is_named_once_and_an_atom_never():
    plan = PlanBuilder()
    assert plan.let("C", a + b, "one reason") == plan.let("C", a + b, "another") != plan.let("C", a - b, "")
    assert plan.let("C", a, "") == a
    assert len(plan.steps) == 2


def test_a_name_has_the_axes_of_its_value():
    assert PlanBuilder().let("C", listed(Axis.ROW, [a, b]), "").axes == Axis.ROW


def test_a_single_equation_is_solved_by_division(run):
    plan = PlanBuilder()
    finished = plan.finish(plan.solve("h", a, b, Axis.ROW, Axis.COLUMN, ""))
    assert [type(step) for step in finished.steps] == [Let]
    assert run(finished, {a: 4, b: 3}) == 0.75


def test_unused_steps_are_dropped_with_their_parameters():
    plan = PlanBuilder()
    first = plan.let("A", a + 1, "")
    plan.let("B", b * first, "")
    finished = plan.finish(2 * first, "f")
    assert labels(finished) == ["A", "f"]
    assert finished.parameters == (a,)


def test_a_step_that_only_a_precondition_reads_is_kept_before_the_result():
    plan = PlanBuilder()
    result = plan.let("f", a + 1, "")
    plan.preconditions.append(Precondition(-plan.let("B", b + 1, ""), "b is too small"))
    finished = plan.finish(result)
    assert labels(finished) == ["B", "f"]
    assert finished.result == result


def test_joined_plans_share_equal_steps_and_keep_different_ones_apart(run):
    plan = PlanBuilder()
    joined = plan.finish(plan.include(decay(2 * b)) + plan.include(decay(b**2)), "sum")
    assert sorted(labels(joined)) == ["C", "C", "R", "f", "f", "sum"]
    assert run(joined, {a: 1, b: 3, u: 0.5}) == pytest.approx(15 / math.e, rel=1e-14)


def test_joining_a_plan_again_adds_nothing():
    plan = PlanBuilder(decay(2 * b))
    plan.preconditions.append(Precondition(-a, "a must be positive"))
    once = plan.finish(decay(2 * b).result)
    assert plan.finish(plan.include(once)) == once


def test_parameters_take_values(run):
    plan = with_parameters(decay(2 * b), {a: b**2})
    assert plan.parameters == (b,)
    assert run(plan, {b: 2, u: 0.2}) == pytest.approx(4 / math.e, rel=1e-14)


def test_a_derivative_from_before_a_substitution_is_not_mistaken_for_a_later_one(run):
    plan = differentiated(with_parameters(differentiated(decay(a * b), a), {b: a**2}), a)
    expected = (a * b * sp.exp(-(a + 1) * u)).diff(a).subs(b, a**2).diff(a)
    assert run(plan, {a: 0.7, u: 2}) == pytest.approx(float(expected.subs({a: 0.7, u: 2})), rel=1e-13)


@pytest.mark.parametrize(("form", "value"), [(2 * t + 1, 8), (sp.Integer(2), 2), (sp.floor(t), 3)], ids=str)
def test_variables_take_forms(run, form, value):
    plan = with_variables(decay(2 * b), {u: form})
    assert run(plan, {a: 1, b: 3, t: 3.5}) == pytest.approx(6 * math.exp(-2 * value), rel=1e-13)
