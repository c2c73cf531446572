"""Short forms of small rational expressions. Work stops as soon as a polynomial grows large."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from math import comb
from operator import add, mul
from typing import Any, NamedTuple

import sympy as sp
from sympy.polys.fields import FracField

from ...symbols import VARIABLES

# These limits trade the chance of a short form for time.
_MAX_TERMS, _MAX_TERMS_TO_REDUCE = 150, 30
_MAX_TO_FACTOR = 90  # terms times variables
_MAX_GENERATORS = 14
_MAX_OPERATIONS = 600

IsNegative = Callable[[sp.Expr], bool]


class TooBig(Exception):
    """Multiplying out would take long, and give nothing that anyone could read."""


class Quadratic(NamedTuple):
    """One or both roots of r**2 = total * r - product, each a symbol or its negative."""

    roots: tuple[sp.Expr, ...]
    total: sp.Expr
    product: sp.Expr


class Fractions:
    """Converts expressions to rational functions over the integers, whose generators are their other subexpressions."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        leaves = sorted({leaf for each in expressions for leaf in _leaves(each)}, key=sp.default_sort_key)
        if len(leaves) > _MAX_GENERATORS or any(leaf.is_Float or leaf.is_infinite for leaf in leaves):
            raise TooBig
        self.field = FracField(leaves or [sp.Dummy()], sp.ZZ)
        self._known: dict[sp.Expr, Any] = dict(zip(leaves, self.field.gens))

    def __call__(self, node: sp.Expr) -> Any:
        if node not in self._known:
            self._known[node] = self._read(node)
        return self._known[node]

    def _read(self, node: sp.Expr) -> Any:
        if node.is_Rational:
            return self.field(int(node.p)) / int(node.q)
        if node.is_Pow:
            base, power = self(node.base), int(node.exp)
            terms = max(len(base.numer), len(base.denom))
            if comb(abs(power) + terms - 1, terms - 1) > 10 * _MAX_TERMS:
                raise TooBig
            return small(base**power)
        operation = add if node.is_Add else mul
        return reduce(lambda first, second: small(operation(first, second)), map(self, node.args))


def small(fraction: Any) -> Any:
    """The fraction itself; raises TooBig if it has too many terms."""
    if len(fraction.numer) + len(fraction.denom) > _MAX_TERMS:
        raise TooBig
    return fraction


def size(expression: sp.Basic) -> int:
    """About how many symbols it takes to print."""
    return sum(map(size, expression.args)) if expression.args else int(expression != -1)


def tidied(expression: sp.Expr, is_negative: IsNegative, quadratics: Sequence[Quadratic] = ()) -> sp.Expr:
    """The shortest of a few equal forms, with factors written so that they are positive.

    >>> a, b = sp.symbols("a b")
    >>> tidied(1 / (1 + (b - a) / a), lambda factor: False)
    a/b
    """
    forms = []
    present = [each for each in quadratics if any(expression.has(root, -root) for root in each.roots)]
    if not expression.is_Atom and size(expression) < _MAX_OPERATIONS:
        try:
            fractions = Fractions([expression, *(part for each in present for part in (*each.roots, *each[1:]))])
            for fraction in _equal_fractions(fractions, fractions(expression), present):
                forms.append(factored(fraction, is_negative))
        except ZeroDivisionError:
            return sp.nan
        except TooBig:
            pass  # the forms found so far still compete
    # A single quotient wins a near tie, since its signs and factors can be read off.
    return min([*forms, expression], key=lambda form: size(form) * (1.5 if form is expression else 1))


