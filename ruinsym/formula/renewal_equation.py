"""The renewal equation of a model, as a result."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..symbols import t, u, v, y, z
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
        """The equation with the three formulas written out."""
        (weight, density, forcing), _ = self._written
        m, first = sp.Function("m"), self.least_whole_height
        summand = m(u - y) * density
        convolved = sp.Integral(summand, (y, 0, u)) if first is None else sp.Sum(summand, (y, first, u))
        left = sp.Function("m_d") if self.is_delayed else m
        return sp.Eq(left(u), weight * convolved + forcing, evaluate=False)

    @property
    def definitions(self) -> dict[sp.Expr, sp.Eq]:
        """From each named root or constant of `equation` to the equation that fixes it."""
        return dict(self._written[1])

    @cached_property
    def _written(self) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Eq]]:
        parts = [self.weight, self.ladder_density, self.forcing]
        if not any(part.definitions for part in parts):
            return [part.expr for part in parts], {}
        # Apart, each would choose its names by itself. So they are written as one sum, marked by unused variables.
        joined = self.weight * t + self.ladder_density * z + self.forcing * v
        marks = (t, z, v)
        return [
            joined.expr.xreplace({each: sp.S(int(each == mark)) for each in marks}) for mark in marks
        ], joined.definitions

    def __repr__(self) -> str:
        return f"RenewalEquation({self.equation})"

    def _repr_latex_(self) -> str:
        from ..display.typeset.lines import Line
        from ..display.typeset.showing import for_a_notebook

        return for_a_notebook([Line.of(self.equation)])
