"""Polynomials with any number of terms, as expressions that stay short."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import sympy as sp

from ..core.arithmetic import Arithmetic, Array
from ..core.kernel import Opaque
from ..core.polynomials import SparsePolynomial
from .indexed import Differentiator, Structural

_MAX_WRITTEN_TERMS = 32  # longer sums are slow in SymPy, and become one `Polynomial` node


def polynomial(terms: Iterable[tuple[int, sp.Expr]], at: sp.Expr) -> sp.Expr:
    """The sum of coefficient * at**power over the pairs (power, coefficient).

    >>> z = sp.Symbol("z")
    >>> polynomial([(0, sp.S(3)), (2, sp.S.Half)], z)
    z**2/2 + 3
    """
    by_factor = defaultdict(list)
    for power, coefficient in terms:
        number, factor = coefficient.as_coeff_Mul(rational=True)
        by_factor[factor].append((power, number))
    return sp.Add(
        *(
            factor * Polynomial(Opaque(SparsePolynomial(tuple(group))), at)
            if len(group) > _MAX_WRITTEN_TERMS
            else sp.Add(*(number * factor * at**power for power, number in group))
            for factor, group in by_factor.items()
        )
    )


def multiplied_out(expression: sp.Basic) -> sp.Basic:
    """The expression with every term of its polynomials written."""
    return expression.xreplace({node: node.written for node in expression.atoms(Polynomial)})


class Polynomial(Structural):
    """The polynomial with the rational coefficients `args[0]`, at `args[1]`."""

    operand_places = slice(1, None)

    @property
    def written(self) -> sp.Expr:
        return sp.Add(*(number * self.args[1] ** power for power, number in self.args[0].value.terms))

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return self.args[0].value.values(arithmetic, operands[0])

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        coefficients, at = self.args
        return Polynomial(Opaque(coefficients.value.derivative), at) * derive(at)

    def _shortened(self, show: Any, dots: str) -> str:
        terms = self.args[0].value.terms
        shown = [show(number * self.args[1] ** power) for power, number in (*terms[:2], terms[-1])]
        return " + ".join([*shown[:2], dots, shown[2]])

    def _sympystr(self, printer: Any) -> str:
        return f"({self._shortened(printer._print, '...')})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        body = self._shortened(printer._print, r"\cdots")
        return rf"\left({body}\right)" + ("" if exp is None else f"^{{{exp}}}")
