"""Pieces of a paper's notation that SymPy lacks."""

import sympy as sp


class ListEntry(sp.Function):
    """`ListEntry(i, a, b, ...)` is the i-th of a, b, .... Unlike a Piecewise, it stays in its place inside a sum."""

    is_tall = True

    @classmethod
    def eval(cls, index: sp.Expr, *elements: sp.Expr) -> sp.Expr | None:
        return elements[index - 1] if index.is_Integer else None


class Unless(sp.Function):
    """`Unless(value, l, j, neutral)` leaves the element l = j out of a sum or a product."""


class Det(sp.Function):
    """`Det(L, s)` is the determinant of the matrix function called L."""


def plain(expression: sp.Basic) -> sp.Basic:
    """The expression with ListEntry and Unless as SymPy's own Piecewise."""

    def by_index(index: sp.Expr, *elements: sp.Expr) -> sp.Expr:
        return sp.Piecewise(*((each, sp.Eq(index, place)) for place, each in enumerate(elements, 1)))

    expression = expression.replace(ListEntry, by_index)
    return expression.replace(Unless, lambda value, a, b, neutral: sp.Piecewise((value, sp.Ne(a, b)), (neutral, True)))


def function(name: str, subscripts: int = 0, latex: str | None = None) -> sp.FunctionClass:
    """A function whose first arguments are written as subscripts, or whose name has this LaTeX."""
    return sp.Function(
        name, **{key: value for key, value in {"subscripts": subscripts, "latex": latex}.items() if value}
    )
