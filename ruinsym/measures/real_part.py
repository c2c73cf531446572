"""The real part of a value that is real but for rounding."""

import sympy as sp

from ..algebra.indexed import Differentiator, PlanSymbol, Structural
from ..core.arithmetic import Arithmetic, Array
from .integrals import Numerical, as_integrals


class RealPart(Structural, Numerical):
    """A sum of tabulated integrals over conjugate roots, without the imaginary part that rounding leaves."""

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        # Once the roots are written out as real numbers or names, there is nothing to take.
        return None if value.has(PlanSymbol, sp.I) else value

    _eval_evalf = Numerical._eval_evalf

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return arithmetic.real(operands[0])

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return RealPart(derive(self.args[0]))

    def as_integral(self) -> sp.Expr:
        return as_integrals(self.args[0])