def with_tidy_weights(expression: sp.Expr, tidy: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """The expression with `tidy` applied to the constant factor of each of its terms."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((with_tidy_weights(value, tidy), where) for value, where in expression.args))
    if isinstance(expression, sp.InverseLaplaceTransform):
        return expression.func(with_tidy_weights(expression.args[0], tidy), *expression.args[1:])
    if not _varies(expression):
        return tidy(expression)
    if expression.is_Add:
        return sp.Add(*(with_tidy_weights(term, tidy) for term in expression.args))
    if expression.is_Mul:
        weight = tidy(sp.Mul(*(factor for factor in expression.args if not _varies(factor))))
        return sp.Mul(weight, *(with_tidy_weights(factor, tidy) for factor in expression.args if _varies(factor)))
    return expression


def distributed(expression: sp.Expr, tidy: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """A sum times or over one exponential, such as a moment given ruin, multiplied out into a sum again."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((distributed(value, tidy), where) for value, where in expression.args))
    factors = sp.Mul.make_args(expression)
    sums = [factor for factor in factors if _varies(factor) and (factor.is_Add or factor.is_Piecewise)]
    if len(sums) > 1 or not any(isinstance(factor, sp.exp) for factor in factors):
        return expression
    if not sums:
        return sp.powsimp(expression, combine="exp")
    rest = sp.Mul(*(factor for factor in factors if factor != sums[0]))
    if sums[0].is_Piecewise:
        return sp.Piecewise(*((distributed(rest * value, tidy), where) for value, where in sums[0].args))
    return with_tidy_weights(sp.Add(*(sp.powsimp(rest * term, combine="exp") for term in sums[0].args)), tidy)


def _varies(node: sp.Expr) -> bool:
    return node.has(*VARIABLES)


def factored(fraction: Any, is_negative: IsNegative) -> sp.Expr:
    """A rational function as a product, with the sign of each sum chosen so that `is_negative` is false for it."""
    factors = []
    for polynomial, side in ((fraction.numer, 1), (fraction.denom, -1)):
        content, parts = _factors(polynomial)
        factors.append(sp.Integer(int(content)) ** side)
        for part, order in parts:
            base = part.as_expr()
            sign = -1 if base.is_Add and is_negative(base) else 1
            factors += [sp.Integer(sign) ** order, (sign * base) ** (side * order)]
    return sp.Mul(*factors)


def _factors(polynomial: Any) -> tuple[Any, list[tuple[Any, int]]]:
    """The irreducible factors if they come quickly, else only the common monomial."""
    if len(polynomial) * sum(degree > 0 for degree in polynomial.degrees()) <= _MAX_TO_FACTOR:
        return polynomial.factor_list()
    content, rest = polynomial.primitive()
    least = tuple(map(min, zip(*rest.monoms())))
    return content, [*zip(rest.ring.gens, least), (rest.quo_term((least, rest.ring.domain.one)), 1)]


def _equal_fractions(fractions: Fractions, fraction: Any, quadratics: Sequence[Quadratic]) -> Iterator[Any]:
    """The fraction, and the forms that it takes when each quadratic is used to lower the powers of its roots."""
    yield fraction
    for quadratic in quadratics:
        if len(fraction.numer) + len(fraction.denom) > _MAX_TERMS_TO_REDUCE:
            return
        total, product = fractions(quadratic.total), fractions(quadratic.product)
        reduced = [
            _linear_in(fraction, fractions(root), [*map(fractions, quadratic.roots)], total, product)
            for root in quadratic.roots
        ]
        yield from reduced
        fraction = min(reduced, key=lambda each: len(each.numer) + len(each.denom))


def _linear_in(fraction: Any, root: Any, roots: Sequence[Any], total: Any, product: Any) -> Any:
    """The fraction as a + b root, where the other root is total - root."""
    field = fraction.field
    pairs = {}
    for each in roots:
        sign = 1 if each in field.gens else -1
        a, b = (field.zero, field.one) if each == root else (total, -field.one)
        pairs[field.gens.index(sign * each)] = sign * a, sign * b

    def times(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
        (a, b), (c, d) = first, second
        return small(a * c - b * d * product), small(a * d + b * c + b * d * total)

    def horner(polynomial: Any, places: Sequence[int]) -> tuple[Any, Any]:
        if not places or not polynomial:
            return field(polynomial), field.zero
        value = field.zero, field.zero
        for power in range(polynomial.degree(places[0]), -1, -1):
            parts = zip(times(value, pairs[places[0]]), horner(polynomial.coeff_wrt(places[0], power), places[1:]))
            value = tuple(first + second for first, second in parts)
        return value

    above, (c, d) = horner(fraction.numer, list(pairs)), horner(fraction.denom, list(pairs))
    conjugate = c + d * total, -d
    a, b = times(above, conjugate)
    return small((a + b * root) / times((c, d), conjugate)[0])


def _leaves(node: sp.Expr) -> Iterator[sp.Expr]:
    if node.is_Add or node.is_Mul:
        for part in node.args:
            yield from _leaves(part)
    elif node.is_Pow and node.exp.is_Integer:
        yield from _leaves(node.base)
    elif not node.is_Rational:
        yield node
