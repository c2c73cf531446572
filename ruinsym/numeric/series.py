"""The sums over the nodes of one band, in one precision, refined until they agree."""

from collections import defaultdict
from collections.abc import Mapping
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from ..plan import Held, Nodes
from .memory import remembered
from .nodes import AT_ZERO, OUTER_AXIS, node_count, place
from .points import Points
from .pointwise import Bounded, Pointwise, accepted
from .solution import Rung, Solution

if TYPE_CHECKING:
    from .inversion import Inverter

Levels = Mapping[str, int]  # how often the nodes along each axis have been doubled

_NODES_AT_ONCE = 2**17
_IN_STEP_FROM = 2**18  # nodes; on a slanting kink the error is regular only if all axes are doubled together


class Series:
    def __init__(self, inverter: "Inverter", rung: Rung, bands: Mapping[Nodes, int]) -> None:
        self.inverter, self.rung, self.bands = inverter, rung, bands
        self.height = inverter.heights[0]
        self.needs_more_nodes = False  # than it may use; more digits would not help then

    def refined(self, most: int, points: Points, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors, after doubling the nodes for as long as that, and not more digits, is what helps."""
        levels = dict.fromkeys((step.name.axes for step in self.bands), 0)
        values, errors = np.full(points.size, np.nan), np.full(points.size, np.inf)
        if 2 * self._size(levels) > most:
            return values, errors
        current, doubt = self._with_settled_constants(levels, points, tolerance)
        if np.isnan(current).all():
            return values, errors
        pending, earlier = np.arange(points.size), np.zeros(points.size)
        history: dict[tuple[str, int], np.ndarray] = defaultdict(lambda: np.full(points.size, np.nan))
        is_clear, is_on_slant = self._relative_to_kinks(points)
        while True:
            in_step = self._size(levels) >= _IN_STEP_FROM and is_on_slant[pending].any()
            groups = ["".join(levels)] if in_step else list(levels)
            if self._size(_doubled(levels, groups[0])) > most:
                self.needs_more_nodes = True
                return values, errors
            chosen = points.chosen(pending)
            finer = {axes: self._run(_doubled(levels, axes), chosen) for axes in groups}
            value, doubts = current, {}
            for axes, result in finer.items():
                level = levels[axes[0]]
                history[axes, level][pending] = result - current
                change, before, long_before = (history[axes, level - back][pending] for back in range(3))
                correction, doubts[axes] = _extrapolated(change, before, long_before, is_clear[pending])
                value = value + correction
            # Two sums can agree by chance, so the doubt before this one still counts, and a narrow pass is retried.
            spread = sum(doubts.values())
            error = doubt[pending] + np.maximum(spread, earlier[pending] / 30)
            if AT_ZERO in self.bands.values():
                vanishes = np.any([abs(each) < 0.3 * abs(current) for each in finer.values()], 0) & (error < tolerance)
                value[vanishes] = error[vanishes] = 0
            still_open = ~accepted(value, error, tolerance / 20)
            if still_open.any():
                noise = np.where(still_open, abs(self._run(levels, chosen, shaken=True) - current), 0)
                error += noise
                still_open = ~accepted(value, error, tolerance) & (10 * (doubt[pending] + noise) < error)
            values[pending], errors[pending], earlier[pending] = value, error, np.where(is_on_slant[pending], 0, spread)
            if not still_open.any():
                return values, errors
            shares = {axes: (each / error)[still_open].max() for axes, each in doubts.items()}
            worst = [axes for axes in groups if shares[axes] >= max(shares.values()) / 3]
            levels, pending = _doubled(levels, "".join(worst)), pending[still_open]
            current = finer[worst[0]][still_open] if len(worst) == 1 else self._run(levels, points.chosen(pending))

    def _relative_to_kinks(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Which points are known to be either on a kink or far from it, and which are on one that crosses both axes."""
        is_clear = np.full(points.size, all(step.kinks for step in self.bands))
        is_on_slant = np.zeros(points.size, bool)
        for step in self.bands:
            for places in (self.inverter.at(form, points) for form in step.kinks):
                distances = abs(places - np.rint(places))
                is_clear &= (distances < 1e-10) | (distances > 1e-3)
                is_on_slant |= (distances < 1e-10) & (step.name.axes == OUTER_AXIS)
        return is_clear, is_on_slant

    def _size(self, levels: Levels) -> int:
        return prod(node_count(self.rung.arithmetic, level) for level in levels.values())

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
            fine = self.inverter.ladder[height]
            doubt *= 1e-6 if fine.arithmetic.dtype == object and not fine.nudge_digits else 1 / 30
            if accepted(sums, doubt, tolerance / 10).all():
                break
            if self.rung.arithmetic.digits > fine.arithmetic.digits + 10:
                continue  # the constants are far coarser than the nodes
            noise = abs(sums - self._run(levels, points, shaken=True))
            is_known = np.isfinite(self.inverter.base_change(self.height))
            if (accepted(sums, doubt, tolerance / 10) | (doubt <= noise) | (np.isnan(sums) & is_known)).all():
                break
        return sums, doubt + rounding

    def _run(self, levels: Levels, points: Points, shaken: bool = False, height: int | None = None) -> np.ndarray:
        """Many nodes run in slices of the outer axis, whose sums add up."""
        slices = -(-self._size(levels) // _NODES_AT_ONCE) if self.inverter.outer_sums else 1
        sums: dict[Any, Any] = defaultdict(int)
        for index in range(slices):
            last = Pointwise(self.inverter.plan, self._solved(levels, points, shaken, height, (index, slices)))
            for name in self.inverter.outer_sums:
                sums[name] += last.expanded(name, points)[0]
        return last(points, sums).astype(complex).real

    def _run_with_rounding(self, levels: Levels, points: Points) -> tuple[np.ndarray, np.ndarray]:
        if self.rung.arithmetic.dtype == object:
            return self._run(levels, points), np.zeros(points.size)
        sums, rounding = Bounded(self.inverter.plan, self._solved(levels, points)).bounded(points)
        return sums.real.astype(float), rounding.real.astype(float)

    def _solved(
        self,
        levels: Levels,
        points: Points,
        shaken: bool = False,
        height: int | None = None,
        part: tuple[int, int] = (0, 1),
    ) -> Solution:
        """Successive levels also differ in their rounding noise and their nudge, so that those show too."""
        rung = self.rung._replace(jitter=(-1) ** (sum(levels.values()) + shaken))
        base = self.height if height is None else height
        held = {step: self.inverter.at(step.value, points)[0] for step in self.inverter.held}

        def solve() -> Solution:
            solution = self.inverter.base(base).branch(rung)
            for step in self.inverter.moving:
                if isinstance(step, Nodes):
                    place(step, solution, self.bands[step], levels[step.name.axes], part)
                elif isinstance(step, Held):
                    solution.fix(step.name, rung.arithmetic.array(held[step]), exactly=True)
                else:
                    solution.run([step])
            return solution

        key = self.inverter.plan, rung, base, part, *self.bands.values(), *levels.values(), *held.values()
        return remembered(key, self._size(levels), solve)


def _doubled(levels: Levels, axes: str) -> dict[str, int]:
    return {axis: level + (axis in axes) for axis, level in levels.items()}


def _extrapolated(
    change: np.ndarray, before: np.ndarray, long_before: np.ndarray, is_clear: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the last three changes: what to add to the sum before the last, and the error that is then left.

    On a kink the error has terms in 1/n and 1/n**3, which Richardson's method cancels. A kink at a small distance d
    looks the same but for a drift in d**2, so unless the point is clear of such kinks, that drift has to bound d.
    """
    correction, error = change, abs(change)
    first, last_first = 2 * change - before, 2 * before - long_before
    for limit, drift in ((2 * change, first), (2 * change + first / 7, (8 * first - last_first) / 7)):
        bound = np.maximum(np.where(is_clear, 0, 2.5 * np.sqrt(abs(drift * change))), abs(drift))
        bound = np.maximum(bound, abs(last_first) / 1000)  # one small drift may be chance
        correction, error = np.where(bound < error, limit, correction), np.where(bound < error, bound, error)
    return correction, error
