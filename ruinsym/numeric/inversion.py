"""Evaluates a plan that inverts Laplace transforms, refining its Nodes until two results agree."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from math import prod

import numpy as np
import sympy as sp

from ..algebra.laplace import Numerical
from ..algebra.remainders import MOST_DIGITS
from ..arithmetic import DOUBLE, EXTENDED, REAL, multiprecision
from ..errors import AccuracyError
from ..kernel import kernel
from ..plan import Held, Nodes, Plan, Roots
from .evaluator import check_demands, inaccurate
from .interpolation import interpolated
from .memory import remembered
from .nodes import AT_ZERO, band_of, node_count, place
from .points import Points
from .pointwise import Bounded, Pointwise, accepted
from .solution import Rung, Solution, ladder

# Each rung for the steps that read the nodes, with the most nodes that it may use at once.
_RUNGS = (
    (Rung(DOUBLE), 2**22),
    (Rung(EXTENDED), 2**19),
    (Rung(EXTENDED, 10), 2**17),
    (Rung(multiprecision(MOST_DIGITS), 15), 2**12),
    (Rung(multiprecision(96), 32), 2**12),
)
Levels = Mapping[str, int]  # how often the nodes along each axis have been doubled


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
        read = set().union(*(step.symbols for step in (*self.moving, *plan.pointwise)))
        self._read = [step.name for step in self._fixed if step.name in read]
        middle = multiprecision(MOST_DIGITS)
        nudged = [rung for rung in ladder(15, max(len(step.name.wrt) for step in plan.steps)) if rung.nudge_digits]
        self.ladder = [Rung(DOUBLE), Rung(EXTENDED), Rung(middle), Rung(middle, 11), Rung(middle, 13), *nudged]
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
        pending = np.arange(points.size)
        for rung, most in self._rungs:
            if rung.arithmetic.digits == MOST_DIGITS:
                with suppress(AccuracyError):
                    exactly = partial(self._in_band, bands, tolerance=tolerance / 4)
                    if (smooth := interpolated(exactly, points.chosen(pending), tolerance)) is not None:
                        values[pending] = smooth
                        return values
            series = _Series(self, rung, bands)
            with np.errstate(all="ignore"):
                found, errors = series.refined(most, points.chosen(pending), tolerance)
                values[pending], reached[pending] = found, np.fmin(reached[pending], errors / abs(found))
            good = accepted(found, errors, tolerance)
            if not (pending := pending[~good]).size:
                return values
            if series.needs_more_nodes:
                break
        worst = pending[[reached[pending].argmax()]]
        raise inaccurate(tolerance, float(reached[worst[0]]), points.chosen(worst))


class _Series:
    """The sums over the nodes of one band, in one precision."""

    def __init__(self, inverter: Inverter, rung: Rung, bands: Mapping[Nodes, int]) -> None:
        self.inverter, self.rung, self.bands = inverter, rung, bands
        self.height = inverter.heights[0]
        self.needs_more_nodes = False  # than it may use; more digits would not help then

    def refined(self, most: int, points: Points, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors, after doubling the nodes for as long as that, and not more digits, is what helps."""
        levels = dict.fromkeys((step.name.axes for step in self.bands), 0)
        values, errors = np.full(points.size, np.nan), np.full(points.size, np.inf)
        if not self._fits(levels, most):
            return values, errors
        current, doubt = self._with_settled_constants(levels, points, tolerance)
        pending, earlier = np.arange(points.size), np.zeros(points.size)
        while True:
            chosen = points.chosen(pending)
            finer = {axis: self._run(levels | {axis: levels[axis] + 1}, chosen) for axis in levels}
            changes = {axis: result - current for axis, result in finer.items()}
            values[pending] = current + sum(changes.values())
            # Two sums can agree by chance, so the change before this one still counts, and a narrow pass is retried.
            change = sum(map(abs, changes.values()))
            errors[pending], earlier[pending] = doubt[pending] + np.maximum(change, earlier[pending] / 30), change
            if AT_ZERO in self.bands.values():
                vanishing = pending[np.any([abs(result) < 0.3 * abs(current) for result in finer.values()], 0)]
                limit_is_zero = vanishing[errors[vanishing] < tolerance]
                values[limit_is_zero] = errors[limit_is_zero] = 0
            still_open = ~accepted(values[pending], errors[pending], tolerance / 20)
            if still_open.any():
                noise = np.where(still_open, abs(self._run(levels, chosen, shaken=True) - current), 0)
                errors[pending] += noise
                still_open = ~accepted(values[pending], errors[pending], tolerance)
                still_open &= 10 * (doubt[pending] + noise) < errors[pending]
            if not still_open.any():
                return values, errors
            shares = {axis: (abs(each) / errors[pending])[still_open].max() for axis, each in changes.items()}
            doubled = [axis for axis in levels if shares[axis] >= max(shares.values()) / 3]
            levels |= {axis: levels[axis] + 1 for axis in doubled}
            if not self._fits(levels, most):
                self.needs_more_nodes = True
                return values, errors
            pending = pending[still_open]
            current = finer[doubled[0]][still_open] if len(doubled) == 1 else self._run(levels, points.chosen(pending))

    def _fits(self, levels: Levels, most: int) -> bool:
        return 2 * prod(node_count(self.rung.arithmetic, level) for level in levels.values()) <= most

    def _with_settled_constants(
        self, levels: Levels, points: Points, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first sums and the doubt in them, from the lowest rung of constants that does not limit them."""
        for height in self.inverter.heights:
            self.height = height
            sums, rounding = self._run_with_rounding(levels, points)
            if self.inverter.base_change(self.height) <= 100 * self.rung.arithmetic.epsilon:
                return sums, rounding
            doubt = abs(sums - self._run(levels, points, height=self.height - 1))
            doubt *= 1e-6 if self.inverter.ladder[height] == Rung(multiprecision(MOST_DIGITS)) else 1 / 30
            if accepted(sums, doubt, tolerance / 10).all():
                break
            noise = abs(sums - self._run(levels, points, shaken=True))
            is_known = np.isfinite(self.inverter.base_change(self.height))
            if (accepted(sums, doubt, tolerance / 10) | (doubt <= noise) | (np.isnan(sums) & is_known)).all():
                break
        return sums, doubt + rounding

    def _run(self, levels: Levels, points: Points, shaken: bool = False, height: int | None = None) -> np.ndarray:
        solution = self._solved(levels, points, shaken, height)
        return Pointwise(self.inverter.plan, solution)(points).astype(complex).real

    def _run_with_rounding(self, levels: Levels, points: Points) -> tuple[np.ndarray, np.ndarray]:
        if self.rung.arithmetic.dtype == object:
            return self._run(levels, points), np.zeros(points.size)
        sums, rounding = Bounded(self.inverter.plan, self._solved(levels, points)).bounded(points)
        return sums.real.astype(float), rounding.real.astype(float)

    def _solved(self, levels: Levels, points: Points, shaken: bool = False, height: int | None = None) -> Solution:
        """Successive levels also differ in their rounding noise and their nudge, so that those show too."""
        rung = self.rung._replace(jitter=(-1) ** (sum(levels.values()) + shaken))
        height = self.height if height is None else height
        held = (self.inverter.at(step.value, points)[0] for step in self.inverter.held)
        key = self.inverter.plan, rung, height, *self.bands.values(), *levels.values(), *held
        size = prod(node_count(rung.arithmetic, level) for level in levels.values())
        return remembered(key, size, lambda: self._solve(rung, height, levels, points))

    def _solve(self, rung: Rung, height: int, levels: Levels, points: Points) -> Solution:
        solution = self.inverter.base(height).branch(rung)
        for step in self.inverter.moving:
            if isinstance(step, Nodes):
                place(step, solution, self.bands[step], levels[step.name.axes])
            elif isinstance(step, Held):
                solution.fix(step.name, rung.arithmetic.array(self.inverter.at(step.value, points)[0]), exactly=True)
            else:
                solution.run([step])
        return solution
