"""Evaluates a plan that holds sequences, lengthening its endless sums and raising its precision until results agree."""

import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy as sp

from ...algebra.families import Quantity
from ...arithmetic import REAL, Arithmetic, Array
from ...errors import AccuracyError, ModelError, TooLarge, Unsupported
from ...kernel import kernel
from ...plan import Expand, Held, Let, Plan, Roots
from ...planning import PlanBuilder
from ...sequences import Entry, Indexed, Iteration, Sequence
from ...symbols import VARIABLES
from ..evaluator import check_demands, inaccurate
from ..points import Points
from ..pointwise import Pointwise, accepted
from ..solution import Rung, Solution, ladder
from .iteration import iterated
from .tables import Tables, _parts, looked_up

_MOST_REACH = 2**22
_TRUSTED_ZERO = 16  # a sum that is still 0 at this multiple of its first reach counts as 0
_ENTRIES_AT_ONCE = 2**21
_NO_MEAN = (
    "The penalty has no finite mean: it is not real and finite wherever ruin can happen, or it grows about as fast as "
    "the claims' tail falls. Cap it, or slow its growth."
)

Level = tuple[Rung, Arithmetic]  # of the constants, and of the tables


class Tabulator:
    """A plan with sequences, at one parameter point."""

    def __init__(self, plan: Plan, digits: int = 15) -> None:
        if plan.inverts:
            raise Unsupported("A numerical inversion and a recursion cannot share a formula. Combine their values.")
        self.plan, self.digits = plan, digits
        sources = (step.name for step in plan.steps if isinstance(step, Indexed | Held))
        moving = {step.name for step in (*plan.depending_on(sources), *plan.pointwise)}
        self._fixed = [step for step in plan.steps if step.name not in moving]
        self._held = [step for step in plan.steps if isinstance(step, Held)]
        self._last = [step for step in plan.steps if step.name in moving and not isinstance(step, Indexed | Held)]
        self._rungs = ladder(digits, max(len(step.name.wrt) for step in plan.steps))
        self._solutions: dict[Rung, Solution] = {}
        self._lock = threading.RLock()

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        """Flat values within the relative tolerance."""
        values, pending, reached = np.zeros(points.size), np.arange(points.size), np.inf
        for found, errors, narrow in self._attempts(points, tolerance):
            found, errors = found.astype(float), errors.astype(float)
            good = accepted(found, errors, tolerance)
            values[pending[good]] = found[good]
            with np.errstate(all="ignore"):
                reached = min(reached, float(np.nan_to_num(errors / abs(found), nan=np.inf)[~good].max(initial=0)))
            if not (pending := pending[~good]).size:
                return values
            narrow.append(~good)
        raise inaccurate(tolerance, reached, points.chosen(pending[:1]))

    def number(self) -> tuple[Array, Arithmetic]:
        """The result of a plan without variables, right to the digits."""
        for found, errors, _ in self._attempts(Points({}), 10.0**-self.digits):
            if errors[0] == 0 or errors[0] * 10**self.digits <= abs(found[0]):
                return found[0], self._rungs[-1].arithmetic
        raise AccuracyError(f"The value did not settle to {self.digits} digits.")

    def _attempts(self, points: Points, tolerance: float) -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
        """Values and errors, ever more precise. A mask put in the list says which points are still open."""
        points, reach, before, shared = points.chosen(np.arange(points.size)), None, None, {}
        for level in self._levels():
            try:
                if reach is None:
                    after, reach, cut_errors = self._reached(level, points, tolerance, shared)
                else:
                    after = self._run(level, reach, points, shared)[0]
            except TooLarge:
                if before is None:
                    raise
                return
            if before is not None:
                with np.errstate(all="ignore"):
                    errors = np.where(before == after, 0, 3 * abs(after - before)) + cut_errors
                    # What shrinks with every rise in precision is the rounding error of a true 0.
                    is_zero = level == self._levels()[-1] and np.asarray(abs(after) <= 1e-20 * abs(before), bool)
                narrow: list[np.ndarray] = []
                yield np.where(is_zero, 0, after), np.where(is_zero, 0, errors), narrow
                if reach and np.any(np.asarray(cut_errors > 0.5 * tolerance * abs(after), bool)):
                    return
                for mask in narrow:
                    points, after, cut_errors = points.chosen(np.flatnonzero(mask)), after[mask], cut_errors[mask]
                    shared.clear()
            before = after
        if not np.isfinite(after.astype(float)).all():
            raise ModelError(_NO_MEAN)

    def _levels(self) -> list[Level]:
        """Tables are in floats for as long as it may be the constants that lack digits."""
        precise = [(rung, rung.arithmetic) for rung in self._rungs if rung.nudge_digits]
        if self.digits > 15:
            return precise
        floats = [rung for rung in self._rungs if not rung.nudge_digits or self._has_roots][:6]
        return [(rung._replace(jitter=(-1) ** k), REAL) for k, rung in enumerate(floats)] + precise[1:4]

    @cached_property
    def _has_roots(self) -> bool:
        return any(isinstance(step, Roots) for step in self.plan.steps)

    def _reached(
        self, level: Level, points: Points, tolerance: float, shared: dict
    ) -> tuple[np.ndarray, int | None, np.ndarray]:
        """Values, a reach at which the endless sums have settled, and the errors from cutting them there."""
        reach = first = self._first_reach
        values, is_cut = self._run(level, reach, points, shared)
        errors = np.zeros(points.size)
        if is_cut and not all(np.isfinite(REAL.array(each)).all() for each in self._solution(level[0]).values()):
            return values, None, errors  # it takes a higher rung to find the roots
        growth = 0
        while is_cut:
            try:
                if (longer := reach * (2 if reach == first else 4)) > _MOST_REACH:
                    break
                finer = self._run(level, longer, points, shared)[0]
            except TooLarge:
                if reach == first:
                    raise
                break
            if np.isnan(rough := finer.astype(float)).any() or (np.isinf(rough) & (finer != values)).any():
                raise ModelError(_NO_MEAN)
            changes = np.where(finer == values, 0, abs(finer - values))
            growth = (
                growth + 1 if reach > first and np.asarray(changes > 0.999 * errors + 1e-3 * abs(finer)).any() else 0
            )
            values, errors, reach = finer, changes, longer
            is_open = np.asarray(errors > max(0.05 * tolerance, 1e3 * level[1].epsilon) * abs(values) + 1e-300, bool)
            is_cut = is_open.any() or (reach < _TRUSTED_ZERO * first and not values.all())
        if is_cut and growth > 1:
            raise ModelError(_NO_MEAN)
        return values, reach, errors

    @cached_property
    def _first_reach(self) -> int:
        """Enough for nearly all the mass of every endless law; of a heavy one, for most."""
        tables, reach = Tables(self.plan, self._solution(self._rungs[0]), REAL, _MOST_REACH), 32
        for step in self.plan.steps:
            if isinstance(step, Sequence) and step.is_law and step.length is None:
                reach = max([reach, *(place + 1 for place, _ in step.listed)])
                while 4 * reach <= _MOST_REACH and 1 - tables.table(step.name, reach).sum() > (
                    1e-12 if reach < 2**10 else 1e-6
                ):
                    reach *= 2
        return reach

    def _solution(self, rung: Rung) -> Solution:
        with self._lock:
            if rung not in self._solutions:
                solution = Solution(rung, {}, next(reversed(self._solutions.values()), None)).run(self._fixed)
                check_demands(self.plan, solution)
                self._solutions[rung] = solution
            return self._solutions[rung]

    def _run(self, level: Level, reach: int, points: Points, shared: dict) -> tuple[np.ndarray, bool]:
        """The flat values, and whether a sum was cut."""
        rung, arithmetic = level
        solution = self._solution(rung)
        tables, jittered = Tables(self.plan, solution, arithmetic, reach), rung._replace(arithmetic=arithmetic).jittered
        known: dict[sp.Symbol, Array] = {each: values for each, values in points.flat.items() if each in VARIABLES}
        with np.errstate(all="ignore"):
            for step in self._last:
                if isinstance(step, Expand):
                    values = tables.real(Pointwise(PlanBuilder(self.plan).finish(step.name), solution)(points))
                else:
                    assert isinstance(step, Let)
                    function, nodes = _parts(step.value)
                    inputs = {
                        symbol: self._entries(nodes[symbol], tables, points, shared)
                        if symbol in nodes
                        else tables.real(np.ravel(known[symbol] if symbol in known else solution[symbol]))
                        for symbol in function.symbols
                    }
                    values = tables.real(np.asarray(function(arithmetic, inputs)[0]))
                known[step.name] = jittered(np.broadcast_to(values, points.size))
        return known[self.plan.result], tables.is_cut

    def _entries(self, node: Entry, tables: Tables, points: Points, shared: dict) -> np.ndarray:
        name, *forms = node.args
        indices = [self._whole(form, tables.solution, points) for form in forms]
        if isinstance(tables.steps[name], Iteration):
            return self._iterated(node, tables, indices, shared)
        held = [step for step in self._held if any(each.name == name for each in self.plan.depending_on([step.name]))]
        columns = [self._whole(step.value, tables.solution, points) for step in held]
        distinct, row = np.unique(np.stack([indices[0] * 0, *columns], 1), axis=0, return_inverse=True)
        longest = max(indices[0].max(), tables.reach, *(tables.length(each) or 0 for each in tables.steps))
        result, stride = np.zeros(points.size, tables.arithmetic.dtype), max(1, _ENTRIES_AT_ONCE // longest)
        for first in range(0, len(distinct), stride):
            members = np.flatnonzero((row.ravel() - first) // stride == 0)
            tables.hold({step.name: values for step, values in zip(held, distinct[first : first + stride, 1:].T)})
            table = tables.table(name, int(indices[0][members].max()) + 1)
            result[members] = looked_up(table, row.ravel()[members] - first, indices[0][members])
        return result

    def _iterated(self, node: Entry, tables: Tables, indices: list[np.ndarray], shared: dict) -> np.ndarray:
        """A probability sums positive terms only, so its error is known and a second run can be spared."""
        key = node, tables.reach, tables.arithmetic
        if key not in shared or node.args[0].wrt:
            shared[key] = iterated(tables, node.args[0], *indices)
        return shared[key] + shared[key] * (tables.solution.rung.jitter * tables.arithmetic.epsilon) * indices[0]

    @staticmethod
    def _whole(form: sp.Expr, solution: Solution, points: Points) -> np.ndarray:
        constants = {name: REAL.array(solution[name]).item() for name in form.atoms(Quantity)}
        values = kernel(form)(REAL, {**constants, **points.flat})[0]
        return np.broadcast_to(np.rint(np.minimum(values, 2**60)).astype(int), points.size)
