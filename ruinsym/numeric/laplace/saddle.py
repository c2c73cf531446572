"""Lines of integration through the saddle point, for values so far in a tail that the usual lines lose them.

At a real node, F(node) exp(node * argument) bounds the terms on its line. Where that is least, they cancel least.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from ...algebra.singularities import Convergence
from ...arithmetic import DOUBLE, Array
from ...kernel import kernel
from ...symbols import s
from .contour import INNER, OUTER
from .summands import Grid
from .sums import Sums

# Times 1 / argument. A value of 1e-300 loses a factor of 3 between neighbours, and a normal tail needs the far ones.
_OFFSETS = 1.12 ** np.arange(100)
_SHARED_LOSS = np.log(30)  # that a point accepts in order to share a line with others
_BISECTIONS = 22


class Move(NamedTuple):
    """Abscissas by axis, and the points that they suit."""

    abscissas: list[float]
    points: np.ndarray
    dividing_line: float = 0.0  # between the right and the left roots, which a negative outer abscissa moves


def saddles(sums: Sums, abscissas: list[float]) -> Iterator[Move]:
    """For the points whose saddle is far from the usual abscissas."""
    top = OUTER if sums.steps[OUTER] else INNER
    if not (argument := _largest(sums, top)):
        return
    candidates, line = np.tile(abscissas, (len(_OFFSETS), 1)), 0.0
    candidates[:, top] += (_OFFSETS - 1) / argument
    if top == OUTER:
        candidates, line = _for_two_variables(sums, candidates, argument)
    sums = replace(sums, precision=replace(sums.precision, dividing_line=line))
    # The farther right a line lies, the longer the stretch of it on which the terms stay that large.
    widths = 1 + argument * np.maximum(candidates[:, top] - abscissas[top], 0)
    losses = sums.log_sizes(_grid(sums, candidates, argument)) + np.log(widths)
    losses = np.nan_to_num(losses, nan=np.inf, posinf=np.inf)
    # A transform that changes sign dips at its zero, which is no saddle.
    losses[:, 1:-1] = np.maximum(losses[:, 1:-1], np.minimum(losses[:, :-2], losses[:, 2:]))
    losses = np.nan_to_num(losses - losses.min(1, keepdims=True), nan=0)
    pending = np.flatnonzero(losses[:, np.argmax(candidates[:, top] == abscissas[top])] > _SHARED_LOSS)
    while pending.size:
        is_suited = losses[pending, (choice := losses[pending[0]].argmin())] <= _SHARED_LOSS
        yield Move(candidates[choice].tolist(), pending[is_suited], line if candidates[choice, OUTER] < 0 else 0.0)
        pending = pending[~is_suited]


def _largest(sums: Sums, axis: int) -> float:
    """Rounded, so that nearby points get the same lines."""
    arguments = sums.arguments[axis]
    return 0.0 if arguments is None or not arguments.any() else float(2 ** np.ceil(np.log2(arguments.max())))


def _grid(sums: Sums, candidates: np.ndarray, argument: float) -> Grid:
    array = sums.arithmetic.array
    if sums.steps[OUTER] is None:
        return Grid(array([0]), array(candidates[:, INNER] + 1 / argument), array([0]))
    outer = array(candidates[:, OUTER] + 1 / argument)
    if (inner := sums.steps[INNER]) is None:
        return Grid(outer, array([0]), array([0]))
    offset = 1.01 / (_largest(sums, INNER) or 2.0**-30 * float(sums.precision.at(inner.scale)))
    return Grid(outer, array([offset]), array(candidates[:, INNER]))


def _for_two_variables(sums: Sums, candidates: np.ndarray, argument: float) -> tuple[np.ndarray, float]:
    """Adds the negative outer abscissas that the transform allows, and moves each inner one as far left as it can."""
    outer, inner = sums.steps
    if outer is None or outer.convergence is None:
        return candidates, 0.0
    scale = float(sums.precision.at(outer.convergence.scale))
    domain = _Domain(outer.convergence, outer.name, sums.precision.floats)
    least, inside = domain.lowest(1 / scale, 1 / argument) if outer.convergence.allows_negative_nodes else (0.0, 0.0)
    offsets = _OFFSETS[-least * argument / 2 > _OFFSETS] / argument
    nodes = np.unique([*candidates[:, OUTER], *-offsets, *(least + offsets)])
    lefts = np.zeros(len(nodes))
    if inner is not None:
        starts, shortest = np.where(nodes < 0, inside, 0), 1e-3 / max(_largest(sums, INNER), scale)
        lefts = np.where(nodes == 0, candidates[0, INNER], domain.left_edge(nodes, starts, shortest))
    return np.column_stack([nodes, lefts]), inside if offsets.size else 0.0


@dataclass(frozen=True)
class _Domain:
    """The convex set of real points (s, node) at which the transform converges."""

    convergence: Convergence
    node: sp.Symbol
    constants: Mapping[sp.Symbol, Array]

    def holds(self, at: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        matrix, margins = self.convergence.matrix, self.convergence.margins
        values = {**self.constants, s: DOUBLE.array(at), self.node: DOUBLE.array(nodes)}
        columns = kernel(*margins, *(entry for row in matrix for entry in row))(DOUBLE, values)
        results = np.stack([np.broadcast_to(each.real, at.shape) for each in columns], -1)
        entries = results[:, len(margins) :].reshape(len(at), len(matrix), -1)
        signs = [np.linalg.slogdet(entries[:, :size, :size])[0] for size in range(1, len(matrix) + 1)]
        return np.isfinite(entries).all((1, 2)) & (results[:, : len(margins)] > 0).all(1) & np.greater(signs, 0).all(0)

    def lowest(self, unit: float, shortest: float) -> tuple[float, float]:
        """Nearly the least node of the set, or 0, and the s that goes with it."""
        at = unit * np.multiply.outer([-1, 1], np.geomspace(1e-5, 1e3, 300)).ravel()
        depths = self._farthest(lambda distances: self.holds(at, -distances), len(at), shortest)
        return -float(depths.max()), float(at[depths.argmax()])

    def left_edge(self, nodes: np.ndarray, starts: np.ndarray, shortest: float) -> np.ndarray:
        return starts - self._farthest(lambda distances: self.holds(starts - distances, nodes), len(nodes), shortest)

    @staticmethod
    def _farthest(holds: Callable[[np.ndarray], np.ndarray], count: int, shortest: float) -> np.ndarray:
        """The largest distances at which it holds, by bisection of their logarithms; 0 if not even at the shortest."""
        logs, step = np.zeros(count), np.log(1e9)
        for _ in range(_BISECTIONS):
            step /= 2
            logs += step * holds(shortest * np.exp(logs + step))
        return np.where(logs > 0, shortest * np.exp(logs), 0)
