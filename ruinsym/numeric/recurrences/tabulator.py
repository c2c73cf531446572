"""Values of a plan that holds sequences. Infinite sums are lengthened, and digits added, until results agree.

The number of terms after which infinite sums are cut is their reach.
"""

import threading
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ...algebra.indexed import PlanSymbol
from ...core.arithmetic import REAL, Arithmetic, Array
from ...core.kernel import Opaque, kernel
from ...core.precision import Pending, PrecisionLevel, to_tolerance, true_zeros
from ...errors import AccuracyError, ModelError, TooLarge
from ...plan.builder import PlanBuilder
from ...plan.recurrences import Entry, FiniteIteration, Indexed, Iteration, Sequence
from ...plan.steps import Expand, Frozen, Let, Plan
from ..points import Points
from ..pointwise import Pointwise
from ..solution import Solution, schedule_for
from .finite import iterated_finitely
from .sequence_tables import NO_MEAN, Tables, iterated, looked_up, parts_of

_ENTRIES_CHUNK = 2**21  # bounds the memory of a table with a row for each frozen value
_MAX_REACH = 2**20  # terms; more would settle heavier tails, and take longer
_FAR = 2**14  # how far a light tail is searched for a penalty that is 0 at first

Precisions = tuple[PrecisionLevel, Arithmetic]  # of the constants, and of the tables


class _Cut(NamedTuple):
    """Where the sums were cut, and what that leaves out at each point."""

    reach: int
    remainders: np.ndarray  # what the terms beyond it are estimated to add to each value
    errors: np.ndarray  # of those estimates


