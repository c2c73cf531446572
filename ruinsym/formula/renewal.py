"""The renewal equation of a model, as a result."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..symbols import u, y
from .formula import Formula


@dataclass(frozen=True, eq=False)
class RenewalEquation:
    """m = weight * (the convolution of m and ladder_density) + forcing, with ladder_density in y and forcing in u.

    In a delayed model the left side is m_d, and the convolved m is the ordinary model's.
    """

    weight: Formula
    ladder_density: Formula
    forcing: Formula
    is_delayed: bool = False
    least_whole_height: int | None = None  # in discrete time the convolution is a sum, which starts here

    @cached_property
    def equation(self) -> sp.Eq:
        """The equation with the three formulas written out. Their `definitions` fix any named roots."""
        m = sp.Function("m")
        summand = m(u - y) * self.ladder_density.expr
        first = self.least_whole_height
        convolved = sp.Integral(summand, (y, 0, u)) if first is None else sp.Sum(summand, (y, first, u))
        left = sp.Function("m_d") if self.is_delayed else m
        return sp.Eq(left(u), self.weight.expr * convolved + self.forcing.expr, evaluate=False)

    def __repr__(self) -> str:
        return f"RenewalEquation({self.equation})"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {sp.latex(self.equation)}$"
