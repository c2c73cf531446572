"""The thesis's notation, for exponential claims of rate epsilon and thresholds of rate nu.

Its formulas for class 2 mirror those for class 1, so each is typed once: i is the class (0 or 1) and j the other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import Exponentials, decay
from paper_checks.common import Model

CLASSES = ((0, 1), (1, 0))


@dataclass(frozen=True)
class Setting:
    lam: tuple[float, float]
    c: tuple[float, float]
    epsilon: float
    nu: float
    delta: float = 0
    sigma: float = 0

    states = ("above", "below")

    @cached_property
    def model(self) -> Model:
        return self.with_claims(rs.Exponential(rate=self.epsilon))

    def with_claims(self, claims: object) -> Model:
        regimes = {
            state: rs.Regime(rate=lam, premium=c, volatility=self.sigma)
            for state, lam, c in zip(self.states, self.lam, self.c)
        }
        return rs.ThresholdModel(claims=claims, threshold=rs.Exponential(rate=self.nu), **regimes)

    def start(self, i: int) -> Model:
        return self.model.starting_in(self.states[i])

    @cached_property
    def right(self) -> np.ndarray:
        """Our roots rho < r."""
        return self.model.lundberg_roots(delta=self.delta).right.real

    @cached_property
    def left(self) -> np.ndarray:
        return self.model.lundberg_roots(delta=self.delta).left

    @property
    def D(self) -> float:
        return self.sigma**2 / 2

    @property
    def b(self) -> Exponentials:
        return self.epsilon * decay(self.epsilon)

    @property
    def chi(self) -> Exponentials:
        """The density of claims below their threshold."""
        return self.b * decay(self.nu)

    @property
    def xi(self) -> Exponentials:
        return self.b - self.chi

    def cross(self, i: int) -> Exponentials:
        """What carries the difference between the classes into class i's equation: chi, or minus xi."""
        return -1 * self.xi if i else self.chi

    def TT(self, g: Exponentials, power: int = 0) -> Exponentials:
        """T_r T_rho g, or for a power k > 0 the recurring (r^k T_r g - rho^k T_rho g) / (r - rho)."""
        rho, r = self.right
        return (r**power * g.T(r) - rho**power * g.T(rho)) / (r - rho) if power else g.T(r, rho)

    def polynomial(self) -> list[float]:
        """The coefficients of our Lundberg equation, cleared of denominators and monic, from the highest power."""
        equation = self.model.lundberg_equation(delta=self.delta)
        numerator = sp.numer(sp.cancel(equation.lhs - equation.rhs))
        return [float(coefficient) for coefficient in sp.Poly(numerator, rs.s).monic().all_coeffs()]
