"""Exact names for the roots of polynomials, with numbers or parameters as coefficients."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from ..core.arithmetic import DOUBLE, Arithmetic, Array, multiprecision
from ..core.kernel import Operation
from ..core.polynomials import polynomial_roots, precise_roots


class PolynomialRoot(Operation):
    """`PolynomialRoot(index, *coefficients)`: a root, counted from 0 by rising real and then imaginary part.

    The coefficients run from the highest power down, and may hold parameters.

    >>> PolynomialRoot(2, 1, 0, 0, -2).evalf(10)
    1.259921050
    """

    @property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        return self.args[1:]

    @property
    def siblings(self) -> tuple["PolynomialRoot", ...]:
        """All roots of the same polynomial."""
        return tuple(PolynomialRoot(index, *self.coefficients) for index in range(len(self.coefficients) - 1))

    def polynomial(self, at: sp.Expr) -> sp.Expr:
        return sp.Add(*(coefficient * at**power for power, coefficient in enumerate(reversed(self.coefficients))))

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return () if self.is_number else self.coefficients

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        if not operands:
            return (DOUBLE if arithmetic.dtype.kind == "f" else arithmetic).constant(self)
        return polynomial_roots(arithmetic, *operands)[..., int(self.args[0])]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if argindex == 1:
            return sp.S.Zero
        at = sp.Dummy()
        return -(self ** (len(self.args) - argindex)) / self.polynomial(at).diff(at).xreplace({at: self})

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        digits = 30 * (prec // 90 + 1)  # a few precisions serve all requests, so the cache is hit
        # Twice the digits leave enough at a double root, and each degree can cost another digit or two.
        precise = multiprecision(2 * digits + 10 * (1 + len(self.coefficients) // 5))
        root = precise_roots(tuple(map(precise.constant, self.coefficients)), digits + 2)[int(self.args[0])]
        real, imaginary = (
            sp.Float(part, precision=prec) if abs(part) * 10**digits > abs(root) else sp.S.Zero
            for part in (root.real, root.imag)
        )
        return real + sp.I * imaginary

    def _eval_is_extended_real(self) -> bool | None:
        value = self._eval_evalf(89)
        return None if value is None else not value.has(sp.I)

    def _eval_is_finite(self) -> bool:
        return True

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        polynomial = printer._print(self.polynomial(sp.Symbol("zeta")))
        text = rf"\operatorname{{root}}_{{{self.args[0]}}}\left({polynomial}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


def roots_of(coefficients: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The roots of an irreducible polynomial, highest power first: written out up to degree 2, else named."""
    if len(coefficients) == 2:
        return [-coefficients[1] / coefficients[0]]
    if len(coefficients) == 3:
        a, b, c = coefficients
        discriminant = sp.factor_terms(sp.expand(b * b - 4 * a * c))
        # An even power of a real parameter is positive, which SymPy cannot know of a plain symbol.
        squares = [(base, power // 2) for base, power in discriminant.as_powers_dict().items() if power.is_even]
        outside = sp.Mul(*(base**power for base, power in squares))
        radical = outside * sp.sqrt(discriminant / outside**2)
        return [(-b - radical) / (2 * a), (-b + radical) / (2 * a)]
    return list(PolynomialRoot(0, *coefficients).siblings)
