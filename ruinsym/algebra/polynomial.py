"""Polynomials with any number of terms, as expressions that stay short."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..core.arithmetic import Arithmetic, Array, Multiprecision
from ..core.kernel import Opaque
from ..core.products import PAIR_DIGITS, horner
from .indexed import Differentiator, Structural

_MAX_WRITTEN_TERMS = 32
_BLOCK = 32  # powers that one matrix product handles, between two steps of Horner's rule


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
            factor * Polynomial(Opaque(_Coefficients(tuple(group))), at)
            if len(group) > _MAX_WRITTEN_TERMS
            else sp.Add(*(number * factor * at**power for power, number in group))
            for factor, group in by_factor.items()
        )
    )


def multiplied_out(expression: sp.Basic) -> sp.Basic:
    """The expression with every term of its polynomials written."""
    return expression.xreplace({node: node.written for node in expression.atoms(Polynomial)})


class _Coefficients:
    def __init__(self, terms: tuple[tuple[int, sp.Rational], ...]) -> None:
        self.terms, self._hash = terms, hash(terms)
        self._blocks: dict[Arithmetic, np.ndarray] = {}

    def blocks(self, arithmetic: Arithmetic) -> np.ndarray:
        """One column for each run of powers."""
        if arithmetic not in self._blocks:
            dense = np.zeros(_BLOCK * (max(self.terms)[0] // _BLOCK + 1), arithmetic.dtype)
            dense[[power for power, _ in self.terms]] = [arithmetic.constant(number) for _, number in self.terms]
            self._blocks[arithmetic] = dense.reshape(-1, _BLOCK).T
        return self._blocks[arithmetic]

    @cached_property
    def derivative(self) -> "_Coefficients":
        return _Coefficients(tuple((power - 1, power * number) for power, number in self.terms if power))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Coefficients) and self.terms == other.terms

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return _Coefficients, (self.terms,)


class Polynomial(Structural):
    """The polynomial with the rational coefficients `args[0]`, at `args[1]`."""

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return self.args[1:]

    @property
    def written(self) -> sp.Expr:
        return sp.Add(*(number * self.args[1] ** power for power, number in self.args[0].value.terms))

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        at = np.asarray(operands[0], arithmetic.dtype)
        if isinstance(arithmetic, Multiprecision) and arithmetic.digits == PAIR_DIGITS and at.size > _BLOCK:
            values = horner(arithmetic, self.args[0].value.blocks(arithmetic).T.ravel(), at)
            if values is not None:
                return values
        powers = np.cumprod(np.stack([at * 0 + 1, *[at] * _BLOCK], -1), -1)
        sums = powers[..., :-1] @ self.args[0].value.blocks(arithmetic)
        result = sums[..., -1]
        for column in range(sums.shape[-1] - 2, -1, -1):
            result = result * powers[..., -1] + sums[..., column]
        return result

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
