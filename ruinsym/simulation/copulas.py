"""The rank of a claim, given that of its wait, by inverting the copula's conditional cdf."""

import numpy as np
import sympy as sp
from numpy.polynomial.polynomial import polyder, polyval

from ..laws import Copula

BELOW_ONE = 1 - 2.0**-53

_TOLERANCE = 1e-10
_MAX_STEPS = 100


class ConditionalRank:
    """Draws b given a from a polynomial copula C(a, b), whose conditional cdf is the derivative in a."""

    def __init__(self, copula: Copula) -> None:
        # Powers of 2 a - 1 and 2 b - 1 cancel far less than those of a and b.
        a, b = sp.Dummy(), sp.Dummy()
        conditional = 2 * sp.Poly(copula.cdf((a + 1) / 2, (b + 1) / 2), a, b).diff(a)
        self._coefficients = np.zeros((conditional.degree(a) + 1, max(conditional.degree(b), 2) + 1))
        for powers, coefficient in conditional.terms():
            self._coefficients[powers] = float(coefficient)

    def draw(self, rng: np.random.Generator, ranks: np.ndarray) -> np.ndarray:
        return self.quantile(rng.random(len(ranks)), ranks)

    def quantile(self, levels: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The b at which the conditional cdf, given a in `ranks`, reaches the `levels`."""
        cdfs = polyval(2 * ranks - 1, self._coefficients)
        found = _quadratic_root(4 * cdfs[2], levels) if len(cdfs) == 3 else (_rising_root(cdfs, levels) + 1) / 2
        return np.clip(found, 0, BELOW_ONE)


def _quadratic_root(curvature: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The b with b + curvature * b * (b - 1) = level, in a form that is right at curvature 0 too."""
    slope = 1 - curvature
    return 2 * levels / np.maximum(slope + np.sqrt(abs(slope**2 + 4 * curvature * levels)), 1e-300)


def _rising_root(polynomials: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where in [-1, 1] each column's polynomial reaches its level: Newton's steps, kept inside a bracket."""
    roots = np.empty(len(levels))
    pending, guess = np.arange(len(levels)), 2 * levels - 1
    low, high = -np.ones_like(levels), np.ones_like(levels)
    slopes = polyder(polynomials)
    for _ in range(_MAX_STEPS):
        excess = polyval(guess, polynomials, tensor=False) - levels
        roots[pending] = guess
        is_open = abs(excess) > _TOLERANCE
        if not is_open.any():
            break
        low, high = np.where(excess < 0, guess, low), np.where(excess < 0, high, guess)
        with np.errstate(all="ignore"):
            step = guess - excess / polyval(guess, slopes, tensor=False)
        guess = np.where((low <= step) & (step <= high), step, (low + high) / 2)
        if 2 * is_open.sum() < len(pending):
            kept = np.flatnonzero(is_open)
            pending, guess, low, high, levels = (array[kept] for array in (pending, guess, low, high, levels))
            polynomials, slopes = polynomials[:, kept], slopes[:, kept]
    return roots
