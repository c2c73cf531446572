"""Heavy tails, cut off where they no longer matter.

Their transforms end at the imaginary axis, so a line cannot move left to keep a small value's digits. Cut off, they
are entire, and the line can move as it does for a light tail.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...algebra.families import Quantity
from ...algebra.laplace import Laplace

TRUNCATION = Quantity("truncation")

_NEGLIGIBLE = 1e-13  # the tail that is cut off, beside that at the point. It leaves a margin for a check with less
_MULTIPLES = 2 ** (np.arange(1, 21) / 4)  # of the point; a later cut lets the line move too little to help


class Placed(NamedTuple):
    """A table whose amount x stands at scale * (x - origin) in an inverse."""

    table: Any
    scale: float
    origin: float


def truncated(expression: sp.Basic, variable: sp.Symbol) -> sp.Basic:
    """With each tabulated transform in that variable ending at `TRUNCATION`, in the units of its inverse."""

    def cut(node: Laplace) -> Laplace:
        at, power, origin, low, high, *rest = node.args
        end = origin + TRUNCATION / at.diff(variable)
        return node.func(at, power, origin, low, end if high == sp.oo else sp.Min(high, end, evaluate=False), *rest)

    return expression.xreplace({node: cut(node) for node in tables_in(expression, variable)})


def tables_in(expression: sp.Basic, variable: sp.Symbol) -> set[Laplace]:
    return {node for node in expression.atoms(Laplace) if node.args[0].has(variable)}


def cut_for(tables: Iterable[Placed], point: float) -> float:
    """Where all these tables may end, for a value at that point; inf if that is too far out."""
    is_negligible = np.ones(len(_MULTIPLES), bool)
    for table, scale, origin in tables:
        here, *later = abs(table.tail(origin + point * np.append(1, _MULTIPLES) / scale))
        is_negligible &= later * _MULTIPLES**2 <= _NEGLIGIBLE * here + 1e-300
    return float(point * _MULTIPLES[is_negligible.argmax()]) if is_negligible.any() else np.inf
