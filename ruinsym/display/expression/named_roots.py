"""The roots of an equation with parameters: written out for linear and quadratic factors, else named."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import sympy as sp

from ...algebra.indexed import PlanSymbol
from ...symbols import s
from .glossary import Glossary
from .numbers import complex_decimal
from .tidying import Fractions, Quadratic, TooBig, size, small

_HIGHEST_FACTORED_POWER = 60

Matrix = Sequence[Sequence[sp.Expr]]
Coefficients = tuple[sp.Expr, ...]  # from the highest power down


class Family(NamedTuple):
    """The determinant of the matrix is 0 where s is `sign` times a member. `values` are the members at the sample."""

    name: PlanSymbol
    sign: int
    values: Sequence[Any]
    matrix: Matrix


def determinant_equation(matrix: Matrix, at: sp.Expr) -> sp.Eq:
    """Unexpanded, so that it is as short as the matrix."""
    entries = sp.ImmutableMatrix([[entry.xreplace({s: at}) for entry in row] for row in matrix])
    return sp.Eq(entries[0] if entries.rows == 1 else sp.Determinant(entries), 0, evaluate=False)


def polynomial_factors(matrix: Matrix) -> list[Coefficients]:
    """The irreducible factors of the determinant's numerator; none if that is large or no polynomial in s."""
    powers = (node.exp for row in matrix for entry in row for node in entry.atoms(sp.Pow) if node.exp.is_Integer)
    if any(abs(power) > _HIGHEST_FACTORED_POWER for power in powers):
        return []
    try:
        fractions = Fractions([s, *(entry for row in matrix for entry in row)])
        symbols = fractions.field.symbols
        if any(leaf != s and leaf.has(s) for leaf in symbols):
            return []
        numerator, place = _determinant([[*map(fractions, row)] for row in matrix]).numer, symbols.index(s)
    except TooBig:
        return []
    return [
        tuple(factor.coeff_wrt(place, power).as_expr() for power in range(factor.degree(place), -1, -1))
        for factor, _ in numerator.factor_list()[1]
        if factor.degree(place) > 0
    ]


class RootWriter:
    """Writes the members of families of roots. Two families of one equation share its factors."""

    def __init__(self, glossary: Glossary, digits: int) -> None:
        self.glossary, self.sample, self.digits = glossary, glossary.sample, digits
        self._factors: dict[Any, list[Coefficients]] = {}
        self._written: dict[tuple[Coefficients | None, int], list[tuple[Any, sp.Expr]]] = defaultdict(list)
        self._quadratics: dict[Coefficients, list[tuple[sp.Symbol, int]]] = defaultdict(list)

    def family(self, family: Family, is_numeric: bool, is_ranked: bool) -> list[sp.Expr]:
        """If `is_ranked`, the order of the members must hold for all parameters."""
        name, sign, values, matrix = family
        key = tuple(map(tuple, matrix))
        if key not in self._factors:
            self._factors[key] = polynomial_factors(matrix)
        factors = self._factors[key]
        own = [self._factor_with(sign * value, factors) if value else None for value in values]
        if is_ranked and len(set(own) - {None}) > 1:
            # The roots of different factors can overtake each other.
            product = sp.Mul(*(_polynomial(factor, s) for factor in set(own) if factor))
            own, matrix = [None] * len(values), [[product]]
        members = []
        for index, (value, factor) in enumerate(zip(values, own)):
            symbol = self.glossary.names.symbol(name, [index] if len(values) > 1 else [])
            if not value:
                members.append(sp.S.Zero)
            elif twins := [each for known, each in self._written[factor, sign] if factor and _is_near(known, value)]:
                members.append(twins[0])  # the same root of another family
            elif factor and len(factor) == 2:
                members.append(self.glossary.tidied(-sign * factor[1] / factor[0]))
            elif factor and len(factor) == 3:
                members.append(self._quadratic(symbol, sign, value, factor))
            elif is_numeric:
                members.append(complex_decimal(value, self.digits))
            else:
                fixing = ([[_polynomial(self._tidy(factor, sign), s)]], symbol) if factor else (matrix, sign * symbol)
                members.append(self.glossary.fix(symbol, determinant_equation(*fixing), value))
        for value, factor, each in zip(values, own, members):
            self._written[factor, sign].append((value, each))
        return members

    def _factor_with(self, root: Any, factors: Sequence[Coefficients]) -> Coefficients | None:
        for factor in factors:
            terms = [self.sample.value(each) * root**power for power, each in enumerate(reversed(factor))]
            if abs(sum(terms)) < 10 ** (3 - self.sample.digits) * max(map(abs, terms)):
                return factor
        return None

    def _tidy(self, factor: Coefficients, sign: int) -> Coefficients:
        """The polynomial in sign * s, with a positive leading coefficient."""
        signed = [each * sign**power for power, each in enumerate(factor)]
        flip = -1 if self.sample.is_negative(signed[0]) else 1
        return tuple(self.glossary.tidied(flip * each) for each in signed)

    def _quadratic(self, symbol: sp.Symbol, sign: int, value: Any, factor: Coefficients) -> sp.Expr:
        a, b, c = self._tidy(factor, sign)
        square = (-b if self.sample.is_negative(b) else b) ** 2
        discriminant = min(self.glossary.tidied(square - 4 * a * c), square + sp.factor_terms(-4 * a * c), key=size)
        # A factor of the leading coefficient keeps its sign, so its square may leave the root.
        inside, leading = discriminant.as_powers_dict(), a.as_powers_dict()
        outside = sp.Mul(*(base ** (inside[base] // 2) for base in leading if base in inside and base.is_Symbol))
        radical, a, b = sp.sqrt(discriminant / outside**2), a / outside, b / outside
        both = [(-b + side * radical) / (2 * a) for side in (1, -1)]
        self.glossary.abbreviate(symbol, min(both, key=lambda root: abs(self.sample.value(root) - value)))
        self._quadratics[factor].append((symbol, sign))
        self.glossary.quadratics = [
            Quadratic(tuple(side * root for root, side in roots), -each[1] / each[0], each[2] / each[0])
            for each, roots in self._quadratics.items()
        ]
        return symbol


def has_repeats(values: Sequence[Any]) -> bool:
    return any(_is_near(first, second) for first, second in combinations(values, 2))


def _is_near(first: Any, second: Any) -> bool:
    return abs(first - second) <= 1e-10 * abs(first)


def _polynomial(coefficients: Coefficients, at: sp.Expr) -> sp.Expr:
    return sp.Add(*(each * at**power for power, each in enumerate(reversed(coefficients))))


def _determinant(rows: Sequence[Sequence[Any]]) -> Any:
    if len(rows) == 1:
        return rows[0][0]
    total = rows[0][0].field.zero
    for place, entry in enumerate(rows[0]):
        if entry:
            minor = _determinant([[*row[:place], *row[place + 1 :]] for row in rows[1:]])
            total = small(total + (-1) ** place * small(entry * minor))
    return total
