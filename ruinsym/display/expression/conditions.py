"""What a written formula assumes of its parameters, as plainly as it can be said: beta c > lambda."""

from collections.abc import Iterable

import sympy as sp

from ...algebra.indexed import PlanSymbol
from ...laws.checks import open_conditions
from ...query.nodes import DerivedPlan
from ...symbols import parameters_of
from .tidying import Fractions, TooBig, factored


def conditions_of(derived: DerivedPlan, further: Iterable[sp.Basic] = ()) -> tuple[sp.Basic, ...]:
    rates = (demand.negative for demand in derived.plan.preconditions if not demand.negative.has(PlanSymbol))
    converges = (sp.Gt(-rate.as_independent(sp.I, as_Add=True)[0], 0, evaluate=False) for rate in rates)
    # `false` stands for a check that only numbers can make.
    given = [each for each in (*derived.assumptions, *derived.conditions, *converges, *further) if parameters_of(each)]
    given = [each for each in given if not _is_margin(each)]
    positive = {each.lhs for each in given if isinstance(each, sp.Gt) and each.lhs.is_Symbol and each.rhs == 0}
    plain = open_conditions(_plain(each, positive) for each in given)
    floors = [each for each in plain if isinstance(each, sp.Gt) and each.rhs.is_Rational]
    weaker = {each for each in floors for other in floors if other.lhs == each.lhs and other.rhs > each.rhs}
    return tuple(each for each in plain if each not in weaker)


def _is_margin(condition: sp.Basic) -> bool:
    """Whether it only keeps floats away from a border, which says nothing of the formula."""
    return (
        isinstance(condition, sp.Ge)
        and condition.lhs.has(sp.Abs)
        and condition.rhs.is_Number
        and 0 < condition.rhs < 1e-4
    )


def _plain(condition: sp.Basic, positive: set[sp.Symbol]) -> sp.Basic:
    """Without factors that are positive anyway, and with negative terms on the other side."""
    if isinstance(condition, sp.Or | sp.And):
        return condition.func(*(_plain(each, positive) for each in condition.args))
    if not isinstance(condition, sp.Gt | sp.Ge | sp.Ne) or condition.lhs.is_Symbol:
        return condition
    form = condition.lhs - condition.rhs
    try:
        factors = sp.Mul.make_args(factored(Fractions([form])(form), lambda factor: False))
    except TooBig:
        return condition
    assumed = {symbol: sp.Dummy(positive=True) for symbol in positive}
    form = sp.Mul(*(each for each in factors if not each.xreplace(assumed).is_positive or each.free_symbols - positive))
    if form == 1:
        return sp.true
    terms = sp.Add.make_args(form)
    right = -sp.Add(*(term for term in terms if term.is_number or term.could_extract_minus_sign()))
    left = form + right
    kind = condition.func
    if left == 0:
        constant = sp.Add(*(term for term in terms if term.is_number))
        kind, left, right = condition.reversed.func, constant - form, constant
    scale = left.as_coeff_Mul()[0] if right.is_number else 1
    return kind(left / scale, right / scale, evaluate=False)
