"""What is known so far of one group's sums at each point, and the work that is left for improving it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arithmetic import Array
from .contour import Contour
from .summands import Summands
from .sums import Sums

# judge(values, errors, points): the error that these cause in the result, as a multiple of the error allowed.
Judge = Callable[[Array, np.ndarray, np.ndarray], np.ndarray]

AIM = 0.4  # of the error allowed; less buys margin with nodes. A point that runs out of nodes passes up to 1


class Floor(NamedTuple):
    """By name and point, the errors that more nodes would not mend."""

    noise: np.ndarray  # rounding at the nodes, and the aliases of later periods
    inherited: np.ndarray  # from the constants

    def chosen(self, index: np.ndarray) -> "Floor":
        return Floor(self.noise[:, index], self.inherited[:, index])


class Progress:
    """The best values of a group's sums so far, and their errors. Arrays run over the sums' names and the points."""

    def __init__(self, sums: Sums, judge: Judge) -> None:
        shape = len(sums.summands.names), sums.points.size
        self.judge, self.values, self.errors = judge, np.zeros(shape, sums.arithmetic.dtype), np.full(shape, np.inf)
        for arguments in (each for each in sums.arguments if each is not None):
            self.errors[:, arguments < 0] = 0  # before its origin an inverse is 0
        self.lacks_nodes = np.zeros(shape[1], bool)  # so that more digits would not help
        self.lacks_constants = np.zeros(shape[1], bool)
        # Of a sum over nodes only the real part counts, but a constant may be complex.
        self.meant = sums.arithmetic.real if any(sums.steps) else np.asarray

    def excess(self, index: np.ndarray) -> np.ndarray:
        """The error in the plan's result at these points, as a multiple of the error allowed."""
        return self.judge(self.values[:, index], self.errors[:, index], index)

    def open_points(self) -> np.ndarray:
        """The points whose errors are more than the result allows."""
        index = np.flatnonzero((self.errors != 0).any(0))
        return index[~(self.excess(index) <= 1)]

    def record(self, index: np.ndarray, value: Array, truncation: np.ndarray, floor: Floor) -> Array:
        value = self.meant(value)
        self.values[:, index], self.errors[:, index] = value, truncation + floor.noise + floor.inherited
        self.lacks_constants[index] = (floor.inherited > floor.noise).any(0)
        return value

    def give_up(self, index: np.ndarray) -> None:
        """Notes that these points get no more nodes."""
        self.lacks_nodes[index] = ~(self.excess(index) <= 1)

    def distance(self, first: Array, second: Array) -> np.ndarray:
        first, second = self.meant(first), self.meant(second)
        return np.where(first == second, 0, abs(first - second)).astype(float)


class Budget:
    """Work, in units of one node of a sum in two variables for a model with one state: about 70 ns."""

    def __init__(self, summands: Summands, total: float) -> None:
        self._summands, self.total, self.left = summands, total, total

    def cost(self, contour: Contour) -> float:
        outer, inner = (1.0 if rule is None else rule.size for rule in contour.rules)
        states, roots = self._summands.states, self._summands.root_count
        # In one variable each node has the laws' transforms to pay for as well.
        at_inner = (states**2 + roots) / 2 if self._summands.outer else 8
        return outer * (inner * at_inner + (25 * states + 2 * roots) * roots)

    def pays(self, contour: Contour, times: int = 1) -> bool:
        """Takes the cost of so many sums, if that much is left."""
        if (cost := times * self.cost(contour)) > self.left:
            return False
        self.left -= cost
        return True
