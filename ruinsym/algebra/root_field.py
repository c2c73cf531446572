"""Exact arithmetic on rational expressions in parameters and in roots of polynomials.

Distinct roots r_1, r_2, ... of F satisfy F(r_1) = 0, F[r_1, r_2] = 0 and so on, where the brackets are divided
differences. These are Cauchy's modules of F. Each brings in one more root, so pseudo-division by them, from the last to
the first, reduces a polynomial to 0 if it vanishes at the roots.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from math import lcm, prod
from typing import Any, NamedTuple

import sympy as sp
from sympy.polys.rings import PolyRing

from .constants import PolynomialRoot
from .ranked_root import RankedRoot

Polynomial = Any  # an element of a PolyRing over the integers
Coefficients = tuple[sp.Expr, ...]  # of a polynomial, from the highest power down

_LINE, _T = sp.ring("t", sp.ZZ)
_MAX_TO_CANCEL = 200  # terms; a longer sum is not divided by its denominators, which costs the square of its length
_MAX_TO_FACTOR = 240  # terms times variables; SymPy takes tenths of a second on more


class TooBig(Exception):
    """Multiplying out would take longer than the field's budget allows."""


class Conjugates(NamedTuple):
    """Distinct roots of one polynomial. Each is a leaf of the expressions, its negative or its reciprocal."""

    coefficients: Coefficients
    points: tuple[sp.Expr, ...]


class Factored(NamedTuple):
    """A number times powers of primitive polynomials. Products and quotients never multiply out."""

    number: Fraction
    powers: dict[Polynomial, int]

    def times(self, other: "Factored", power: int = 1) -> "Factored":
        powers = Counter(self.powers)
        powers.update({factor: order * power for factor, order in other.powers.items()})
        number = self.number * other.number**power
        return Factored(number, {factor: order for factor, order in powers.items() if order and number})

    def side(self, sign: int) -> "Factored":
        """The numerator for 1, which has the number, or the denominator for -1."""
        powers = {factor: sign * order for factor, order in self.powers.items() if sign * order > 0}
        return Factored(self.number if sign > 0 else Fraction(1), powers)


ONE, ZERO = Factored(Fraction(1), {}), Factored(Fraction(0), {})


