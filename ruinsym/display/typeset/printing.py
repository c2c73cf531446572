"""What LaTeX and plain text share: signs, products and numbers."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from .arranging import Arrangement, is_decimal


class Arranged:
    """Sums and products in the order of an `Arrangement`. A subclass supplies the signs between them."""

    _print: Any

    def arrange(self, digits: int, sample: Mapping[sp.Basic, complex]) -> None:
        self.digits, self.arrangement = digits, Arrangement(sample)

    def signed(self, terms: list[sp.Expr]) -> Iterator[str]:
        """Each term with its sign, which the first lacks if it is a plus."""
        for place, term in enumerate(terms):
            is_negative, body = self._unsigned(term)
            yield ("-" * is_negative if not place else "- " if is_negative else "+ ") + body

    def _print_Add(self, total: sp.Expr, order: Any = None) -> str:
        return " ".join(self.signed(self.arrangement.terms(total)))

    def _print_Mul(self, product: sp.Expr) -> str:
        return next(self.signed([product]))

    def _print_Float(self, number: sp.Expr) -> str:
        mantissa, _, power = f"{Decimal(str(number)):.{self.digits - 1}e}".partition("e")
        is_exact = Decimal(f"{mantissa}e{power}") == Decimal(str(number))
        if not -5 < int(power) < self.digits:
            return self._scientific(mantissa.rstrip("0").rstrip(".") if is_exact else mantissa, int(power))
        shown = f"{Decimal(f'{mantissa}e{power}'):f}"
        return shown.rstrip("0").rstrip(".") if is_exact and "." in shown else shown

    def _print_Rational(self, number: sp.Rational) -> str:
        if is_decimal(number):
            return self._print_Float(sp.Float(number, self.digits + 15))
        return str(number.p) if number.q == 1 else self._print_Mul(number)

    _print_Integer = _print_Half = _print_Rational

    def _unsigned(self, term: sp.Expr) -> tuple[bool, str]:
        is_negative, above, below, after = self.arrangement.factors(term)
        if len(factors := above + after) == 1 and not below and not factors[0].is_Add:
            return is_negative, self._print(factors[0])
        return is_negative, self._quotient(above, below, after)

    def _inline(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        under = self._product(below)
        return (self._product(above) or "1") + (
            f"/{self.bracketed(under) if len(below) > 1 else under}" if below else ""
        )

    def _factor(self, factor: sp.Expr) -> str:
        return self.bracketed(self._print(factor)) if factor.is_Add else self._print(factor)

    def _base(self, base: sp.Expr) -> str:
        is_plain = base.is_Symbol or (base.is_Integer and base > 0) or isinstance(base, sp.Indexed | AppliedUndef)
        return self._print(base) if is_plain or (base.is_Float and base > 1e-4) else self.bracketed(self._print(base))

    def bracketed(self, body: str) -> str:
        return f"({body})"

    def _product(self, factors: list[sp.Expr]) -> str:
        raise NotImplementedError

    def _quotient(self, above: list[sp.Expr], below: list[sp.Expr], after: list[sp.Expr]) -> str:
        raise NotImplementedError

    def _scientific(self, mantissa: str, power: int) -> str:
        raise NotImplementedError
