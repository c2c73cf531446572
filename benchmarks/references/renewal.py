"""Renewal models with waits of any law."""

import math
from decimal import localcontext
from fractions import Fraction
from itertools import islice

import numpy as np
from scipy import linalg, optimize, special

from .cells import basis
from .estimate import Estimate, OutOfReach, refined
from .fluid import deficits
from .laws import Law, gauss
from .matrices import exact
from .penalties import RUIN, Penalty
from .powers import Powers, on_finer_cells, poisson_mass


def gerber_shiu(
    waits: Law, claims: Law, premium: object, u: object, penalty: Penalty = RUIN, delta: object = 0, order: int = 0
) -> Estimate:
    """For phase-type claims and a penalty in y, by Asmussen's fixed point for the phases of the ladder height.

    The order of the moment of T is 0, or 1 for exponential claims, by a complex step.
    """
    start, generator, exits = claims.phases.floats()
    if order > (len(start) == 1):
        raise OutOfReach("a complex step needs real roots, and gives one derivative")
    times, masses = waits.nodes()
    masses = masses / masses.sum() * np.exp(-(float(delta) + (1e-100j if order else 0)) * times)
    with localcontext(prec=40):
        means = float(penalty.claim) * deficits(claims.phases, penalty.y).astype(float)

    def mapped(ladder: np.ndarray) -> np.ndarray:
        roots, vectors = np.linalg.eig(generator + np.outer(exits, ladder))
        terms = np.exp(np.outer(roots - np.maximum(roots.real, 0), float(premium) * times))
        result = (start @ vectors) * (terms @ masses) @ np.linalg.inv(vectors)
        return result if order else result.real

    def value(ladder: np.ndarray) -> float:
        result = ladder @ linalg.expm((generator + np.outer(exits, ladder)) * float(u)) @ means
        return float(-1e100 * result.imag if order else result)

    ladder, one, settled = 1e-3 * start, np.eye(len(start)), 0
    for _ in range(100):
        image = mapped(ladder)
        slope = one - np.array([(image - mapped(ladder - 1e-7 * unit)).real / 1e-7 for unit in one]).T
        step = np.linalg.solve(slope, image - ladder)
        ladder, settled = ladder + step, settled + (abs(step).max() < 1e-10 * abs(ladder).max())
        if settled == 3:
            noise = abs(step) + abs(np.linalg.solve(slope, 1e-15 * abs(ladder)))
            result = value(ladder)
            return Estimate(
                result, 2 * abs(value(ladder + noise) - result) + 1e-12 * (1 + 99 * order) * result + 1e-300
            )
    raise OutOfReach("Newton's method did not find the ladder height")


def gamma_waits(
    shape: object, mean: object, rate: object, premium: object, u: object, t: object, density: bool = False
) -> Estimate:
    """The probability of ruin by time t or its derivative, for exponential claims, by Borovkov and Dickson's series."""
    shape, mean, rate, premium, u, t = map(float, (shape, mean, rate, premium, u, t))
    most = rate * (u + premium * t)
    counts = np.arange(math.ceil(most + 12 * math.sqrt(most) + 50))[:, None]

    def series(times: np.ndarray) -> np.ndarray:
        income, shapes, scaled = u + premium * times, (counts + 1) * shape, times * shape / mean
        arrival = np.exp(shapes * np.log(scaled) - scaled - special.gammaln(shapes)) / times
        return (poisson_mass(counts, rate * income) * (u + premium * times / (counts + 1)) * arrival).sum(0) / income

    rounding = 1e-12 + 3e-15 * shape * (1 + t / mean) * math.log(2 + shape)
    if density:
        value = float(series(np.array([t]))[0])
        return Estimate(value, rounding * value + 1e-300)
    width = 2 * min(mean / math.sqrt(max(shape, 1)), 1 / (rate * premium), t / 8)
    edges = np.union1d(np.linspace(0, t, math.ceil(t / width) + 1), width * 0.4 ** np.arange(math.ceil(40 / shape)))

    def integral(order: int) -> Estimate:
        times, weights = gauss(edges, order)
        value = float(sum(series(at) @ by for at, by in zip(times.reshape(order, -1), weights.reshape(order, -1))))
        return Estimate(value, rounding * value + 1e-300)

    return refined(map(integral, (9, 12, 24, 48, 96)), 1e-9)


def any_waits(waits: Law, rate: object, premium: object, u: object, t: object, density: bool = False) -> Estimate:
    """The same series for waits with any density, whose sums are then found on cells."""
    end, rate, premium, u = exact(t), float(rate), float(premium), float(u)
    most = rate * (u + premium * float(t))

    def solve(unit: Fraction) -> Estimate:
        sums, value = Powers(waits, unit, end), 0.0
        edges = np.unique(sums.grid.edges.clip(0, sums.end))
        times, weights = (np.array([sums.end]), np.ones(1)) if density else gauss(edges, 12)
        (cells, places), income = sums.grid.locate(times), u + premium * times
        values = basis(places) * (weights / income)[:, None]
        for count, (_, _, series) in enumerate(islice(sums, 1, math.ceil(most + 12 * math.sqrt(most) + 50))):
            terms = poisson_mass(count, rate * income) * (u + premium * times / (count + 1))
            value += float(terms @ np.einsum("ia,ia->i", series[cells], values))
        return Estimate(value, 1e-11 * abs(value) + 1e-300)

    return on_finer_cells(waits, end, 1 / (rate * premium), solve)


def adjustment_coefficient(waits: Law, claims: Law, premium: object) -> Estimate:
    """The positive root of E[exp(R (X - cW))] = 1, where it is well inside the range of the claims' transform."""
    (times, chances), (amounts, masses) = waits.nodes(), claims.nodes()

    def exponent(root: float) -> float:
        sides = ((root * amounts, masses), (-root * float(premium) * times, chances))
        return sum(special.logsumexp(at[by > 0] + np.log(by[by > 0] / by.sum())) for at, by in sides)

    low = high = 1e-4 / float(claims.mean)
    while exponent(high) < 0 and high < 1e6:
        low, high = high, 2 * high
    if low == high or high >= 1e6:
        raise OutOfReach("there is no root to bracket")
    root = optimize.brentq(exponent, low, high, xtol=1e-300, rtol=1e-15)
    return Estimate(root, 4e-15 * 1e-6 * root / exponent(root * (1 + 1e-6)) + 1e-13 * root)
