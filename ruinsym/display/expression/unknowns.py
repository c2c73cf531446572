"""The unknowns of a plan with parameters: roots of determinants, and solutions of linear systems.

Small cases are written in closed form. Otherwise each unknown gets a name, and an equation in the glossary.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...algebra.indexed import Listed, PlanSymbol
from ...plan.steps import Solve
from ...symbols import s
from .names import Glossary
from .numbers import complex_decimal
from .tidying import Fractions, Quadratic, TooBig, size, small

_MAX_FACTORED_POWER = 60  # higher powers take long to multiply out and factor
_MAX_SOLVED = 3  # the order up to which Cramer's rule gives a readable solution

Matrix = Sequence[Sequence[sp.Expr]]
Coefficients = tuple[sp.Expr, ...]  # from the highest power down


class RootSet(NamedTuple):
    """The roots of one step, with their `values` at the sample. The matrix is singular at s = `sign` times a root."""

    name: PlanSymbol
    sign: int
    values: Sequence[Any]
    matrix: Matrix


def determinant_equation(matrix: Matrix, at: sp.Expr) -> sp.Eq:
    """det(matrix) = 0 at s = `at`. It is left unexpanded, so that it is as short as the matrix."""
    entries = sp.ImmutableMatrix([[entry.xreplace({s: at}) for entry in row] for row in matrix])
    return sp.Eq(entries[0] if entries.rows == 1 else sp.Determinant(entries), 0, evaluate=False)


def polynomial_factors(matrix: Matrix) -> list[Coefficients]:
    """The irreducible factors of the determinant's numerator; none if that is large or no polynomial in s."""
    powers = (node.exp for row in matrix for entry in row for node in entry.atoms(sp.Pow) if node.exp.is_Integer)
    if any(abs(power) > _MAX_FACTORED_POWER for power in powers):
        return []
    try:
        fractions = Fractions([s, *(entry for row in matrix for entry in row)])
        symbols = fractions.field.symbols
        if any(leaf != s and leaf.has(s) for leaf in symbols):
            return []
        numerator, place = _determinant([[*map(fractions, row)] for row in matrix], small).numer, symbols.index(s)
    except TooBig:
        return []
    return [
        tuple(factor.coeff_wrt(place, power).as_expr() for power in range(factor.degree(place), -1, -1))
        for factor, _ in numerator.factor_list()[1]
        if factor.degree(place) > 0
    ]


class RootWriter:
    """Writes roots: those of linear and quadratic factors exactly, and the others as Floats or names.

    The value of a root at the sample point tells which factor it belongs to.
    """

    def __init__(self, glossary: Glossary, digits: int) -> None:
        self.glossary, self.sample, self.digits = glossary, glossary.sample, digits
        self._factors: dict[Any, list[Coefficients]] = {}
        self._written: dict[tuple[Coefficients | None, int], list[tuple[Any, sp.Expr]]] = defaultdict(list)
        self._quadratics: dict[Coefficients, list[tuple[sp.Symbol, int]]] = defaultdict(list)

    def write(self, sought: RootSet, is_numeric: bool, is_ranked: bool) -> list[sp.Expr]:
        """The roots in the order of their values. With `is_numeric`, those of higher factors are Floats.

        With `is_ranked`, the plan picks roots by their rank, so the order must hold for all values of the parameters.
        """
        name, sign, values, matrix = sought
        key = tuple(map(tuple, matrix))
        if key not in self._factors:
            self._factors[key] = polynomial_factors(matrix)
        factors = self._factors[key]
        own = [self._factor_with(sign * value, factors) if value else None for value in values]
        if is_ranked and len(set(own) - {None}) > 1:
            # The roots of different factors can overtake each other.
            product = sp.Mul(*(_polynomial(factor, s) for factor in set(own) if factor))
            own, matrix = [None] * len(values), [[product]]
        roots = []
        for index, (value, factor) in enumerate(zip(values, own)):
            symbol = self.glossary.names.symbol(name, [index] if len(values) > 1 else [])
            if not value:
                roots.append(sp.S.Zero)
            elif twins := [each for known, each in self._written[factor, sign] if factor and _is_near(known, value)]:
                roots.append(twins[0])  # the same root, already written for another set
            elif factor and len(factor) == 2:
                roots.append(self.glossary.tidied(-sign * factor[1] / factor[0]))
            elif factor and len(factor) == 3:
                roots.append(self._quadratic(symbol, sign, value, factor))
            elif is_numeric:
                roots.append(complex_decimal(value, self.digits))
            else:
                fixing = ([[_polynomial(self._tidy(factor, sign), s)]], symbol) if factor else (matrix, sign * symbol)
                roots.append(self.glossary.fix(symbol, determinant_equation(*fixing), value))
        for value, factor, each in zip(values, own, roots):
            self._written[factor, sign].append((value, each))
        return roots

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
        """Defines the symbol as that root of the quadratic which has this value at the sample point."""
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


