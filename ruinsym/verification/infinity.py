"""The condition at infinity, which tells the wanted solution of the equation from the others.

Without discounting, a class of states that drifts upwards adds its survival probability to the solutions, and one
without drift adds a straight line. All other unwanted solutions grow exponentially.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import AccuracyError
from ..measures.densities import number
from .equation import FirstStepEquation
from .functions import Candidate

_STEP, _SHORT_STEP = 1000.0, 4.0  # from one distant point to the next
_FALLING, _GROWING = 1e29, 1e8  # how far a candidate is followed, as a multiple of the last point of the equation
_VANISHED = 1e-13  # a relative value that counts as 0
_STILL_FALLING = 0.99  # the most that one step may leave of a heavy tail
HIGHEST_POWER = 30  # growth beyond this power of u is taken to be exponential
NO_DRIFT = 1e-14  # relative to the terms that cancel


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
