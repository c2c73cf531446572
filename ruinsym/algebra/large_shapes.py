"""Functions for laws with large shapes, which SymPy would expand into numbers of millions of digits."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..core.arithmetic import Arithmetic, Array, Multiprecision, multiprecision
from ..core.kernel import Operation, kernel
from .constants import generic_value

_LARGEST_POWER = 100
_MAX_DECADES = 100  # of scale**power; floats need room for the other factors


def is_steep(power: sp.Expr, scale: sp.Expr = sp.S.One) -> bool:
    """Whether (x / scale)**power, once multiplied out, would have terms beyond the range of floats."""
    if not power.is_number:
        return False
    decades = abs(math.log10(scale)) if scale.is_number and 1e-300 < scale < 1e300 else 0
    return bool(power > _LARGEST_POWER or (power > 4 and power * decades > _MAX_DECADES))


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
        value = np.asarray(kernel(self)(precise, {})[0])[()]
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
        (w,) = operands
        # The sum's rounding error is known exactly, and is put back to first order.
        rounded = w + 1
        lost = (w - (rounded - 1)) * arithmetic.reciprocal(np.where(rounded == 0, 1, rounded))
        return arithmetic.call("log", rounded) + lost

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
        # Beside the value at the mode, no two terms of the exponent cancel by more than the root of the shape.
        mode = self.args[0] - 1
        power, ratio = arithmetic.constant(mode), operands[1] * arithmetic.constant(1 / mode)
        height = arithmetic.constant(_height_at_mode(mode, arithmetic.digits))
        return arithmetic.exp((arithmetic.call("log", ratio) - (ratio - 1)) * power) * height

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
        shape, w = (np.asarray(arithmetic.real(operand)) for operand in operands[:2])
        is_precise = isinstance(arithmetic, Multiprecision)
        expm1 = np.frompyfunc(multiprecision(arithmetic.digits).context.expm1, 1, 1) if is_precise else np.expm1
        # The smaller side is an integral over w exp(+-t), by a double-exponential rule on the scale of its integrand.
        sides, units = np.where(w > shape, 1, -1), 1 / (abs(w - shape) + math.sqrt(self.args[0]))
        count, total = 2 ** math.ceil(math.log2(arithmetic.digits / 1.2)), 0
        reach = math.ceil(count * math.log(5 * arithmetic.digits))
        for tau in arithmetic.real(arithmetic.array(np.arange(-reach, reach) / count)):
            fall = arithmetic.exp(-tau)
            node = arithmetic.exp(tau - fall)
            t = sides * units * node
            total = total + arithmetic.exp(shape * t - w * expm1(t)) * (node * (1 + fall))
        density = arithmetic.real(GammaDensity(self.args[0], sp.Dummy()).run(arithmetic, shape, w))
        smaller = np.where(density > 0, total * units * w * density / count, 0 * shape)
        return np.where(sides == int(self.args[2]), smaller, 1 - smaller)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        shape, w, side = self.args
        return -side * GammaDensity(shape, w) if argindex == 2 else super().fdiff(argindex)

    def formula(self) -> sp.Expr:
        shape, w, side = self.args
        incomplete = (sp.uppergamma if side == 1 else sp.lowergamma)(shape, w, evaluate=False)
        return sp.Mul(incomplete, sp.Pow(sp.gamma(shape, evaluate=False), -1, evaluate=False), evaluate=False)


@lru_cache(maxsize=256)
def _height_at_mode(mode: sp.Expr, digits: int) -> sp.Float:
    """mode**mode exp(-mode) / mode!"""
    context, m = multiprecision(digits + 30).context, generic_value(mode, digits + 30)
    return sp.Float(context.exp(m * context.log(m) - m - context.loggamma(m + 1)), digits + 10)
