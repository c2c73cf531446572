"""A function of the wait t and the claim x as a finite sum of products of a function of each."""

from collections import defaultdict
from functools import reduce

import sympy as sp

from ..errors import Unsupported
from ..symbols import t, x

Products = list[tuple[sp.Expr, sp.Expr]]

_ADDITION_RULES = {
    sp.sin: lambda a, b: [(sp.sin(a), sp.cos(b)), (sp.cos(a), sp.sin(b))],
    sp.cos: lambda a, b: [(sp.cos(a), sp.cos(b)), (-sp.sin(a), sp.sin(b))],
    sp.sinh: lambda a, b: [(sp.sinh(a), sp.cosh(b)), (sp.cosh(a), sp.sinh(b))],
    sp.cosh: lambda a, b: [(sp.cosh(a), sp.cosh(b)), (sp.sinh(a), sp.sinh(b))],
    sp.exp: lambda a, b: [(sp.exp(a), sp.exp(b))],
}


def separated(expression: sp.Expr) -> Products:
    """Pairs (function of t, function of x) whose products sum to the expression. Constants go with t.

    >>> separated((1 + t * x) * sp.exp(-t - x))
    [(exp(-t), exp(-x)), (t*exp(-t), x*exp(-x))]
    """
    if not expression.has(x):
        return [(expression, sp.S.One)]
    if not expression.has(t):
        return [expression.as_independent(x, as_Add=False)]
    if expression.is_Add:
        return _merged([pair for summand in expression.args for pair in separated(summand)])
    if expression.is_Mul:
        return reduce(_product, map(separated, expression.args))
    if expression.func in _ADDITION_RULES:
        return _merged(_ADDITION_RULES[expression.func](*_summands(expression.args[0], expression)))
    if expression.is_Pow:
        return _power(expression)
    if isinstance(expression, sp.Piecewise):
        return _pieces(expression)
    raise _inseparable(expression)


def _merged(pairs: Products) -> Products:
    """The same sum, with one pair for each distinct function of x."""
    waits: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for wait, claim in pairs:
        constant, claim = sp.S(claim).as_independent(x, as_Add=False)
        waits[claim] += constant * wait
    return [(wait, claim) for claim, wait in waits.items() if wait != 0]


def _product(first: Products, second: Products) -> Products:
    return _merged([(a * c, b * d) for a, b in first for c, d in second])


def _summands(argument: sp.Expr, context: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The part in t and the part in x of a sum. `context` is the expression that an error names."""
    in_t, in_x = sp.expand_mul(argument).as_independent(x, as_Add=True)
    if in_x.has(t):
        raise _inseparable(context)
    return in_t, in_x


def _power(expression: sp.Pow) -> Products:
    base, exponent = expression.args
    if not base.has(t, x):
        return [tuple(base**part for part in _summands(exponent, expression))]
    if exponent.is_Integer and exponent > 0:
        return reduce(_product, [separated(base)] * int(exponent))
    in_t, in_x = sp.factor(base).as_independent(x, as_Add=False)
    if in_x.has(t) or exponent.has(t, x):
        raise _inseparable(expression)
    if exponent.is_Integer:
        return [(in_t**exponent, in_x**exponent)]
    return [(abs(in_t) ** exponent, abs(in_x) ** exponent)]  # the factors may both be negative


def _pieces(expression: sp.Piecewise) -> Products:
    pairs: Products = []
    remaining: Products = [(sp.S.One, sp.S.One)]
    for value, condition in expression.args:
        if value != 0:
            pairs += _product(_product(remaining, _indicator(condition, expression)), separated(value))
        remaining = _product(remaining, _indicator(~condition, expression))
    return _merged(pairs)


def _indicator(condition: sp.Basic, context: sp.Expr) -> Products:
    """The products that sum to 1 where the condition holds, and to 0 elsewhere."""
    if not (condition.has(t) and condition.has(x)):
        return separated(sp.Piecewise((1, condition), (0, True)))
    if isinstance(condition, sp.And):
        return reduce(_product, (_indicator(part, context) for part in condition.args))
    if isinstance(condition, sp.Or | sp.Not):
        opposite = condition.args[0] if isinstance(condition, sp.Not) else sp.And(*(~part for part in condition.args))
        return [(sp.S.One, sp.S.One), *((-wait, claim) for wait, claim in _indicator(opposite, context))]
    raise _inseparable(context)


def _inseparable(part: sp.Expr) -> Unsupported:
    return Unsupported(
        f"A joint density must be a finite sum of products f(t) * g(x), but {part} does not separate. Approximate it "
        "by such a sum, or join the two laws with a polynomial Copula or with Mixture weights that depend on t."
    )
