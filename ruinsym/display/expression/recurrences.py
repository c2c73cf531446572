"""The equations that fix a plan's sequences."""

from collections.abc import Callable

import sympy as sp

from ...algebra.indexed import PlanSymbol
from ...plan.recurrences import INDEX, RUNNING, Indexed, Recursion, Sequence

_ROUND = PlanSymbol("n")
RUNS_OVER = {INDEX: "b", RUNNING: "a", _ROUND: "n"}  # the axes whose letters they borrow


def equations_of_sequence(
    step: Indexed, of: Callable[[sp.Expr], sp.Expr], named: Callable[[PlanSymbol], sp.FunctionClass], other: sp.Symbol
) -> list[sp.Eq]:
    """`of` writes an expression, `named` gives a sequence's function, and `other` is a second running index."""
    name, k, i = named(step.name), of(INDEX), of(RUNNING)
    if isinstance(step, Sequence):
        listed = sp.Add(*(of(value) * sp.KroneckerDelta(k, place) for place, value in step.listed))
        return [sp.Eq(name(k), of(step.term) + listed, evaluate=False)]
    if isinstance(step, Recursion):
        earlier = sp.Sum(named(step.weights)(k - i) * name(i), (i, 0, k - 1))
        return [sp.Eq(name(k), of(step.forcing) + earlier, evaluate=False)]
    n = of(_ROUND)
    moves = (
        sp.Sum(
            named(up)(i) * named(down)(other) * named(before)(n - 1, k + i - other),
            (other, 0, k + i - step.least),
            (i, 0, sp.oo),
        )
        for up, down, before in step.moves
    )
    return [
        sp.Eq(name(0, k), of(step.first), evaluate=False),
        sp.Eq(name(n, k), of(step.source) + sp.Add(*moves), evaluate=False),
    ]
