"""Functions for laws with large shapes, which SymPy would expand into numbers of millions of digits."""

import math
from typing import Any

import sympy as sp

from ..core.arithmetic import Arithmetic, Array, multiprecision
from ..core.kernel import Operation, kernel
from ..core.special_functions import gamma_density, gamma_share, log1p

_MAX_POWER = 100  # that stays a plain power, which is quicker and reads better
_MAX_DECADES = 100  # of scale**power; floats need room for the other factors


def is_steep(power: sp.Expr, scale: sp.Expr = sp.S.One) -> bool:
    """Whether (x / scale)**power, once multiplied out, would have terms beyond the range of floats."""
    if not power.is_number:
        return False
    decades = abs(math.log10(scale)) if scale.is_number and 1e-300 < scale < 1e300 else 0
    return bool(power > _MAX_POWER or (power > 4 and power * decades > _MAX_DECADES))


class _Inert(Operation):
    """A function that stays as it is at exact numbers, and prints as its formula."""

    is_smooth = runs_wide = True

    def formula(self) -> sp.Expr:
        """In plain SymPy terms, unevaluated."""
        raise NotImplementedError

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        precise = multiprecision(10 * (prec // 33) + 40)
        value = precise.array(kernel(self)(precise, {})[0])[()]
        real, imaginary = (sp.Float(part, precision=prec) for part in (value.real, value.imag))
        return real + sp.I * imaginary if imaginary else real

    def _sympystr(self, printer: Any) -> str:
        return printer.parenthesize(self.formula(), 60)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        body = printer._print(self.formula())
        return body if exp is None else rf"\left({body}\right)^{{{exp}}}"


class Log(_Inert):
    """log(w). SymPy turns exp(k * log(w)) into a power, but not exp(k * Log(w))."""

    @classmethod
    def eval(cls, w: sp.Expr) -> sp.Expr | None:
        return {sp.S.Zero: -sp.oo, sp.S.One: sp.S.Zero, sp.oo: sp.oo}.get(w)

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return arithmetic.call("log", operands[0])

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / self.args[0]

    def formula(self) -> sp.Expr:
        return sp.log(self.args[0], evaluate=False)


class LogOnePlus(_Inert):
    """log(1 + w), with all its digits for a small w."""

    @classmethod
    def eval(cls, w: sp.Expr) -> sp.Expr | None:
        return {sp.S.NegativeOne: -sp.oo, sp.S.Zero: sp.S.Zero, sp.oo: sp.oo}.get(w)

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return log1p(arithmetic, operands[0])

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])

    def formula(self) -> sp.Expr:
        return sp.log(1 + self.args[0], evaluate=False)


class GammaDensity(_Inert):
    """GammaDensity(shape, w) is w**(shape - 1) exp(-w) / gamma(shape), for a shape that is a number above 1."""

    @classmethod
    def eval(cls, shape: sp.Expr, w: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if w in (0, sp.oo) else None

    @property
    def scores(self) -> tuple[sp.Expr, ...]:
        shape, w = self.args
        return ((w - shape) / math.isqrt(int(shape)),)

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return gamma_density(arithmetic, self.args[0], operands[1])

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        shape, w = self.args
        if argindex == 1:
            return self * (Log(w) - sp.polygamma(0, shape, evaluate=False))
        return self * ((shape - 1) / w - 1)

    def formula(self) -> sp.Expr:
        shape, w = self.args
        below = sp.Pow(sp.gamma(shape, evaluate=False), -1, evaluate=False)
        return sp.Mul(sp.Pow(w, shape - 1, evaluate=False), sp.exp(-w), below, evaluate=False)


class GammaShare(_Inert):
    """GammaShare(shape, w, side) is the mass of that density above w if `side` is 1, and below w if it is -1.

    SciPy's functions lose their digits in the far tails of large shapes, and mpmath's series give up.
    """

    runs_wide = False

    @classmethod
    def eval(cls, shape: sp.Expr, w: sp.Expr, side: sp.Expr) -> sp.Expr | None:
        return {sp.S.Zero: (1 + side) / 2, sp.oo: (1 - side) / 2}.get(w)

    @property
    def scores(self) -> tuple[sp.Expr, ...]:
        return GammaDensity(*self.args[:2]).scores

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return gamma_share(arithmetic, self.args[0], operands[1], int(self.args[2]))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        shape, w, side = self.args
        return -side * GammaDensity(shape, w) if argindex == 2 else super().fdiff(argindex)

    def formula(self) -> sp.Expr:
        shape, w, side = self.args
        incomplete = (sp.uppergamma if side == 1 else sp.lowergamma)(shape, w, evaluate=False)
        return sp.Mul(incomplete, sp.Pow(sp.gamma(shape, evaluate=False), -1, evaluate=False), evaluate=False)
