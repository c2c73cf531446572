"""Finite horizons for claims on a lattice, with phase-type waits or regimes, by an exact recursion.

Between two times at which u + ct crosses the lattice, ruin means that the aggregate claims pass one fixed level. So
their law is carried from crossing to crossing and cut at that level. All terms are positive.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .cells import cell_width
from .chain import Chain
from .estimate import Estimate, OutOfReach, refined
from .laws import Law, common_span
from .matrices import exact
from .powers import poisson_mass

NEGLIGIBLE = 1e-150
"""Smaller chances are dropped, since their products underflow, which is slow."""


def convolved(masses: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As long as `values`."""
    steps = np.flatnonzero(masses[: len(values)])
    if len(steps) > 12:
        return np.convolve(values, masses[: steps[-1] + 1])[: len(values)]
    result = np.zeros(len(values))
    for step in steps:
        result[step:] += masses[step] * values[: len(values) - step]
    return result


def tails(masses: np.ndarray) -> np.ndarray:
    """The sums after each entry, along the first axis."""
    return np.cumsum(masses[::-1], axis=0)[::-1][1:]


def horizon(chain: Chain, u: object, t: object, density: bool = False) -> Estimate:
    """The probability of ruin by time t, or its derivative from the right. All phases need one positive premium."""
    span, premium, size = common_span(law.span for law, _, _ in chain.claims), chain.premiums[0], chain.size
    first, last = exact(u) / span, (exact(u) + premium * exact(t)) / span
    top = math.floor(last)
    if (last - first) * top**2 * size**2 > 1e11:
        raise OutOfReach("there are too many lattice steps")
    claims = []
    for law, rates, then in chain.claims:
        masses = np.bincount([min(int(at / span), top + 1) for at in law.atoms], list(law.atoms.values()), top + 2)
        claims.append((masses, rates.astype(float), then.astype(float)))
    leaving = sum(np.outer(tails(masses), rates) for masses, rates, _ in claims)
    pace = float(-chain.generator.diagonal().min())
    idle = np.eye(size) + chain.generator.astype(float) / pace

    @cache
    def period(length: Fraction) -> tuple[np.ndarray, np.ndarray]:
        """By uniformisation: the law of the claims and the last phase, and the chance of claims above each level."""
        mean, count = pace * float(length * span / premium), 0
        power, law, beyond = np.zeros((top + 1, size, size)), np.zeros((top + 1, size, size)), np.zeros(size)
        power[0] = np.eye(size)
        while count == 0 or (special.pdtrc(count - 1, mean) > NEGLIGIBLE and power.any()):
            law += poisson_mass(count, mean) * power
            beyond += special.pdtrc(count, mean) * np.einsum("sij,sj->i", power, leaving[::-1]) / pace
            before, power, count = power, power @ idle, count + 1
            for masses, rates, then in claims:
                power += np.array([convolved(masses, row) for row in (before @ rates).T / pace]).T[..., None] * then
            power[power < NEGLIGIBLE] = 0
        law[law < NEGLIGIBLE] = 0
        reach = np.flatnonzero(law.any(axis=(1, 2)))[-1]
        return law[reach::-1].reshape(-1, size), tails(np.vstack([law.sum(axis=2), beyond]))

    alive, ruined = np.zeros((top + 1, size)), 0.0
    alive[0] = chain.start
    for level in range(math.floor(first), top + 1):
        stacked, beyond = period(min(last, level + 1) - max(first, level))
        stacked = stacked[-(level + 1) * size :]
        ruined += np.vdot(alive[: level + 1], beyond[level::-1])
        padded = np.r_[np.zeros(len(stacked) - size), alive[: level + 1].ravel()]
        alive[: level + 1] = np.ascontiguousarray(sliding_window_view(padded, len(stacked))[::size]) @ stacked
        alive[alive < NEGLIGIBLE] = 0
    value = float(np.vdot(alive, leaving[::-1]) if density else ruined)
    return Estimate(value, 1e-11 * value + 1e6 * NEGLIGIBLE)


def _on_lattice(law: Law, span: Fraction, top: int) -> Law:
    """Each claim is shared between the two nearest of 0, ..., top + 1 spans, in a way that keeps its mean."""
    points, masses = law.nodes(float(span) * np.arange(top + 2))
    places = np.minimum(points / float(span), top + 1)
    below = np.minimum(places.astype(int), top)
    shared = np.bincount(np.r_[below, below + 1], np.r_[masses * (below + 1 - places), masses * (places - below)])
    return Law({span * step: mass for step, mass in enumerate(shared) if mass > 0})


def extrapolated(chain: Chain, u: object, t: object) -> Estimate:
    """The probability of ruin by time t for claims with a piecewise smooth density, from ever finer lattices.

    These hold u, ct and every kink, so the error has a series in the squared span, which Richardson's method removes.
    """
    laws, u, income = [law for law, _, _ in chain.claims], exact(u), chain.premiums[0] * exact(t)
    widest = cell_width(common_span([u, income, *(law.span for law in laws)]), min(law.width for law in laws))

    def limits() -> Iterator[Estimate]:
        parts, values = [], []
        for part in (1, 2, 3, 4, 6, 8, 12, 16, 24):
            top = int((u + income) / widest) * part
            if top > 1500:
                return
            claims = tuple(claim._replace(law=_on_lattice(claim.law, widest / part, top)) for claim in chain.claims)
            parts.append(part)
            values.append(horizon(replace(chain, claims=claims), u, t).value)
            weights = [math.prod(n**2 / (n**2 - other**2) for other in parts if other != n) for n in parts]
            if part > 2:
                yield Estimate(float(np.dot(weights, values)), 1e-10 * values[-1] + 1e7 * NEGLIGIBLE)

    return refined(limits(), 3e-9)
