"""Evaluates a plan that inverts Laplace transforms, refining its Nodes until two results agree.

The nodes are those of the Fourier series of the damped function, and a smooth filter on the weights makes the series
converge faster than any power wherever the function is smooth. Points whose arguments lie within a factor of two share
one period, and so one set of nodes.
"""

import threading
from collections.abc import Mapping
from functools import lru_cache
from math import prod

import numpy as np
import sympy as sp

from ..algebra.families import dimension, full_rank
from ..arithmetic import DOUBLE, EXTENDED, REAL, Arithmetic, multiprecision
from ..kernel import kernel
from ..plan import Held, Nodes, Plan
from .evaluator import accepted, check_demands, inaccurate
from .points import Points
from .pointwise import Pointwise
from .solution import Rung, Solution

_AT_ZERO = -(2**20)  # the band of an argument that is exactly 0
_PERIOD = 4  # in units of the band's upper end; the damping magnifies rounding errors by its fourth root
# Each rung, with the most nodes that it may use at once.
_RUNGS = (
    (Rung(DOUBLE), 2**22),
    (Rung(EXTENDED), 2**19),
    (Rung(EXTENDED, 10), 2**17),
    (Rung(multiprecision(48), 16), 2**12),
    (Rung(multiprecision(96), 32), 2**12),
)
Levels = Mapping[str, int]  # how often the nodes along each axis have been doubled


class Inverter:
    """A plan with Nodes, at one parameter point."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.nodes = [step for step in plan.steps if isinstance(step, Nodes)]
        self.held = [step for step in plan.steps if isinstance(step, Held)]
        moving = plan.depending_on(step.name for step in (*self.nodes, *self.held))
        constant = [step for step in plan.steps if step not in plan.pointwise]
        self._fixed = [step for step in constant if step not in moving]
        self._moving = [step for step in constant if step in moving]
        self._bases: dict[Rung, Solution] = {}
        self._lock = threading.RLock()

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        held = [self._at(step.value, points) for step in self.held]
        bands = np.stack([*(self._band(step, points) for step in self.nodes), *held], 1)
        distinct, group = np.unique(bands, axis=0, return_inverse=True)
        values = np.empty(points.size)
        for index, band in enumerate(distinct.tolist()):
            members = np.flatnonzero(group.ravel() == index)
            values[members] = self._in_band(dict(zip(self.nodes, map(int, band))), points.chosen(members), tolerance)
        return values

    def _at(self, expression: sp.Expr, points: Points) -> np.ndarray:
        base = self._base(_RUNGS[0][0])
        constants = {name: np.real(base[name]).item() for name in expression.free_symbols if name in base}
        return points.flattened(kernel(expression)(REAL, {**constants, **points.variables})[0])

    def _band(self, step: Nodes, points: Points) -> np.ndarray:
        arguments = self._at(step.argument, points)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Below 0 the expansion's region is off, and any band serves.
            return np.where(arguments > 0, np.ceil(np.log2(arguments)), np.where(arguments < 0, 0, _AT_ZERO)).astype(
                int
            )

    def _in_band(self, bands: Mapping[Nodes, int], points: Points, tolerance: float) -> np.ndarray:
        values, reached = np.zeros(points.size), np.full(points.size, np.inf)
        pending = np.arange(points.size)
        for rung, most in _RUNGS:
            found, errors = self._refined(rung, most, bands, points.chosen(pending), tolerance)
            good = accepted(found, errors, tolerance)
            with np.errstate(all="ignore"):
                values[pending], reached[pending] = found, np.fmin(reached[pending], errors / abs(found))
            if not (pending := pending[~good]).size:
                return values
        worst = pending[[reached[pending].argmax()]]
        raise inaccurate(tolerance, float(reached[worst[0]]), points.chosen(worst))

    def _refined(
        self, rung: Rung, most: int, bands: Mapping[Nodes, int], points: Points, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors, after doubling the nodes for as long as that, and not more digits, is what helps."""
        levels = dict.fromkeys((step.name.axes for step in self.nodes), 0)
        values, errors = np.full(points.size, np.nan), np.full(points.size, np.inf)
        pending, current = np.arange(points.size), None
        while 2 * prod(_size(rung.arithmetic, level) for level in levels.values()) <= most:
            chosen = points.chosen(pending)
            current = self._run(rung, bands, levels, chosen) if current is None else current
            finer = {axis: self._run(rung, bands, levels | {axis: levels[axis] + 1}, chosen) for axis in levels}
            changes = {axis: result - current for axis, result in finer.items()}
            values[pending], errors[pending] = current + sum(changes.values()), sum(map(abs, changes.values()))
            if _AT_ZERO in bands.values():
                vanishing = pending[np.any([abs(result) < 0.3 * abs(current) for result in finer.values()], 0)]
                limit_is_zero = vanishing[errors[vanishing] < tolerance]
                values[limit_is_zero] = errors[limit_is_zero] = 0
            still_open = ~accepted(values[pending], errors[pending], tolerance)
            if still_open.any():
                noise = abs(self._run(rung._replace(jitter=-1), bands, levels, chosen) - current)
                still_open &= 10 * noise < errors[pending]
            if not still_open.any():
                break
            worst = {axis: (abs(change) / errors[pending])[still_open].max() for axis, change in changes.items()}
            doubled = [axis for axis in levels if worst[axis] > 0.25]
            levels |= {axis: levels[axis] + 1 for axis in doubled}
            pending, current = pending[still_open], finer[doubled[0]][still_open] if len(doubled) == 1 else None
        return values, errors

    def _run(self, rung: Rung, bands: Mapping[Nodes, int], levels: Levels, points: Points) -> np.ndarray:
        solution = self._base(rung).branch()
        for step in self._moving:
            if isinstance(step, Nodes):
                _place(step, solution, bands[step], levels[step.name.axes])
            elif isinstance(step, Held):
                solution.fix(step.name, rung.arithmetic.array(self._at(step.value, points)[0]), exactly=True)
            else:
                solution.run([step])
        return Pointwise(self.plan, solution)(points).astype(complex).real

    def _base(self, rung: Rung) -> Solution:
        with self._lock:
            if rung not in self._bases:
                solution = Solution(rung, {}).run(self._fixed)
                if all(demand.negative.free_symbols <= set(solution) for demand in self.plan.demands):
                    check_demands(self.plan, solution)
                self._bases[rung] = solution
            return self._bases[rung]


