"""Regions of linear inequalities, against SymPy's truth values and solution sets on a grid that holds their edges."""

from itertools import product

import pytest
import sympy as sp

from ruinsym.algebra.regions import Bound, NotLinear, intervals, linear_parts, regions_where, simplified
from ruinsym.symbols import x, y

a = sp.Symbol("a")
BOTH = frozenset([x, y])
GRID = [sp.Rational(k, 2) for k in range(8)]


def holds(region, point):
    return all(bound.condition.subs(point) for bound in region)


def only_region(condition):
    (region,) = regions_where(condition)
    return region


def test_linear_parts():
    assert linear_parts(a * (x - 2) + 3 * y + x, BOTH) == ({x: a + 1, y: 3}, -2 * a)
    with pytest.raises(NotLinear):
        linear_parts(x * y, BOTH)


@pytest.mark.parametrize(
    "condition",
    [x < y, sp.Eq(x, y), sp.Ne(x, 1), (x <= 2) | (y < x) | (y >= 3), ~((x > 1) & (x + y <= 3))],
    ids=str,
)
def test_a_condition_is_split_into_disjoint_regions(condition):
    regions = regions_where(condition)
    for point in ({x: p, y: q} for p, q in product(GRID, GRID)):
        assert sum(holds(region, point) for region in regions) == bool(condition.subs(point))


def test_redundant_bounds_are_dropped():
    region = only_region((2 * x > 4) & (x > 1) & (x + y > 0) & (y >= 0))
    assert simplified(region, BOTH) == {Bound(x - 2, True)}


@pytest.mark.parametrize(
    ("condition", "is_empty"),
    [
        ((x > y) & (y > x), True),
        ((x >= y) & (y >= x), False),
        (x + y < 0, True),
        ((x > a) & (x < a), True),
        ((x > a) & (x < 1), False),
    ],
    ids=str,
)
def test_empty_regions(condition, is_empty):
    assert (simplified(only_region(condition), BOTH) is None) == is_empty


@pytest.mark.parametrize("condition", [x > y, (x > 1) & (x < y), (x > y - 1) & (2 * x < y + 1) & (x < 1)], ids=str)
def test_the_limits_of_a_variable(condition):
    found = list(intervals(only_region(condition), x, BOTH))
    for value in GRID:
        section = (condition.subs(y, value) & (x > 0)).as_set()
        limits = [sp.Tuple(low, high).subs(y, value) for low, high, where in found if holds(where, {y: value})]
        assert limits == ([] if section.is_empty else [(section.inf, section.sup)])


def test_a_slope_of_unknown_sign_gives_no_limit():
    with pytest.raises(NotLinear):
        list(intervals(only_region(a * x > 1), x, BOTH))
