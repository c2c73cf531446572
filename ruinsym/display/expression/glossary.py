"""The names that a written formula uses, with what fixes each."""

from collections.abc import Iterable, Iterator
from typing import Any

import sympy as sp

from ...algebra.constants import radicals
from .names import Names
from .sample_point import SamplePoint
from .tidying import Quadratic, size, tidied

_MAX_EFFORT, _ALWAYS_TIDIED = 2500, 15  # sizes of expressions


class Glossary:
    """An abbreviation stands for an expression. Any other name is fixed by an equation that it solves."""

    def __init__(self, names: Names, sample: SamplePoint) -> None:
        self.names, self.sample = names, sample
        self.equations: dict[sp.Symbol, sp.Eq] = {}
        self.quadratics: list[Quadratic] = []
        self._implicit: set[sp.Symbol] = set()
        self._tidied: dict[sp.Expr, sp.Expr] = {}
        self._effort = 0

    def abbreviate(self, symbol: sp.Symbol, value: sp.Expr) -> sp.Symbol:
        self.equations[symbol] = sp.Eq(symbol, value, evaluate=False)
        if not self.is_explicit(value):
            self._implicit.add(symbol)
        if not value.has(sp.InverseLaplaceTransform):
            self.sample.values[symbol] = self.sample.value(value)
        return symbol

    def fix(self, symbol: sp.Symbol, equation: sp.Eq, value: Any) -> sp.Symbol:
        self.equations[symbol], self.sample.values[symbol] = equation, value
        self._implicit.add(symbol)
        return symbol

    def is_explicit(self, expression: sp.Expr) -> bool:
        """Whether it can be written in the parameters alone."""
        return not expression.free_symbols & self._implicit

    def tidied(self, expression: sp.Expr) -> sp.Expr:
        """A formula that has taken much tidying will not be short anyway, so from then on only small parts get it."""
        if expression not in self._tidied:
            self._effort += (length := size(expression))
            is_skipped = self._effort > _MAX_EFFORT and length > _ALWAYS_TIDIED
            self._tidied[expression] = (
                expression if is_skipped else tidied(expression, self._is_negative, self.quadratics)
            )
        return self._tidied[expression]

    def tidied_radicals(self, expression: sp.Expr) -> sp.Expr:
        """The same once the roots are written out."""
        if size(expression) > _MAX_EFFORT / 20:
            return expression
        squares = [Quadratic((each,), sp.S.Zero, -each.base) for each in radicals(expression)]
        scales = [sp.S.One, *(each.roots[0] for each in squares)]
        return min((tidied(expression * scale, self._is_negative, squares) / scale for scale in scales), key=size)

    def written_out(self, expression: sp.Basic) -> sp.Basic:
        """The expression without the abbreviations that need no other name."""
        values: dict[sp.Symbol, sp.Expr] = {}
        for symbol, equation in self.equations.items():
            if symbol not in self._implicit:
                values[symbol] = equation.rhs.xreplace(values)
        return expression.xreplace(values)

    def _is_negative(self, factor: sp.Expr) -> bool:
        return not factor.has(sp.InverseLaplaceTransform) and self.sample.is_negative(factor)


def needed(expression: sp.Basic, equations: dict[sp.Expr, sp.Eq]) -> dict[sp.Expr, sp.Eq]:
    """The equations of the names that the expression reads, however indirectly, in their order."""
    families = {_family(name) for name in equations}

    def read(nodes: Iterable[sp.Basic]) -> Iterator[sp.Basic]:
        return (key for node in nodes for part in sp.preorder_traversal(node) if (key := _family(part)) in families)

    found: set[sp.Basic] = set()
    new = set(read([expression]))
    while new:
        found |= new
        new = set(read(equation for name, equation in equations.items() if _family(name) in new)) - found
    return {name: equation for name, equation in equations.items() if _family(name) in found}


def _family(name: sp.Basic) -> Any:
    return name.base if isinstance(name, sp.Indexed) else name.func if name.is_Function else name
