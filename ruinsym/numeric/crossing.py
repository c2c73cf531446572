"""Runs a LevelCrossing step: sets up the search of `level_search` on the steps that give its value."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
import sympy as sp

from ..core.arithmetic import REAL, Arithmetic, Array, multiprecision
from ..core.kernel import kernel
from ..core.precision import CLOSED_FORM_TOLERANCE
from ..errors import AccuracyError
from ..plan.recurrences import has_sequences
from ..plan.steps import LevelCrossing
from .call_cache import remembering
from .level_search import Problem, crossings, integer_crossings
from .part import Part
from .points import Arrays, chosen

_ROUNDING = 1e-15  # a limit this near to the level counts as reaching it
_JUST_ABOVE = 1e-9  # of the scale. At its very end, a parameter's range may not suit the plan
_SPARE_DIGITS = 20  # for the steps that read the crossing, and may cancel

Number = Callable[[Mapping[sp.Symbol, sp.Expr], int], tuple[Array, Arithmetic]]


class Searched(Protocol):
    """The value that a search moves, as a function of the crossing and the plan's other inputs."""

    part: Part

    def __call__(self, known: Arrays, tolerance: float) -> np.ndarray: ...


class CrossingFinder:
    """`searched(floor)` is the step's value plus that constant."""

    def __init__(self, step: LevelCrossing, searched: Callable[[sp.Expr], Searched]) -> None:
        self.step, self._searched = step, searched

    def __call__(self, given: Arrays, size: int, tolerance: float) -> np.ndarray:
        """The crossing at each of `size` flat points, which are searched all at once; inf where there is none."""
        step, plan = self.step, self._searched(sp.S.Zero).part.plan
        level, low, scale, high, limit = (np.broadcast_to(each, size) for each in self._bounds(REAL, given))
        scale = np.where((scale > 0) & (scale < np.inf), scale, 1.0)
        problem = Problem(low, scale, -np.log(level), high, level <= limit * (1 + _ROUNDING), step.starts_above)
        # Far below the level an inversion struggles for digits that nobody needs. A floor under it spares them.
        floor = 10 ** sp.Integer(np.floor(np.log10(level.min())) - 1) if plan.inverts else sp.S.Zero
        searched, offset, least = self._searched(floor), float(floor), low + _JUST_ABOVE * scale

        def gap(points: np.ndarray, members: np.ndarray, accuracy: float) -> np.ndarray:
            points = points if step.stands_for_u else np.maximum(points, least[members])
            values = searched({**chosen(given, members), step.name: points}, accuracy)
            values = np.broadcast_to(values, points.shape)
            with np.errstate(divide="ignore"):
                return np.log(np.where(values > offset * (1 + accuracy), values - offset, 0) / level[members])

        with remembering():
            if step.is_integer:
                # A recurrence has no digits beyond its tolerance.
                tie = max(tolerance / 100, CLOSED_FORM_TOLERANCE if has_sequences(plan) else 0)
                return integer_crossings(gap, problem, tie).points
            found = crossings(gap, problem, tolerance, is_costly=plan.inverts)
        if step.is_differentiated and (found.at_jump & (low < found.points) & (found.points < high)).any():
            raise AccuracyError(
                "The probability of ruin jumps past its level here, so its slopes say nothing of how the answer moves. "
                "Take a difference of two answers instead."
            )
        return found.points

    def precise(self, value: Number, digits: int) -> sp.Rational | None:
        """The crossing of a plan without inputs, to more than those digits. None if it is infinite."""
        step, precise = self.step, multiprecision(digits + 2 * _SPARE_DIGITS)
        (start,) = self({}, 1, CLOSED_FORM_TOLERANCE)
        if start == np.inf:
            return None
        if step.is_integer or start in (float(step.low), float(step.high)):
            return sp.Integer(start) if step.is_integer else step.low if start == float(step.low) else step.high

        def fraction(point: Array) -> sp.Rational:
            return sp.Rational(precise.context.nstr(point, precise.digits))

        def excess(point: Array) -> Array:
            found = value({step.name: fraction(point * start)}, digits + _SPARE_DIGITS + 5)[0]
            return precise.array([found])[0].real / precise.constant(step.level) - 1

        try:
            aim = precise.context.mpf(10) ** -(digits + _SPARE_DIGITS)
            return fraction(start * precise.context.findroot(excess, (1 + 1e-12, 1), tol=aim))
        except ValueError:
            raise AccuracyError(f"The unknown of this formula did not settle to {digits} digits.") from None

    @cached_property
    def _bounds(self) -> Callable[[Arithmetic, Arrays], list[Array]]:
        step = self.step
        return kernel(step.level, step.low, step.scale, step.high, step.limit)
