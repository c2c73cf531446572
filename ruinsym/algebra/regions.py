"""Convex regions of non-negative variables, as sets of linear inequalities."""

from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

import sympy as sp


class NoClosedForm(Exception):
    """An expression is not a piecewise exponential polynomial."""


class NotLinear(NoClosedForm):
    """An expression is not linear in the variables."""


class Bound(NamedTuple):
    """form > 0 if strict, else form >= 0."""

    form: sp.Expr
    strict: bool

    @property
    def opposite(self) -> "Bound":
        return Bound(-self.form, not self.strict)

    @property
    def condition(self) -> sp.Basic:
        """The inequality, with its negative terms moved to the right."""
        right = -sp.Add(*(term for term in sp.Add.make_args(self.form) if term.could_extract_minus_sign()))
        return (sp.Gt if self.strict else sp.Ge)(self.form + right, right)


Region = frozenset[Bound]
EVERYWHERE: Region = frozenset()


@lru_cache(maxsize=16384)
def linear_parts(form: sp.Expr, variables: frozenset[sp.Symbol]) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr]:
    """The coefficient of each variable that occurs in a linear form, and its constant term."""
    slopes: dict[sp.Symbol, sp.Expr] = {}
    constant = sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(form)):
        factor, variable = term.as_independent(*variables, as_Add=False)
        if variable == 1 or term == 0:
            constant += term
        elif variable in variables:
            slopes[variable] = slopes.get(variable, 0) + factor
        else:
            raise NotLinear(form)
    return slopes, constant


@lru_cache(maxsize=16384)
def simplified(bounds: Region, variables: frozenset[sp.Symbol]) -> Region | None:
    """The region without redundant bounds, or None if it is empty for all values of the parameters."""
    quadrant = [Bound(variable, False) for variable in variables]
    kept = sorted(
        {_normalised(bound) for bound in bounds}, key=lambda bound: (sp.default_sort_key(bound.form), bound[1])
    )
    if not _feasible([*kept, *quadrant]):
        return None
    for bound in list(kept):
        if not _feasible([*(other for other in kept if other != bound), bound.opposite, *quadrant]):
            kept.remove(bound)
    return frozenset(kept)


def cells_of(
    regions: Iterable[Region], variables: frozenset[sp.Symbol], limit: float = float("inf")
) -> list[tuple[Region, list[Region]]]:
    """Disjoint cells that cover everything, each with the regions that it lies in. It stops past `limit` cells."""
    cells: list[tuple[Region, list[Region]]] = [(EVERYWHERE, [])]
    for region in filter(lambda _: len(cells) <= limit, regions):
        bounds, split = sorted(region, key=lambda bound: (sp.default_sort_key(bound.form), bound.strict)), []
        for cell, inside in cells:
            if (common := simplified(cell | region, variables) if region else cell) is None:
                split.append((cell, inside))
                continue
            outside = (simplified(cell | {*bounds[:k], bound.opposite}, variables) for k, bound in enumerate(bounds))
            split += [(common, [*inside, region]), *((part, inside) for part in outside if part is not None)]
        cells = split
    return cells


def regions_where(condition: sp.Basic) -> list[Region]:
    """Disjoint regions that together are where a condition of inequalities holds."""
    condition = condition.to_nnf(simplify=False) if isinstance(condition, sp.Not | sp.ITE) else condition
    if condition in (sp.true, sp.false):
        return [EVERYWHERE] if condition else []
    if isinstance(condition, sp.And | sp.Or):
        first, rest = condition.args[0], condition.func(*condition.args[1:])
        if isinstance(condition, sp.Or):
            return regions_where(first) + [a | b for a in regions_where(~first) for b in regions_where(rest)]
        return [a | b for a in regions_where(first) for b in regions_where(rest)]
    if not condition.is_Relational:
        raise NotLinear(condition)
    form = condition.lhs - condition.rhs
    above, below = Bound(form, True), Bound(-form, True)
    by_relation = {
        ">": [[above]],
        "<": [[below]],
        ">=": [[below.opposite]],
        "<=": [[above.opposite]],
        "==": [[above.opposite, below.opposite]],
        "!=": [[above], [below]],
    }
    return [frozenset(bounds) for bounds in by_relation[condition.rel_op]]


def intervals(
    region: Region, variable: sp.Symbol, variables: frozenset[sp.Symbol], keeps_points: bool = False
) -> Iterable[tuple[sp.Expr, sp.Expr, Region]]:
    """The limits of `variable` in the region, each pair with the region of the other variables where it applies.

    A closed interval of one point is left out, unless `keeps_points`.
    """
    is_closed = keeps_points and not any(bound.strict and bound.form.has(variable) for bound in region)
    lows, highs, others = {sp.S.Zero}, set[sp.Expr](), set[Bound]()
    for bound in region:
        slope = linear_parts(bound.form, variables)[0].get(variable, sp.S.Zero)
        if slope == 0:
            others.add(bound)
        elif slope.is_positive or slope.is_negative:
            (lows if slope.is_positive else highs).add(sp.expand_mul(variable - bound.form / slope))
        else:
            raise NotLinear(bound.form)
    for low, high, bounds in limit_pairs(lows, highs, strict=not is_closed):
        if (where := simplified(frozenset([*others, *bounds]), variables - {variable})) is not None:
            yield low, high, where


def limit_pairs(
    lows: Collection[sp.Expr], highs: Collection[sp.Expr], strict: bool
) -> Iterable[tuple[sp.Expr, sp.Expr, list[Bound]]]:
    """Each lower with each upper limit, and the bounds under which both are the tightest and lie in order."""
    for low, is_largest in _extremes(lows, 1):
        for high, is_least in _extremes(highs, -1) if highs else [(sp.oo, [])]:
            yield low, high, [*is_largest, *is_least, *([Bound(high - low, strict)] if highs else [])]


def _extremes(candidates: Collection[sp.Expr], sign: int) -> list[tuple[sp.Expr, list[Bound]]]:
    """For each candidate, the bounds that make it the largest (sign 1) or the least. The first wins a tie."""
    ordered = sorted(candidates, key=sp.default_sort_key)
    return [
        (one, [Bound(sign * (one - other), k < i) for k, other in enumerate(ordered) if k != i])
        for i, one in enumerate(ordered)
    ]


def _normalised(bound: Bound) -> Bound:
    return Bound(sp.expand_mul(bound.form).primitive()[1], bound.strict)


def _feasible(bounds: list[Bound]) -> bool:
    """Whether the bounds can all hold, by Fourier-Motzkin elimination. Anything irrational is one more unknown."""
    if any(bound.form.is_number and bound.condition == sp.false for bound in bounds):
        return False
    rows = [(dict(bound.form.as_coefficients_dict()), bound.strict) for bound in bounds]
    for unknown in {key for row, _ in rows for key in row} - {sp.S.One}:
        rising = [entry for entry in rows if entry[0].get(unknown, 0) > 0]
        falling = [entry for entry in rows if entry[0].get(unknown, 0) < 0]
        rows = [entry for entry in rows if entry[0].get(unknown, 0) == 0] + [
            ({key: b.get(key, 0) * a[unknown] - a.get(key, 0) * b[unknown] for key in a | b}, a_strict or b_strict)
            for a, a_strict in rising
            for b, b_strict in falling
        ]
    return all(row.get(sp.S.One, 0) > 0 or (row.get(sp.S.One, 0) == 0 and not strict) for row, strict in rows)
