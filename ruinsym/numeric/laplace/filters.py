"""The Kaiser-Bessel filter that ends a Fourier series, and the windows that measure what it cuts off.

Filtering a series averages its function with a kernel. This filter's kernel vanishes, to exp(-steepness), beyond a
known distance, so a kink farther away than that does no harm. See Kaiser and Schafer, "On the use of the I0-sinh window
for spectrum analysis".
"""

from fractions import Fraction
from functools import cache
from itertools import accumulate
from math import comb, factorial

import numpy as np
import sympy as sp

from ...core.arithmetic import Arithmetic, Array
from ...core.power_series import reals

FLAT_SHARE = 0.15  # of the band, passed untouched. Less narrows the kernel, but then distorts smooth functions


def kernel_reach(steepness: int) -> float:
    """The distance at which the kernel ends, times the cutoff frequency."""
    return 2 * steepness / (1 - FLAT_SHARE)


def low_pass(arithmetic: Arithmetic, steepness: int, ratios: Array) -> Array:
    """The filter at these ratios of frequency to cutoff. It falls from 1 to 0.

    >>> from ruinsym.core.arithmetic import REAL
    >>> low_pass(REAL, 33, np.array([0.1, 0.575, 1])).round(12)
    array([1. , 0.5, 0. ])
    """
    place = _within_fall(ratios)
    falling = np.flatnonzero(abs(place) < 1)
    square, total = 1 - place[falling] ** 2, place[falling] * 0
    for coefficient in _integral_of_bessel(reals(arithmetic), steepness)[::-1]:
        total *= square
        total += coefficient
    weights = (1 - place) / 2
    weights[falling] = 0.5 - place[falling] * total
    return weights


def band_passes(arithmetic: Arithmetic, steepness: int, ratios: Array, signs: np.ndarray) -> Array:
    """Four windows on the band where the filter falls, whose kernels are real and reach as far as the filter's.

    They differ in phase and in shape, so that no choice of point hides that band from all of them.
    """
    place, real = _within_fall(ratios), reals(arithmetic)
    even = real.exp(steepness * (real.call("sqrt", 1 - place**2) - 1)) - real.exp(real.array(-steepness))
    odd = even * place * steepness**0.5
    return np.array([even, even * (1j * signs), odd, odd * (1j * signs)])


def _within_fall(ratios: Array) -> Array:
    """From -1, where the filter begins to fall, to 1."""
    return np.minimum(np.maximum((2 * ratios - 1 - FLAT_SHARE) / (1 - FLAT_SHARE), -1), 1) + 0 * ratios


@cache
def _integral_of_bessel(arithmetic: Arithmetic, steepness: int) -> list[Array]:
    """The a_j for which y * sum of a_j (1 - y**2)**j integrates I0(steepness * sqrt(1 - y**2)), scaled to 1/2 at 1."""
    terms = [Fraction(steepness ** (2 * k), factorial(2 * k + 1)) for k in range(3 * steepness // 2)]
    tails = list(accumulate(reversed(terms)))[::-1]
    shares = (tail / (2 * tails[0]) * Fraction(comb(2 * j, j), 4**j) for j, tail in enumerate(tails))
    return [arithmetic.constant(sp.Rational(share)) for share in shares]
