"""Expressions that hold in general and take a known value at exceptional points. They display as the general one."""

import numpy as np
import sympy as sp

from ..core.arithmetic import Arithmetic, Array
from .indexed import Differentiator, Structural


class SpecialCase(Structural):
    """`args[0]`, except that it is `args[1]` where the condition `args[2]` holds."""

    @classmethod
    def eval(cls, general: sp.Expr, special: sp.Expr, condition: sp.Basic) -> sp.Expr | None:
        if condition == sp.true:
            return special
        return general if condition == sp.false or general == special else None

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        general, special, condition = operands
        return np.where(condition, special, general)

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        general, special, condition = self.args
        if any(isinstance(each, sp.Eq) and derive(each.lhs - each.rhs) != 0 for each in sp.And.make_args(condition)):
            return derive(general)  # a value on a surface says nothing of the slope across it
        return SpecialCase(derive(general), derive(special), condition)


class Removable(Structural):
    """`args[0]`, which is 0/0 where `args[1]` is 0. The other arguments are its value and derivatives there."""

    operand_places = slice(3)

    @classmethod
    def eval(cls, general: sp.Expr, argument: sp.Expr, *derivatives: sp.Expr) -> sp.Expr | None:
        if not derivatives or argument.is_zero is False:
            return general
        return derivatives[0] if argument == 0 else None

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        general, argument, limit = operands
        return np.where(argument == 0, limit, general)

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        general, argument, *derivatives = self.args
        speed = derive(argument)
        # Past the last known derivative the limit is unknown, unless the argument stands still.
        moved = [speed * higher for higher in derivatives[1:]] + [
            SpecialCase(sp.nan, 0, sp.Eq(speed, 0, evaluate=speed == 0))
        ]
        return Removable(derive(general), argument, *(derive(a) + b for a, b in zip(derivatives, moved)))


class Gap(Removable):
    """A divisor that is a difference of numbers near 1. It is NaN where it is lost in their rounding.

    A quotient of two rounding errors can come out the same in two precisions, and would then pass for a result.
    """

    @classmethod
    def of(cls, difference: sp.Expr) -> sp.Expr:
        return difference if difference.is_number else cls(difference, difference, 0)

    @classmethod
    def eval(cls, general: sp.Expr, argument: sp.Expr, *derivatives: sp.Expr) -> sp.Expr | None:
        return general if general.is_Rational else None

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        is_lost = np.asarray(abs(operands[0]) ** 2 < arithmetic.epsilon, dtype=bool)
        return np.where(is_lost, arithmetic.constant(sp.nan), operands[0])

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return derive(self.args[0])


def in_general(expression: sp.Basic) -> sp.Basic:
    """The expression with each special case replaced by its general formula."""
    return expression.replace(lambda node: isinstance(node, SpecialCase | Removable), lambda node: node.args[0])
