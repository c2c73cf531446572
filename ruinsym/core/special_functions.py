"""Functions that must keep their digits where the plain formula, SciPy or mpmath lose them, in any arithmetic."""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from .arithmetic import Arithmetic, Array, Multiprecision, multiprecision


def log1p(arithmetic: Arithmetic, w: Array) -> Array:
    """log(1 + w). The sum's rounding error is known exactly, and is put back to first order."""
    rounded = w + 1
    lost = (w - (rounded - 1)) * arithmetic.reciprocal(np.where(rounded == 0, 1, rounded))
    return arithmetic.call("log", rounded) + lost


def gamma_density(arithmetic: Arithmetic, shape: sp.Expr, w: Array) -> Array:
    """w**(shape - 1) exp(-w) / gamma(shape), for a shape above 1.

    It is taken relative to its value at the mode, so no two terms cancel by more than the root of the shape.
    """
    mode = shape - 1
    power, ratio = arithmetic.constant(mode), w * arithmetic.constant(1 / mode)
    height = arithmetic.constant(_height_at_mode(mode, arithmetic.digits))
    return arithmetic.exp((arithmetic.call("log", ratio) - (ratio - 1)) * power) * height


def gamma_share(arithmetic: Arithmetic, shape: sp.Expr, w: Array, side: int) -> Array:
    """The mass of that density above w if `side` is 1, and below w if it is -1.

    The smaller of the two is an integral over w exp(+-t), taken by a double-exponential rule on its integrand's scale.
    That is Takahasi and Mori's rule for a half line, with the nodes exp(tau - exp(-tau)).
    """
    mean, w = (np.asarray(arithmetic.real(each)) for each in (arithmetic.constant(shape), w))
    expm1 = np.frompyfunc(arithmetic.context.expm1, 1, 1) if isinstance(arithmetic, Multiprecision) else np.expm1
    sides, units = np.where(w > mean, 1, -1), 1 / (abs(w - mean) + math.sqrt(shape))
    count, total = 2 ** math.ceil(math.log2(arithmetic.digits / 1.2)), 0  # nodes per unit, which grow with the digits
    reach = math.ceil(count * math.log(5 * arithmetic.digits))
    for tau in arithmetic.real(arithmetic.array(np.arange(-reach, reach) / count)):
        fall = arithmetic.exp(-tau)
        node = arithmetic.exp(tau - fall)
        t = sides * units * node
        total = total + arithmetic.exp(mean * t - w * expm1(t)) * (node * (1 + fall))
    density = arithmetic.real(gamma_density(arithmetic, shape, w))
    smaller = np.where(density > 0, total * units * w * density / count, 0 * mean)
    return np.where(sides == side, smaller, 1 - smaller)


@lru_cache(maxsize=256)
def _height_at_mode(mode: sp.Expr, digits: int) -> sp.Float:
    """mode**mode exp(-mode) / mode!"""
    precise = multiprecision(digits + 30)
    context, m = precise.context, precise.constant(mode)
    return sp.Float(context.exp(m * context.log(m) - m - context.loggamma(m + 1)), digits + 10)
