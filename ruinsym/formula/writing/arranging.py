"""The order in which a reader expects terms and factors. LaTeX and plain text share it."""

import cmath
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ...algebra.laplace import as_integrals
from ...kernel import Operation
from ...symbols import VARIABLES, s

_AMOUNTS = tuple(variable for variable in VARIABLES if variable != s)
_OPERATORS = (sp.Sum, sp.Product, sp.Integral, sp.InverseLaplaceTransform, sp.Derivative)
_MOST_TERMS_SORTED_BY_SYMPY = 12
_LONGEST_NUMBER = 28  # characters of an exact number that is still easier to read than its decimals
_LARGEST_IN_A_FRACTION = 10**5


class Factors(NamedTuple):
    """A product as a signed fraction, and then its functions of the variables."""

    is_negative: bool
    above: list[sp.Expr]
    below: list[sp.Expr]
    after: list[sp.Expr]


class Arrangement:
    """`sample` has typical values of parameters and names, which tell decays and signs."""

    def __init__(self, sample: Mapping[sp.Basic, complex]) -> None:
        self._sample = {name: sp.sympify(value) for name, value in sample.items() if name not in VARIABLES}

    def terms(self, total: sp.Expr) -> list[sp.Expr]:
        """From the slowest decay to the fastest; a polynomial from its highest power down; else a positive term first."""
        terms = (
            total.as_ordered_terms()
            if len(total.args) <= _MOST_TERMS_SORTED_BY_SYMPY
            else list(sp.Add.make_args(total))
        )
        main, degree = _main_symbol(terms)
        keys = {
            term: (*self._shape(term), degree < 2 and term != 1, -_degree(term, main), term.is_number) for term in terms
        }
        terms.sort(key=keys.__getitem__)
        if degree < 2 and not any(any(keys[term][0]) for term in terms):
            first = next((term for term in terms if not self.factors(term).is_negative), terms[0])
            terms.sort(key=lambda term: term is not first)
        return terms

    def factors(self, product: sp.Expr) -> Factors:
        number, above, below, after = sp.S.One, [], [], []
        for factor in _flat(product):
            base, power = factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One)
            if base.is_Add and power.is_Integer and factor is not product:
                content, base = self._primitive(base)
                number, factor = number * content**power, sp.Pow(base, power)
            if factor.is_Number:
                number *= factor
            elif power.is_Number and power < 0:
                below.append(base**-power)
            else:
                (after if _place(factor) else above).append(factor)
        size = abs(number)
        top, bottom = (size.p, size.q) if size.is_Rational and not is_decimal(size) else (size, 1)
        above, below, after = (sorted(each, key=_factor_key) for each in (above, below, after))
        shown = [[sp.sympify(part)] if part != 1 and part != 1.0 else [] for part in (top, bottom)]
        return Factors(bool(number.is_extended_negative), shown[0] + above, shown[1] + below, after)

    def value(self, expression: sp.Expr) -> complex | None:
        try:
            return complex(expression.xreplace(self._sample))
        except TypeError:
            return None

    def _primitive(self, total: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A sum as a number times a sum that is positive, and free of fractions if it is a number."""
        content = sp.S.One
        if total.is_number and not total.has(sp.Float, Operation):
            content, total = total.primitive()
        value = None if total.has(*VARIABLES, Operation, *_OPERATORS) else self.value(total)
        is_negative = all(term.could_extract_minus_sign() for term in total.args) or (
            value is not None and value.real < 0
        )
        return (-content, -total) if is_negative else (content, total)

    def _shape(self, term: sp.Expr) -> tuple[Any, ...]:
        rates, powers, waves = dict.fromkeys(_AMOUNTS, 0j), dict.fromkeys(_AMOUNTS, 0), []
        for factor in _flat(term):
            base, power = factor.as_base_exp()
            if base in powers and power.is_Integer:
                powers[base] += int(power)
            elif isinstance(factor, sp.sin | sp.cos):
                waves += [abs(self.value(factor.args[0].diff(each)) or 0) for each in _AMOUNTS]
            elif power.has(*_AMOUNTS):
                scale = cmath.log(self.value(base) or 1)
                for variable in power.free_symbols & set(_AMOUNTS):
                    rates[variable] += scale * (self.value(power.replace(sp.floor, sp.Id).diff(variable)) or 0)
        order = max((each.derivative_count for each in term.atoms(sp.Derivative)), default=0)
        decays = [float(f"{-rate.real:.10g}") for rate in rates.values()]
        is_known = not term.has(AppliedUndef, *_OPERATORS)
        return decays, waves, list(powers.values()), term.has(sp.sin), -order, is_known and term.has(*_AMOUNTS)


def readable(expression: sp.Basic) -> sp.Basic:
    """With tables as the integrals that they stand for, and unwieldy exact numbers as Floats."""
    return _short_numbers(as_integrals(expression))


def is_decimal(number: sp.Rational) -> bool:
    """Whether 0.123 reads better than 123/1000, or the fraction is too long to read at all."""
    is_typed = number.q >= 100 and 10**12 % number.q == 0
    return is_typed or max(abs(number.p), number.q) > _LARGEST_IN_A_FRACTION ** (2 if number.q == 1 else 1)


def _short_numbers(node: sp.Basic) -> sp.Basic:
    if node.is_Atom or not isinstance(node, sp.Basic):
        return node
    if isinstance(node, sp.Expr) and node.is_number and not node.has(*_OPERATORS):
        return node.evalf(20) if node.has(Operation) or len(str(node)) > _LONGEST_NUMBER else node
    parts = [_short_numbers(part) for part in node.args]
    return node if all(new is old for new, old in zip(parts, node.args)) else node.func(*parts)


def _flat(product: sp.Expr) -> list[sp.Expr]:
    return [each for factor in product.args for each in _flat(factor)] if product.is_Mul else [product]


def _place(factor: sp.Expr) -> int:
    """0 for what belongs in the fraction; else the place behind it."""
    if isinstance(factor, sp.Piecewise) or getattr(factor, "is_tall", False):
        return 5
    if isinstance(factor, _OPERATORS):
        return 6
    if isinstance(factor, sp.exp):
        return 2 if factor.has(*_AMOUNTS) else 0
    if factor.has(*_OPERATORS) and factor.is_Add:
        return 5
    if not factor.has(*_AMOUNTS):
        return 0
    return (
        3
        if isinstance(factor, sp.sin | sp.cos)
        else 4
        if factor.is_Function
        else 2
        if factor.as_base_exp()[1].has(*_AMOUNTS)
        else 1
    )


def _factor_key(factor: sp.Expr) -> tuple[Any, ...]:
    base = factor.as_base_exp()[0] if factor.is_Pow else factor
    kind = 3 if base.is_Function else 2 if base.is_Add else 0 if base.is_number else 1
    name = str(base) if base.is_Atom or isinstance(base, sp.Indexed) else ""
    # Greek parameters, then Latin ones, then roots and constants, then s.
    return (
        _place(factor),
        kind,
        base == s,
        name[:1].isupper() or name.startswith("rho"),
        len(name.partition("_")[0]) == 1,
        sp.default_sort_key(base),
    )


def _degree(term: sp.Expr, symbol: sp.Expr | None) -> int:
    powers = (factor.as_base_exp() for factor in _flat(term))
    return sum(int(power) for base, power in powers if base == symbol and power.is_Integer)


def _main_symbol(terms: list[sp.Expr]) -> tuple[sp.Expr | None, int]:
    """The symbol in which the sum is a polynomial, s if it can be, with its degree there."""
    bases = {factor.as_base_exp()[0] for term in terms for factor in _flat(term)} - set(_AMOUNTS)
    symbols = sorted((base for base in bases if base.is_Symbol or isinstance(base, sp.Indexed | AppliedUndef)), key=str)
    degrees = {symbol: max(_degree(term, symbol) for term in terms) for symbol in symbols}
    main = s if s in degrees else max(degrees, key=degrees.__getitem__, default=None)
    if main is None or (main != s and degrees[main] < 2):
        return None, 0
    return main, degrees[main] if len(terms) > 2 else 1
