"""Runs an Iteration one period at a time, keeping only the latest."""

import math
from functools import reduce

import numpy as np

from ...algebra.indexed import PlanSymbol
from ...plan.recurrences import Entry, Iteration, Shift
from .correlation import Correlation, fitted, trimmed
from .sequence_tables import Tables, afford, looked_up

_COST_OF_A_PERIOD = 10**5  # in products of a matrix multiplication


def iterated(tables: Tables, name: PlanSymbol, periods: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The entries at flat arrays of periods and indices."""
    steps = _needed(tables, name)
    last, top = int(periods.max()), int(index.max())
    moves = {move: _Shift(tables, move, top) for step in steps for move in step.moves}
    rise, fall, depth = (max(getattr(shift, side) for shift in moves.values()) for side in ("rise", "fall", "depth"))
    # An infinite rise is cut at a height that doubles with the reach.
    is_unbounded = any(tables.length(move.up) is None for move in moves)
    height = tables.reach * (1 + math.isqrt(max(last, 0)) // 8) if is_unbounded else math.inf

    def size(period: int) -> int:
        """How many entries of that period can still matter to the last one."""
        return top + 1 + int(min(rise * (last - period), height))

    rows = {step.name: _row(tables, step.first, size(0), depth) for step in steps}
    source = {step.name: _row(tables, step.source, size(0), depth) for step in steps}
    start = max(len(row) for row in (*rows.values(), *source.values()))
    widest = min(size(0), start + fall * last)
    afford(last * _COST_OF_A_PERIOD, entries=widest)
    tables.afford(last * widest * sum(len(shift.correlation.places) for shift in moves.values()) / 2)

    result, order = np.zeros(len(index), tables.arithmetic.dtype), np.argsort(periods, kind="stable")
    bounds = np.searchsorted(periods[order], np.arange(last + 2))
    for period in range(last + 1):
        if period:
            rows = {step.name: _next(step, rows, source[step.name], moves, size(period)) for step in steps}
        if (members := order[bounds[period] : bounds[period + 1]]).size:
            result[members] = looked_up(rows[name][None], members, index[members])
    return result


class _Shift:
    """A move up and then down, as one correlation."""

    def __init__(self, tables: Tables, move: Shift, top: int) -> None:
        lengths = tables.length(move.up), tables.length(move.down)
        tables.is_cut |= None in lengths
        up = trimmed(tables.table(move.up, lengths[0] or tables.reach)[0])
        down = trimmed(tables.table(move.down, lengths[1] or top + len(up) + tables.reach)[0])
        self.rise, self.fall = max(len(up) - 1, 0), max(len(down) - 1, 0)
        net = Correlation(up[::-1])(down[::-1], self.rise + self.fall + 1, -self.rise)
        self.depth = len(down) + 1
        skipped = int(np.argmax(net != 0))
        self.fall -= skipped
        self.correlation = Correlation(trimmed(net[skipped:]))


def _next(
    step: Iteration, rows: dict[PlanSymbol, np.ndarray], source: np.ndarray, moves: dict[Shift, _Shift], size: int
) -> np.ndarray:
    """A step's row one period later, from the `rows` of all steps."""
    parts = [source[:size]]
    for move in step.moves:
        shift, row = moves[move], rows[move.of][step.least :]
        length = max(min(size, step.least + len(row) + shift.fall), 0)
        parts.append(shift.correlation(row, length, -shift.fall - step.least))
    longest = max(map(len, parts))
    return trimmed(reduce(np.add, (fitted(part, longest) for part in parts)))


def _row(tables: Tables, term: object, size: int, depth: int) -> np.ndarray:
    """A constant, or a sequence that is 0 from where no move down leaves the indices."""
    if isinstance(term, Entry):
        return trimmed(tables.table(term.args[0], min(size, depth))[0])
    afford(entries=0 if term == 0 else size)
    return tables.values(term, 0, 0 if term == 0 else size)[0]


def _needed(tables: Tables, name: PlanSymbol) -> list[Iteration]:
    found, pending = dict[PlanSymbol, Iteration](), [name]
    while pending:
        step = tables.steps[pending.pop()]
        assert isinstance(step, Iteration)
        found[step.name] = step
        pending += [move.of for move in step.moves if move.of not in found]
    return list(found.values())
