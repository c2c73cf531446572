"""Long products and polynomials to about 30 digits, at the speed of floats.

A number is held as a pair of floats whose sum it is, with Dekker's exact products and Knuth's exact sums.
"""

from typing import TypeGuard

import numpy as np

from .arithmetic import Arithmetic, Multiprecision
from .double_double import Pair, two_product, two_sum

PAIR_DIGITS = 48  # the lowest multiprecision level, which may use pairs since it only has to beat floats


def uses_pairs(arithmetic: Arithmetic) -> TypeGuard[Multiprecision]:
    """Whether an arithmetic lets long products and polynomials run on pairs of floats."""
    return isinstance(arithmetic, Multiprecision) and arithmetic.digits == PAIR_DIGITS


def product_of_sums(
    arithmetic: Multiprecision, summands: list[np.ndarray], along: int, left_out: np.ndarray
) -> np.ndarray | None:
    """The product along an axis of the broadcast sum of the summands. None if they are out of the range of floats."""
    high = low = np.zeros(left_out.shape, complex)
    for summand in summands:
        if (pair := _split(arithmetic, summand)) is None:
            return None
        high, error = two_sum(high, pair[0])
        low = low + error + pair[1]
    high, low = (np.moveaxis(np.where(left_out, one, part), along, 0) for one, part in zip((1, 0), two_sum(high, low)))
    exponents = np.zeros(high.shape[1:], int)
    while len(high) > 1:
        shifts = np.frexp(abs(high))[1]
        scales, exponents, half = np.ldexp(1.0, -shifts), exponents + shifts.sum(0), len(high) // 2
        high, low = high * scales, low * scales
        joined = _times((high[:half], low[:half]), (high[-half:], low[-half:]))
        high, low = (np.concatenate([part, full[half:-half]]) for part, full in zip(joined, (high, low)))
    powers = np.frompyfunc(lambda exponent: arithmetic.context.ldexp(1, int(exponent)), 1, 1)(exponents)
    return np.expand_dims((arithmetic.array(high[0]) + arithmetic.array(low[0])) * powers, along)


def horner(arithmetic: Multiprecision, coefficients: np.ndarray, at: np.ndarray) -> np.ndarray | None:
    """The values of a polynomial, given from the constant term up. None if they are out of the range of floats."""
    terms, point = _split(arithmetic, np.trim_zeros(coefficients, "f")), _split(arithmetic, at)
    if terms is None or point is None:
        return None
    high = low = np.zeros(at.shape, complex)
    for upper, lower in zip(terms[0][::-1], terms[1][::-1]):
        product, small = _times((high, low), point)
        total, error = two_sum(product, upper)
        high, low = two_sum(total, error + small + lower)
    if not (abs(high) < 1e280).all():
        return None
    return (arithmetic.array(high) + arithmetic.array(low)) * arithmetic.power(at, len(coefficients) - len(terms[0]))


def _split(arithmetic: Multiprecision, values: np.ndarray) -> Pair | None:
    """mpmath numbers as pairs of complex floats; None if their products could overflow or underflow."""
    rounded = values.astype(complex)
    if not (((abs(rounded) > 1e-140) & (abs(rounded) < 1e140)) | ~values.astype(bool)).all():
        return None
    return rounded, (values - arithmetic.array(rounded)).astype(complex)


def _times(first: Pair, second: Pair) -> Pair:
    (a, b), (c, d) = first, second
    (p, p_error), (q, q_error) = two_product(a, c.real), two_product(1j * a, c.imag)
    high, error = two_sum(p, q)
    return two_sum(high, error + p_error + q_error + a * d + b * c)
