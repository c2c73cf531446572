"""Evaluates a plan to a given accuracy, by climbing a ladder of precisions until two rungs agree."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy as sp

from ..algebra.regions import Region
from ..core.arithmetic import DOUBLE, EXTENDED, Arithmetic, Array, multiprecision
from ..core.products import PAIR_DIGITS
from ..errors import AccuracyError
from ..plan.steps import Expand, Plan, Roots, Step
from .budget import OverBudget
from .exp_sums.fast_path import FastPath
from .exp_sums.merging import merged, vanishes
from .exp_sums.terms import Terms
from .points import Points
from .pointwise import Estimate, Pointwise, accepted
from .solution import Rung, Solution, ladder

_MANY_POINTS = 100
_MANY_TERMS, _FEW_POINTS = 500, 8  # then tidying the terms in multiprecision takes longer than summing them
_MANY_ROOTS = 24  # with fewer, the perturbed rungs are quick anyway
_MAX_SECONDS, _MAX_SECONDS_WITHOUT_ROOTS = 20, 3  # of processor time, after which no further rung is begun
_PLAIN_DIGITS = PAIR_DIGITS, 96, 192, 384, 768


class Evaluator:
    """A plan without Nodes, at one parameter point or a batch. Safe to share between threads, and to interrupt."""

    def __init__(
        self,
        plan: Plan,
        digits: int = 15,
        parameters: Mapping[sp.Symbol, np.ndarray] | None = None,
        is_quick: bool = False,
    ) -> None:
        """A quick evaluator makes first attempts only, from two runs in float64, and vouches for fewer values."""
        self.plan, self.digits, self.parameters = plan, digits, parameters or {}
        self._rungs = ladder(digits, max(len(step.name.wrt) for step in plan.steps))
        if digits <= 15 and _has_many_roots(plan):
            # The perturbation fills a sparse matrix and takes two rungs to judge, so more digits alone come first.
            self._rungs[3:3] = [Rung(multiprecision(width)) for width in _PLAIN_DIGITS]
        if is_quick:
            self._rungs = [Rung(DOUBLE), Rung(DOUBLE, noise_sign=-1)]
        self._levels: dict[Rung, Pointwise] = {}
        self._estimates: dict[Rung, Estimate] = {}
        self._seconds, self._given_up = 0.0, ""
        self._lock = threading.RLock()

    def first_attempt(self, points: Points, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Flat values from floats alone, and which of them are within the relative tolerance."""
        values, errors = self._estimate(*next(self.pairs())).bounded(points)
        return values, accepted(values, errors, tolerance)

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        """Flat values within the relative tolerance; only for a single parameter point."""
        fast_path = self.fast_path
        if fast_path and fast_path.error <= tolerance and fast_path.covers(values := points.flat[fast_path.variable]):
            return fast_path(values)
        values, good = self.first_attempt(points, tolerance)
        if good.all():
            return values
        values, pending, reached = values.copy(), np.flatnonzero(~good), np.full(len(good), np.inf)
        sums: dict[Pointwise, tuple[np.ndarray, np.ndarray]] = {}

        def summed(level: Pointwise) -> np.ndarray:
            """At the open points. The finer rung of one pair is the coarser of the next, so its sums are kept."""
            if level not in sums:
                sums[level] = pending, level(points.chosen(pending))
            return sums[level][1][np.searchsorted(sums[level][0], pending)]

        for coarse, fine in self._pairs_within_budget():
            for found, errors in self._attempts(coarse, fine, lambda: points.chosen(pending), summed):  # noqa: B023
                good = accepted(found, errors, tolerance)
                if found[good].imag.any():
                    values = values.astype(complex, copy=False)
                values[pending[good]] = found[good] if np.iscomplexobj(values) else found[good].real
                with np.errstate(all="ignore"):
                    reached[pending] = np.fmin(reached[pending], errors / abs(found))
                if not (pending := pending[~good]).size:
                    return values if np.iscomplexobj(values) and values.imag.any() else values.real
        error = inaccurate(tolerance, float(reached[pending].max()), points.chosen(pending[:1]))
        raise AccuracyError(f"{error} {self._given_up}", float(reached[pending].max())) if self._given_up else error

    def pairs(self) -> Iterator[tuple[Pointwise, Pointwise]]:
        """Successive rungs, each solved when it is first needed."""
        coarse = start = before = self._level(self._rungs[0], None)
        for rung in self._rungs[1:]:
            # A second run in the same width helps only where float64 overflowed.
            if rung.arithmetic is coarse.arithmetic is EXTENDED and self._is_finite(self._levels[self._rungs[0]]):
                continue
            is_plain = rung.arithmetic.dtype == object and not rung.perturbation_digits
            if is_plain and not (coarse.solution.has_all_roots if coarse is start else self._is_finite(coarse)):
                continue
            # Terms that are sound but cancel need only digits, whereas a limit needs the perturbation.
            if is_plain and rung.arithmetic.digits > _PLAIN_DIGITS[1] and not _agree(before.solution, coarse.solution):
                continue
            fine = self._level(rung, (coarse if is_plain else start).solution)
            yield coarse, fine
            before, coarse, start = coarse, fine, start if is_plain else fine

    def _pairs_within_budget(self) -> Iterator[tuple[Pointwise, Pointwise]]:
        with suppress(OverBudget):
            yield from self.pairs()

    def estimates(self) -> Iterator[Estimate]:
        """Float terms with bounds on their errors, from ever higher rungs."""
        return (self._estimate(coarse, fine) for coarse, fine in self.pairs())

    def constants(self, *expressions: sp.Expr) -> tuple[list[np.ndarray], Arithmetic]:
        """Flat arrays of expressions in the plan's constants, right to the evaluator's digits."""
        for coarse, fine in self.pairs():
            before, after = ([np.ravel(a) for a in level.solution.evaluate(*expressions)] for level in (coarse, fine))
            settled = [self._settled(fine.arithmetic.array(a), b, coarse, fine) for a, b in zip(before, after)]
            if all(good.all() for _, good in settled):
                return [values for values, _ in settled], fine.arithmetic
        raise AccuracyError(f"The constants of this formula did not settle to {self.digits} digits.")

    def number(self) -> tuple[Array, Arithmetic]:
        """The result of a plan without variables, right to the evaluator's digits."""
        for coarse, fine in self.pairs():
            value, good = self._settled(fine.arithmetic.array(coarse(Points({}))), fine(Points({})), coarse, fine)
            # A tiny value can hide behind the perturbation, so only the last rung may call it 0.
            if good.all() and (value[0] != 0 or fine.solution.rung == self._rungs[-1] or fine(Points({}))[0] == 0):
                return value[0], fine.arithmetic
        raise AccuracyError(f"The value did not settle to {self.digits} digits.")

    def tidy_terms(self, step: Expand) -> tuple[dict[Region, Terms], Arithmetic]:
        """The terms of an expansion, merged and without those that vanish, right to the evaluator's digits."""
        for coarse, fine in self.pairs():
            tidy, all_good = {}, True
            for region, terms in fine.terms[step.name].items():
                both = merged(coarse.terms[step.name][region], terms, fine.arithmetic, self.digits)
                coefficients, good = self._settled(both.coefficients[:, 0], both.coefficients[:, 1], coarse, fine)
                kept = coefficients != 0
                rates, steady = self._settled(both.rates[kept, :, 0], both.rates[kept, :, 1], coarse, fine)
                tidy[region] = Terms(both.variables, coefficients[kept, None], rates[..., None], both.powers[kept])
                all_good &= bool(good.all() and steady.all())
            if all_good:
                return tidy, fine.arithmetic
        raise AccuracyError(f"The terms of this formula did not settle to {self.digits} digits.")

    @cached_property
    def fast_path(self) -> FastPath | None:
        """For a smooth function of one variable: a form that needs no error bounds."""
        return FastPath.of(self._estimate(*next(self.pairs())))

    def _attempts(
        self,
        coarse: Pointwise,
        fine: Pointwise,
        pending: Callable[[], Points],
        summed: Callable[[Pointwise], np.ndarray],
    ) -> Iterator[tuple]:
        """Values with errors at the points that are still open: first from tidy float terms, then in full precision."""
        count = sum(len(terms.coefficients) for regions in fine.terms.values() for terms in regions.values())
        if fine.arithmetic.dtype != object or count < _MANY_TERMS or pending().size > _FEW_POINTS:
            yield self._estimate(coarse, fine).bounded(pending())
        points, rung = pending(), fine.solution.rung
        if (
            rung.perturbation_digits
            and points.size > _MANY_POINTS
            and not self._is_tidy(coarse, fine)
            and rung != self._rungs[-1]
        ):
            return
        with np.errstate(all="ignore"):
            before, after = fine.arithmetic.array(summed(coarse)), summed(fine)
            errors = np.where(before == after, 0, abs(after - before) * rung.doubt(coarse.solution.rung))
            if fine.arithmetic.dtype == object and not rung.perturbation_digits:
                errors = np.where(after == 0, np.inf, errors)
            elif not rung.perturbation_digits:
                # Where floats cancel to nothing, two sums of rounding errors can be equal.
                rough, bounds = self._estimate(coarse, fine).bounded(points)
                errors = np.where(bounds <= 1e-3 * abs(rough), errors, np.inf)
            if rung == self._rungs[-1]:
                is_zero = np.asarray(abs(after) <= 1e-20 * abs(before), dtype=bool)
                after, errors = np.where(is_zero, 0, after), np.where(is_zero, 0, errors)
            yield after.astype(complex), errors.astype(float)

    def _is_tidy(self, coarse: Pointwise, fine: Pointwise) -> bool:
        """Whether higher rungs would give the same float terms."""
        listed = [terms for by_region in self._estimate(coarse, fine).terms.values() for terms in by_region.values()]
        return all(
            np.asarray(terms.coefficient_errors).max() <= 1e-14 * abs(terms.coefficients).max() for terms in listed
        )

    def _settled(
        self, before: np.ndarray, after: np.ndarray, coarse: Pointwise, fine: Pointwise
    ) -> tuple[np.ndarray, np.ndarray]:
        """The finer values, with 0 for those that fall with the perturbation, and which are right to the digits."""
        rung = fine.solution.rung
        with np.errstate(all="ignore"):
            error = abs(after - before) * rung.doubt(coarse.solution.rung)
            good = np.asarray((before == after) | (error * 10**self.digits <= abs(after)), dtype=bool)
        if rung.perturbation_digits < self._rungs[-3].perturbation_digits:
            return after, good
        # Terms that cancel can happen to leave next to no rounding error on the coarser rung.
        is_noise = (abs(before) * 300 <= abs(after)) & (abs(after) < rung.perturbation)
        is_zero = vanishes(fine.arithmetic, before, after) | is_noise.astype(bool)
        return np.where(is_zero, fine.arithmetic.array(0), after), good | is_zero

    def _level(self, rung: Rung, earlier: Solution | None) -> Pointwise:
        with self._lock:
            if rung not in self._levels:
                steps = (step for step in self.plan.steps if step not in self.plan.pointwise)
                solution = self._solved(rung, earlier, steps)
                check_preconditions(self.plan, solution)
                self._levels[rung] = Pointwise(self.plan, solution)
            return self._levels[rung]

    def _solved(self, rung: Rung, earlier: Solution | None, steps: Iterator[Step]) -> Solution:
        """Each rung costs more than all before it, so none is begun once those have taken too long."""
        if self._given_up:
            raise OverBudget(self._given_up, np.inf)
        start = time.thread_time()
        try:
            solution = Solution(rung, self.parameters, earlier).run(steps)
        except OverBudget as error:
            self._given_up = str(error)
            raise
        self._seconds += time.thread_time() - start
        if rung.perturbation_digits and not solution.has_all_roots and self._seconds > _MAX_SECONDS_WITHOUT_ROOTS:
            self._given_up = f"The roots did not settle in {rung.arithmetic.digits} digits."
        elif rung.arithmetic.digits > 60 and self.digits <= 15 and self._seconds > _MAX_SECONDS:
            self._given_up = f"More than {rung.arithmetic.digits} digits would take too long."
        return solution

    def _estimate(self, coarse: Pointwise, fine: Pointwise) -> Estimate:
        with self._lock:
            if (rung := fine.solution.rung) not in self._estimates:
                self._estimates[rung] = Estimate(coarse, fine)
            return self._estimates[rung]

    @staticmethod
    def _is_finite(level: Pointwise) -> bool:
        with np.errstate(invalid="ignore"):
            return all(np.all(values - values == 0) for values in level.solution.values())


