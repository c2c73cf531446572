"""Terms that hold in regions, as one expression by cases."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from ...algebra.regions import EVERYWHERE, Bound, Region, simplified
from ...symbols import VARIABLES

_MOST_CASES = 8

Weighted = tuple[sp.Expr, sp.Expr]  # a coefficient, and a function of the variables


def by_cases(terms: Mapping[Region, Sequence[Weighted]], add: Callable[[list[sp.Expr]], sp.Expr]) -> sp.Expr:
    """The sum of the terms, each 0 outside its region. `add` sums the coefficients of one function."""

    def total(regions: Sequence[Region]) -> sp.Expr:
        coefficients = defaultdict(list)
        for coefficient, function in (term for region in regions for term in terms[region]):
            coefficients[function].append(coefficient)
        return sp.Add(*(add(parts) * function for function, parts in coefficients.items()))

    cells = _cells([region for region in terms if terms[region]])
    if len(cells) > _MOST_CASES:
        return sp.Add(*(sp.Piecewise((total([region]), condition(region)), (0, True)) for region in terms))
    values = [(total(inside), condition(cell)) for cell, inside in cells]
    values.sort(key=lambda case: (case[0] == 0, sp.default_sort_key(case[1])))
    last = values[-1][0]
    return sp.Piecewise(*(case for case in values if case[0] != last), (last, True))


def condition(region: Region) -> sp.Basic:
    return sp.And(*(bound.condition for bound in region))


def _cells(regions: Sequence[Region]) -> list[tuple[Region, list[Region]]]:
    """Disjoint cells that cover everything, each with the regions that it lies in."""
    cells: list[tuple[Region, list[Region]]] = [(EVERYWHERE, [])]
    for region in regions:
        split = []
        for cell, inside in cells:
            bounds = sorted(region, key=lambda bound: (sp.default_sort_key(bound.form), bound.strict))
            if (common := _met(cell, *bounds)) is None:
                split.append((cell, inside))
                continue
            outside = (_met(cell, *bounds[:place], bound.opposite) for place, bound in enumerate(bounds))
            split += [(common, [*inside, region]), *((part, inside) for part in outside if part is not None)]
        if len(cells := split) > _MOST_CASES:
            break
    return cells


def _met(cell: Region, *bounds: Bound) -> Region | None:
    return simplified(cell | frozenset(bounds), frozenset(VARIABLES)) if bounds else cell
