"""Cutting an interval at the points where an expression changes its formula."""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp
from sympy.core.relational import Relational

_SWITCHES = (Relational, sp.Heaviside, sp.Min, sp.Max, sp.Abs, sp.sign, sp.floor, sp.ceiling)


def later(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """The larger of two lower limits. Nothing lies below 0, so a limit of 0 gives way to any other."""
    if first == 0 or second == 0:
        other = second if first == 0 else first
        return sp.S.Zero if other.is_negative else other
    return sp.Max(first, second)


def earlier(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """The smaller of two upper limits."""
    return second if first == sp.oo else first if second == sp.oo else sp.Min(first, second)


def divided(limit: sp.Expr, scale: sp.Expr) -> sp.Expr:
    """limit / scale for a positive scale. An infinite limit stays, though SymPy may not know the scale's sign."""
    return limit if limit in (sp.oo, -sp.oo) else limit / scale


def is_empty(low: sp.Expr, high: sp.Expr) -> bool:
    """Whether an interval has no length, whatever the parameters are."""
    return high != sp.oo and bool((high - low).is_nonpositive)


def smooth_parts(
    expression: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """(formula, low, high) for each interval where the expression is not zero. Only linear conditions cut."""
    if expression == 0 or is_empty(low, high):
        return
    for node in sp.postorder_traversal(expression):
        if isinstance(node, _SWITCHES) and (cut := _cut(node, variable)):
            point, below, above = cut
            if isinstance(node, sp.Eq | sp.Ne):
                yield from smooth_parts(expression.xreplace({node: above}), variable, low, high)
                return
            upper_start = sp.Max(0, point) if low == 0 else later(low, point)
            yield from smooth_parts(expression.xreplace({node: below}), variable, low, earlier(high, point))
            yield from smooth_parts(expression.xreplace({node: above}), variable, upper_start, high)
            return
    yield expression, low, high


def jumps_in(expression: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """The points at which linear conditions change the formula."""
    return [cut[0] for node in expression.atoms(*_SWITCHES) if (cut := _cut(node, variable))]


def has_moving_jump(expression: sp.Expr, variables: set[sp.Symbol], parameter: sp.Symbol) -> bool:
    """Whether the expression jumps at a place that depends on the parameter."""
    jumps = expression.atoms(Relational, sp.Heaviside, sp.sign, sp.floor, sp.ceiling)
    return any(parameter in jump.free_symbols and variables & jump.free_symbols for jump in jumps)


def _cut(node: sp.Basic, variable: sp.Symbol) -> tuple[sp.Expr, sp.Basic, sp.Basic] | None:
    """The point where a node switches, and what it is below and above."""
    for form, negative, positive in _alternatives(node):
        if variable in form.free_symbols and not any(part.has(variable) for part in form.atoms(*_SWITCHES)):
            slope = form.diff(variable) if form.is_polynomial(variable) else sp.nan
            if not slope.has(variable) and (slope.is_positive or slope.is_negative):
                point = -form.xreplace({variable: sp.S.Zero}) / slope
                return (point, negative, positive) if slope.is_positive else (point, positive, negative)
    return None


def _alternatives(node: sp.Basic) -> Iterator[tuple[sp.Expr, sp.Basic, sp.Basic]]:
    """A form, and what the node is where that form is negative and where it is positive."""
    if isinstance(node, Relational):
        yield node.lhs - node.rhs, node.func(-1, 0), node.func(1, 0)
    elif isinstance(node, sp.Min | sp.Max):
        for pair in combinations(node.args, 2):
            without = [node.func(*(a for a in node.args if a != dropped)) for dropped in pair]
            yield pair[0] - pair[1], *(without if isinstance(node, sp.Max) else without[::-1])
    elif isinstance(node, sp.Abs):
        yield node.args[0], -node.args[0], node.args[0]
    elif isinstance(node, sp.Heaviside | sp.sign):
        yield node.args[0], node.func(-1), sp.S.One
