"""A table's transform to many digits, in fixed-point integers, which are some thirty times quicker than mpmath.

The panels within 1/|s| of the first edge make one Taylor series. The next ones are integrated by parts, with as many
more bits as that loses. What remains weighs so little that floats will do.
"""

import math
from fractions import Fraction
from functools import cache, cached_property, lru_cache

import numpy as np

from ..core.arithmetic import EXTENDED, Array, Multiprecision, multiprecision
from ..core.power_series import term_count
from .tables import Table
from .transform import Panels, times_line

MAX_DIGITS = 44  # up to here `_MAX_PANELS` holds; beyond, every panel that matters is exact, however slowly
_MAX_PANELS = 200  # that are integrated by parts; each takes some microseconds for each point
_GUARD = 40  # extra bits, which absorb the truncation of each fixed-point product
_EDGE_BITS = 1100  # every float is an integer multiple of 2**-1100
_DEEP = 20  # octaves inside the Taylor series's radius, from where on a panel needs few terms

Complex = tuple[np.ndarray, np.ndarray]  # real and imaginary parts, as integer multiples of some 2**-bits

_integers = np.frompyfunc(int, 1, 1)


class PrecisePanels:
    """The measure (x - origin)**power table(x) dx on (low, high), ready to be transformed in multiprecision."""

    def __init__(
        self, table: Table, arithmetic: Multiprecision, power: int, origin: Array, low: float, high: float
    ) -> None:
        self.table, self.arithmetic, self.power, self.high = table, arithmetic, power, high
        self.origin, self.bits = arithmetic.context.convert(origin), arithmetic.context.prec + _GUARD
        self.rough = Panels(table, EXTENDED, power, EXTENDED.array(origin).real[()], low, high)
        self.floats = np.clip(table.edges[self.rough.first : self.rough.stop + 1], low, high)
        self.edges, self.offsets = _edges(self.floats), self.floats - self.floats[0]
        self._series: dict[int, tuple[np.ndarray, int]] = {}
        self._rests: dict[int, Panels] = {}

    @cached_property
    def _polynomials(self) -> tuple[np.ndarray, np.ndarray]:
        """For each panel, the density in its own variable t as integer coefficients, and their power of two."""
        chosen, bits = slice(self.rough.first, self.rough.stop), self.bits
        polynomials, exponents = (each[chosen].copy() for each in _normalised(self.table, bits))
        uncut = _edges(self.table.edges[chosen.start : chosen.stop + 1])
        for j in {0, len(exponents) - 1}:
            (left, right), (low, high) = uncut[j : j + 2], self.edges[j : j + 2]
            intercept = np.array([((low + high - left - right) << bits) // (right - left)], object)
            slope = np.array([((high - low) << bits) // (right - left)], object)
            row = polynomials[j, None, -1:]
            for coefficient in polynomials[j, -2::-1]:
                row = times_line(row, intercept, slope) >> bits
                row[0, 0] += coefficient
            polynomials[j] = row[0]
        widths = np.diff(self.edges)
        lengths = _lengths(widths)
        polynomials = (polynomials * ((widths << bits) >> lengths)[:, None]) >> bits
        exponents = exponents + lengths - _EDGE_BITS - 1
        centres = self.edges[1:] + self.edges[:-1] - 2 * int(self.arithmetic.context.ldexp(self.origin, _EDGE_BITS))
        lengths = _lengths(abs(centres) + widths)
        for _ in range(self.power):
            polynomials = times_line(polynomials, (centres << bits) >> lengths, (widths << bits) >> lengths) >> bits
        return polynomials, exponents + self.power * (lengths - _EDGE_BITS - 1)

    @cached_property
    def _mass(self) -> Array:
        polynomials, exponents = self._polynomials
        return self.arithmetic.context.mpf(_total(_integrals(polynomials), exponents)) + self.rough.beyond_mass()

    def transform(self, at: Array) -> Array:
        """The transform at a vector of points; NaN where it would depend on what lies beyond the table."""
        result, rough = self.arithmetic.array(np.zeros(len(at))), self.arithmetic.floats(at)
        if not np.isfinite(self.rough.log_sizes).any():
            result[rough == 0] = self.arithmetic.context.mpf(self.rough.beyond_mass())
        else:
            if (is_zero := rough == 0).any():
                result[is_zero] = self._mass
            chosen = np.flatnonzero(np.isfinite(rough) & ~is_zero)
            octaves = 2 * np.ceil(np.log2(np.abs(rough[chosen])) / 2).astype(int)
            for octave in np.unique(octaves):
                group = chosen[octaves == octave]
                result[group] = self._sum(at[group], rough[group], int(octave))
        result[self.rough.is_lost(rough, self.arithmetic.floats(result))] = self.arithmetic.context.nan
        return result

    def _sum(self, at: Array, rough: np.ndarray, octave: int) -> Array:
        """The transform at points of sizes up to 2**octave. `rough` is `at` in complex doubles."""
        context, start = self.arithmetic.context, self.floats[0]
        first = int(np.searchsorted(self.offsets[1:], 2.0**-octave, "right"))
        ends = rough.real.min(), rough.real.max()
        weights = [
            (self.rough.log_sizes - np.minimum(end * self.offsets[:-1], end * self.offsets[1:])) / math.log(2)
            for end in ends
        ]
        # Floats bring some 45 bits of their own. Near s = 0 the mass cancels, and the rest is of the order of s.
        needed = context.prec - 45 + min(max(-octave - math.log2(self.offsets[weights[0].argmax() + 1]), 0), 45)
        stop = max(first, *(int(np.flatnonzero(~(each < each.max() - needed))[-1]) + 1 for each in weights))
        if self.arithmetic.digits <= MAX_DIGITS:
            stop = min(stop, first + _MAX_PANELS)
        total = self._near(at, first, octave) if first else at * 0
        if first < stop:
            least = np.max(self.rough.log_sizes - np.maximum(ends[1] * self.offsets[:-1], ends[1] * self.offsets[1:]))
            least = max(least / math.log(2), weights[1].max() - 1100, self.rough.log_sizes.max() / math.log(2) - 2200)
            growth = min(max(-ends[0], 0) * self.offsets[stop] / math.log(2), 2200)
            total = total + self._by_parts(at, first, stop, octave, least - growth)
        if start != self.origin:
            total = total * self.arithmetic.exp(at * (self.origin - start))
        if stop < len(self.offsets) - 1:
            if stop not in self._rests:
                origin = EXTENDED.array(self.origin).real[()]
                self._rests[stop] = Panels(self.table, EXTENDED, self.power, origin, self.floats[stop], self.high)
            total = total + self.arithmetic.array(self._rests[stop].within(EXTENDED.array(at)))
        return total

    def _near(self, at: Array, stop: int, octave: int) -> Array:
        """The panels before `stop`, by their Taylor series about the first edge."""
        if octave not in self._series:
            self._series[octave] = self._moments(stop, octave)
        (moments, exponent), bits = self._series[octave], self.bits
        real, imaginary = self._fixed(at, bits - octave)
        # Real coefficients allow Goertzel's real recurrence, from the quadratic that has the point as a root.
        twice, square, (last, before) = -2 * real, (real * real + imaginary * imaginary) >> bits, (real * 0, real * 0)
        for moment in moments[:0:-1]:
            last, before = ((twice * last - square * before) >> bits) + moment, last
        value = ((-real * last - square * before) >> bits) + moments[0], (-imaginary * last) >> bits
        return self._numbers(value, exponent)

    def _moments(self, stop: int, octave: int) -> tuple[np.ndarray, int]:
        """The integrals of (2**octave (x - first edge))**k / k! as integers, and their power of two."""
        (polynomials, exponents), bits = self._polynomials, self.bits
        exponent, precision = max(exponents[:stop]), multiprecision(self.arithmetic.digits + 4)
        polynomials = polynomials[:stop] >> (exponent - exponents[:stop])[:, None]
        edges = _shifted(self.edges[: stop + 1] - self.edges[0], bits + octave - _EDGE_BITS)
        deep = int(np.searchsorted(self.offsets[1:], 2.0 ** (-octave - _DEEP)))
        moments = np.zeros(term_count(precision, 1), object)
        for low, high, count in [(0, deep, term_count(precision, 2.0**-_DEEP)), (deep, stop, len(moments))]:
            left, right = edges[low:high], edges[low + 1 : high + 1]
            halves, centres = (_exponential_terms(each >> 1, count, bits) for each in (right - left, right + left))
            for k in range(count if low < high else 0):
                degrees = np.arange(k % 2, polynomials.shape[1], 2)
                integrals = (polynomials[low:high, degrees] // _integers(degrees + k + 1)).sum(axis=1)
                own = integrals * halves[:, k] >> bits - 1
                moments[k:count] += own @ centres[:, : count - k] >> bits
        return moments, exponent

    def _by_parts(self, at: Array, first: int, stop: int, octave: int, least: float) -> Array:
        """The sum over the edges of exp(-s x) times the jumps of the derivatives over powers of s.

        It is right to the precision, beside 2**least.
        """
        polynomials, exponents = (each[first:stop] for each in self._polynomials)
        size, widths = polynomials.shape[1], np.diff(self.edges[first : stop + 1])
        exponent = math.floor(least) - self.bits - 2 * size - max(octave + math.ceil(math.log2(self.offsets[stop])), 0)
        jumps, (at_left, at_right) = np.zeros((len(widths) + 1, size), object), _derivative_rules(size)
        for j, (polynomial, width) in enumerate(zip(polynomials, widths)):
            half = Fraction(width, 1 << _EDGE_BITS + 1) * Fraction(2) ** octave
            above, below = (np.cumprod(np.full(size, each, object)) for each in (half.denominator, half.numerator))
            jumps[j] += _shifted(at_left @ polynomial * above, exponents[j] - exponent) // below
            jumps[j + 1] -= _shifted(at_right @ polynomial * above, exponents[j] - exponent) // below
        bits = max(_lengths(jumps.ravel()).max(), self.bits) + 2 * size
        real, imaginary = point = self._fixed(at, bits - octave)
        square = (real * real + imaginary * imaginary) >> bits
        falling = [((real << bits) // square, (-imaginary << bits) // square)]
        while len(falling) < size:
            falling.append(_times(falling[-1], falling[0], bits))
        sums = [jumps @ np.array(parts) >> bits for parts in zip(*falling)]
        steps = _exponentials(point, {*widths, self.edges[first] - self.edges[0]}, octave, bits)
        total = real * 0, real * 0
        for j, width in reversed(list(enumerate([self.edges[first] - self.edges[0], *widths]))):
            total = _times((total[0] + sums[0][j], total[1] + sums[1][j]), steps[width], bits)
        return self._numbers(total, exponent)

    def _fixed(self, at: Array, bits: int) -> Complex:
        """The points times 2**bits, as integers."""
        ldexp = self.arithmetic.context.ldexp
        real, imaginary = np.array([(int(ldexp(z.real, bits)), int(ldexp(z.imag, bits))) for z in at], object).T
        return real, imaginary

    def _numbers(self, values: Complex, exponent: int) -> Array:
        """The integers times 2**exponent, as mpmath numbers."""
        context = self.arithmetic.context
        parts = ([context.mpf((part, exponent)) for part in pair] for pair in zip(*values))
        return np.array([context.mpc(real, imaginary) if imaginary else real for real, imaginary in parts], object)


@lru_cache(maxsize=32)
def _normalised(table: Table, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Integer coefficients and each panel's power of two, with the last errors in the mass spread over the panels."""
    tops = np.frexp(np.abs(table.coefficients).max(axis=1))[1]
    tops = np.where(table.coefficients.any(axis=1), tops, -_EDGE_BITS)
    polynomials = _integers(np.ldexp(table.coefficients, 200 - tops[:, None]))
    polynomials, exponents = _shifted(polynomials, bits - 200), _integers(tops - bits)
    if table.mass is not None:
        precise = multiprecision(bits // 3)
        context, widths = precise.context, np.diff(_edges(table.edges))
        mass = context.mpf(_total(_integrals(polynomials) * widths, exponents - _EDGE_BITS - 1))
        heights = _shifted(_integers(np.ldexp(table.sizes / table.halves / 2, 200 - tops)), bits - 200)
        missing = precise.constant(table.mass) - mass - float(table.beyond.moment(0))
        share = missing / context.mpf(_total(heights * widths, exponents - _EDGE_BITS))
        polynomials[:, 0] += heights * int(context.ldexp(share, bits)) >> bits
    return polynomials, exponents


def _edges(floats: np.ndarray) -> np.ndarray:
    """Floats times 2**_EDGE_BITS, as exact integers."""
    ratios = map(float.as_integer_ratio, floats.tolist())
    return np.array([(top << _EDGE_BITS) // bottom for top, bottom in ratios], object)


def _lengths(values: np.ndarray) -> np.ndarray:
    return np.array([value.bit_length() for value in values], object)


def _shifted(values: np.ndarray, bits: int) -> np.ndarray:
    return values << bits if bits >= 0 else values >> -bits


def _total(values: np.ndarray, exponents: np.ndarray) -> tuple[int, int]:
    """The sum of value * 2**exponent, in the same form."""
    return (values << exponents - exponents.min()).sum(), exponents.min()


def _integrals(polynomials: np.ndarray) -> np.ndarray:
    """The integral of each row's polynomial over -1 <= t <= 1."""
    return 2 * (polynomials[:, ::2] // _integers(np.arange(1, polynomials.shape[1] + 1, 2))).sum(axis=1)


def _exponential_terms(values: np.ndarray, count: int, bits: int) -> np.ndarray:
    """value**k / k! in a row for each value."""
    terms = [values * 0 + (1 << bits)]
    for k in range(1, count):
        terms.append((terms[-1] * values >> bits) // k)
    return np.array(terms).T


@cache
def _derivative_rules(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Row k gives the k-th derivative of a polynomial at t = -1, and at t = 1."""
    at_right = np.array([[math.perm(degree, k) for degree in range(size)] for k in range(size)], object)
    return at_right * _integers(1 - 2 * (np.add.outer(np.arange(size), np.arange(size)) % 2)), at_right


def _times(first: Complex, second: Complex, bits: int) -> Complex:
    (a, b), (c, d) = first, second
    return (a * c - b * d) >> bits, (a * d + b * c) >> bits


def _exponentials(point: Complex, widths: set[int], octave: int, bits: int) -> dict[int, Complex]:
    """exp(-s width), for s = point * 2**octave. Most widths are powers of two apart, and come from squaring."""
    one, found = point[0] * 0 + (1 << bits), dict[int, Complex]()
    squarings: dict[int, tuple[int, Complex]] = {}  # by the odd part of the width: a power of two, and its exponential
    for width in sorted(widths):
        if not width:
            found[width] = one, one * 0
            continue
        twos = (width & -width).bit_length() - 1
        if (odd := width >> twos) not in squarings:
            level = min(twos, _EDGE_BITS - octave - odd.bit_length() - 12)
            real, imaginary = (_shifted(-part * odd, level + octave - _EDGE_BITS) for part in point)
            value, terms = (one, one * 0), 1
            while 12 * terms + math.lgamma(terms + 1) / math.log(2) < bits:
                terms += 1
            for k in range(terms, 0, -1):
                value = _times(value, (real // k, imaginary // k), bits)
                value = value[0] + one, value[1]
            squarings[odd] = level, value
        level, value = squarings[odd]
        for _ in range(twos - level):
            value = _times(value, value, bits)
        squarings[odd], found[width] = (twos, value), value
    return found