def _digits(arithmetic: Arithmetic) -> int:
    """The digits that the series aims at. Multiprecision keeps two thirds of its own for the nudge."""
    return arithmetic.digits // 2 if arithmetic.dtype == object else arithmetic.digits


def _size(arithmetic: Arithmetic, level: int) -> int:
    return 32 * -(-_digits(arithmetic) // 3) * 2**level


def _place(step: Nodes, solution: Solution, band: int, level: int) -> None:
    arithmetic = solution.arithmetic
    abscissa, scale = (arithmetic.real(value) for value in solution.evaluate(step.abscissa, step.scale))
    offset = 0.0
    if band == _AT_ZERO:  # the limit from the right, approached faster as the nodes double
        band = int(np.log2(float(scale.item()))) - 32 - 4 * min(level, 8)
        offset = 0.75 * 2.0**band
    period = _PERIOD * 2.0**band
    # More damping at each level makes the aliasing error, too, show as a difference between levels.
    damping = 1.55 * _digits(arithmetic) + 1.5 * min(level, 4) + 0.7 * max(level - 4, 0)
    angles, weights = _series(arithmetic, _size(arithmetic, level), step.both_halves)
    nodes = abscissa + _on_axis((damping + angles * 1j) / period, step)
    solution.fix(step.name, nodes, exactly=True)
    solution.fix(step.weight, _on_axis(weights / period, step) * arithmetic.exp(nodes * offset))


@lru_cache(maxsize=32)
def _series(arithmetic: Arithmetic, size: int, both_halves: bool) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights for a period of 1. Half-integers keep every node off the real axis and its roots."""
    halves = arithmetic.real(arithmetic.array(np.arange(size) + 0.5))
    steepness = 2 * (2.3 * _digits(arithmetic)) ** 0.5
    weights = _erfc(arithmetic, (halves / size - 0.5) * steepness)
    if size > 16 * _size(arithmetic, 0):
        # So many nodes mean a kink, where the error falls like 1/size; this combination cancels that term.
        weights = 2 * weights - _erfc(arithmetic, (2 * halves / size - 0.5) * steepness)
    angles = 2 * arithmetic.real(arithmetic.constant(sp.pi)) * halves
    return (np.concatenate([angles, -angles]), np.tile(weights / 2, 2)) if both_halves else (angles, weights)


def _erfc(arithmetic: Arithmetic, values: np.ndarray) -> np.ndarray:
    if arithmetic is EXTENDED and len(values) <= 2**12:
        wide = multiprecision(arithmetic.digits + 5)
        return arithmetic.array(_erfc(wide, wide.real(wide.array(values)))).real
    if arithmetic.dtype == object:
        return np.frompyfunc(multiprecision(arithmetic.digits).context.erfc, 1, 1)(values)
    return arithmetic.call(sp.erfc, values).real


def _on_axis(values: np.ndarray, step: Nodes) -> np.ndarray:
    return full_rank(values).swapaxes(-1, dimension(step.name.axes))
