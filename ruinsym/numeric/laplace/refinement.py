"""Adding nodes to a contour where the error is largest, until each point passes or more would not help."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ...core.arithmetic import Array
from .contour import Contour
from .progress import AIM, Budget, Floor, Progress
from .ripples import covering, probe, unseen_peaks
from .rules import Limit
from .sparse import Refinement, SparseGrid
from .sums import AHEAD, Sums
from .weights import ROOM, Gaps

_RIPPLE_TO_ERROR = 8  # both halves of the spectrum, the higher harmonics, and a margin
_MORE_NOISE = 30  # on all nodes than on the first, at most. More would double the work for many points
_NOISE_GROWTH = 1e4  # from the first nodes to an extrapolation on the last


@dataclass(frozen=True)
class Refiner:
    """Adds nodes to the contours of these sums, and records the outcome in `progress`."""

    sums: Sums
    progress: Progress
    budget: Budget
    first: Contour  # on which the noise was measured

    def refine(self, grid: SparseGrid, index: np.ndarray, floor: Floor) -> None:
        """Refines a grid, which like `floor` holds arrays for the points `index`."""
        judge, earlier = self.progress.judge, np.full((2, len(index)), np.inf)
        while index.size:
            parts = grid.errors()
            value, truncation = grid.value(), sum(parts.values(), np.zeros(floor.noise.shape))
            if len(grid.contour.axes) == 1:
                value, truncation = self._or_two_sided(grid.contour, index, value, truncation)
            excess = judge(self.progress.meant(value), truncation, index)
            if ((earlier[0] < earlier[1]) & (earlier[1] < excess) & (excess < _NOISE_GROWTH)).any():
                # A small error that grows is a further ripple, or else a transform that cancels at far nodes.
                floor = floor._replace(noise=np.fmax(floor.noise, self._noise(grid, index)))
            value = self.progress.record(index, value, truncation, floor)
            fixed = judge(value, floor.noise + floor.inherited, index)
            has_stalled = (excess > 0.7 * earlier[0]) & (excess < _NOISE_GROWTH * fixed)
            is_open = (excess + fixed > AIM) & (excess > fixed) & ~has_stalled
            self._finish(grid.chosen(~is_open), index[~is_open], floor.chosen(~is_open))
            grid, index, floor, value = grid.chosen(is_open), index[is_open], floor.chosen(is_open), value[:, is_open]
            if not index.size:
                return
            earlier = np.array([earlier[1], excess])[:, is_open]
            excesses = {edge: judge(value, part[:, is_open], index) for edge, part in parts.items()}
            edge = max(excesses, key=lambda edge: np.nan_to_num(excesses[edge] / earlier[1], nan=np.inf).max())
            if isinstance(rule := grid.contour.rules[edge.axis], Limit) and rule.is_last:
                vanishes = (abs(value) < parts[edge][:, is_open]).astype(bool)
                for each in (self.progress.values, self.progress.errors):
                    each[:, index] = np.where(vanishes, 0, each[:, index])
                return
            doublings = _doublings(self.sums.chosen(index), grid.finest, edge.axis, excesses[edge])
            if (finer := self._with(grid, grid.after(edge, doublings), index)) is None:
                self._finish(grid, index, floor)
                self.progress.give_up(index)
                return
            grid = finer

    def _with(self, grid: SparseGrid, refinement: Refinement, index: np.ndarray) -> SparseGrid | None:
        """The grid with one more block, or None if the budget does not pay for it."""
        if not self.budget.pays(refinement.contour):
            return None
        return grid.with_block(refinement, self.sums.chosen(index).block(refinement.contour, refinement.coarser))

    def _or_two_sided(
        self, contour: Contour, index: np.ndarray, value: Array, error: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """The values and errors, or where it is better the mean of the limits from both sides.

        That serves points on a kink that the plan does not know. The limits agree unless a kink is just beside them.
        """
        (axis,), sums = contour.axes, self.sums.chosen(index)
        rule, argument = contour.rules[axis], sums.arguments[axis]
        if rule is None or argument is None or not 0 < ROOM * rule.reach <= AHEAD * argument.min():
            return value, error
        if (self.progress.judge(value, error, index) <= AIM).all():
            return value, error
        sides = (Gaps(0 * argument, argument, np.inf), Gaps(argument, 0 * argument, np.inf))
        right, left = (sums.block(contour, gaps=[each, each]) for each in sides)
        own = sum(each.cutoff_errors[axis] + each.window_errors[axis] for each in (right, left))
        two_sided = own + self.progress.distance(right.value, left.value)
        return np.where(two_sided < error, (right.value + left.value) / 2, value), np.fmin(two_sided, error)

    def _finish(self, grid: SparseGrid, index: np.ndarray, floor: Floor) -> None:
        """Probes for ripples above the cutoff at the points that would pass, and refines further where one matters."""
        self._measure_noise(grid, index, floor)
        is_open = self.progress.excess(index) <= 1
        for peak in unseen_peaks(self.sums, grid.contour, grid.finest) if is_open.any() else ():
            matters, sizes = is_open.copy(), np.full((len(floor.noise), len(index)), np.inf)
            # A narrow filter is cheap, but also sees lone kinks that are too far away to matter.
            for each in dict.fromkeys(probe(grid.contour, peak, widest) for widest in (grid.contour, grid.finest)):
                if (chosen := index[matters]).size and self.budget.cost(each) <= self.budget.total:
                    sizes[:, matters] = _RIPPLE_TO_ERROR * abs(self.sums.chosen(chosen).block(each).value)
                    excess = self.progress.judge(self.progress.values[:, chosen], sizes[:, matters], chosen)
                    matters[matters] = ~(excess <= AIM)
            if (chosen := index[matters]).size:
                self.progress.errors[:, chosen] += sizes[:, matters]
                if wider := self._with(grid.chosen(matters), grid.with_rules(covering(peak, grid.finest)), chosen):
                    self.refine(wider, chosen, floor.chosen(matters))
                else:
                    self.progress.give_up(chosen)
            is_open &= ~matters

    def _measure_noise(self, grid: SparseGrid, index: np.ndarray, floor: Floor) -> None:
        """Measures the rounding errors on all nodes, where those of the nodes that were added could matter."""
        pairs = zip(grid.finest.rules, self.first.rules)
        growth = min(prod([last.size / first.size for last, first in pairs if last and first]), _MORE_NOISE)
        if growth <= 1 or not index.size:
            return
        is_near = self.progress.judge(self.progress.values[:, index], growth * floor.noise, index) > AIM / 2
        if (is_near := is_near & (self.progress.excess(index) <= 1)).any():
            self.progress.errors[:, index[is_near]] += self._noise(grid.chosen(is_near), index[is_near])

    def _noise(self, grid: SparseGrid, index: np.ndarray) -> np.ndarray:
        check = sum(self.sums.chosen(index).check(each.contour, each.coarser) for each in grid.refinements)
        return 2 * self.progress.distance(check, grid.value())


def _doublings(sums: Sums, contour: Contour, axis: int, excess: np.ndarray) -> float:
    """How often to double the cutoff next: once, or as many half times as clear the points of their kinks."""
    rule, gaps = contour.rules[axis], sums.gaps(contour, axis)
    if rule is None or gaps is None:
        return 1
    factors = rule.reach / gaps.clear_reach
    # Until the kernel is clear of a kink, the error falls like a power of the cutoff, and a high power matters little.
    if not (1 < factors.max() <= 8 and excess[factors.argmax()] > factors.max() ** 3):
        return 1
    return np.ceil(2 * np.log2(factors.max())) / 2
