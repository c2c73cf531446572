"""Finite horizons for phase-type claims, by counting exponential stages.

A phase-type claim is a random number of stages of one rate. Mark the surplus with a Poisson process of that rate: a
claim takes one mark for each stage, and causes ruin if there are too few. The number of marks is a Markov chain on the
whole numbers, and its recursions have positive terms only.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .chain import Chain
from .estimate import Estimate, OutOfReach
from .lattice import convolved
from .laws import Law
from .matrices import exact
from .powers import poisson_mass


def _stage_rate(laws: Sequence[Law]) -> float:
    return float(max(-law.phases.generator.diagonal().min() for law in laws))


def _levels(mean: float) -> int:
    return math.ceil(mean + 9 * math.sqrt(mean) + 30)


def _stages(law: Law, rate: float, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The chances of exactly k stages and of more."""
    start, generator, exits = law.phases.floats()
    moves, whole = np.eye(len(start)) + generator / rate, np.linalg.solve(-generator, exits)
    masses, beyond = np.zeros(levels + 1), np.zeros(levels)
    for k in range(levels):
        beyond[k], masses[k + 1], start = start @ whole, start @ exits / rate, start @ moves
        if abs(start).max() < 1e-200:
            break
    return masses[:levels], beyond


def horizon(chain: Chain, u: object, t: object, density: bool = False, most_work: float = 3e9) -> Estimate:
    """The probability of ruin by time t, or its derivative, for positive premiums and no volatility."""
    u, t, rate = float(u), float(t), _stage_rate([law for law, _, _ in chain.claims])
    gains, generator = rate * chain.premiums.astype(float), chain.generator.astype(float)
    levels, pace = _levels(rate * u + gains.max() * t), (gains - generator.diagonal()).max()
    if 30 * pace * t * levels * chain.size > most_work:
        raise OutOfReach("there are too many stages")
    claims = [(*_stages(c.law, rate, levels), c.rates.astype(float) / pace, c.then.astype(float)) for c in chain.claims]
    if _levels(pace * t) * levels * sum(np.count_nonzero(masses) for masses, *_ in claims) > most_work:
        raise OutOfReach("the claims have too many different numbers of stages")
    idle, marks = np.eye(chain.size) + (generator - np.diag(gains)) / pace, poisson_mass(np.arange(levels), rate * u)
    start, total, count = chain.start.astype(float), 0.0, 0
    # The chance of ruin at exactly the next of the uniformised moves, and then at each later one.
    ruin = sum(np.outer(rates, beyond) for _, beyond, rates, _ in claims)
    while count == 0 or special.pdtrc(count - 1, pace * t) > 1e-14 * total / (pace if density else 1) + 1e-280:
        weight = pace * poisson_mass(count, pace * t) if density else special.pdtrc(count, pace * t)
        total += weight * (start @ ruin @ marks)
        before, ruin, count = ruin, idle @ ruin, count + 1
        ruin[:, :-1] += gains[:, None] / pace * before[:, 1:]
        for masses, _, rates, then in claims:
            ruin += np.outer(rates, convolved(masses, then @ before))
        ruin[ruin < 1e-250] = 0
    return Estimate(float(total), 1e-10 * float(total) + 1e-190)


def lattice_waits(waits: Law, claims: Law, premium: object, u: object, t: object) -> Estimate:
    """The probability of ruin by time t, that time included, for waits that are fixed or on a lattice."""
    rate, periods = _stage_rate([claims]), math.floor(exact(t) / waits.span)
    levels = _levels(rate * (float(u) + float(premium) * float(t)))
    if periods * len(waits.atoms) * levels**2 > 3e10:
        raise OutOfReach("there are too many stages")
    masses, beyond = _stages(claims, rate, levels)
    steps = {int(at / waits.span): (mass, rate * float(premium) * float(at)) for at, mass in waits.atoms.items()}
    gains = {step: mass * poisson_mass(np.arange(_levels(mean)), mean) for step, (mass, mean) in steps.items()}
    at_claim, ruin = [], np.zeros(levels)
    for left in range(periods + 1):
        terms = (convolved(gain, at_claim[left - step][::-1])[::-1] for step, gain in gains.items() if step <= left)
        ruin = sum(terms, np.zeros(levels))
        at_claim.append(beyond + convolved(masses, ruin))
    value = float(ruin @ poisson_mass(np.arange(levels), rate * float(u)))
    return Estimate(value, 1e-10 * value + 1e-190)
