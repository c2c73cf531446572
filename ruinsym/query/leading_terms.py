"""The terms of an expansion that lead for large u: the slowest rate, with its highest power."""

from collections.abc import Iterator
from functools import reduce
from math import factorial

import numpy as np
import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial, Monomial
from ..algebra.indexed import PlanSymbol, axes_of, ranked, ranking, total
from ..errors import Unsupported
from ..numeric.evaluator import Evaluator
from ..plan.builder import PlanBuilder
from ..plan.steps import Expand, Precondition
from ..symbols import u

_DIGITS = 11  # enough to tell rates apart, and few enough for floats
_SAME = 1e-9  # the relative distance within which two rates are one
_ANOTHER_LEADS = "At these values another term leads. Substitute them first, and then take asymptotic()."


def leading_terms(expansion: ExpPolynomial, builder: PlanBuilder) -> ExpPolynomial:
    """The terms that lead for large u. `builder` holds the steps that fix the names in them."""
    expansion = ExpPolynomial.collected(_far_out(expansion))
    if u not in expansion.variables:
        return expansion
    plan = builder.finish(builder.expand("f", expansion, ""))
    if plan.parameters:
        return _in_general(expansion, builder)
    step = plan.steps[-1]
    assert isinstance(step, Expand)
    return _at_numbers(step, Evaluator(plan, _DIGITS))


def _far_out(expansion: ExpPolynomial) -> Iterator[tuple[Monomial, sp.Expr]]:
    for shape, coefficient in expansion.terms:
        bounds = {bound for bound in shape.region if bound.form.has(u)}
        if not any(bound.form.diff(u).could_extract_minus_sign() for bound in bounds):
            yield shape._replace(region=shape.region - bounds), coefficient


def _at_numbers(step: Expand, evaluator: Evaluator) -> ExpPolynomial:
    """The numbers tell which terms vanish, which rates meet and which lead. The result stays exact."""
    by_region, arithmetic = evaluator.tidy_terms(step)
    found = [
        (complex(rate), int(power))
        for terms in by_region.values()
        for place in [terms.variables.index(u)]
        for rate, power in zip(arithmetic.floats(terms.rates[:, place, 0]), terms.powers[:, place])
    ]
    if not found:
        return ExpPolynomial()
    slowest = max(rate.real for rate, _ in found)
    found = [(rate, power) for rate, power in found if rate.real >= slowest - _SAME * abs(rate)]
    top = max(power for _, power in found)
    leading = np.array([each for rate, power in found if power == top for each in (rate, rate.conjugate())])

    rates = list(dict.fromkeys(shape.rate(u) for shape, _ in step.expansion.terms))
    values, arithmetic = evaluator.constants(*rates)
    parts, centres = [], dict[int, sp.Expr]()
    for rate, members in zip(rates, map(arithmetic.floats, values)):
        for place, member in enumerate(members[np.argsort(ranking(members))]):
            if (near := np.flatnonzero(abs(leading - member) <= _SAME * abs(member))).size:
                centre = centres.setdefault(near[0], _member(rate, rate, place))
                parts.append(_with_power(_at_place(step.expansion, rate, place), top, centre))
    return ExpPolynomial.sum(parts)


def _in_general(expansion: ExpPolynomial, builder: PlanBuilder) -> ExpPolynomial:
    """A term that does not decay leads, or else the slowest root. Demands send other values back to `_at_numbers`."""
    rates = dict.fromkeys(shape.rate(u) for shape, _ in expansion.terms)
    rate, *others = sorted(rates, key=lambda each: (each != 0, not each.has(PlanSymbol)))
    terms, slowest = _at_place(expansion, rate, 0), _member(rate, rate, 0)
    leading = _with_power(terms, max(shape.power(u) for shape, _ in terms.terms), slowest)
    rivals = [_member(each, each, 0) for each in others] + [_member(rate, rate, 1)] * bool(axes_of(rate))
    size = sp.Add(*(reduce(total, sorted(axes_of(each)), sp.Abs(each, evaluate=False)) for _, each in leading.terms))
    negatives = [-size, *(rival - slowest * (1 + sp.Rational(1, 10**6)) for rival in rivals)]
    builder.preconditions += [Precondition(negative, _ANOTHER_LEADS, Unsupported) for negative in negatives]
    return leading


def _member(value: sp.Expr, rate: sp.Expr, place: int) -> sp.Expr:
    """The value at that place in the order of a family of rates, from the slowest."""
    (axis,) = axes_of(rate) or [""]
    return ranked(value, axis, place, rate)


def _at_place(expansion: ExpPolynomial, rate: sp.Expr, place: int) -> ExpPolynomial:
    terms = tuple(term for term in expansion.terms if term[0].rate(u) == rate)
    return ExpPolynomial(terms).mapped(lambda value: _member(value, rate, place))


def _with_power(expansion: ExpPolynomial, power: int, centre: sp.Expr) -> ExpPolynomial:
    """The part in u**power exp(centre u). Terms that a repeated root has split give it by their Taylor series."""
    if not power:
        return ExpPolynomial(tuple(term for term in expansion.terms if not term[0].power(u)))
    monomial = Monomial(frozenset([(u, power)]), frozenset([(u, centre)] if centre != 0 else []))
    return ExpPolynomial.collected(
        (shape.without(u).times(monomial), coefficient * (shape.rate(u) - centre) ** order / factorial(order))
        for shape, coefficient in expansion.terms
        if (order := power - shape.power(u)) >= 0
    )