class Tabulator:
    """A plan with sequences, at one parameter point. Safe to share between threads."""

    def __init__(self, plan: Plan, digits: int = 15) -> None:
        self.plan, self.digits = plan, digits
        sources = (step.name for step in plan.steps if isinstance(step, Indexed | Frozen))
        moving = {step.name for step in (*plan.depending_on(sources), *plan.pointwise)}
        self._fixed = [step for step in plan.steps if step.name not in moving]
        self._frozen = [step for step in plan.steps if isinstance(step, Frozen)]
        self._last = [step for step in plan.steps if step.name in moving and not isinstance(step, Indexed | Frozen)]
        self._schedule = schedule_for(plan, digits)
        self._solutions: dict[PrecisionLevel, Solution] = {}
        self._tables = lru_cache(4)(lambda pair, reach: Tables(plan, self._solution(pair[0]), pair[1], reach))
        self._iterations: dict[tuple[object, ...], tuple[np.ndarray, Tables]] = {}
        self._lock = threading.RLock()

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        """Flat values within the relative tolerance."""
        with self._lock, np.errstate(all="ignore"):
            return to_tolerance(partial(self._ever_better, points, tolerance), points.size, tolerance, points.place)

    def number(self) -> tuple[Array, Arithmetic]:
        """The result of a plan without variables, right to the digits."""
        with self._lock, np.errstate(all="ignore"):
            for (value,), (error,) in self._precise(Points({}), 10.0**-self.digits, Pending(1)):
                if error * 10**self.digits <= abs(value):
                    return value, self._schedule[-1].arithmetic
        raise AccuracyError(f"The value did not settle to {self.digits} digits.")

    def _ever_better(self, points: Points, tolerance: float, pending: Pending) -> Iterator[tuple[Array, Array]]:
        for values, errors in self._precise(points, tolerance, pending):
            yield values.astype(float), 2 * errors.astype(float)

    def _precise(self, points: Points, tolerance: float, pending: Pending) -> Iterator[tuple[Array, Array]]:
        """Values and errors at the pending points, in ever more digits. The first run fixes where sums are cut."""
        self._iterations.clear()
        earlier = next(pairs := filter(self._is_solved, self._pairs), None)
        if earlier is None:
            raise AccuracyError("The roots of the Lundberg equation were not found. Use a horizon, or simulate.")
        run = partial(self._run, earlier, points.chosen(index := pending.index))
        first, solution = self._first_reach(earlier), self._solution(earlier[0])
        frozen = (2 * int(_integers(step.value, solution, points).max()) for step in self._frozen)
        farthest = max([min(64 * first, max(4 * first, _FAR)), *frozen])
        before, cut = _settled(run, first, farthest, tolerance, earlier[1].epsilon)
        for pair in pairs:
            try:
                after = self._run(pair, points.chosen(index), cut.reach)[0]
            except TooLarge:
                return
            errors = np.where(before == after, 0, 3 * abs(after - before)) + cut.errors
            after, errors = true_zeros(before, after, errors) if pair == self._pairs[-1] else (after, errors)
            # Two runs in one precision have opposite noise, which their mean is free of.
            values = before / 2 + after / 2 if pair[0].arithmetic is earlier[0].arithmetic else after
            yield values + cut.remainders, errors
            is_open = np.isin(index, pending.index)
            if np.any(is_open & (errors <= 2 * cut.errors).astype(bool)):
                return  # more digits do not help where the sums had not settled
            if not is_open.all():
                self._iterations.clear()
            index, before, earlier = pending.index, after[is_open], pair
            cut = _Cut(cut.reach, cut.remainders[is_open], cut.errors[is_open])

    @cached_property
    def _pairs(self) -> list[Precisions]:
        """The precisions to try, in order. Tables stay in floats while it may be the constants that lack digits."""
        precise = [(level, level.arithmetic) for level in self._schedule if level.perturbation_digits]
        if self.digits > 15:
            return precise
        floats = [level for level in self._schedule[1:] if not level.perturbation_digits or self.plan.equations][:5]
        return [(level._replace(noise_sign=-((-1) ** k)), REAL) for k, level in enumerate(floats)] + precise[1:4]

    def _is_solved(self, pair: Precisions) -> bool:
        return not any(np.isnan(np.asarray(each, complex)).any() for each in self._solution(pair[0]).values())

    def _first_reach(self, pair: Precisions) -> int:
        tables, reach = Tables(self.plan, self._solution(pair[0]), REAL, _MAX_REACH), 32
        for step in self.plan.steps:
            if isinstance(step, Sequence) and step.is_law and step.length is None:
                reach = max([reach, *(place + 1 for place, _ in step.listed)])
                while reach < _MAX_REACH and not _holds_the_mass(tables.table(step.name, reach)[0]):
                    reach *= 2
        return reach

    def _solution(self, level: PrecisionLevel) -> Solution:
        if level not in self._solutions:
            # Each precision starts from the roots of the last, and the first from those in plain floats.
            earlier = next(reversed(self._solutions.values()), None) or Solution(self._schedule[0], {}).run(self._fixed)
            solution = Solution(level, {}, earlier).run(self._fixed)
            solution.check_preconditions(self.plan)
            self._solutions[level] = solution
        return self._solutions[level]

    def _run(self, pair: Precisions, points: Points, reach: int) -> tuple[np.ndarray, bool]:
        """The flat values, and whether a sum was cut."""
        tables, known = self._tables(pair, reach), dict(points.flat)
        for step in self._last:
            if isinstance(step, Expand):
                values = Pointwise(PlanBuilder(self.plan).finish(step.name), tables.solution)(points)
            else:
                assert isinstance(step, Let)
                function, nodes = parts_of(step.value)
                known |= {symbol: self._entries(node, tables, points) for symbol, node in nodes.items()}
                inputs = {each: known[each] if each in known else tables.solution[each] for each in function.symbols}
                (values,) = function(pair[1], {each: tables.real(np.ravel(a)) for each, a in inputs.items()})
            known[step.name] = tables.with_noise(np.broadcast_to(tables.real(np.asarray(values)), points.size))
        result = known[self.plan.result] if self.plan.result in known else tables.solution[self.plan.result]
        return np.broadcast_to(tables.real(np.ravel(result)), points.size), tables.is_cut

    def _entries(self, node: Entry, tables: Tables, points: Points) -> np.ndarray:
        name, *forms = node.args
        index, *more = (_integers(form, tables.solution, points) for form in forms)
        if isinstance(tables.steps[name], Iteration):
            return self._iterated(node, tables, index, *more)
        if isinstance(tables.steps[name], FiniteIteration):
            return iterated_finitely(tables, name, index, *more)
        frozen = [step for step in self._frozen if tables.steps[name] in self.plan.depending_on([step.name])]
        if not frozen:
            return looked_up(tables.table(name, int(index.max()) + 1), index, index)
        columns = np.stack([_integers(step.value, tables.solution, points) for step in frozen], 1)
        distinct, row = np.unique(columns, axis=0, return_inverse=True)
        result = np.zeros(points.size, tables.arithmetic.dtype)
        stride = _ENTRIES_CHUNK // max(index.max(), tables.longest) + 1
        for first in range(0, len(distinct), stride):
            members = np.flatnonzero((row.ravel() - first) // stride == 0)
            tables.freeze({step.name: values for step, values in zip(frozen, distinct[first : first + stride].T)})
            table = tables.table(name, int(index[members].max()) + 1)
            result[members] = looked_up(table, row.ravel()[members] - first, index[members])
        return result

    def _iterated(self, node: Entry, tables: Tables, periods: np.ndarray, index: np.ndarray) -> np.ndarray:
        """A probability sums positive terms only, so its error is known and a second run can be spared."""
        name, key = node.args[0], (node, tables.reach, tables.arithmetic)
        if key not in self._iterations or name.wrt:
            self._iterations[key] = iterated(tables, name, periods, index), tables
        values, first_tables = self._iterations[key]
        tables.is_cut |= first_tables.is_cut
        return values + values * (tables.solution.level.noise_sign * tables.arithmetic.epsilon) * periods


def has_floats(plan: Plan) -> bool:
    """Whether a sequence reads a Python function or a law of SciPy's, which have no more digits than a float."""
    steps = (step for step in plan.steps if isinstance(step, Indexed))
    return any(expression.has(Opaque) for step in steps for expression in step.expressions)


def _integers(form: sp.Expr, solution: Solution, points: Points) -> np.ndarray:
    constants = {name: np.rint(REAL.array(solution[name])).item() for name in form.atoms(PlanSymbol)}
    values = kernel(form)(REAL, {**constants, **points.flat})[0]
    return np.broadcast_to(np.rint(np.minimum(values, 2**60)).astype(int), points.size)


def _holds_the_mass(masses: np.ndarray) -> bool:
    """Whether the first masses of a law are nearly all of it; or most of it, and the rest follows on from them."""
    missing = 1 - masses.sum()
    follows_on = 1000 * masses[len(masses) // 2 :].sum() > missing
    return bool(missing < (1e-10 if not follows_on else 1e-9 if len(masses) < 2**10 else 1e-5))


def _settled(
    run: Callable[[int], tuple[np.ndarray, bool]], first: int, farthest: int, tolerance: float, rounding: Any
) -> tuple[np.ndarray, _Cut]:
    """Doubles the reach until the values settle. `run` gives them for a reach, and says whether that cut any sum.

    A value of 0 counts as settled only from the reach `farthest` on.
    """
    values, is_open = run(first)
    cut = _Cut(first, np.zeros(len(values)), np.zeros(len(values)))
    change, growth = np.full(len(values), np.inf), 0
    while is_open and (cut.reach == first or cut.reach < _MAX_REACH):
        try:
            longer = run(2 * cut.reach)[0]
        except TooLarge:
            if cut.reach == first:
                raise
            break
        step = np.where(longer == values, 0, longer - values)
        ratio, change = step.astype(float) / change, step.astype(float)
        growth = growth + 1 if ((ratio > 0.99) & (abs(change) > 1e-3 * abs(longer.astype(float)))).any() else 0
        # Under a tail that falls like a power, each doubling adds a fixed share of what the last one did.
        remainders = np.where((ratio > 0) & (ratio < 0.9), change * ratio / (1 - ratio), 0)
        errors = abs(step + remainders - cut.remainders) * np.where(ratio < 0.9, 1 + 1 / (1 - ratio), 100).clip(1)
        values, cut = longer, _Cut(2 * cut.reach, remainders, np.where(step == 0, 0, errors))
        is_open = bool(np.any(cut.errors > max(0.2 * tolerance, 1e3 * rounding) * abs(values) + 1e-300))
        is_open |= cut.reach < farthest and not values.all()
    if is_open and growth > 2:
        raise ModelError(NO_MEAN)
    return values, cut
