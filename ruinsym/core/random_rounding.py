"""Random rounding: errors of the size of rounding are added, so a second run shows a result's true digits.

These arithmetics serve a single kernel. A plan gets its random rounding from `precision.PrecisionLevel`.
"""

import math
from typing import Any

import numpy as np
import sympy as sp

from .arithmetic import DOUBLE, Arithmetic, Array
from .double_double import Wide, WideArithmetic


def _noise(mantissa: float) -> float:
    """A pseudo-random error of 8 to 16 rounding units, with the sign of the constant that it perturbs.

    Every difference holds a negative constant, so its two sides move apart and cancellation shows.
    """
    return math.copysign(12 + 4 * math.sin(1e4 * mantissa), mantissa) if math.isfinite(mantissa) else 0


class _NoisyFloats(Arithmetic):
    """Complex floats with perturbed constants. A factor that underflows is NaN, since another may be huge."""

    def constant(self, number: sp.Expr) -> Array:
        value = DOUBLE.constant(number)
        if not np.isfinite(value) or number == 0:
            return value
        return _in_range(value * (1 + self.epsilon * _noise(math.frexp(value.real or value.imag)[0])), 1)

    def power(self, base: Array, exponent: int) -> Array:
        return _in_range(DOUBLE.power(base, exponent), base)

    def call(self, function: type[sp.Function] | str, *arguments: Array) -> Array:
        values = DOUBLE.call(function, *arguments)
        return _in_range(values, 1) if function in ("exp", sp.exp) else values

    def operate(self, operation: Any, *operands: Array) -> Array:
        # Real operands may sit on a jump, and make no oscillation that could cancel.
        moved = (np.where(np.imag(each) == 0, each, each * (1 + 8 * self.epsilon)) for each in operands)
        return operation.run(DOUBLE, *moved)


class _NoisyWide(WideArithmetic):
    """`Wide` numbers with perturbed constants, and perturbed results of functions that run in floats."""

    def constant(self, number: sp.Expr) -> Wide:
        value = super().constant(number)
        return value * (Wide.of(1) + self.epsilon * _noise(float(value.high)))

    def from_floats(self, values: Array) -> Wide:
        return Wide.of(values * (1 + 8 * DOUBLE.epsilon))


def _in_range(values: Array, inputs: Array) -> Array:
    """The values, with NaN where a nonzero input has underflowed."""
    return np.where((np.abs(values) < 1e-300) & (inputs != 0), np.nan, values)


NOISY_FLOATS, NOISY_WIDE = _NoisyFloats(complex), _NoisyWide()
