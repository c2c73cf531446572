"""Abate and Whitt's inversion of a Laplace transform, for functions of time without kinks or ripples."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from .estimate import Estimate, refined

AVERAGED = 14
"""Partial sums in Euler's average, less one."""


def inverse(transform: Callable[[complex], complex], t: float, rounding: float = 1e-14) -> Estimate:
    """Of a positive function. The line passes right of the saddle point, so the error is relative for small values."""

    def bound(rate: float) -> float:
        return rate * t + math.log(abs(transform(complex(rate))) * rate + 1e-300)

    saddle, least = 1 / t, bound(1 / t)
    while saddle * t < 300 and (further := bound(1.5 * saddle)) < least:
        saddle, least = 1.5 * saddle, further
    weights = special.binom(AVERAGED, np.arange(AVERAGED + 1)) / 2**AVERAGED

    def sums(line: float) -> Iterator[Estimate]:
        terms: list[complex] = []
        for count in (12, 18, 27, 40, 60, 100, 160):
            for k in range(len(terms), 2 * (count + AVERAGED + 1)):
                terms.append(transform(line + 0.5j * math.pi * k / t) * 1j ** (k % 4) / (2 if k == 0 else 1))
            scaled = np.array(terms) * math.exp(line * t) / (2 * t)
            value = weights @ np.cumsum(scaled.real)[1::2][count:]
            aliasing = math.exp(least - 22)
            yield Estimate(float(value), float(rounding * np.linalg.norm(scaled) + min(aliasing, 1e-9 * abs(value))))

    # A transform can have fewer digits than `rounding` says, which only other lines show. One may agree by chance.
    first, *others = (refined(sums(saddle + shift / t), 3e-9) for shift in (5.5, 5.75, 6))
    return Estimate(first.value, max(first.error, *(2 * abs(first.value - other.value) for other in others)))