class RootField:
    """The field of the leaves of some expressions. A leaf is whatever is no sum, product, integer power or fraction.

    Square roots, `I` and named roots of polynomials bring their own relations, and `conjugates` adds those of symbols.
    Other leaves count as independent. `budget` bounds the number of products of terms.

    >>> a, r, q = sp.symbols("a r q")
    >>> field = RootField([a, r, q], [Conjugates((1, -a, 1), (r, q))])
    >>> field.is_zero(1 / r + 1 / q - a), field.is_zero(r - q)
    (True, False)
    """

    def __init__(
        self, expressions: Iterable[sp.Expr], conjugates: Iterable[Conjugates] = (), budget: int = 10**5
    ) -> None:
        self.conjugates, self.budget = list(conjugates), budget
        leaves = leaves_of(*expressions, *(sp.S(part) for each in self.conjugates for parts in each for part in parts))
        own = _own_relations(leaves)
        leaves |= leaves_of(*(part for each in own for part in each.coefficients))
        if any(leaf.is_Float or leaf.is_infinite or leaf is sp.nan for leaf in leaves):
            raise TooBig
        self.conjugates[:0] = _own_relations(leaves)
        self.ring = PolyRing(sorted(leaves, key=sp.default_sort_key) or [sp.Dummy()], sp.ZZ)
        self._known = {leaf: Factored(Fraction(1), {gen: 1}) for leaf, gen in zip(self.ring.symbols, self.ring.gens)}
        self._modules: dict[Conjugates, list[tuple[int, Polynomial]]] = {}

    def __call__(self, node: sp.Expr) -> Factored:
        """The expression as an element. Raises ZeroDivisionError if it divides by a sum that cancels."""
        if node not in self._known:
            if node.is_Rational:
                value = Factored(Fraction(node.p, node.q), {})
            elif node.is_Pow:
                base, power = as_integer_power(node)
                value = ONE.times(self(base), power)
            else:
                parts = [*map(self, node.args)]
                value = self.sum(parts) if node.is_Add else reduce(Factored.times, parts)
            self._known[node] = value
        return self._known[node]

    def is_zero(self, expression: sp.Expr) -> bool:
        """Whether the expression vanishes at the roots, for all values of the other leaves."""
        return not self.reduced(self(expression).side(1)).number

    def sum(self, terms: Sequence[Factored]) -> Factored:
        """Only the factors that the terms do not share are multiplied out."""
        terms = [term for term in terms if term.number]
        factors = dict.fromkeys(factor for term in terms for factor in term.powers)
        shared = {factor: min(term.powers.get(factor, 0) for term in terms) for factor in factors}
        common = Factored(Fraction(1, lcm(*(term.number.denominator for term in terms))), shared)
        total = self.ring.zero
        for term in terms:
            total += self.expanded(term.times(common, -1))
        return self.element(total, [factor for factor, order in shared.items() if order < 0]).times(common)

    def expanded(self, element: Factored) -> Polynomial:
        """An element without a denominator, multiplied out."""
        factors = sorted((factor for factor, order in element.powers.items() for _ in range(order)), key=len)
        return reduce(self.product, factors, self.ring(element.number.numerator))

    def product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self.budget -= len(first) * len(second)
        if self.budget < 0:
            raise TooBig
        return first * second

    def element(self, polynomial: Polynomial, divisors: Iterable[Polynomial] = ()) -> Factored:
        """A polynomial as an element, with its content, its monomial and any of the divisors taken out."""
        if not polynomial:
            return ZERO
        content, rest = polynomial.primitive()
        least, sign = tuple(map(min, zip(*rest))), 1 if rest.LC > 0 else -1
        rest, powers = rest.quo_term((least, sp.ZZ(sign))), Counter(dict(zip(self.ring.gens, least)))
        for divisor in divisors if 1 < len(rest) <= _MAX_TO_CANCEL else ():
            while len(divisor) > 1 and _may_divide(divisor, rest) and not (parts := rest.div(divisor))[1]:
                rest, powers[divisor] = parts[0], powers[divisor] + 1
        powers[rest] += rest != 1
        return Factored(Fraction(sign * int(content)), dict(+powers))

    def factored(self, element: Factored) -> Factored:
        """With irreducible factors, where they come quickly."""
        result = Factored(element.number, {})
        for factor, order in element.powers.items():
            for part, times in _irreducible(self.element(factor, set(element.powers) - {factor}).powers):
                result = result.times(self.element(part), order * times)
        return result

    def reduced(self, element: Factored, conjugates: Sequence[Conjugates] | None = None) -> Factored:
        """With each factor reduced by Cauchy's modules. The last roots are removed first, and so most fully."""
        modules = [module for each in conjugates or self.conjugates for module in self.modules(each)]
        result = Factored(element.number, {})
        for factor, order in element.powers.items():
            for place, module in reversed(modules):
                factor, multiplier = self.remainder(factor, module, place)
                result = result.times(multiplier, -order)
            result = result.times(self.element(factor), order)
        return result

    def modules(self, conjugates: Conjugates) -> list[tuple[int, Polynomial]]:
        """For each root in turn, the place of its leaf among the ring's generators and its relation."""
        if conjugates not in self._modules:
            coefficients, modules = [self(sp.S(each)) for each in conjugates.coefficients], []
            for point in map(self, conjugates.points):
                partial = coefficients[:1]  # Horner's rule gives the value, and the quotient for the next root
                for coefficient in coefficients[1:]:
                    partial.append(self.sum([partial[-1].times(point), coefficient]))
                coefficients, place = partial[:-1], self.ring.gens.index(*point.powers)
                relation = {f: order for f, order in partial[-1].powers.items() if order > 0 and f.degree(place)}
                modules.append((place, self.expanded(Factored(Fraction(1), relation))))
            self._modules[conjugates] = modules
        return self._modules[conjugates]

    def remainder(self, polynomial: Polynomial, divisor: Polynomial, place: int) -> tuple[Polynomial, Factored]:
        """The pseudo-remainder in one generator, and the factor by which it exceeds the true remainder."""
        if polynomial.degree(place) < divisor.degree(place):
            return polynomial, ONE
        rest, (*lower, leading), steps = by_powers(polynomial, place), by_powers(divisor, place), 0
        while len(rest) > len(lower):
            if top := rest.pop():
                rest, steps = [self.product(each, leading) for each in rest], steps + 1
                for power, coefficient in enumerate(lower, len(rest) - len(lower)):
                    rest[power] -= self.product(top, coefficient)
        total = sum((each * self.ring.gens[place] ** power for power, each in enumerate(rest)), self.ring.zero)
        return total, ONE.times(self.element(leading), steps)


def by_powers(polynomial: Polynomial, place: int) -> list[Polynomial]:
    """The coefficients in one generator, from the constant up."""
    parts: list[dict] = [{} for _ in range(max(polynomial.degree(place), 0) + 1)]
    for monomial, number in polynomial.items():
        parts[monomial[place]][(*monomial[:place], 0, *monomial[place + 1 :])] = number
    return [*map(polynomial.new, parts)]


