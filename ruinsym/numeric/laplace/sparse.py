"""A dimension-adaptive sparse grid: each axis is refined by itself, so their costs add up and do not multiply.

See Gerstner and Griebel, "Dimension-adaptive tensor-product quadrature".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arithmetic import Array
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


@dataclass(frozen=True)
class SparseGrid:
    """A contour's sum, and blocks that each add what one refinement changes."""

    contour: Contour
    rules: tuple[tuple[Rule | None, ...], ...]  # by axis and level
    blocks: Mapping[Levels, Block]
    refinements: tuple[Refinement, ...]  # that made the blocks

    @staticmethod
    def of(contour: Contour, first: Block) -> "SparseGrid":
        return SparseGrid(contour, tuple((rule,) for rule in contour.rules), {(0, 0): first}, (Refinement(contour),))

    @property
    def finest(self) -> Contour:
        return replace(self.contour, rules=(self.rules[OUTER][-1], self.rules[INNER][-1]))

    def chosen(self, index: np.ndarray) -> "SparseGrid":
        """At some of the points."""
        return replace(self, blocks={levels: block.chosen(index) for levels, block in self.blocks.items()})

    def value(self) -> Array:
        return sum(block.value for block in self.blocks.values())

    def errors(self) -> dict[Edge, np.ndarray]:
        errors: dict[Edge, np.ndarray] = {}
        for axis in self.contour.axes:
            last = {levels: each for levels, each in self.blocks.items() if _above(levels, axis) not in self.blocks}
            errors |= {Edge(axis, levels): block.cutoff_errors[axis] for levels, block in last.items()}
            errors[Edge(axis, None)] = np.sum([block.window_errors[axis] for block in last.values()], 0)
        return errors

    def after(self, edge: Edge, doublings: float) -> Refinement:
        """The block that mends an edge. An axis that needs a new rule gets so many doublings."""
        axis, rule = edge.axis, self.rules[edge.axis][-1]
        assert rule is not None
        if edge.levels is None:
            comb = next(each for each in self.rules[axis] if isinstance(each, Fourier) and each.is_comb)
            return Refinement(self.contour.with_rule(axis, replace(comb, window=2 * comb.window)))
        levels = _above(edge.levels, axis)
        while levels[1 - axis] and (below := _above(levels, 1 - axis, -1)) not in self.blocks:
            levels = below
        return self._at(levels, axis, rule.refined(doublings))

    def with_rules(self, finer: Mapping[int, Rule]) -> Refinement:
        """The block that takes some axes to finer rules."""
        if len(finer) > 1:
            return Refinement(replace(self.contour, rules=(finer[OUTER], finer[INNER])))
        ((axis, rule),) = finer.items()
        return self._at(_above((0, 0), axis, len(self.rules[axis])), axis, rule)

    def with_block(self, refinement: Refinement, block: Block) -> "SparseGrid":
        if (levels := refinement.levels) is None:
            return SparseGrid.of(refinement.contour, block)
        own = zip(self.rules, levels, refinement.contour.rules)
        rules = tuple((*known, rule) if level == len(known) else known for known, level, rule in own)
        return SparseGrid(self.contour, rules, {**self.blocks, levels: block}, (*self.refinements, refinement))

    def _at(self, levels: Levels, axis: int, next_rule: Rule) -> Refinement:
        """The block at these levels, with `next_rule` as the rule after the last.

        One axis alone, or a limit, needs no differences, so its block replaces all others.
        """
        if len(self.contour.axes) == 1 or not isinstance(next_rule, Fourier):
            return Refinement(self.contour.with_rule(axis, next_rule))
        rules = [(None, *each, next_rule) for each in self.rules]
        coarser, finer = ((rules[OUTER][levels[OUTER] + k], rules[INNER][levels[INNER] + k]) for k in (0, 1))
        return Refinement(replace(self.contour, rules=finer), coarser, levels)


def _above(levels: Levels, axis: int, steps: int = 1) -> Levels:
    return levels[OUTER] + steps * (axis == OUTER), levels[INNER] + steps * (axis == INNER)
