"""Sums of piecewise exponential polynomials over a variable that takes the values 0, 1, 2, ..."""

from collections.abc import Iterator, Sequence
from math import comb
from typing import Any

import sympy as sp

from .exp_polynomial import COORDINATES, ExpPolynomial, Monomial
from .regions import Bound, NoClosedForm, Region, limit_pairs, linear_parts, simplified
from .special_case import Gap


def summed(function: ExpPolynomial, variable: sp.Symbol) -> tuple[ExpPolynomial, set[sp.Expr]]:
    """The sum, where all variables are integers, and the rates that need negative real parts for it to converge.

    >>> x, y = sp.symbols("x y")
    >>> summed(ExpPolynomial.of(sp.Max(x - y, 0) / 2**x), x)[0].expression
    2*exp(-y*log(2))
    """
    terms, infinite = [], set()
    for shape, coefficient in function.terms:
        rate = shape.rate(variable)
        for low, high, region in integer_ranges(shape.region, variable):
            inside = shape._replace(region=region)
            if low == high:
                terms += inside.substituted(coefficient, {variable: low})
                continue
            if high == sp.oo:
                infinite.add(rate)
            monomial, ratio = [0] * shape.power(variable) + [1], sp.exp(rate)
            for power, weight in enumerate(antidifference(monomial, ratio, Gap.of(ratio - 1))):
                primitive = inside.without(variable).times(Monomial.of(variable, power, rate))
                terms += primitive.substituted(-coefficient * weight, {variable: low})
                if high != sp.oo:
                    terms += primitive.substituted(coefficient * weight, {variable: high + 1})
    return ExpPolynomial.collected((_on_integers(shape), value) for shape, value in terms), infinite


def antidifference(coefficients: Sequence[Any], ratio: Any, gap: Any = None) -> list[Any]:
    """The polynomial P with ratio * P(k + 1) - P(k) = Q(k), so that ratio**k P(k) sums the terms ratio**k Q(k).

    Both are lists of coefficients in any field, from the constant up. `gap`, if given, is used to divide by ratio - 1.
    """
    gap = ratio - 1 if gap is None else gap
    zero, is_flat = ratio - ratio, int(not gap)
    weights = [zero] * (len(coefficients) + is_flat)
    for order in reversed(range(len(coefficients))):
        higher = sum((weights[n] * comb(n, order) for n in range(order + 1 + is_flat, len(weights))), zero)
        weights[order + is_flat] = (coefficients[order] - ratio * higher) / (order + 1 if is_flat else gap)
    return weights


def _on_integers(shape: Monomial) -> Monomial:
    return shape._replace(region=frozenset(map(_closed, shape.region)))


def _closed(bound: Bound) -> Bound:
    """The same bound on the integers, as a weak inequality with an integer constant."""
    slopes, constant = linear_parts(bound.form, COORDINATES)
    if not constant.is_number or not all(slope.is_Rational for slope in slopes.values()):
        raise NoClosedForm(bound.form)
    scale, form = sp.Add(*(slope * variable for variable, slope in slopes.items())).primitive()
    constant /= scale
    return Bound(form + (sp.ceiling(constant) - 1 if bound.strict else sp.floor(constant)), False)


def integer_ranges(region: Region, variable: sp.Symbol) -> Iterator[tuple[sp.Expr, sp.Expr, Region]]:
    """The first and last values of the variable, each pair with the region of the others where it applies."""
    region, highs, others = frozenset(map(_closed, region)), set[sp.Expr](), []
    is_implied = simplified(region | {Bound(-variable - 1, False)}, COORDINATES - {variable}) is None
    lows = set() if is_implied and any(bound.form.coeff(variable) > 0 for bound in region) else {sp.S.Zero}
    for bound in region:
        slope = bound.form.coeff(variable)
        if abs(slope) not in (0, 1):
            raise NoClosedForm(bound.form)
        if slope == 0:
            others.append(bound)
        else:
            (lows if slope == 1 else highs).add(variable - bound.form * slope)
    if only := lows & highs:
        value = min(only, key=sp.default_sort_key)
        inside = [*(Bound(value - low, False) for low in lows), *(Bound(high - value, False) for high in highs)]
        candidates = [(value, value, inside)]
    else:
        candidates = list(limit_pairs(lows, highs, strict=False))
    for low, high, bounds in candidates:
        if (where := simplified(frozenset(map(_closed, [*others, *bounds])), COORDINATES - {variable})) is not None:
            yield low, high, where
