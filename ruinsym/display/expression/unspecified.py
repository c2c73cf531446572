"""A written formula in the functions that are left open, with names for those that are built from them."""

from collections.abc import Iterator
from itertools import count

import sympy as sp
from sympy.core.function import AppliedUndef

from ...measures.unspecified import shown
from ...symbols import s, x, y

Equations = dict[sp.Expr, sp.Eq]


class OpenFunctions:
    """Under a hat or an operator, a claim's density gets the name h_k and a mean penalty the name gamma_k."""

    def __init__(self, *expressions: sp.Basic) -> None:
        whole = shown(sp.Tuple(*expressions))
        taken = {each.name for each in whole.atoms(AppliedUndef, sp.Symbol)}
        series = {letter: _names(letter, taken) for letter in ("h", "gamma")}
        built = (each for each in whole.atoms(sp.Lambda) if not isinstance(each.expr, AppliedUndef))
        self._named = {
            each: sp.Lambda(each.variables, next(series["gamma" if each.has(sp.Integral) else "h"])(*each.variables))
            for each in sorted(built, key=lambda each: (sp.count_ops(each.expr), sp.default_sort_key(each)))
        }

    def __call__(self, value: sp.Expr, equations: Equations) -> tuple[sp.Expr, Equations]:
        applied = {old(at): new(at) for old, new in self._named.items() for at in (x, y) if old.has(sp.Integral)}
        value, *rest = whole = shown(sp.Tuple(value, *equations.values())).xreplace(self._named | applied)
        used = ((new(x), old(x)) for old, new in self._named.items() if whole.has(new.expr.func))
        return value, {name: sp.Eq(name, body, evaluate=False) for name, body in used} | dict(zip(equations, rest))


def with_whole_transform(value: sp.Expr, equations: Equations) -> tuple[sp.Expr, Equations]:
    """Without the names that abbreviate functions of s, so that a transform shows the open functions."""
    bodies: dict[sp.Expr, sp.Expr] = {}
    for name, equation in equations.items():
        if isinstance(name, AppliedUndef) and name.args == (s,) and equation.lhs == name:
            bodies[name] = equation.rhs.xreplace(bodies)
    return value.xreplace(bodies), {
        name: each.xreplace(bodies) for name, each in equations.items() if name not in bodies
    }


def _names(letter: str, taken: set[str]) -> Iterator[sp.FunctionClass]:
    return (sp.Function(name) for index in count(1) if (name := f"{letter}_{index}") not in taken)
