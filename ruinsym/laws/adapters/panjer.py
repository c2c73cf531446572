"""Poisson, binomial and negative binomial laws (Panjer's class), whose generating functions are elementary.

A sum over their masses cancels badly at complex points, so the formula is worth recognising.
"""

from functools import lru_cache
from typing import Any

import sympy as sp

from ...symbols import x
from ..base import Law
from ..discrete import MassFunction
from .from_scipy import ScipyIntegers


def elementary_generating_function(law: Law, at: sp.Expr) -> sp.Expr | None:
    """E[at**X], if the law is in Panjer's class, and else None.

    >>> from scipy import stats
    >>> from ruinsym.laws import as_law
    >>> elementary_generating_function(as_law(stats.poisson(2), "claims"), x)
    exp(2*x - 2)
    """
    match _family_of(law):
        case ("poisson", mean, shift):
            return at**shift * sp.exp(mean * (at - 1))
        case ("binom", count, p, shift):
            return at**shift * (1 - p + p * at) ** count
        case ("nbinom", count, p, shift):
            return at**shift * (p / (1 - (1 - p) * at)) ** count
    return None


@lru_cache(maxsize=64)
def _family_of(law: Law) -> tuple[Any, ...]:
    """SciPy's name of the family, its shapes and its shift."""
    if isinstance(law, ScipyIntegers) and isinstance(law.distribution.key, tuple):
        return law.distribution.key[:-1]
    if not (isinstance(law, MassFunction) and law.end == sp.oo):
        return ()
    # In these families k f(k) / f(k - 1) is a straight line in k.
    mass = law.formula.xreplace({x: x + law.start})
    line = sp.cancel(sp.gammasimp(x * mass / mass.xreplace({x: x - 1})))
    slope, first = sp.cancel(line.diff(x)), line.xreplace({x: sp.S.One})
    if slope.has(x):
        return ()
    return ("poisson", first, law.start) if slope == 0 else ("nbinom", sp.cancel(first / slope), 1 - slope, law.start)
