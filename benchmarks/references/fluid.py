"""Phase-type waits and claims, as linear differential equations in the surplus.

A claim is paid continuously while its phases run. The Gerber-Shiu function of every phase, with the slopes of those
that have a volatility, then solves w' = Aw. It is bounded, so it lies in the subspace of A's decaying modes, and it is
known at 0 for the phases in which the surplus can fall.
"""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import linalg

from .chain import Chain
from .estimate import Estimate, refined
from .laws import Phases
from .matrices import decimals, exact, exponential, identity, sign, solve
from .penalties import RUIN, Penalty, Points, Power, Window, is_constant


def deficits(phases: Phases, factor: Power | Window | Points) -> np.ndarray:
    """The mean of a function of what is left of a claim, by phase, in decimals."""
    generator, exits = decimals(phases.generator), decimals(phases.exits)
    if isinstance(factor, Points):
        places = zip(decimals(factor.places), decimals(factor.weights))
        return sum(weight * (exponential(generator * place) @ exits) for place, weight in places)
    if isinstance(factor, Window):
        low, high = (exponential(generator * decimals(max(end, 0))) for end in factor)
        return (low - high) @ solve(-generator, exits)
    for _ in range(factor.order + 1):
        exits = solve(decimals(factor.rate) * identity(len(exits)) - generator, exits)
    return math.factorial(factor.order) * exits


class _Equations:
    """w holds the phases of the chain, the slopes, the phases of the claims, and what a penalty in x adds."""

    def __init__(self, chain: Chain, penalty: Penalty, convert: Callable[[np.ndarray], np.ndarray]) -> None:
        size, direction = chain.size, -1 if chain.dual else 1
        volatile, laws = np.flatnonzero(chain.volatilities), [law.phases for law, _, _ in chain.claims]
        generator = linalg.block_diag(*(convert(law.generator) for law in laws))
        count, first = len(generator), size + len(volatile)
        copies = penalty.x.order + 1 if isinstance(penalty.x, Power) and not is_constant(penalty.x) else 0
        self.claims = claims = slice(first, first + count)
        self.matrix = matrix = convert(np.zeros((first + count * (1 + copies),) * 2, int))

        premiums, slopes = direction * convert(chain.premiums), np.arange(size, first)
        self.leading, self.rows = premiums.copy(), np.arange(size)
        self.leading[volatile], self.rows[volatile] = convert(chain.volatilities[volatile] ** 2 / 2), slopes
        arrivals = np.hstack([np.outer(convert(rates), convert(law.phases.start)) for law, rates, _ in chain.claims])
        matrix[self.rows, :size] = -convert(chain.generator) / self.leading[:, None]
        matrix[self.rows, claims] = -arrivals / self.leading[:, None]
        matrix[volatile, slopes] += 1
        matrix[slopes, slopes] = -premiums[volatile] / self.leading[volatile]
        ends = np.vstack([np.outer(convert(law.phases.exits), convert(then)) for law, _, then in chain.claims])
        matrix[claims, :size], matrix[claims, claims] = direction * ends, direction * generator

        # Copy k is x^k exp(-rate x) times the mean penalty of a claim that is still being paid at a surplus of x.
        last, one = claims, np.eye(count, dtype=int)
        for k in range(copies):
            before, last = last, slice(last.stop, last.stop + count)
            matrix[last, last] = generator - convert(penalty.x.rate * one)
            matrix[last, before] += k * one
        if copies:
            matrix[self.rows, last] = matrix[self.rows, claims]

        falling = np.flatnonzero((direction * chain.premiums < 0) | (chain.volatilities != 0))
        self.known = np.r_[falling, first : first if chain.dual else len(matrix)].astype(int)
        self.boundary, self.jump = convert(np.zeros((2, len(matrix)), int))
        self.boundary[falling] = convert(np.array([penalty.oscillation]))
        self.start, self.jump_at = convert(chain.start), None
        if not chain.dual:
            self._penalise(penalty, convert(np.concatenate([deficits(law, penalty.y) for law in laws])), bool(copies))

    def _penalise(self, penalty: Penalty, means: np.ndarray, is_copied: bool) -> None:
        claims, means = self.claims, means * penalty.claim.numerator / penalty.claim.denominator
        if not isinstance(penalty.x, Points):
            self.boundary[claims.start + is_copied * len(means) :][: len(means)] = means
        if not isinstance(penalty.x, Power):
            self.jump_at = decimals(penalty.x.high if isinstance(penalty.x, Window) else penalty.x.places[0])
            later = exponential(self.matrix[claims, claims] * self.jump_at) @ means
            if isinstance(penalty.x, Window):
                self.jump[claims] = -later
            else:
                self.jump[self.rows] = self.matrix[self.rows, claims] @ later

    def discounted(self, delta: Decimal | complex) -> np.ndarray:
        matrix = self.matrix + 0 * delta
        matrix[self.rows, range(len(self.rows))] += delta / self.leading
        return matrix


