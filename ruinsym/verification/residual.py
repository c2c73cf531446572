"""The largest difference between the two sides of the equation, boundary conditions included.

The condition at infinity tells the wanted solution from the others. Without discounting, a class of states that drifts
upwards adds its survival probability to the solutions, and one without drift adds a straight line. All other unwanted
solutions grow exponentially.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import AccuracyError, ModelError
from ..measures.densities import number
from ..process.normal_form import Process
from ..tabulation.tables import Table
from .equation import FirstStepEquation
from .functions import Candidate, Function
from .quadrature import Bisection, geometric_edges, pieces_of

_POINTS = 8  # surpluses above 0 at which the equation is tested; each costs a double integral for every term
_FEW_POINTS = [0, 3, 6]  # of them, with 0
_OFF_LATTICE = math.e / 3  # keeps the points away from the atoms of any law
_HARMLESS_RESIDUAL = 1e-5  # a larger one is reported only if the quadrature's own error is well below it

_STEP, _SHORT_STEP = 1000.0, 4.0  # from one distant point to the next
_FALLING, _GROWING = 1e29, 1e8  # how far a candidate is followed, as a multiple of the last point of the equation
_VANISHED = 1e-13  # a relative value that counts as 0
_STILL_FALLING = 0.99  # the most that one step may leave of a heavy tail
HIGHEST_POWER = 30  # growth beyond this power of u is taken to be exponential
NO_DRIFT = 1e-14  # relative to the terms that cancel


def largest_residual(
    equation: FirstStepEquation,
    moments: Sequence[Sequence[Candidate]],
    started: Candidate | None = None,
    least_size: float = 0,
    is_brief: bool = False,
) -> float:
    """The largest residual of the candidates `moments[n][i]` for E[T**n exp(-delta T) penalty; T finite] from state i.

    `started` is a candidate for the last n under the process's own start. Residuals are relative to the size of the
    two sides, near 0 or at their own u, or to `least_size`, whichever is largest. If it `is_brief`, the equation
    is tested at fewer points.
    """
    with np.errstate(all="ignore"):
        points, typical = _test_points(equation)
        points = points[_FEW_POINTS] if is_brief else points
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
            tables.append([table_of(candidate, edges, bisection) for candidate in candidates])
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


def table_of(candidate: Candidate, edges: np.ndarray, bisection: Bisection) -> Table:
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


def residual_at_infinity(candidate: Candidate, power: float | None, start: float, size: float) -> float:
    """The limit of a candidate that should vanish, relative to `size`; or inf for one that outgrows u**power."""
    factor = _SHORT_STEP if candidate.is_numerical else _STEP
    values: list[float] = []
    for at in start * factor ** np.arange(1 + math.log(_FALLING if power is None else _GROWING, factor)):
        try:
            values.append(abs(candidate.values(np.array([at]))[0]) / size)
        except AccuracyError:
            if len(values) < 2:
                raise
            break
        if not math.isfinite(values[-1]):
            return math.inf
        # A numerical one is only followed until it has halved, so a limit below its first value goes unseen.
        if at > start and values[-1] < _VANISHED + candidate.is_numerical * values[0] / 2:
            return 0.0
        if candidate.is_numerical and len(values) > 2 and (power is not None or _is_settling(values)):
            break
    if power is None:
        return 0.0 if values[-1] < _STILL_FALLING * values[-2] else values[-1]
    return 0.0 if values[-1] < factor**power * max(values[:-1]) else math.inf


def _is_settling(values: list[float]) -> bool:
    earlier, later = abs(np.diff(values[-3:]))
    return bool(later <= earlier / 2 + 1e-9 * values[-1])


def allowed_powers(equation: FirstStepEquation) -> Iterator[float | None]:
    """For each state, the power of u that the wanted solution stays below; None where it tends to 0."""
    process = equation.process
    reached = [process.reachable([state]) for state in range(len(process.states))]
    drifts: dict[frozenset[int], float] = {}
    for state, others in enumerate(reached):
        if equation.delta or any(state not in reached[other] for other in others):
            yield HIGHEST_POWER
            continue
        if others not in drifts:
            drifts[others] = _relative_drift(equation, sorted(others))
        yield None if drifts[others] > NO_DRIFT else HIGHEST_POWER if drifts[others] < -NO_DRIFT else 0.99


def _relative_drift(equation: FirstStepEquation, members: list[int]) -> float:
    """The mean step of the surplus in a closed class over its mean size: from -1 to 1, or NaN for inf - inf."""
    process, count = equation.process, len(members)
    chain, steps = np.zeros((count, count)), np.zeros((count, 2))
    for row, state in enumerate(members):
        if speed := equation.speed(state):
            steps[row, 0] = speed * number(process.states[state].wait.moment(1))
        for term in process.terms_from(state):
            chain[row, members.index(term.target)] += number(term.mass)
            # A copula's terms have no mass, and add nothing to the mean claim even if theirs is infinite.
            if abs(chance := number(term.wait.moment(0))) > NO_DRIFT:
                steps[row, 1] += (1 if process.is_dual else -1) * chance * number(term.claim.moment(1))
    shares = np.linalg.solve((np.eye(count) - chain + 1).T, np.ones(count))
    drift, size = shares @ steps.sum(axis=1), shares @ abs(steps).sum(axis=1)
    return float(np.sign(drift) if np.isinf(drift) else drift / size)
