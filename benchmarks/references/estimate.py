"""A value with its own error."""

from collections.abc import Iterable
from typing import NamedTuple


class Estimate(NamedTuple):
    value: float
    error: float
    """Absolute."""


class OutOfReach(Exception):
    """The method does not apply to this question, or would take too long."""


def refined(values: Iterable[Estimate], goal: float) -> Estimate:
    """The first of ever finer values that is within a relative `goal` of the one before it, or else the last."""
    best = before = None
    for value, error in values:
        if before is not None:
            best = Estimate(value, error + abs(value - before))
            if abs(value - before) <= max(goal * abs(value), error):
                break
        before = value
    if best is None:
        raise OutOfReach("there is no second value to compare with")
    return best