def as_integer_power(node: sp.Expr) -> tuple[sp.Expr, int]:
    """A base and an integer exponent: a**(3/2) is sqrt(a) cubed. Any other expression is its own base."""
    if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
        return node.base if node.exp.q == 1 else sp.sqrt(node.base, evaluate=False), node.exp.p
    return node, 1


def leaves_of(*expressions: sp.Expr) -> set[sp.Expr]:
    leaves, seen, waiting = set(), set(), list(expressions)
    while waiting:
        if (node := as_integer_power(waiting.pop())[0]) not in seen and not node.is_Rational:
            seen.add(node)
            if node.is_Add or node.is_Mul:
                waiting += node.args
            elif as_integer_power(node)[1] != 1:
                waiting.append(node.base)
            else:
                leaves.add(node)
                waiting += [node.base] if node.is_Pow and node.exp == sp.S.Half else []
    return leaves


def _own_relations(leaves: Iterable[sp.Expr]) -> list[Conjugates]:
    """Those of the leaves that know their polynomial. Inner ones come first, since the outer ones depend on them."""
    points: dict[Coefficients, list[sp.Expr]] = {}
    for leaf in sorted(leaves, key=sp.default_sort_key):
        if leaf == sp.I or (leaf.is_Pow and leaf.exp == sp.S.Half):
            points[sp.S.One, sp.S.Zero, sp.S.One if leaf == sp.I else -leaf.base] = [leaf]
        elif isinstance(leaf, PolynomialRoot | RankedRoot):
            point = leaf.side.point(leaf) if isinstance(leaf, RankedRoot) else leaf
            points.setdefault(leaf.coefficients, []).append(point)
    by_depth = sorted(points, key=lambda each: len(sp.Tuple(*each).atoms(sp.Function, sp.Pow, type(sp.I))))
    return [Conjugates(coefficients, tuple(points[coefficients])) for coefficients in by_depth]


def _may_divide(divisor: Polynomial, polynomial: Polynomial) -> bool:
    """A quick test that most non-divisors fail: the values at one integer point must divide each other."""
    below, above = (_at_primes(each) for each in (divisor, polynomial))
    return not below or above % below == 0


def _at_primes(polynomial: Polynomial) -> int:
    total = 0
    for monomial, number in polynomial.items():
        for place, power in enumerate(monomial):
            number *= (101 + 6 * place * place) ** power
        total += number
    return total


def _irreducible(powers: dict[Polynomial, int]) -> Iterator[tuple[Polynomial, int]]:
    return ((part, order * times) for factor, order in powers.items() for part, times in _factor_list(factor))


def _is_irreducible_on_a_line(polynomial: Polynomial) -> bool:
    """A quick test that most irreducible polynomials pass. Factors would remain factors along any line."""
    lines = [(2 + place) * _T + (3 + 5 * place * place) % 37 for place in range(polynomial.ring.ngens)]
    along = _LINE.zero
    for monomial, number in polynomial.items():
        along += prod((line**power for line, power in zip(lines, monomial) if power), start=_LINE(number))
    keeps_degree = along.degree() == max(map(sum, polynomial))
    return keeps_degree and [times for _, times in along.factor_list()[1]] == [1]


@lru_cache(maxsize=4096)
def _factor_list(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    degrees = polynomial.degrees()
    linear = (by_powers(polynomial, place) for place, degree in enumerate(degrees) if degree == 1)
    if len(polynomial) * sum(map(bool, degrees)) > _MAX_TO_FACTOR or any(1 in map(len, parts) for parts in linear):
        return [(polynomial, 1)]
    if _is_irreducible_on_a_line(polynomial):
        return [(polynomial, 1)]
    # The time of factoring grows with the number of generators, even of those that do not occur.
    ring = polynomial.ring
    small = PolyRing([symbol for symbol, degree in zip(ring.symbols, degrees) if degree], sp.ZZ)
    return [(part.set_ring(ring), times) for part, times in _factors(polynomial.set_ring(small))]


def _factors(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    """Factors that lack a generator come off by gcds. SymPy's search would lift them, which can take minutes."""
    for place, degree in enumerate(polynomial.degrees()):
        coefficients = sorted(filter(None, by_powers(polynomial, place)), key=len)
        if degree and not (content := reduce(lambda first, second: first.gcd(second), coefficients)).is_ground:
            content = content if content.LC > 0 else -content
            return _factors(content) + _factors(polynomial.quo(content))
    if polynomial.is_ground:
        return []
    return [(polynomial, 1)] if 1 in polynomial.degrees() else polynomial.factor_list()[1]