def _in_decimals(equations: _Equations, delta: Decimal) -> Callable[[Decimal], Decimal]:
    matrix, known = equations.discounted(delta), equations.known
    free = np.setdiff1d(range(len(matrix)), known)
    growing = (identity(len(matrix)) + sign(matrix)) / 2
    modes = identity(len(matrix))[:, known]
    modes[free] = -solve(growing[np.ix_(free, free)], growing[np.ix_(free, known)])
    reduced, up = matrix[known] @ modes, growing @ equations.jump

    def from_jump(u: Decimal) -> np.ndarray:
        if equations.jump_at is None:
            return equations.jump
        if u > equations.jump_at:
            return modes @ (exponential(reduced * (u - equations.jump_at)) @ (equations.jump - up)[known])
        return -exponential(matrix @ growing * (u - equations.jump_at)) @ up

    at_zero = (equations.boundary - from_jump(Decimal(0)))[known]
    phases = slice(len(equations.start))
    return lambda u: equations.start @ (modes @ (exponential(reduced * u) @ at_zero) + from_jump(u))[phases]


def solution(chain: Chain, penalty: Penalty = RUIN, delta: object = 0, order: int = 0) -> Callable[[object], Estimate]:
    """From u to E[T^order exp(-delta T) penalty; T finite], to all the digits of a float.

    A tiny force of interest moves the root at 0 to its side, and differences in it give the moments.
    """

    @cache
    def solved(places: int) -> list[Callable[[Decimal], Decimal]]:
        equations, step = _Equations(chain, penalty, decimals), Decimal(10) ** -places
        return [_in_decimals(equations, decimals(delta) + (k + 1) * step) for k in range(order + 1)]

    def values(u: object) -> Iterator[Estimate]:
        for places in (20, 28, 42, 64, 100):
            with localcontext(prec=places * (order + 2) + 25, Emin=-(10**17), Emax=10**17):
                samples = np.array([at(decimals(u)) for at in solved(places)])
                value = float(np.diff(samples, order)[0] * (-(10**places)) ** order)
            yield Estimate(value, 1e-14 * abs(value) + 1e-300)

    return lambda u: refined(values(u), 1e-12)


def gerber_shiu(chain: Chain, u: object, penalty: Penalty = RUIN, delta: object = 0, order: int = 0) -> Estimate:
    return solution(chain, penalty, delta, order)(u)


def transform(chain: Chain, u: object, penalty: Penalty = RUIN, lead: float = 0.0) -> Callable[..., complex]:
    """In floats, for many phases or a complex force of interest: E[exp(-delta (T - lead)) penalty], for one in y.

    A second argument seeds a change of the equations by the size of their rounding.
    """
    with localcontext(prec=40):
        equations = _Equations(chain, penalty, lambda array: np.asarray(array).astype(float))
    known = equations.known

    def at(delta: complex, seed: int | None = None) -> complex:
        matrix = equations.discounted(delta)
        if seed is not None:
            matrix *= 1 + 4e-16 * np.random.default_rng(seed).standard_normal(matrix.shape)
        border = np.sort(np.linalg.eigvals(matrix).real)[len(known) - 1 : len(known) + 1].mean()
        vectors = linalg.schur(matrix, "complex", sort=lambda root: root.real < border)[1][:, : len(known)]
        modes = np.linalg.solve(vectors[known].T, vectors.T).T
        carried = linalg.expm(matrix[known] @ modes * float(u) + delta * lead * np.eye(len(known)))
        return equations.start @ (modes @ carried @ equations.boundary[known])[: chain.size]

    return at


def in_floats(chain: Chain, u: object, penalty: Penalty = RUIN, delta: object = Fraction(0)) -> Estimate:
    at = transform(chain, u, penalty)
    values = [at(float(exact(delta)), seed).real for seed in (None, 1, 2)]
    return Estimate(float(values[0]), float(3 * np.ptp(values) + 1e-12 * abs(values[0])) + 1e-300)
