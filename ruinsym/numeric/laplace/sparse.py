"""A dimension-adaptive sparse grid: each axis is refined by itself, so their costs add up and do not multiply."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arithmetic import Array
from .contour import INNER, OUTER, Contour
from .rules import Fourier, Rule
from .sums import Block

Levels = tuple[int, int]  # how often each axis has been refined


class Edge(NamedTuple):
    """A source of error: the cutoff of one block along an axis, or without `levels` the windows on that axis."""

    axis: int
    levels: Levels | None


class Refinement(NamedTuple):
    """A block to add: the sums on a contour, less those of coarser rules. Without `levels` it replaces all others."""

    contour: Contour
    coarser: tuple[Rule | None, Rule | None] = (None, None)
    levels: Levels | None = None


class SparseGrid:
    """A contour's sum, and blocks that each add what one refinement changes."""

    def __init__(self, contour: Contour, first: Block) -> None:
        self.add(Refinement(contour), first)

    @property
    def finest(self) -> Contour:
        return replace(self.contour, rules=(self._rules[OUTER][-1], self._rules[INNER][-1]))

    def value(self) -> Array:
        return sum(block.value for block in self._blocks.values())

    def errors(self) -> dict[Edge, np.ndarray]:
        errors: dict[Edge, np.ndarray] = {}
        for axis in self.contour.axes:
            last = {levels: each for levels, each in self._blocks.items() if _above(levels, axis) not in self._blocks}
            errors |= {Edge(axis, levels): block.cutoff_errors[axis] for levels, block in last.items()}
            errors[Edge(axis, None)] = np.sum([block.window_errors[axis] for block in last.values()], 0)
        return errors

    def after(self, edge: Edge, doublings: float) -> Refinement:
        """The block that mends an edge. An axis that needs a new rule gets so many doublings."""
        axis, rule = edge.axis, self._rules[edge.axis][-1]
        assert rule is not None
        if edge.levels is None:
            first = self._rules[axis][0]
            assert isinstance(first, Fourier)
            return Refinement(self.contour.with_rule(axis, replace(first, window=2 * first.window)))
        if len(self.contour.axes) == 1 or not isinstance(rule, Fourier):
            return Refinement(self.contour.with_rule(axis, rule.refined(doublings)))
        levels = _above(edge.levels, axis)
        while levels[1 - axis] and (below := _above(levels, 1 - axis, -1)) not in self._blocks:
            levels = below
        rules = [[None, *each, rule.refined(doublings)] for each in self._rules]
        coarser, finer = ((rules[OUTER][levels[OUTER] + k], rules[INNER][levels[INNER] + k]) for k in (0, 1))
        return Refinement(replace(self.contour, rules=finer), coarser, levels)

    def add(self, refinement: Refinement, block: Block) -> None:
        if refinement.levels is None:
            self.contour = refinement.contour
            self._rules: list[list[Rule | None]] = [[], []]
            self._blocks: dict[Levels, Block] = {}
        levels = refinement.levels or (0, 0)
        self._blocks[levels] = block
        for rules, level, rule in zip(self._rules, levels, refinement.contour.rules):
            rules[level : level + 1] = [rule]

    def keep(self, chosen: np.ndarray) -> None:
        """Only these of the points."""
        self._blocks = {levels: block.chosen(chosen) for levels, block in self._blocks.items()}


def _above(levels: Levels, axis: int, steps: int = 1) -> Levels:
    return levels[OUTER] + steps * (axis == OUTER), levels[INNER] + steps * (axis == INNER)
