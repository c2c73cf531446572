"""A whole formula as one SymPy function, for those whose names SymPy cannot follow."""

from typing import Any

import sympy as sp
from mpmath.libmp import prec_to_dps

from ..algebra.ranked_root import TaylorFunction
from ..core.kernel import Opaque
from ..errors import AccuracyError


class FormulaFunction(TaylorFunction):
    """`FormulaFunction(Opaque(formula), *values)`: the formula at values of its variables and then its parameters.

    Its derivatives and its numbers come from the formula itself.
    """

    @classmethod
    def of(cls, formula: Any) -> "FormulaFunction":
        return cls(Opaque(formula), *formula.variables, *formula.parameters)

    @property
    def _values(self) -> dict[sp.Symbol, sp.Expr]:
        formula = self.args[0].value
        return dict(zip((*formula.variables, *formula.parameters), self.args[1:]))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        slope = self.args[0].value.diff([*self._values][argindex - 2])
        return self.func(Opaque(slope), *self.args[1:])

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        values = {name: each if each.is_Number else each._evalf(prec + 20) for name, each in self._values.items()}
        formula = self.args[0].value.subs(values) if values else self.args[0].value
        try:
            return formula.evalf(prec_to_dps(prec) + 2)
        except AccuracyError:
            # Not rounded to the digits that a numerical method promises: SymPy would pad those, and so add an error.
            return sp.sympify(formula())

    @property
    def _shown(self) -> sp.Expr:
        return sp.Function("f")(*self.args[1:])
