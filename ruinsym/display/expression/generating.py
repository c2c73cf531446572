"""The generating function in u of a written formula, where its terms alone do not give it."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from ...errors import Unsupported
from ...plan.recurrences import INDEX, Entry, Recursion
from ...plan.steps import Plan
from ...symbols import s, u
from .indexed_writer import IndexedWriter
from .names import Names

_LARGEST_UNIT = 1000


def generating_function(plan: Plan, expression: sp.Expr, of_terms: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """`of_terms` gives that of a sum of powers times geometric sequences, and refuses anything else."""
    with suppress(Unsupported):
        return _by_remainders(expression, of_terms)
    writer = IndexedWriter(plan, Names(plan))
    for step in plan.steps:
        if isinstance(step, Recursion) and not (factor := expression / writer.of(Entry(step.name, u))).has(u):
            k = writer.of(INDEX)
            forcing, weights = (
                sp.Sum(s**k * writer.of(term), (k, 0, sp.oo)) for term in (step.forcing, Entry(step.weights, INDEX))
            )
            return factor * forcing / (1 - weights)
    return sp.Sum(s**u * expression, (u, 0, sp.oo))


def _by_remainders(expression: sp.Expr, of_terms: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """With floor(u / d) in it, the formula is one of plain terms along each remainder of u."""
    divisors = [sp.denom(node.args[0].diff(u)) for node in expression.atoms(sp.floor) if node.has(u)]
    divisors += [node.args[1] for node in expression.atoms(sp.Mod) if node.has(u)]
    if not divisors:
        return of_terms(expression)
    if (unit := sp.ilcm(1, *divisors)) > _LARGEST_UNIT:
        raise Unsupported
    level, powers = sp.Dummy(integer=True), defaultdict(list)
    for remainder in range(unit):
        powers[expression.xreplace({u: unit * level + remainder}).xreplace({level: u})].append(s**remainder)
    return sp.Add(*(sp.Add(*factors) * of_terms(part).xreplace({s: s**unit}) for part, factors in powers.items()))
