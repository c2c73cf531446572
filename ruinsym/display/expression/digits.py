"""A formula to a given number of digits."""

from numbers import Integral

import numpy as np
import sympy as sp

from ...core.arithmetic import multiprecision
from ...errors import AccuracyError, ModelError
from ...numeric.evaluator import Evaluator
from ...numeric.recurrences.tabulator import Tabulator, has_floats
from ...plan.recurrences import has_sequences
from ...plan.steps import LevelCrossing
from ...query.nodes import FormulaNode
from ...query.pinning import pinned
from ...query.solving import numbers_of
from .numbers import complex_decimal, in_decimals
from .numeric_writer import TABLE_DIGITS
from .written import Written, write

DEFAULT_DIGITS = 15
_FLOAT_DIGITS = 14


def read_digits(digits: object, name: str) -> int:
    if isinstance(digits, bool) or not isinstance(digits, Integral | sp.Integer) or int(digits) < 1:
        raise ModelError(f"{name}, a number of digits, must be 1, 2, 3, ..., but is {digits!r}.")
    return int(digits)


def written_form(source: FormulaNode) -> Written:
    """An unknown that a search finds is a Float once nothing is left free."""
    derived = source.derived
    if (
        derived.variables
        or source.parameters
        or not any(isinstance(step, LevelCrossing) for step in derived.plan.steps)
    ):
        return write(derived)
    value = to_digits(source, DEFAULT_DIGITS)
    return Written(value, {}, value, {})


@np.errstate(all="ignore")
def to_digits(source: FormulaNode, digits: int) -> sp.Expr:
    """A number, or an expression in which each number has that many right digits.

    Tables, inversions and searches reach fewer. Asked for the default, they give the digits that they have.
    """
    is_number = not (source.derived.variables or source.parameters)
    if is_number and source.is_implicit and not (source.derived.plan.inverts or source.derived.plan.uses_tables):
        source = pinned(source, digits)
    derived = source.derived
    plan = derived.plan
    if is_number and (plan.inverts or source.is_implicit or plan.uses_tables or has_floats(plan)):
        return _from_floats(source, digits)
    if plan.uses_tables:
        digits = _within(digits, TABLE_DIGITS, "A law of this model is known by a table")
    if is_number:
        value, _ = (Tabulator if has_sequences(plan) else Evaluator)(plan, digits + 1).number()
        return complex_decimal(multiprecision(digits + 10).array([value])[0], digits)
    return in_decimals(write(derived, digits + 1 - plan.uses_tables).expr, digits)


def _from_floats(source: FormulaNode, digits: int) -> sp.Expr:
    tolerance = None if digits == DEFAULT_DIGITS else 10.0 ** -_within(digits, _FLOAT_DIGITS, "This value is numerical")
    function = numbers_of(source, tolerance)
    reached = min(digits, round(-sp.log(function.tolerance, 10).evalf()))
    return complex_decimal(multiprecision(DEFAULT_DIGITS).array(function({}, {})[0].ravel())[0], int(reached))


def _within(digits: int, most: int, reason: str) -> int:
    if digits > most and digits != DEFAULT_DIGITS:
        raise AccuracyError(f"{reason}, so it has {most} digits at most, not {digits}. Ask for fewer.", 10.0**-most)
    return min(digits, most)
