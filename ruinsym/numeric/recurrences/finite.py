"""Linear equations in finitely many entries of a sequence: solved at once, or iterated period by period."""

from typing import Any

import numpy as np
import sympy as sp

from ...algebra.indexed import PlanSymbol
from ...core.arithmetic import DOUBLE, REAL
from ...core.axes import full_rank
from ...errors import TooLarge
from ...plan.recurrences import INDEX, RUNNING, FiniteIteration, FiniteSystem
from ..linear import solve

MAX_SIZE = 2500  # entries; the matrix has their square
_RESOLVED = 1e-4  # the most that the mean number of periods may be, times the rounding

Tables = Any  # those of `sequence_tables`, which reads this module


def solved(tables: Tables, step: FiniteSystem) -> np.ndarray:
    """The whole table, with a row for each set of frozen values."""
    size, arithmetic = _size(tables, step), DOUBLE if tables.arithmetic is REAL else tables.arithmetic
    tables.afford(size**3 / 3)
    matrix, sides = (
        np.eye(size, dtype=int) - _matrix(tables, step.weight, step.least, size),
        tables.values(step.source, 0, size),
    )
    sides = np.vstack([sides, np.ones(size, int)])
    *values, durations = tables.real(
        solve(arithmetic, arithmetic.array(matrix)[None], arithmetic.array(sides.T)[None])[0].T
    )
    # Rounding acts like a tiny discount, and any precision that the chain outlasts misses its end in the same way.
    noise = tables.arithmetic.epsilon + abs(tables.real(tables.solution.level.perturbation))
    return np.array(values) * (1 if abs(durations).max() * noise < _RESOLVED else np.nan)


def iterated_finitely(tables: Tables, name: PlanSymbol, periods: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The entries at flat arrays of periods and indices."""
    steps: dict[PlanSymbol, FiniteIteration] = {}
    pending = [name]
    while pending:
        step = tables.steps[pending.pop()]
        steps[step.name] = step
        pending += [of for _, of in step.moves if of not in steps]
    size, last = _size(tables, step), int(periods.max())
    tables.afford(20 * last * size**2 * len(steps))
    matrices = {
        weight: _matrix(tables, weight, each.least, size) for each in steps.values() for weight, _ in each.moves
    }
    rows = {own: tables.values(each.first, 0, size)[0] for own, each in steps.items()}
    sources = {own: tables.values(each.source, 0, size)[0] for own, each in steps.items()}
    result = np.zeros(len(index), tables.arithmetic.dtype)
    for period in range(last + 1):
        result[periods == period] = rows[name][index[periods == period]]
        rows = {
            own: sum((matrices[weight] @ rows[of] for weight, of in each.moves), sources[own])
            for own, each in steps.items()
        }
    return result


def _size(tables: Tables, step: FiniteSystem | FiniteIteration) -> int:
    if (size := tables.whole_number(step.last) + 1) > MAX_SIZE:
        raise TooLarge(f"The surplus takes {size} values, past the limit of {MAX_SIZE}. Use a larger unit of money.")
    return size


def _matrix(tables: Tables, weight: sp.Expr, least: int, size: int) -> np.ndarray:
    """By k and i. The columns below `least` are 0."""
    index = np.arange(size)
    values = tables.evaluate(weight, {INDEX: full_rank(index), RUNNING: full_rank(index[:, None])})
    return np.where(
        index >= least, np.broadcast_to(values, full_rank(np.empty((size, size), bool)).shape).reshape(size, size).T, 0
    )
