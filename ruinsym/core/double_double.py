"""Numbers made of pairs of float64, which have 25 to 30 digits and are the same on every machine.

`Wide` arrays are real, and have an exponent that cannot overflow. A density such as x**200 * exp(-x) / 200! needs that
range, and one with a power of a million needs the digits too. Complex pairs run long products and polynomials of mpmath
numbers at the speed of floats.

A number is the sum of its pair. Sums and products follow Dekker, "A floating-point technique for extending the
available precision".
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeGuard

import numpy as np
import sympy as sp

from .arithmetic import REAL, Arithmetic, Array, Multiprecision, evaluated, multiprecision
from .kernel import kernel

Pair = tuple[Array, Array]

_STEPS = 256  # tabulated powers of two in an octave; more would gain digits in exp, and take longer to set up
_LN2 = 0.6931471805599453, 2.3190468138462996e-17

PAIR_DIGITS = 48  # the lowest multiprecision level, which may use pairs since it only has to beat floats


class Wide:
    """An array of double-double numbers with a separate exponent: (high + low) * 2**exponent, 1/2 <= |high| < 1.

    NumPy's warnings are for the caller to silence.
    """

    __slots__ = ("exponent", "high", "low")

    def __init__(self, high: Array, low: Array = 0.0, exponent: Array = 0.0) -> None:
        self.high, shift = np.frexp(high)
        self.low = np.ldexp(low, -shift)
        self.exponent = np.where(self.high == 0, -np.inf, exponent + shift)

    @staticmethod
    def of(values: Any) -> "Wide":
        return values if isinstance(values, Wide) else Wide(np.asarray(values, dtype=float))

    def floats(self) -> np.ndarray:
        return np.ldexp(self.high, _shifts(self.exponent))

    def logs(self) -> np.ndarray:
        """The logarithms of the absolute values, as floats."""
        return np.log(np.abs(self.high)) + self.exponent * _LN2[0]

    def broadcast(self, shape: tuple[int, ...]) -> "Wide":
        return Wide(*(np.broadcast_to(part, shape) for part in (self.high, self.low, self.exponent)))

    def _pair(self, unit: Array = 0.0) -> Pair:
        """The number divided by 2**unit, as two plain floats."""
        shift = _shifts(self.exponent - unit)
        return np.ldexp(self.high, shift), np.ldexp(self.low, shift)

    def __add__(self, other: Any) -> "Wide":
        other = Wide.of(other)
        unit = np.maximum(self.exponent, other.exponent)
        return Wide(*_plus(self._pair(unit), other._pair(unit)), unit)

    def __mul__(self, other: Any) -> "Wide":
        other = Wide.of(other)
        return Wide(*_times((self.high, self.low), (other.high, other.low)), self.exponent + other.exponent)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Wide":
        return Wide(-self.high, -self.low, self.exponent)

    def __abs__(self) -> "Wide":
        return Wide(np.abs(self.high), self.low * np.sign(self.high), self.exponent)

    def __sub__(self, other: Any) -> "Wide":
        return self + -Wide.of(other)

    def __truediv__(self, other: Any) -> "Wide":
        return self * Wide.of(other).reciprocal()

    def __mod__(self, other: "Wide") -> "Wide":
        return self - other * (self / other).floor()

    def __pow__(self, other: Any) -> "Wide":
        other = Wide.of(other)
        signs = np.where(self.high < 0, (-1.0) ** other.floats(), 1) if np.any(self.high < 0) else 1
        result = (abs(self).log() * other).exp()
        return _where(other.high == 0, 1, Wide(result.high * signs, result.low * signs, result.exponent))

    def __lt__(self, other: Any) -> Array:
        return (self - other).high < 0

    def __le__(self, other: Any) -> Array:
        return (self - other).high <= 0

    def __gt__(self, other: Any) -> Array:
        return (self - other).high > 0

    def __ge__(self, other: Any) -> Array:
        return (self - other).high >= 0

    def __eq__(self, other: Any) -> Array:
        return (self - other).high == 0

    def __ne__(self, other: Any) -> Array:
        return (self - other).high != 0

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _where(*arguments) if function is np.where else NotImplemented

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Any:
        if function not in (np.minimum, np.maximum):
            return NotImplemented
        first, second = map(Wide.of, arguments)
        is_first = first < second if function is np.minimum else first > second
        return _where(is_first | np.isnan(first.high), first, second)

    def reciprocal(self) -> "Wide":
        guess = 1 / self.high
        high, low = _times((self.high, self.low), (guess, 0.0))
        return Wide(*_renormalised(guess, guess * ((1 - high) - low)), np.where(self.high == 0, 0, -self.exponent))

    def sqrt(self) -> "Wide":
        half = np.floor(self.exponent / 2)
        high, low = self._pair(2 * half)
        guess = np.sqrt(high)
        square, error = _times((guess, 0.0), (guess, 0.0))
        return Wide(*_renormalised(guess, ((high - square) - error + low) / (2 * guess)), half)

    def floor(self) -> "Wide":
        high, low = self._pair()
        lower = np.floor(high)
        return _where(self.exponent > 104, self, Wide(*_plus((lower, 0.0), (np.floor(low) * (lower == high), 0.0))))

    def exp(self) -> "Wide":
        high, low = self._pair()
        is_huge = ~(np.abs(high) < 1e13)  # only the size of the result has a meaning
        result, octaves = _exp(np.where(is_huge, 0, high), np.where(is_huge, 0, low))
        if not is_huge.any():
            return Wide(*result, octaves)
        high = np.where(np.abs(high) > 1e300, high * np.inf, high)
        mantissas = np.where(np.isfinite(high), result[0], np.exp(high))
        return Wide(mantissas, result[1], np.where(is_huge & np.isfinite(high), np.rint(high / _LN2[0]), octaves))

    def log(self) -> "Wide":
        octaves = np.where(self.high == 0, 0, self.exponent - (self.high < 0.75))
        near_one = self._pair(octaves)
        guess = np.log(near_one[0])
        inverse, shift = _exp(-np.where(np.isfinite(guess), guess, 0), 0.0)
        high, low = (np.ldexp(part, _shifts(shift)) for part in _times(near_one, inverse))
        return Wide(*_plus(_renormalised(guess, (high - 1) + low), _times((octaves, 0.0), _LN2)))


class WideArithmetic(Arithmetic):
    """Runs kernels on `Wide` arrays. Functions other than powers, exp and log have the accuracy of floats.

    >>> x = sp.Symbol("x")
    >>> kernel(x**200 * sp.exp(-x) / sp.factorial(200))(WIDE, {x: WIDE.array(200)})[0].floats().round(9)
    np.float64(0.028197728)
    """

    def __init__(self) -> None:
        super().__init__(float)
        self.digits, self.epsilon = 24, 1e-25

    def array(self, values: Any) -> Wide:
        return Wide.of(values)

    def constant(self, number: sp.Expr) -> Wide:
        if number.is_Rational and max(abs(number.p), number.q) < 2**53:
            with np.errstate(all="ignore"):
                return Wide.of(number.p) / number.q if number.q > 1 else Wide.of(number.p)
        real = evaluated(number, 35)[0]
        if not real.is_Float:
            return Wide.of(float(real))
        context = multiprecision(35).context
        mantissa, exponent = context.frexp(context.mpf(real._mpf_))
        return Wide(float(mantissa), float(mantissa - float(mantissa)), float(exponent))

    def real(self, values: Wide) -> Wide:
        return values

    def floats(self, values: Wide) -> np.ndarray:
        return values.floats()

    def reciprocal(self, values: Wide) -> Wide:
        return values.reciprocal()

    def operate(self, operation: Any, *operands: Wide) -> Wide:
        if operation.runs_wide:
            return operation.run(self, *operands)
        if operation.is_number:
            return self.constant(operation)
        return self.from_floats(operation.run(REAL, *(operand.floats() for operand in operands)))

    def call(self, function: type[sp.Function] | str, *arguments: Wide) -> Wide:
        name, first = function if isinstance(function, str) else function.__name__, arguments[0]
        if name in ("exp", "log", "sqrt", "floor"):
            return getattr(first, name)()
        if name in ("Abs", "ceiling"):
            return abs(first) if name == "Abs" else -(-first).floor()
        floats = [np.clip(argument.floats(), -1e308, 1e308) for argument in arguments]
        if name in ("gamma", "factorial") and np.all(floats[0] >= 0):
            return self.call("loggamma", first + int(name == "factorial")).exp()
        values = self.from_floats(REAL.call(function, *floats))
        if name in ("sinh", "cosh"):
            rising = first.exp()
            falling = rising.reciprocal() * (1 if name == "cosh" else -1)
            return _where(abs(floats[0]) < 1, values, (rising + falling) * 0.5)
        return values

    def from_floats(self, values: Array) -> Wide:
        """A result that was computed in floats."""
        return Wide.of(values)


WIDE = WideArithmetic()
Function = Callable[[Wide], Wide]


def evaluate_wide(expression: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Wide:
    """One expression on real or `Wide` arrays, broadcast to their common shape."""
    arrays = {symbol: Wide.of(value) for symbol, value in values.items()}
    shape = np.broadcast_shapes(*(np.shape(each.high) for each in arrays.values()))
    return kernel(expression)(WIDE, arrays)[0].broadcast(shape)


def _shifts(exponents: Array) -> Array:
    """Exponents for ldexp; larger ones would change nothing."""
    return np.fmin(np.fmax(exponents, -1200), 1200).astype(np.int32)


def _where(condition: Array, first: Any, second: Any) -> Wide:
    first, second = Wide.of(first), Wide.of(second)
    parts = (np.where(condition, getattr(first, part), getattr(second, part)) for part in ("high", "low", "exponent"))
    return Wide(*parts)


def _renormalised(large: Array, small: Array) -> Pair:
    """The same sum with the second part below the first one's rounding error."""
    if math.isfinite(np.add.reduce(small, None)):
        high = large + small
        return high, small - (high - large)
    is_finite = np.isfinite(small)  # the rounding error of an infinity is NaN
    high = large + np.where(is_finite, small, 0)
    return high, np.where(is_finite, small - (high - large), 0)