def border_of(step: Solve) -> sp.Expr:
    """The rank-one term that the plan added to a singular matrix to make it regular; 0 if there is none."""
    for term in sp.Add.make_args(step.matrix):
        if term.is_Mul and all(_is_constant_vector(factor) for factor in term.args):
            return term
    return sp.S.Zero


def is_null_vector(step: Solve) -> bool:
    """Whether the step seeks a null vector of its matrix without that term."""
    return step.right_side in border_of(step).args


def solved(glossary: Glossary, matrix: Matrix, side: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The solution of matrix @ unknowns = side: by Cramer's rule, or else as `symbols` that the glossary defines."""
    if len(matrix) <= _MAX_SOLVED:
        denominator = _determinant(matrix)
        return [
            _determinant([[*row[:k], entry, *row[k + 1 :]] for row, entry in zip(matrix, side)]) / denominator
            for k in range(len(matrix))
        ]
    context, value = glossary.sample.arithmetic.context, glossary.sample.value
    numbers = context.lu_solve([[*map(value, row)] for row in matrix], [*map(value, side)])
    for symbol, row, entry, number in zip(symbols, matrix, side, numbers):
        total = sp.Add(*(weight * unknown for weight, unknown in zip(row, symbols)))
        glossary.fix(symbol, sp.Eq(total, entry, evaluate=False), number)
    return list(symbols)


def solved_singular(
    glossary: Glossary, matrix: Matrix, side: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], pinned: sp.Expr
) -> list[sp.Expr]:
    """With a singular matrix: one unknown is `pinned`, and an equation that the others imply is left out.

    Results do not depend on the scale of a null vector, so 1 for the vector and 0 for its derivatives serve.
    """
    numbers = np.array([[glossary.sample.value(entry) for entry in row] for row in matrix]).astype(complex)
    left, _, right = np.linalg.svd(numbers)
    dropped, fixed = (int(np.argmax(abs(vector) > 1e-6)) for vector in (left[:, -1], right[-1]))
    kept = [place for place in range(len(matrix)) if place != dropped]
    rest = solved(
        glossary,
        [[entry for column, entry in enumerate(matrix[place]) if column != fixed] for place in kept],
        [side[place] - matrix[place][fixed] * pinned for place in kept],
        [symbol for column, symbol in enumerate(symbols) if column != fixed],
    )
    return [*rest[:fixed], pinned, *rest[fixed:]]


def _is_constant_vector(node: sp.Basic) -> bool:
    return isinstance(node, Listed) and all(member.is_Rational for member in node.operands)


def _determinant(rows: Sequence[Sequence[Any]], checked: Callable[[Any], Any] = lambda value: value) -> Any:
    """By Laplace's expansion, for expressions or elements of a field. Each product and sum passes `checked`."""
    if len(rows) == 1:
        return rows[0][0]
    terms = (
        checked((-1) ** k * entry * _determinant([[*row[:k], *row[k + 1 :]] for row in rows[1:]], checked))
        for k, entry in enumerate(rows[0])
        if entry != 0
    )
    return reduce(lambda total, term: checked(total + term), terms, next(terms, rows[0][0]))
