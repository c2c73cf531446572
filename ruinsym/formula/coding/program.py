"""A formula as one expression in floats, checked against the formula's own values."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...errors import AccuracyError, RuinError, Unsupported
from ...kernel import evaluate
from ..formula import Formula
from ..ranges import default_axes, is_whole
from ..sweeping import Grid, on_grid
from ..writing.numbers import in_decimals
from ..writing.sample import _valid_points

_WORKING_DIGITS = 20
_SLACK = 10  # how much less accurate than a call the code may be
_PARAMETER_POINTS = 5
_FLOOR = 1e-4  # values below this share of the largest are judged as if they were that large
_EQUAL = 1e-12  # floats that must sum to 1 do so only this closely


class Program(NamedTuple):
    arguments: tuple[sp.Symbol, ...]
    domain: sp.Basic  # where `value` is the formula
    value: sp.Expr


def program_of(formula: Formula, digits: int) -> Program:
    """For a language that reads constants to that many digits."""
    derived = formula._source.derived
    if derived.plan.inverts:
        raise Unsupported(
            "code needs a closed form, but this formula is computed by inverting a transform numerically. Export its "
            "values with table, or use claims with a rational transform, such as fit_claims gives, and no horizon."
        )
    expression = _closed_form(formula)
    value = in_decimals(expression, _WORKING_DIGITS)
    _check(formula, value.xreplace({number: sp.Float(number, digits) for number in value.atoms(sp.Float)}))
    conditions = [
        *(sp.Ge(form, 0, evaluate=False) for form in (*formula.variables, *derived.amounts)),
        *(sp.Eq(form, sp.floor(form, evaluate=False), evaluate=False) for form in derived.whole),
        *(abs(each.lhs - each.rhs) <= _EQUAL if isinstance(each, sp.Eq) else each for each in formula.conditions),
    ]
    return Program(formula._symbols, sp.And(*conditions), value)


def _closed_form(formula: Formula) -> sp.Expr:
    expression = formula.expr
    named = expression.free_symbols - set(formula._symbols)
    if named or expression.has(sp.Sum, sp.Product, sp.Indexed):
        names = f" ({', '.join(sorted(map(str, named))[:6])})" * bool(named)
        advice = f"Give {', '.join(map(str, formula.parameters))} values with subs" if formula.parameters else "Call it"
        raise Unsupported(
            f"code needs roots that are numbers or written out, but this formula has names{names} that only an "
            f"equation fixes. {advice}."
        )
    try:
        return formula.evalf(_WORKING_DIGITS) if expression.has(sp.Float) else expression
    except AccuracyError:
        return expression  # a law that is known by a table has no more digits


def _check(formula: Formula, value: sp.Expr) -> None:
    """Each value is judged against the largest from there on in the first variable, so a zero does no harm."""
    for grid, expected in _probes(formula):
        axes = [variable.name for variable in formula.variables]
        arrays = grid | dict(zip(axes, np.ix_(*(grid[name] for name in axes))))
        found = evaluate(value, {symbol: arrays[symbol.name] for symbol in formula._symbols})
        if np.iscomplexobj(expected) or np.iscomplexobj(found) or np.isnan(found[np.isfinite(expected)]).any():
            raise Unsupported(
                "code needs real arithmetic in floats, but this formula passes through complex or overflowing numbers"
                + (" at some values of its parameters. Give them values with subs." if formula.parameters else ".")
            )
        sizes = np.array(np.where(np.isfinite(expected), abs(expected), 0), ndmin=1)
        onwards = np.maximum.accumulate(sizes.reshape(len(sizes), -1).max(1)[::-1])[::-1]
        with np.errstate(all="ignore"):
            errors = np.where((found == expected) | np.isnan(expected), 0, abs(found - expected)).reshape(len(sizes), -1)
            reached = float(np.nan_to_num(errors.max(1) / np.maximum(onwards, _FLOOR * onwards[0])).max())
        if reached > _SLACK * formula._numbers.tolerance:
            way_out = f"with_tolerance({min(10 * reached, 0.5):.0e}).code(...) accepts that, or use" if reached < 0.05 else "Use"
            raise AccuracyError(
                f"The terms of this formula cancel, so code in floats would be off by a relative {min(reached, 1):.0e}. "
                f"{way_out} table: a call raises the precision as needed.",
                reached,
            )


def _probes(formula: Formula) -> Iterator[tuple[Grid, np.ndarray]]:
    """Grids of the variables, at a few valid values of the parameters, with the formula's values."""
    accurate = Formula(formula._source) if formula._tolerance else formula
    for point in islice(_valid_points(formula.parameters, formula.conditions), _PARAMETER_POINTS):
        given = {parameter.name: np.array(float(value)) for parameter, value in point.items()}
        try:
            grid = {**_spread(formula, default_axes(formula, given, 10)), **given}
            yield grid, on_grid(accurate, grid)[0]
        except RuinError:
            if not point:
                raise


def _spread(formula: Formula, ranges: Grid) -> Grid:
    """From far below each range's end to beyond it. Unequal factors keep the points off the borders of regions."""
    count = 40 if len(ranges) < 3 else 10
    spread = {}
    for place, (name, values) in enumerate(ranges.items()):
        points = values[-1] * 0.937**place * np.geomspace(1e-3, 3, count)
        points = np.concatenate([[0], points]) if place == 0 else points
        spread[name] = np.unique(points.round()) if is_whole(formula, name) else points
    return spread