def _agree(coarse: Solution, fine: Solution) -> bool:
    """Whether each constant has the same first digits on both rungs, beside the largest of its family."""
    if fine.arithmetic.dtype != object:
        return False
    pairs = ((fine.arithmetic.array(coarse[name]), values) for name, values in fine.items())
    return all(np.max(abs(after - before)) <= 1e-6 * np.max(abs(after)) for before, after in pairs)


def _has_many_roots(plan: Plan) -> bool:
    equations = (step.equation for step in plan.steps if isinstance(step, Roots))
    return any(equation.right_count + equation.left_count >= _MANY_ROOTS for equation in equations)


def check_preconditions(plan: Plan, solution: Solution) -> None:
    for negative, message, error in plan.preconditions:
        # Written as the failure, so that a NaN from a rung that broke down raises nothing.
        if np.any(solution.arithmetic.floats(solution.evaluate(negative)[0]).real >= 0):
            raise error(message)


def inaccurate(tolerance: float, reached: float, where: Points) -> AccuracyError:
    place = ", ".join(f"{variable} = {values[0]:g}" for variable, values in where.flat.items())
    advice = (
        f"it reached {reached:.1e}. with_tolerance({min(10 * reached, 0.5):.0e}) gives the answer to that accuracy."
        if reached < 0.05
        else "no digit of it is certain."
    )
    return AccuracyError(f"The value{' at ' * bool(place)}{place} missed a relative {tolerance:g}: {advice}", reached)
