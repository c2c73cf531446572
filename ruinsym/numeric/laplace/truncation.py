"""Tabulated laws on lines that lie far from the imaginary axis.

A heavy tail's transform ends at that axis, so a line cannot move left to keep a small value's digits. Cut off where it
no longer matters, the transform is entire, and the line can move as it does for a light tail. Far to the right only the
start of a law counts, which its table holds to an absolute error.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...algebra.breakpoints import later
from ...algebra.indexed import PlanSymbol
from ...measures.densities import Atomic
from ...measures.integrals import Laplace

TRUNCATION, BLUR = PlanSymbol("truncation"), PlanSymbol("blur")
TABLE_ERROR = 1e-16  # in the mass near the start

_NEGLIGIBLE = 1e-13  # the tail that is cut off, beside that at the point. It leaves a margin for a check with less
_MULTIPLES = 2 ** (np.arange(1, 21) / 4)  # of the point; a later cut lets the line move too little to help


class Placed(NamedTuple):
    """A table whose amount x stands at scale * (x - origin) in an inverse."""

    table: Any
    scale: float
    origin: float


def truncated(expression: sp.Basic, variable: sp.Symbol) -> sp.Basic:
    """The expression with each table in that variable ending at `TRUNCATION`, in the units of its inverse."""

    def cut(node: Laplace) -> Laplace:
        at, power, origin, low, high, *rest = node.args
        end = origin + TRUNCATION / at.diff(variable)
        return node.func(at, power, origin, low, end if high == sp.oo else sp.Min(high, end, evaluate=False), *rest)

    return expression.xreplace({node: cut(node) for node in tables_in(expression, variable)})


def blurred(expression: sp.Basic) -> sp.Basic:
    """The expression with a mass `BLUR` at the start of each table, so that a second run shows the table's error."""

    def blur(node: Laplace) -> sp.Expr:
        at, _, origin, low, *_ = node.args
        return node + BLUR * sp.exp(-at * (later(node.source.start, low) - origin))

    nodes = (node for node in expression.atoms(Laplace) if node.args[1] == 0 and not isinstance(node.source, Atomic))
    return expression.xreplace({node: blur(node) for node in nodes})


def tables_in(expression: sp.Basic, variable: sp.Symbol) -> set[Laplace]:
    return {node for node in expression.atoms(Laplace) if node.args[0].has(variable)}


def cut_for(tables: Iterable[Placed], point: float) -> float:
    """Where all these tables may end, for a value at that point; inf if that is too far out."""
    is_negligible = np.ones(len(_MULTIPLES), bool)
    for table, scale, origin in tables:
        here, *beyond = abs(table.tail(origin + point * np.append(1, _MULTIPLES) / scale))
        is_negligible &= beyond * _MULTIPLES**2 <= _NEGLIGIBLE * here + 1e-300
    return float(point * _MULTIPLES[is_negligible.argmax()]) if is_negligible.any() else np.inf
