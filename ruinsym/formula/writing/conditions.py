"""What a written formula assumes of its parameters, as plainly as it can be said: beta c > lambda."""

from collections.abc import Iterable

import sympy as sp

from ...algebra.families import Quantity
from ...laws.checks import open_conditions
from ...symbols import parameters_of
from ..source import Derived
from .tidying import Fractions, TooBig, factored


def conditions_of(derived: Derived, further: Iterable[sp.Basic] = ()) -> tuple[sp.Basic, ...]:
    rates = (demand.negative for demand in derived.plan.demands if not demand.negative.has(Quantity))
    converges = (sp.Gt(-rate.as_independent(sp.I, as_Add=True)[0], 0, evaluate=False) for rate in rates)
    # `false` stands for a check that only numbers can make.
    given = [each for each in (*derived.assumptions, *derived.conditions, *converges, *further) if parameters_of(each)]
    positive = {each.lhs for each in given if isinstance(each, sp.Gt) and each.lhs.is_Symbol and each.rhs == 0}
    return open_conditions(_plain(each, positive) for each in given)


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
    if left == 0:
        left = -sp.Add(*(term for term in sp.Add.make_args(right) if term.is_number))
        return condition.func(left, right + left, evaluate=False)
    scale = left.as_coeff_Mul()[0] if right.is_number else 1
    return condition.func(left / scale, right / scale, evaluate=False)
