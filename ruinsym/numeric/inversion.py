"""Evaluates a plan that inverts Laplace transforms, refining its Nodes until two results agree."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import sympy as sp

from ..algebra.laplace import Numerical
from ..algebra.remainders import MOST_DIGITS
from ..arithmetic import DOUBLE, EXTENDED, REAL, multiprecision
from ..errors import AccuracyError
from ..kernel import kernel
from ..plan import Expand, Held, Nodes, Plan, Roots
from .evaluator import check_demands, inaccurate
from .interpolation import interpolated
from .nodes import OUTER_AXIS, band_of
from .points import Points
from .pointwise import accepted
from .series import Series
from .solution import Rung, Solution, ladder

# Each rung for the steps that read the nodes, with the most nodes that it may use at once.
_RUNGS = (
    (Rung(DOUBLE), 2**25),
    (Rung(EXTENDED), 2**21),
    (Rung(EXTENDED, 10), 2**20),
    (Rung(multiprecision(MOST_DIGITS), 15), 2**12),
    (Rung(multiprecision(96), 32), 2**12),
)
_MOST_ON_ONE_AXIS = 2**21


class Inverter:
    """A plan with Nodes, at one parameter point.

    The steps before the nodes climb a ladder of precisions of their own, so a double root among them costs no more
    digits at the many nodes.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.nodes = [step for step in plan.steps if isinstance(step, Nodes)]
        self.held = [step for step in plan.steps if isinstance(step, Held)]
        moving = plan.depending_on(step.name for step in (*self.nodes, *self.held))
        constant = [step for step in plan.steps if step not in plan.pointwise]
        self.moving = [step for step in constant if step in moving]
        self._fixed = [step for step in constant if step not in moving]
        outer = [step.name for step in self.nodes if step.name.axes == OUTER_AXIS]
        self.outer_sums = [step.name for step in plan.depending_on(outer) if isinstance(step, Expand)]
        self._is_nested = 0 < len(outer) < len(self.nodes)
        read = set().union(*(step.symbols for step in (*self.moving, *plan.pointwise)))
        self._read = [step.name for step in self._fixed if step.name in read]
        # Tables are quick up to MOST_DIGITS. No two rungs have the same digits, or they could share a rounding error.
        middle = [Rung(multiprecision(MOST_DIGITS - fewer), nudge) for fewer, nudge in ((4, 0), (2, 11), (0, 13))]
        nudged = [rung for rung in ladder(15, max(len(step.name.wrt) for step in plan.steps)) if rung.nudge_digits]
        self.ladder = [Rung(DOUBLE), Rung(EXTENDED), *middle, *nudged]
        self._rungs = list(_RUNGS)
        if not any(isinstance(step, Roots) for step in self.moving):
            self._rungs = [(Rung(rung.arithmetic), most) for rung, most in _RUNGS if rung != Rung(EXTENDED, 10)]
        if any(expression.has(Numerical) for step in self.moving for expression in step.expressions):
            self._rungs.pop()  # the exact transform of a table would take minutes at so many nodes
        self._bases: dict[int, Solution] = {}
        self._lock = threading.RLock()

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        bands = [band_of(self.at(step.argument, points)) for step in self.nodes]
        keys = np.stack([*bands, *(self.at(step.value, points) for step in self.held)], 1)
        distinct, group = np.unique(keys, axis=0, return_inverse=True)
        values = np.empty(points.size)
        for index, key in enumerate(distinct.tolist()):
            members = np.flatnonzero(group.ravel() == index)
            values[members] = self._in_band(dict(zip(self.nodes, map(int, key))), points.chosen(members), tolerance)
        return values

    def at(self, expression: sp.Expr, points: Points) -> np.ndarray:
        """Flat floats of an expression in the variables and the plan's constants."""
        base = self.base(0)
        constants = {name: np.real(base[name]).item() for name in expression.free_symbols if name in base}
        return points.flattened(kernel(expression)(REAL, {**constants, **points.variables})[0])

    def base(self, height: int) -> Solution:
        """The steps that read no node, on that rung of their ladder."""
        with self._lock:
            if height not in self._bases:
                solution = Solution(self.ladder[height], {}, self.base(height - 1) if height else None)
                solution.run(self._fixed)
                if all(demand.negative.free_symbols <= set(solution) for demand in self.plan.demands):
                    check_demands(self.plan, solution)
                self._bases[height] = solution
            return self._bases[height]

    def base_change(self, height: int) -> float:
        """The largest relative change that this rung makes to a constant that later steps read."""
        changes = [0.0]
        for name in self._read:
            before, after = (each.arithmetic.floats(each[name]) for each in map(self.base, (height - 1, height)))
            with np.errstate(all="ignore"):
                changes.append(np.where(before == after, 0, abs(after - before) / abs(after)).max())
        return float(np.max(changes))

    @property
    def heights(self) -> range:
        return range(1, len(self.ladder))

    def _in_band(self, bands: Mapping[Nodes, int], points: Points, tolerance: float) -> np.ndarray:
        values, reached = np.zeros(points.size), np.full(points.size, np.inf)
        pending, skipped = np.arange(points.size), set[Rung]()
        for rung, most in self._rungs:
            if rung in skipped:
                continue
            if rung.arithmetic.digits == MOST_DIGITS:
                with suppress(AccuracyError):
                    exactly = partial(self._in_band, bands, tolerance=tolerance / 4)
                    if (smooth := interpolated(exactly, points.chosen(pending), tolerance)) is not None:
                        values[pending] = smooth
                        return values
            series = Series(self, rung, bands)
            with np.errstate(all="ignore"):
                found, errors = series.refined(
                    most if self._is_nested else min(most, _MOST_ON_ONE_AXIS), points.chosen(pending), tolerance
                )
                values[pending], reached[pending] = found, np.fmin(reached[pending], errors / abs(found))
            if np.isnan(found).all() and rung == Rung(DOUBLE) and Rung(EXTENDED, 10) in dict(self._rungs):
                skipped.add(Rung(EXTENDED))  # a repeated root needs the nudge, not just digits
            good = accepted(found, errors, tolerance)
            if not (pending := pending[~good]).size:
                return values
            if series.needs_more_nodes:
                break
        worst = pending[[reached[pending].argmax()]]
        raise inaccurate(tolerance, float(reached[worst[0]]), points.chosen(worst))
