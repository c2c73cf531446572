"""Plain letters for variables of integration and summation, which derivations keep as dummies."""

from collections.abc import Collection
from itertools import count

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits


def with_plain_variables(expression: sp.Basic, taken: Collection[str] = ()) -> sp.Basic:
    """With a symbol for each bound dummy. It gets a prime where its name is `taken`, or means something else.

    >>> v, bound = sp.Symbol("v"), sp.Dummy("v")
    >>> with_plain_variables(sp.Integral(bound, (bound, 0, 1))), with_plain_variables(sp.Integral(bound, (bound, 0, v)))
    (Integral(v, (v, 0, 1)), Integral(vprime, (vprime, 0, v)))
    """
    if not expression.has(sp.Dummy):
        return expression
    taken = {*taken, *(each.name for each in expression.free_symbols if each.is_Symbol)}

    def renamed(node: sp.Basic) -> sp.Basic:
        if isinstance(node, ExprWithLimits):
            for dummy in (each for each in node.variables if each.is_Dummy):
                used = {*taken, *(each.name for each in node.atoms(sp.Symbol) if not each.is_Dummy)}
                name = next(each for k in count() if (each := dummy.name + "prime" * k) not in used)
                node = node.xreplace({dummy: sp.Symbol(name, **dummy.assumptions0)})
        inner = {each: renamed(each) for part in node.args for each in _outermost(part) if each.has(sp.Dummy)}
        return node.xreplace(inner)

    return renamed(expression)


def _outermost(node: sp.Basic) -> list[sp.Basic]:
    return [node] if isinstance(node, ExprWithLimits) else [each for part in node.args for each in _outermost(part)]
