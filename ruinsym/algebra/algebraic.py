"""Exact names for the roots of polynomials, with numbers or parameters as coefficients."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..core.arithmetic import DOUBLE, Arithmetic, Array, multiprecision
from ..core.kernel import Operation
from ..errors import AccuracyError

_TILT = 1e-6  # sorting along a slightly tilted axis orders conjugates, whose real parts differ by rounding only
_MAX_ITERATIONS = 500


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
        if arithmetic.dtype.kind == "f":
            arithmetic = DOUBLE
        if not operands:
            return arithmetic.constant(self)
        coefficients = np.stack(np.broadcast_arrays(*map(arithmetic.array, operands)), axis=-1)
        return _all_roots(arithmetic, coefficients, arithmetic.epsilon**0.6)[0][..., int(self.args[0])]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if argindex == 1:
            return sp.S.Zero
        at = sp.Dummy()
        return -(self ** (len(self.args) - argindex)) / self.polynomial(at).diff(at).xreplace({at: self})

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        digits = 30 * (prec // 90 + 1)  # a few precisions serve all requests, so the cache is hit
        root = _numeric_roots(self.coefficients, digits)[int(self.args[0])]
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


@lru_cache(maxsize=256)
def _numeric_roots(coefficients: tuple[sp.Expr, ...], digits: int) -> Array:
    # Twice the digits leave enough at a double root, and each degree can cost another digit or two.
    arithmetic = multiprecision(2 * digits + 10 * (1 + len(coefficients) // 5))
    values = np.array([arithmetic.constant(coefficient) for coefficient in coefficients], dtype=object)
    roots, converged = _all_roots(arithmetic, values, arithmetic.context.mpf(10) ** (-digits - 2))
    if not converged:
        raise AccuracyError(f"The roots of the polynomial with coefficients {coefficients} could not be separated.")
    return roots


def _all_roots(arithmetic: Arithmetic, coefficients: Array, tolerance: Any) -> tuple[Array, bool]:
    """Aberth's iteration on polynomials along the last axis: the sorted roots, and whether they all settled."""
    monic = coefficients * arithmetic.reciprocal(coefficients[..., :1])
    roots = arithmetic.array(_seeds(arithmetic.floats(monic).astype(complex)))
    others = 1 - np.eye(roots.shape[-1], dtype=int)
    for _ in range(_MAX_ITERATIONS if arithmetic.dtype == object else 40):
        value, slope = roots * 0 + 1, roots * 0
        for index in range(1, monic.shape[-1]):
            value, slope = value * roots + monic[..., index, None], slope * roots + value
        gaps = roots[..., :, None] - roots[..., None, :] + (1 - others)
        step = value * arithmetic.reciprocal(slope - value * (arithmetic.reciprocal(gaps) * others).sum(axis=-1))
        roots = roots - step
        if converged := not np.any(abs(step) > abs(roots) * tolerance):
            break
    floats = arithmetic.floats(roots)
    return np.take_along_axis(roots, np.argsort(floats.real + _TILT * floats.imag, axis=-1), axis=-1), converged


def _seeds(monic: np.ndarray) -> np.ndarray:
    degree = monic.shape[-1] - 1
    companion = np.zeros((*monic.shape[:-1], degree, degree), dtype=complex) + np.eye(degree, k=-1)
    companion[..., 0, :] = -np.where(np.isfinite(monic), monic, 1)[..., 1:]
    # The iteration would never break a symmetry of its seeds.
    return np.linalg.eigvals(companion) * (1 + 1e-9 * np.exp(1j * np.arange(1, degree + 1)))
