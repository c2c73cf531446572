"""Dividends, stops, gains and Parisian ruin, for a chain with phase-type laws and a positive force of interest.

Each jump is unfolded into phases in which the surplus moves at the speed 1 and no time passes. That leaves a Brownian
motion with a Markov drift, whose values solve linear differential equations. Ordered Schur forms split their solutions
into those that decay upwards and downwards.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .chain import Chain
from .estimate import Estimate, OutOfReach
from .laws import Law


@dataclass(frozen=True)
class Rules:
    thresholds: tuple[tuple[float, float], ...] = ()
    """Each level with its rate of dividends, from the lowest up and below the top."""
    top: float = math.inf
    is_barrier: bool = False
    gain_rate: float = 0
    gains: Law | None = None
    delay: Law | None = None
    marker: float = 1


class _Motion(NamedTuple):
    """By phase: diffusion f'' + speed f' + generator f + income = 0."""

    generator: np.ndarray
    speed: np.ndarray
    diffusion: np.ndarray
    income: np.ndarray


class _Layer:
    """The bounded solutions between two levels. A row has the weights of the unknowns, and last a constant."""

    def __init__(self, motion: _Motion, low: float, high: float) -> None:
        generator, speed, diffusion, income = motion
        if ((speed == 0) & (diffusion == 0)).any():
            raise OutOfReach("a phase stands still")
        size, rough = len(speed), np.flatnonzero(diffusion)
        self.system = np.zeros((size + len(rough),) * 2)
        self.system[:size, :size] = -generator / np.where(diffusion > 0, np.inf, speed)[:, None]
        for place, phase in enumerate(rough, size):
            self.system[phase, place], self.system[place, place] = 1, -speed[phase] / diffusion[phase]
            self.system[place, :size] = -generator[phase] / diffusion[phase]
        self.constant, self.parts = np.linalg.solve(-generator, income), []
        for side, anchor in (("lhp", low), ("rhp", high)):
            form, vectors, count = linalg.schur(self.system, sort=side)
            self.parts += [(vectors[:, :count], form[:count, :count], anchor)] * math.isfinite(anchor)
        self.count = sum(len(form) for _, form, _ in self.parts)

    def rows(self, level: float, is_slope: bool = False) -> np.ndarray:
        modes = np.hstack([vectors @ linalg.expm(form * (level - anchor)) for vectors, form, anchor in self.parts])
        modes = self.system @ modes if is_slope else modes
        return np.column_stack([modes[: len(self.constant)], self.constant * (not is_slope)])


def value(chain: Chain, rules: Rules, quantity: str, delta: float, surplus: float) -> Estimate:
    """Of "ruin", "dividends", "reach" or "injections". Runs with noise in the rates show its error."""
    first, *others = (_value(chain, rules, quantity, delta, surplus, seed) for seed in range(4))
    return Estimate(first, 4 * max(abs(each - first) for each in others) + 1e-14 * abs(first))


def _proper(law: Law) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its phases, such that all the mass that it lacks is lacking at the start."""
    start, generator, exits = (np.array(each, float) for each in law.phases)
    masses = np.linalg.solve(-generator, exits)
    return start * masses, generator * masses / masses[:, None], exits / masses


def _unfolded(chain: Chain, rules: Rules, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The generator, whose first phases are the chain's, and the speeds of the others."""
    units = np.eye(chain.size)
    jumps = [(law, rates, then, rules.marker, 1 if chain.dual else -1) for law, rates, then in chain.claims]
    jumps += [(rules.gains, rules.gain_rate * each, each, 1, 1) for each in units if rules.gains]
    blocks = [chain.generator - rules.gain_rate * units, *(_proper(law)[1] for law, *_ in jumps)]
    generator, first, speeds = linalg.block_diag(*(np.array(each, float) for each in blocks)), chain.size, []
    for law, rates, then, marker, speed in jumps:
        start, _, exits = _proper(law)
        own = slice(first, first := first + len(start))
        generator[: chain.size, own] = marker * np.outer(rates.astype(float), start)
        generator[own, : chain.size] = np.outer(exits, then.astype(float))
        speeds += [speed] * len(start)
    noise = 1 + 1e-15 * seed * np.random.default_rng(seed).standard_normal(generator.shape)
    return generator * noise, np.array(speeds, float)


def _value(chain: Chain, rules: Rules, quantity: str, delta: float, surplus: float, seed: int) -> float:
    generator, jumping = _unfolded(chain, rules, seed)
    size, pays = len(generator), quantity == "dividends"
    real = 1.0 * (np.arange(size) < chain.size)
    speed = np.append(chain.premiums.astype(float) * (-1 if chain.dual else 1), jumping)
    diffusion = np.append(chain.volatilities.astype(float) ** 2 / 2, 0 * jumping)
    levels, paid = [0, *(level for level, _ in rules.thresholds), rules.top], [0, *(d for _, d in rules.thresholds)]
    generator -= delta * np.diag(real)
    motions = [_Motion(generator, speed - d * real, diffusion, pays * d * real) for d in np.cumsum(paid)]
    layers = [_Layer(motion, *ends) for motion, ends in zip(motions, pairwise(levels))]
    is_parisian = rules.delay is not None and quantity != "injections"
    if is_parisian:
        begins, delay, exits = (np.array(each, float) for each in rules.delay.phases)
        joint = np.kron(np.eye(len(begins)), generator) + np.kron(delay, np.diag(real))
        below = (np.tile(each, len(begins)) for each in (speed, diffusion))
        layers.append(_Layer(_Motion(joint, *below, (quantity == "ruin") * np.kron(exits, real)), -math.inf, 0))
    firsts = np.cumsum([0, *(each.count for each in layers)])

    def at(layer: int, level: float, is_slope: bool = False, less: float = 0) -> np.ndarray:
        own = layers[layer].rows(level, is_slope)
        whole = np.zeros((len(own), firsts[-1] + 1))
        whole[:, firsts[layer] : firsts[layer + 1]], whole[:, -1] = own[:, :-1], own[:, -1] - less
        return whole

    rough, last = diffusion > 0, len(motions) - 1
    falls, rises = rough | (speed < 0), rough | (speed > 0)
    if any((each.speed * speed <= 0)[~rough].any() for each in motions):
        raise OutOfReach("dividends turn a phase round")
    if is_parisian:
        values, slopes = (at(last + 1, 0, each).reshape(len(begins), size, -1) for each in (False, True))
        rows = [(at(0, 0) - each)[rises] for each in values]
        rows += [(at(0, 0) - np.tensordot(begins, values, 1))[~rises]]
        rows += [(at(0, 0, True) - np.tensordot(begins, slopes, 1))[rough]]
    else:
        rows = [(at(0, 0, True, -1) if quantity == "injections" else at(0, 0, False, quantity == "ruin"))[falls]]
    for k, level in enumerate(levels[1:-1]):
        rows += [at(k, level) - at(k + 1, level), (at(k, level, True) - at(k + 1, level, True))[rough]]
    if rules.top < math.inf:
        rows += [at(last, rules.top, rules.is_barrier, pays if rules.is_barrier else quantity == "reach")[rises]]
    system = np.vstack(rows)
    weights = np.append(np.linalg.solve(system[:, :-1], -system[:, -1]), 1)
    inside = at(np.searchsorted(levels[1:-1], surplus, "right"), surplus) @ weights
    return float(chain.start.astype(float) @ inside[: chain.size])
