"""Sums of Dickson-Hipp operators at several roots, as the products of operators that papers print."""

from collections import defaultdict

import sympy as sp

from ...algebra.dickson_hipp import DicksonHipp
from ...algebra.root_field import leaves_of
from ..shortening.tidying import Tidier, size
from .names import Equations, needed


def composed(value: sp.Expr, equations: Equations) -> tuple[sp.Expr, Equations]:
    """The value in T_a T_b f = (T_a f - T_b f) / (b - a) and so on, if that is shorter, and the equations it needs.

    The products are divided differences of T_r f in r, so this is Newton's form of interpolation at the roots.
    """
    roots = defaultdict(list)
    for leaf in sp.ordered(leaves_of(value)):
        if isinstance(leaf, DicksonHipp) and len(leaf.args) == 3:
            roots[leaf.args[:2]].append(leaf.args[2])
    marks, newton = dict[sp.Expr, sp.Dummy](), {}
    for (function, at), own in roots.items():
        products = [marks.setdefault(DicksonHipp(function, at, *own[k:]), sp.Dummy()) for k in range(len(own))]
        for root in own:
            weights = (sp.Mul(*(later - root for later in own[k + 1 :])) for k in range(len(own)))
            newton[DicksonHipp(function, at, root)] = sp.Add(*(a * b for a, b in zip(weights, products)))
    if all(len(own) == 1 for own in roots.values()):
        return value, equations
    linear, tidy = value.xreplace(newton), Tidier()
    for name, equation in equations.items():
        if name.is_Symbol and equation.lhs == name and not any(name in own for own in roots.values()):
            tidy.add_name(name, equation.rhs)
    if any(linear.diff(mark).has(*marks.values()) for mark in marks.values()):
        return value, equations
    rest = linear.xreplace(dict.fromkeys(marks.values(), sp.S.Zero))
    changed = sp.Add(rest, *(tidy(linear.diff(mark)) * operator for operator, mark in marks.items()))
    forms = [(each, needed(each, equations)) for each in (changed, value)]
    return min(forms, key=lambda form: size(sp.Tuple(form[0], *form[1].values())))
