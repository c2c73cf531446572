"""Penalties that are a function of the surplus before ruin times a function of the deficit."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import special


class Power(NamedTuple):
    """v^order exp(-rate v)."""

    order: int = 0
    rate: Fraction = Fraction(0)

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return at**self.order * np.exp(-float(self.rate) * at)


class Window(NamedTuple):
    """1 for low < v <= high."""

    low: Fraction
    high: Fraction

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return 1.0 * ((float(self.low) < at) & (at <= float(self.high)))


class Points(NamedTuple):
    """A sum of Dirac deltas, which asks for a density. On whole numbers it asks for a mass."""

    places: tuple[Fraction, ...]
    weights: tuple[float, ...] = (1.0,)

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return sum(weight * (at == float(place)) for place, weight in zip(self.places, self.weights))


def bump(centre: Fraction, width: Fraction) -> Points:
    """exp(-((v - centre)/width)^2) by Gauss's rule, for a density that is smooth over several widths."""
    nodes, weights = special.roots_hermite(6)
    return Points(tuple(centre + width * Fraction(node) for node in nodes), tuple(float(width) * weights))


def is_constant(factor: Power | Window | Points) -> bool:
    return isinstance(factor, Power) and factor == Power()


class Penalty(NamedTuple):
    """`claim` times x's factor times y's at ruin by a claim, and `oscillation` at any other ruin."""

    x: Power | Window | Points = Power()
    y: Power | Window | Points = Power()
    oscillation: Fraction = Fraction(1)
    claim: Fraction = Fraction(1)

    @property
    def kinks(self) -> list[Fraction]:
        factors = [factor for factor in (self.x, self.y) if not isinstance(factor, Power)]
        return [at for factor in factors for at in (factor if isinstance(factor, Window) else factor.places)]

    @property
    def decay(self) -> float:
        """The fastest rate at which it falls."""
        return max((math.fabs(factor.rate) for factor in (self.x, self.y) if isinstance(factor, Power)), default=0)


RUIN = Penalty()
