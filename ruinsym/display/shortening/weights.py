"""The terms of a written formula, each as a constant weight times a function of the variables."""

from collections import defaultdict
from collections.abc import Callable

import sympy as sp

from ...symbols import VARIABLES
from .sizes import size

Tidy = Callable[[sp.Expr], sp.Expr]


def with_weights(expression: sp.Expr, change: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> sp.Expr:
    """The expression with `change(weight, function)` in the place of each term's weight."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((with_weights(value, change), where) for value, where in expression.args))
    if not _varies(expression):
        return change(expression, sp.S.One)
    if expression.is_Add:
        constant = sp.Add(*(term for term in expression.args if not _varies(term)))
        return sp.Add(
            *(with_weights(term, change) for term in (constant, *filter(_varies, sp.ordered(expression.args))))
        )
    if expression.is_Mul:
        varying, constant = sp.sift(expression.args, _varies, binary=True)
        return sp.Mul(change(sp.Mul(*constant), sp.Mul(*varying)), *(with_weights(each, change) for each in varying))
    if expression.is_Pow and expression.exp.is_Integer:
        return with_weights(expression.base, change) ** expression.exp
    if isinstance(expression, sp.InverseLaplaceTransform):
        return expression.func(with_weights(expression.args[0], change), *expression.args[1:])
    return expression


def with_tidy_weights(expression: sp.Expr, tidy: Tidy) -> sp.Expr:
    return with_weights(expression, lambda weight, _: tidy(weight))


def distributed(expression: sp.Expr, tidy: Tidy) -> sp.Expr:
    """A sum times or over one exponential, such as a moment given ruin, multiplied out into a sum again."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((distributed(value, tidy), where) for value, where in expression.args))
    factors = sp.Mul.make_args(expression)
    sums = [factor for factor in factors if _varies(factor) and (factor.is_Add or factor.is_Piecewise)]
    others = [factor for factor in factors if _varies(factor) and factor not in sums]
    if (
        len(sums) > 1
        or not expression.is_Mul
        or (others and not any(_varies(each.as_base_exp()[1]) for each in others))
    ):
        return expression
    if not sums:
        return _joined_exponentials(expression)
    rest = sp.Mul(*(factor for factor in factors if factor != sums[0]))
    if sums[0].is_Piecewise:
        return sp.Piecewise(*((distributed(rest * value, tidy), where) for value, where in sums[0].args))
    return with_tidy_weights(sp.Add(*(_joined_exponentials(rest * term) for term in sums[0].args)), tidy)


def gathered(expression: sp.Expr, tidy: Tidy) -> sp.Expr:
    """With an exponential's terms over one denominator, and a ratio taken into its power, where that is shorter."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((gathered(value, tidy), where) for value, where in expression.args))
    polynomials = defaultdict(list)
    for term in sp.Add.make_args(expression):
        factors = sp.Mul.make_args(term)
        polynomial, rest = sp.sift(
            factors, lambda each: not _varies(each) or bool(each.is_polynomial(*VARIABLES)), binary=True
        )
        polynomials[sp.Mul(*rest)].append(sp.Mul(*polynomial))
    terms = []
    for function, parts in polynomials.items():
        forms = [sp.Add(*(part * function for part in parts))]
        if len(parts) > 1 and not (total := sp.Add(*parts)).has(sp.Float):
            forms.append(tidy(total) * function)
        if function.is_Pow and _varies(function.exp) and function.base.free_symbols:
            base, power = function.args
            forms += [tidy(sp.Add(*parts) / base**shift) * base ** (power + shift) for shift in (1, -1)]
        terms.append(min(forms, key=size))
    return sp.Add(*terms)


def _joined_exponentials(product: sp.Expr) -> sp.Expr:
    own, rest = sp.sift(sp.Mul.make_args(product), lambda factor: isinstance(factor, sp.exp), binary=True)
    return sp.Mul(*rest) * sp.exp(sp.Add(*(factor.exp for factor in own)))


def _varies(node: sp.Expr) -> bool:
    return node.has(*VARIABLES)
