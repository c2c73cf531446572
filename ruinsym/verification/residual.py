"""The largest difference between the two sides of the equation, boundary conditions included."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import AccuracyError, ModelError
from ..process.normal_form import Process
from ..tabulation.panel_table import Table
from .bisection import Bisection, geometric_edges
from .equation import FirstStepEquation
from .functions import Candidate, Function
from .infinity import allowed_powers, residual_at_infinity
from .numeric_measures import pieces_of

_POINTS = 8  # surpluses above 0 at which the equation is tested; each costs a double integral for every term
_OFF_LATTICE = math.e / 3  # keeps the points away from the atoms of any law
_HARMLESS_RESIDUAL = 1e-5  # a larger one is reported only if the quadrature's own error is well below it


def largest_residual(
    equation: FirstStepEquation,
    moments: Sequence[Sequence[Candidate]],
    started: Candidate | None = None,
    least_size: float = 0,
) -> float:
    """The largest residual of the candidates `moments[n][i]` for E[T**n exp(-delta T) penalty; T finite] from state i.

    `started` is a candidate for the last n under the process's own start. Residuals are relative to the size of the
    two sides, near 0 or at their own u, or to `least_size`, whichever is largest.
    """
    with np.errstate(all="ignore"):
        points, typical = _test_points(equation)
        powers, tables, worst, error = list(allowed_powers(equation)), [], 0.0, 0.0
        for order, candidates in enumerate(moments):
            left = np.array([candidate.values(points) for candidate in candidates])
            if not np.isfinite(left).all():
                return math.inf
            largest = max(abs(left).max(), least_size) or 1
            bisection = Bisection(max(abs(left[:, points <= typical]).max(), least_size) or largest)
            for candidate, power in zip(candidates, powers):
                worst = max(worst, residual_at_infinity(candidate, power, points[-1], largest))
            if worst == math.inf:
                return worst
            edges = geometric_edges(typical / 4, equation.reach(points[-1]), equation.kinks)
            tables.append([_table(candidate, edges, bisection) for candidate in candidates])
            if not all(np.isfinite(table.coefficients).all() for table in tables[-1]):
                return math.inf
            after = [[table.density for table in row] for row in tables]
            right = np.array([_right_side(equation, state, points, after, bisection) for state in range(len(left))])
            if started is not None and order == len(moments) - 1:
                left = np.vstack([left, started.values(points)])
                right = np.vstack([right, np.array(equation.process.start, dtype=float) @ right])
            sizes = np.maximum(abs(left), abs(right)).max(axis=0)
            sizes = np.maximum(sizes, max(sizes[points <= typical].max(), least_size) or sizes.max() or 1)
            worst = max(worst, np.nan_to_num(abs(left - right) / sizes, nan=math.inf, posinf=math.inf).max())
            error = max(error, bisection.error)
    if _HARMLESS_RESIDUAL < worst < 10 * error:
        raise AccuracyError(
            f"The residual is {worst:.1g}, but the candidate or the penalty is so rough that the quadrature is good to "
            f"only {error:.1g}, which decides nothing. Mark any jumps with a Piecewise, or compare with simulate.",
            error,
        )
    return float(worst)


def typical_claim(process: Process) -> float:
    """Roughly the median of the claims that are not 0."""
    medians = [piece.reach(0.5) for term in process.terms for piece in pieces_of(term.claim)]
    return float(np.median([median for median in medians if median] or [1]))


def _table(candidate: Candidate, edges: np.ndarray, bisection: Bisection) -> Table:
    if candidate.is_numerical:
        return bisection.table(candidate.values, edges, tolerance=1e-7, max_splits=24)
    return bisection.table(candidate.values, edges)


def _right_side(
    equation: FirstStepEquation,
    state: int,
    points: np.ndarray,
    after: Sequence[Sequence[Function]],
    bisection: Bisection,
) -> np.ndarray:
    """The ruin time is the wait plus the rest, so its highest power expands by the binomial theorem."""
    order = len(after) - 1
    total = sum(
        math.comb(order, rest) * equation.right_side(state, points, functions, bisection, order - rest, rest == 0)
        for rest, functions in enumerate(after)
    )
    if not np.isfinite(total).all():
        raise ModelError(
            f"The penalty {equation.penalty} has no finite mean for these claims, so the equation has no solution. "
            "Use a penalty that is real and grows more slowly."
        )
    return np.asarray(total)


def _test_points(equation: FirstStepEquation) -> tuple[np.ndarray, float]:
    """Surpluses from 0 to far beyond the large steps, and the size of a typical step."""
    medians: list[float] = []
    tops: list[float] = []
    for term in equation.process.terms:
        speed, variance = abs(equation.speed(term.source)), equation.variance(term.source)
        for sizes, share in ((medians, 0.5), (tops, 0.01)):
            sizes += [piece.reach(share) for piece in pieces_of(term.claim)]
            waits = (piece.reach(share) for piece in pieces_of(term.wait))
            sizes += [speed * wait + math.sqrt(variance * wait) for wait in waits]
    medians = [size for size in medians if size] or [max(tops) or 1]
    points = _OFF_LATTICE * np.geomspace(min(medians) / 10, 4 * max(tops + medians), _POINTS)
    return np.append(0, points), float(np.median(medians))
