"""Refining the sums of one group of terms until their errors are small enough, or nothing more helps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arithmetic import DOUBLE, Array
from ..solution import Rung
from .contour import OUTER, Axis, Contour, contour_for
from .ripples import covering, drift_of, probe, resolving_tables, unseen_peaks
from .rules import Limit
from .saddle import Move, saddles
from .sparse import SparseGrid
from .sums import AHEAD, Block, Sums
from .weights import ROOM, Gaps

# judge(values, errors, points): the error that these cause in the result, as a multiple of the error allowed.
Judge = Callable[[Array, np.ndarray, np.ndarray], np.ndarray]

AIM = 0.4  # of the error allowed. A point that runs out of nodes still passes up to 1
_RIPPLE_TO_ERROR = 8  # both halves of the spectrum, the higher harmonics, and a margin
_MAGNIFICATION, _LONGEST_STRETCH = 400, 4  # the first on each axis
_DEAR_SHEAR = 2e5  # nodes, about ten times those of a plain first sum
_NOISE_GROWTH = 1e4  # from the first nodes to an extrapolation on the last


class Floor(NamedTuple):
    """By name and point, the errors that more nodes would not mend."""

    noise: np.ndarray  # rounding at the nodes, and the next periods' aliases
    doubt: np.ndarray  # from the constants

    def chosen(self, index: np.ndarray) -> "Floor":
        return Floor(self.noise[:, index], self.doubt[:, index])


class Series:
    """`budget` is the work allowed for one contour, in units of a node of a sum in two variables."""

    def __init__(self, sums: Sums, judge: Judge, tolerance: float, budget: float) -> None:
        self.sums, self.judge, self.tolerance, self.budget = sums, judge, tolerance, budget
        shape = len(sums.summands.names), sums.points.size
        self.values, self.errors = np.zeros(shape, sums.arithmetic.dtype), np.full(shape, np.inf)
        for arguments in (each for each in sums.arguments if each is not None):
            self.errors[:, arguments < 0] = 0  # before its origin an inverse is 0
        self.lacks_nodes = np.zeros(shape[1], bool)  # so that more digits would not help
        self.lacks_constants = np.zeros(shape[1], bool)
        self._left, self._drift = budget, 0.0

    def open_points(self) -> np.ndarray:
        """Those whose errors are more than the result allows."""
        everywhere = np.arange(self.sums.points.size)
        is_exact = (self.errors == 0).all(0)
        return everywhere[~((self.judge(self.values, self.errors, everywhere) <= 1) | is_exact)]

    def run(self, index: np.ndarray) -> None:
        """Finds the values and errors at these points."""
        if not index.size:
            return
        self.sums = self.sums.changed(dividing_line=0.0, truncation=np.inf)
        abscissas = [float(self.sums.precision.at(step.abscissa)) if step else 0.0 for step in self.sums.steps]
        self._drift = drift = drift_of(self.sums)
        cost = self._cost(self._contour(self.sums.chosen(index), abscissas, 1)) if drift else 0
        if cost > _DEAR_SHEAR:
            # Over a short time the shear takes many inner nodes, and most points are not near a kink that needs it.
            budget, self.budget, self._drift = self.budget, min(self.budget, 8 * cost), 0.0
            self._on_line(abscissas, index, may_move=True)
            index = np.intersect1d(index, self.open_points())
            self.budget, self._drift, self.lacks_nodes[index] = budget, drift, False
        if index.size:
            self._on_line(abscissas, index, may_move=any(self.sums.steps))

    def _on_line(self, abscissas: list[float], index: np.ndarray, may_move: bool = False, stretch: int = 1) -> None:
        sums = self.sums.chosen(index)
        if sums.arithmetic.dtype != object:  # multiprecision is so slow that all lines share one budget
            self._left = self.budget
        contour = self._contour(sums, abscissas, stretch)
        if not self._affords(contour, 2):
            self.errors[:, index] = self.errors[:, index] if stretch > 1 else np.inf
            return
        block, floor = self._first(sums, contour)
        value, truncation = self._record(index, block.value, block.cutoff_errors.sum(0), floor)
        is_lost = ~(self.judge(value, floor.noise, index) <= AIM / 2)
        is_lost |= (3 * truncation > abs(value)).any(0) & (self.judge(value, truncation, index) > AIM)
        moves = self._moves(abscissas, index[is_lost]) if may_move and is_lost.any() else []
        stays = ~np.isin(index, [point for move in moves for point in move.points])
        index, floor, block = index[stays], floor.chosen(stays), block.chosen(stays)
        # A period twice as long takes the square root of the factor by which the damping magnifies rounding errors.
        gain = _MAGNIFICATION ** (len(contour.axes) / stretch)
        may_stretch = (
            stretch < _LONGEST_STRETCH and sums.arithmetic.dtype != object and self._cost(contour) < self.budget / 64
        )
        noise = self.judge(value[:, stays], floor.noise, index)
        is_noisy = (noise > AIM / 3) & (noise < gain) & may_stretch
        self._refine(contour, index[~is_noisy], floor.chosen(~is_noisy), block.chosen(~is_noisy))
        excess = self.judge(self.values[:, index], self.errors[:, index], index)
        is_noisy |= (excess > 1) & (excess < gain) & ~self.lacks_nodes[index] & may_stretch
        if is_noisy.any() and contour.axes:
            self._on_line(abscissas, index[is_noisy], stretch=2 * stretch)
        for move in moves:
            self.errors[:, move.points] = np.inf
            if not self.lacks_nodes.any():  # or the call fails anyway
                self._after(move)

    def _after(self, move: Move) -> None:
        """A tail that is cut off is cut at two places, to see that it does not matter."""
        results = []
        for truncation in dict.fromkeys([move.truncation * 15 / 16, move.truncation]):
            self.sums = self.sums.changed(dividing_line=move.dividing_line, truncation=truncation)
            self._on_line(move.abscissas, move.points)
            results.append(self.values[:, move.points])
        self.errors[:, move.points] += self._distance(results[0], results[-1])

    def _moves(self, abscissas: list[float], index: np.ndarray) -> list[Move]:
        sums = self.sums.chosen(index)
        if sums.arithmetic.dtype == object:
            sums = sums.changed(rung=Rung(DOUBLE))
        return [move._replace(points=index[move.points]) for move in saddles(sums, abscissas)]

    def _contour(self, sums: Sums, abscissas: list[float], stretch: float) -> Contour:
        at = sums.precision.at
        axes = [
            Axis(arguments, abscissa, float(at(step.scale))) if step and arguments is not None else None
            for step, arguments, abscissa in zip(sums.steps, sums.arguments, abscissas)
        ]
        return resolving_tables(sums, contour_for(axes, self._drift, sums.arithmetic, self.tolerance, stretch))

    def _first(self, sums: Sums, contour: Contour) -> tuple[Block, Floor]:
        """A check with a longer period shares the filter's error, but no rounding error and no alias."""
        precision, block = sums.precision, sums.block(contour, with_rounding=True)

        def distance(contour: Contour, **changes: object) -> np.ndarray:
            return self._distance(sums.changed(**changes).block(contour).value, block.value)

        noise = block.rounding + 2 * distance(contour.stretched(9 / 8), rung=precision.rung._replace(jitter=-1))
        doubt = np.zeros(noise.shape)
        if not precision.constants.change(precision.height) <= 100 * sums.arithmetic.epsilon:
            doubt = precision.constants.gain(precision.height) * distance(contour, height=precision.height - 1)
        return block, Floor(noise, doubt)

    def _refine(self, contour: Contour, index: np.ndarray, floor: Floor, first: Block) -> None:
        """Adds nodes where the error is largest, until each point passes or more would not help."""
        grid, earlier = SparseGrid(contour, first), np.full((2, len(index)), np.inf)
        while index.size:
            parts = grid.errors()
            value, truncation = grid.value(), sum(parts.values(), 0 * floor.noise)
            if len(contour.axes) == 1:
                value, truncation = self._or_two_sided(grid.contour, index, value, truncation)
            value, truncation = self._record(index, value, truncation, floor)
            excess, fixed = (self.judge(value, each, index) for each in (truncation, floor.noise + floor.doubt))
            has_stalled = (excess > 0.7 * earlier[0]) & (excess < _NOISE_GROWTH * fixed)
            is_open = (excess + fixed > AIM) & (excess > fixed) & ~has_stalled
            self._check_ripples(grid, index[~is_open], floor.chosen(~is_open))
            index, floor, value = index[is_open], floor.chosen(is_open), value[:, is_open]
            earlier = np.array([earlier[1], excess])[:, is_open]
            if not index.size:
                return
            grid.keep(is_open)
            shares = {edge: self.judge(value, part[:, is_open], index) / earlier[1] for edge, part in parts.items()}
            edge = max(shares, key=lambda edge: np.nan_to_num(shares[edge], nan=np.inf).max())
            if isinstance(rule := grid.contour.rules[edge.axis], Limit) and rule.is_last:
                vanishes = abs(value) < self.errors[:, index]
                self.values[:, index], self.errors[:, index] = np.where(vanishes, 0, [value, self.errors[:, index]])
                return
            sums = self.sums.chosen(index)
            refinement = grid.after(edge, _doublings(sums, grid.finest, edge.axis, earlier[1] * shares[edge]))
            if not self._affords(refinement.contour):
                self._check_ripples(grid, index, floor)
                self._give_up(index)
                return
            grid.add(refinement, sums.block(refinement.contour, refinement.coarser))

    def _or_two_sided(
        self, contour: Contour, index: np.ndarray, value: Array, error: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """For points on an unknown kink: the limits from both sides, which agree unless a kink is just beside it."""
        (axis,), sums = contour.axes, self.sums.chosen(index)
        rule, argument = contour.rules[axis], sums.arguments[axis]
        if rule is None or argument is None or not 0 < ROOM * rule.reach <= AHEAD * argument.min():
            return value, error
        if (self.judge(value, error, index) <= AIM).all():
            return value, error
        sides = (Gaps(0 * argument, argument, np.inf), Gaps(argument, 0 * argument, np.inf))
        right, left = (sums.block(contour, gaps=[each, each]) for each in sides)
        own = sum(each.cutoff_errors[axis] + each.window_errors[axis] for each in (right, left))
        two_sided = own + self._distance(right.value, left.value)
        return np.where(two_sided < error, (right.value + left.value) / 2, value), np.fmin(two_sided, error)

    def _check_ripples(self, grid: SparseGrid, index: np.ndarray, floor: Floor) -> None:
        """Goes on with more nodes at those of these finished points at which an unseen ripple matters."""
        is_passing = self.judge(self.values[:, index], self.errors[:, index], index) <= 1
        index, floor, contour, finest = index[is_passing], floor.chosen(is_passing), grid.contour, grid.finest
        for peak in unseen_peaks(self.sums, contour, finest) if index.size else ():
            matters = np.arange(len(index))
            # A narrow filter is cheap, but also sees lone kinks that are too far away to matter.
            for each in dict.fromkeys(probe(contour, peak, widest) for widest in (contour, finest)):
                if (chosen := index[matters]).size and self._cost(each) <= self.budget:
                    sizes = _RIPPLE_TO_ERROR * abs(self.sums.chosen(chosen).block(each).value).astype(float)
                    is_large = ~(self.judge(self.values[:, chosen], sizes, chosen) <= AIM)
                    matters, sizes = matters[is_large], sizes[:, is_large]
            if matters.size:
                self.errors[:, index[matters]] += sizes
                wider, chosen = covering(contour, peak, finest), index[matters]
                if self._affords(wider):
                    self._refine(wider, chosen, floor.chosen(matters), self.sums.chosen(chosen).block(wider))
                else:
                    self._give_up(chosen)
                rest = np.setdiff1d(np.arange(len(index)), matters)
                index, floor = index[rest], floor.chosen(rest)

    def _record(
        self, index: np.ndarray, value: Array, truncation: np.ndarray, floor: Floor
    ) -> tuple[Array, np.ndarray]:
        if any(self.sums.steps):
            value = self.sums.arithmetic.real(value)
        self.values[:, index], self.errors[:, index] = value, truncation + floor.noise + floor.doubt
        self.lacks_constants[index] = (floor.doubt > floor.noise).any(0)
        return value, truncation

    def _give_up(self, index: np.ndarray) -> None:
        self.lacks_nodes[index] = ~(self.judge(self.values[:, index], self.errors[:, index], index) <= 1)

    def _distance(self, first: Array, second: Array) -> np.ndarray:
        if any(self.sums.steps):
            first, second = map(self.sums.arithmetic.real, (first, second))
        return np.where(first == second, 0, abs(first - second)).astype(float)

    def _affords(self, contour: Contour, times: int = 1) -> bool:
        if (cost := times * self._cost(contour)) > self._left:
            return False
        self._left -= cost
        return True

    def _cost(self, contour: Contour) -> float:
        outer, inner = (1.0 if rule is None else rule.size for rule in contour.rules)
        states, roots = self.sums.summands.states, self.sums.summands.root_count
        # In one variable each node has the laws' transforms to pay for as well.
        at_inner = (states**2 + roots) / 2 if self.sums.steps[OUTER] else 8
        return outer * (inner * at_inner + (25 * states + 2 * roots) * roots)


def _doublings(sums: Sums, contour: Contour, axis: int, excess: np.ndarray) -> float:
    """One; or as many half doublings as clear the points of their kinks, if that is near and no fewer can pass."""
    rule, gaps = contour.rules[axis], sums.gaps(contour, axis)
    if rule is None or gaps is None:
        return 1
    factors = rule.reach / gaps.clear_reach
    # Until the kernel is clear of a kink, the error falls like a power of the cutoff, and a high power matters little.
    if not (1 < factors.max() <= 8 and excess[factors.argmax()] > factors.max() ** 3):
        return 1
    return np.ceil(2 * np.log2(factors.max())) / 2
