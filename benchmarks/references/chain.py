"""A risk model as a Markov chain of phases, in which claims arrive at rates that depend on the phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import localcontext
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .laws import Law, Phases, gamma, race
from .matrices import decimals, exact, exponential, fractions, identity, solve


class Claim(NamedTuple):
    law: Law
    rates: np.ndarray
    """At which it arrives in each phase."""
    then: np.ndarray
    """The law of the phase after it."""

    @property
    def matrix(self) -> np.ndarray:
        return np.outer(self.rates.astype(float), self.then.astype(float))


@dataclass(frozen=True, eq=False)
class Chain:
    """All arrays hold fractions, by phase."""

    start: np.ndarray
    generator: np.ndarray
    """Of the moves without a claim. Its diagonal counts the claims too."""
    claims: tuple[Claim, ...]
    premiums: np.ndarray
    volatilities: np.ndarray
    dual: bool = False
    """Whether the premiums are expenses, and the claims gains."""

    @property
    def size(self) -> int:
        return len(self.start)

    def priced(self, premium: object, volatility: object = 0) -> "Chain":
        premiums, volatilities = (fractions(np.broadcast_to(value, self.size)) for value in (premium, volatility))
        return replace(self, premiums=premiums, volatilities=volatilities)

    def long_run(self) -> np.ndarray:
        """The share of time in each phase."""
        whole = self.generator + sum(law.moment(0) * np.outer(rates, then) for law, rates, then in self.claims)
        return solve(np.vstack([whole.T[:-1], np.full(self.size, Fraction(1))]), identity(self.size)[-1])

    def loading(self) -> Fraction:
        shares = self.long_run()
        return shares @ self.premiums / sum(shares @ rates * law.mean for law, rates, _ in self.claims) - 1

    def stationary(self) -> "Chain":
        return replace(self, start=self.long_run())

    def after(self, elapsed: Fraction) -> "Chain":
        """Given that this time has passed without a claim."""
        with localcontext(prec=70, Emin=-(10**17)):
            reached = decimals(self.start) @ exponential(decimals(self.generator * elapsed))
            return replace(self, start=fractions((reached / reached.sum()).astype(float)))

    def delayed(self, wait: Law, claim: Law) -> "Chain":
        """With a first step of its own, for one premium and volatility."""
        start, generator, exits = wait.phases
        before, after = 0 * start, 0 * self.start
        claims = [Claim(law, np.r_[before, rates], np.r_[before, then]) for law, rates, then in self.claims]
        claims.append(Claim(claim, np.r_[exits, after], np.r_[before, self.start]))
        whole = _chain(np.r_[start, after], linalg.block_diag(generator, self.generator), claims)
        return whole.priced(self.premiums[0], self.volatilities[0])


def _chain(start: np.ndarray, generator: np.ndarray, claims: Sequence[Claim]) -> Chain:
    start = fractions(start)
    claims = tuple(Claim(law, fractions(rates), fractions(then)) for law, rates, then in claims)
    return Chain(start, fractions(generator), claims, 0 * start + 1, 0 * start)


def renewal(waits: Law, claims: Law) -> Chain:
    """With a premium of 1 until it is `priced`, like the other chains here."""
    start, generator, exits = waits.phases
    return _chain(start, generator, [Claim(claims, exits, start)])


def poisson(rate: object, claims: Law) -> Chain:
    return renewal(gamma(1, 1 / exact(rate)), claims)


def fgm(waits: Law, claims: Law, theta: Fraction) -> Chain:
    """The wait is the lesser or the greater of two draws, and so is the claim: the same with odds 1 + θ to 1 - θ."""
    start, generator, first, last = race(waits.phases)
    pairs = len(start) - len(waits.phases.start)
    generator[:pairs, pairs:] *= Fraction(1, 2)
    same, (lesser, greater) = (1 + theta) / 2, claims.extremes()
    rates = [same * first / 2 + (1 - same) * last, (1 - same) * first / 2 + same * last]
    return _chain(start, generator, [Claim(lesser, rates[0], start), Claim(greater, rates[1], start)])


def mixed_by_wait(waits: Law, rate: Fraction, early: Law, late: Law) -> Chain:
    """After a wait t, the claim has the early law with probability exp(-rate t)."""
    start, generator, exits = waits.split(rate)[1].phases
    return _chain(start, generator, [Claim(early, np.roll(exits, len(exits) // 2), start), Claim(late, exits, start)])


def modulated(generator: Sequence, rates: Sequence, claims: Sequence[Law], start: int) -> Chain:
    units = identity(len(rates))
    arrivals = [Claim(law, exact(rate) * unit, unit) for law, rate, unit in zip(claims, rates, units)]
    return _chain(units[start], fractions(generator) - np.diag(fractions(rates)), arrivals)


class Step(NamedTuple):
    """From a state, with that probability: a wait, and then one of the claims, each with the state it leads to."""

    state: int
    probability: Fraction
    wait: Law
    claims: Sequence[tuple[Law, int]]


def semi_markov(steps: Sequence[Step], start: int) -> tuple[Chain, list[int]]:
    """The chain, and the state of each of its phases."""
    waits: list[Phases] = [step.wait.phases for step in steps]

    def entering(state: int) -> np.ndarray:
        return np.concatenate(
            [wait.start * step.probability * (step.state == state) for step, wait in zip(steps, waits)]
        )

    claims = [
        Claim(law, np.concatenate([wait.exits * (i == k) for i, wait in enumerate(waits)]), entering(state))
        for k, step in enumerate(steps)
        for law, state in step.claims
    ]
    chain = _chain(entering(start), linalg.block_diag(*(wait.generator for wait in waits)), claims)
    return chain, [step.state for step, wait in zip(steps, waits) for _ in wait.start]
