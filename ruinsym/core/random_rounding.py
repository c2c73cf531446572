"""Arithmetics that add errors of the size of rounding, so that a second run shows how many digits a result has."""

import math
from typing import Any

import numpy as np
import sympy as sp

from .arithmetic import DOUBLE, Arithmetic, Array
from .double_double import Wide, WideArithmetic


def _shake(mantissa: float) -> float:
    """Between 8 and 16 in size. Every difference has a negative constant, so the sign makes cancellation show."""
    return math.copysign(12 + 4 * math.sin(1e4 * mantissa), mantissa) if math.isfinite(mantissa) else 0


class _ShakenFloats(Arithmetic):
    """Complex floats, in which a factor that underflows is NaN, since another factor may be huge."""

    def constant(self, number: sp.Expr) -> Array:
        value = DOUBLE.constant(number)
        if not np.isfinite(value) or number == 0:
            return value
        return _in_range(value * (1 + self.epsilon * _shake(math.frexp(value.real or value.imag)[0])), 1)

    def power(self, base: Array, exponent: int) -> Array:
        return _in_range(DOUBLE.power(base, exponent), base)

    def exp(self, values: Array) -> Array:
        return _in_range(np.exp(values), 1)

    def call(self, function: type[sp.Function] | str, *arguments: Array) -> Array:
        return self.exp(*arguments) if function in ("exp", sp.exp) else DOUBLE.call(function, *arguments)

    def operate(self, operation: Any, *operands: Array) -> Array:
        # Real operands may sit on a jump, and make no oscillation that could cancel.
        moved = (np.where(np.imag(each) == 0, each, each * (1 + 8 * self.epsilon)) for each in operands)
        return operation.run(DOUBLE, *moved)


class _ShakenWide(WideArithmetic):
    def constant(self, number: sp.Expr) -> Wide:
        value = super().constant(number)
        return value * (Wide.of(1) + self.epsilon * _shake(float(value.high)))

    def from_floats(self, values: Array) -> Wide:
        return Wide.of(values * (1 + 8 * DOUBLE.epsilon))


def _in_range(values: Array, inputs: Array) -> Array:
    return np.where((np.abs(values) < 1e-300) & (inputs != 0), np.nan, values)


SHAKEN_FLOATS, SHAKEN_WIDE = _ShakenFloats(complex), _ShakenWide()