def two_sum(first: Array, second: Array) -> Pair:
    """The rounded sum of two floats, and its exact error (Knuth)."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


def two_product(first: Array, second: Array) -> Pair:
    """The rounded product of two floats, of which one may be complex, and its exact error (Dekker)."""
    (a, b), (c, d), product = _halves(first), _halves(second), first * second
    return product, ((a * c - product) + a * d + b * c) + b * d


def _halves(values: Array) -> Pair:
    """Two floats of 26 bits each, whose products are exact."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def _plus(first: Pair, second: Pair) -> Pair:
    total, error = two_sum(first[0], second[0])
    return _renormalised(total, error + (first[1] + second[1]))


def _times(first: Pair, second: Pair) -> Pair:
    product, error = two_product(first[0], second[0])
    return _renormalised(product, error + (first[0] * second[1] + first[1] * second[0]))


def _exp(high: Array, low: Array) -> tuple[Pair, Array]:
    """The exponential of a pair, as a pair and a power of two: a tabulated root of two times a short Taylor series."""
    steps = np.rint(high * (_STEPS / _LN2[0]))
    rest = _plus((high, low), _times((steps / -_STEPS, 0.0), _LN2))
    square, r = _times(rest, rest), rest[0]
    small = square[0] * r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r / 5040))))
    series = _plus((1.0, 0.0), _plus(rest, (square[0] / 2, square[1] / 2 + small)))
    octaves = np.floor(steps / _STEPS)
    index = (steps - octaves * _STEPS).astype(int)
    return _times(series, tuple(_roots_of_two()[:, index])), octaves


@cache
def _roots_of_two() -> np.ndarray:
    context = multiprecision(40).context
    roots = np.cumprod(np.array([context.one] + [context.root(2, _STEPS)] * (_STEPS - 1), dtype=object))
    return np.array([roots.astype(float), (roots - roots.astype(float)).astype(float)])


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
        joined = _complex_times((high[:half], low[:half]), (high[-half:], low[-half:]))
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
        product, small = _complex_times((high, low), point)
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


def _complex_times(first: Pair, second: Pair) -> Pair:
    (a, b), (c, d) = first, second
    (p, p_error), (q, q_error) = two_product(a, c.real), two_product(1j * a, c.imag)
    high, error = two_sum(p, q)
    return two_sum(high, error + p_error + q_error + a * d + b * c)
