"""The notation of explicit solutions: functions that carry their own definitions, and powers under convolution."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from ..symbols import y

INDEX = sp.Dummy("n")  # of a series. A writer gives it a letter that is free


class Where(sp.Function):
    """`Where(value, call, body, call, body, ...)` is a value with the definitions of the functions that it calls.

    They stand beside it, since SymPy would pull a Piecewise in one of them out of any integral around it.
    """

    is_commutative = True  # which SymPy cannot tell from a function as an argument

    @classmethod
    def _should_evalf(cls, arg: sp.Basic) -> int:
        return -1

    @property
    def definitions(self) -> list[tuple[sp.FunctionClass, sp.Lambda]]:
        """Each function with its meaning, after those that it calls."""
        return [(call.func, body) for call, body in zip(self.args[1::2], self.args[2::2])]


class Definitions:
    """Collects the functions that an explicit solution names."""

    def __init__(self) -> None:
        self._parts: list[sp.Basic] = []

    def add(self, name: str, variables: tuple[sp.Symbol, ...], body: sp.Expr) -> sp.FunctionClass:
        """A new function, which no function of a user's equals."""
        function = sp.Function(name, is_defined=True)
        self._parts += [function(0), sp.Lambda(variables, body)]
        return function

    def around(self, value: sp.Expr) -> sp.Expr:
        return Where(value, *self._parts)


class ConvolutionPower(sp.Function):
    """`ConvolutionPower(function, n, at)` is the density of a sum of n independent amounts with that density.

    With a whole n it becomes nested integrals.

    >>> ConvolutionPower(sp.Lambda(y, sp.exp(-y)), 3, y).doit()
    y**2*exp(-y)/2
    """

    is_commutative = True
    operator: Any = sp.Integral

    @classmethod
    def _should_evalf(cls, arg: sp.Basic) -> int:
        return -1

    @classmethod
    def eval(cls, function: sp.Lambda, n: sp.Expr, at: sp.Expr) -> sp.Expr | None:
        if not (n.is_Integer and n > 0):
            return None
        last = sp.Dummy("y")
        return function(at) if n == 1 else cls.operator(cls(function, n - 1, at - last) * function(last), (last, 0, at))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        function, n, at = self.args
        name = printer._print(function.expr.func if function.expr.args == function.variables else function)
        shown = f"{name}^{{*{printer._print(n)}}}({printer._print(at)})"
        return shown if exp is None else rf"\left({shown}\right)^{{{exp}}}"

    def _sympystr(self, printer: Any) -> str:
        function, n, at = self.args
        name = function.expr.func if function.expr.args == function.variables else function
        return f"{printer._print(name)}^(*{printer._print(n)})({printer._print(at)})"


class DiscreteConvolutionPower(ConvolutionPower):
    """The same for masses on the whole numbers."""

    operator = sp.Sum


def series_of(
    weight: sp.Expr, density: sp.FunctionClass, term: Callable[[sp.Expr], sp.Expr], power: Any = ConvolutionPower
) -> sp.Expr:
    """The sum over n >= 1 of weight**n times `term` of the density's n-th power at y."""
    return sp.Sum(weight**INDEX * term(power(sp.Lambda(y, density(y)), INDEX, y)), (INDEX, 1, sp.oo))
