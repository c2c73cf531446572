"""The equations that the Gerber-Shiu function of a continuous-time model satisfies."""

from collections.abc import Hashable
from typing import Any

import sympy as sp

from ..derive.equations import integro_differential_equations
from ..laws.checks import nonnegative
from .arguments import read_delta, read_penalty
from .base import Declared


class EquationMethods(Declared):
    def integro_differential_equation(self, penalty: Any = 1, delta: Any = 0) -> dict[Hashable, sp.Eq]:
        """By state, the equation for u > 0 of the Gerber-Shiu function m, or of m_1, m_2, ... in the order of `states`.

        A delayed first step has the function m_d, under the key "delayed", or ("delayed", state) if there are several.
        Waits without a rational transform leave an integral equation.

        >>> import ruinsym as rs
        >>> model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
        >>> model.integro_differential_equation()["ordinary"]
        Eq(m(u) - 2*Derivative(m(u), u), Integral(m(u - x)*exp(-x), (x, 0, u)) + exp(-u))
        """
        nonnegative(delta := read_delta(delta), "delta")
        return integro_differential_equations(self._process, read_penalty(penalty), delta)
