"""Finite horizons for Poisson claims of any law, by the formulas of Seal, Takács and Kendall.

With S the aggregate claims and b = u + ct, Seal's formula is

    psi(u, t) = P(S(t) > b) + the integral over u < x <= b of P(S((x - u)/c) in dx) phi((b - x)/c),

where phi(t) = E[max(0, 1 - S(t)/(ct))] is Takács's probability of survival from 0. All terms are positive.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
from scipy import special

from .cells import KERNEL_ORDER, ORDER, basis
from .estimate import Estimate, OutOfReach
from .laws import Law, gauss
from .matrices import exact
from .powers import Powers, on_finer_cells, poisson_mass

MOST_ATOMS = 5_000_000
"""More would take many seconds."""


class _Sums(Powers):
    """The sums of as many claims as matter, where `claims` are expected.

    What is left out is negligible beside the chance that they exceed `end`, and beside `least`.
    """

    def __init__(self, law: Law, unit: Fraction, end: Fraction, cut: Fraction, claims: float, least: float = 1) -> None:
        super().__init__(law, unit, end)
        self.nodes, self.weights = np.zeros(0), np.zeros(0)
        if self.grid:
            self.survival, edges = self.grid.tail(self.density), self.grid.edges[: self.grid.count]
            self.nodes, self.weights = gauss(
                np.unique(np.r_[edges, self.end - edges, float(cut)].clip(0, self.end)), 12
            )
        self.laws, self.exceeding = [], []
        """For each n: the sum of n claims, and the chance that it is the last one not to exceed `end`."""
        self._add_sums(claims, least)

    def _add_sums(self, claims: float, least: float) -> None:
        if self.grid:
            cells, places = self.grid.locate(self.nodes)
            values, beyond = basis(places) * self.weights[:, None], self._beyond(self.nodes, self.levels(self.nodes))
        total, work = 0.0, 0
        for count, (steps, masses, series) in enumerate(self):
            at_nodes = np.einsum("ia,ia->i", series[cells], values) if self.grid else np.zeros(0)
            exceeding = masses @ self._beyond(steps * self.unit, self.top - steps)
            self.exceeding.append(exceeding + (at_nodes @ beyond if self.grid else 0))
            self.laws.append((steps, masses, series, at_nodes))
            total += self.exceeding[-1] * special.pdtrc(count, claims)
            if (work := work + len(steps)) > MOST_ATOMS:
                raise OutOfReach("the sums of claims have too many atoms")
            if special.pdtrc(count, claims) * abs(masses.sum() + at_nodes.sum()) <= 1e-17 * min(total, least) + 1e-305:
                return

    def levels(self, points: np.ndarray) -> np.ndarray:
        """The whole units between each point and the end."""
        return np.floor((self.end - points) / self.unit).astype(np.int64)

    def _beyond(self, points: np.ndarray, levels: np.ndarray) -> np.ndarray:
        chance = np.r_[np.cumsum(self.masses[::-1])[::-1], 0][np.searchsorted(self.steps, levels, "right")]
        if self.grid is None:
            return chance
        cells, places = self.grid.locate(self.end - points)
        return chance + np.einsum("ia,ia->i", self.survival[cells], basis(places, KERNEL_ORDER))

    def passages(self, first: int, claims: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, ...]:
        """The atoms from step `first` on and the nodes, their levels, and P(S in dx) for `claims(x)` mean claims."""
        atoms = np.unique(np.concatenate([steps[steps >= first] for steps, *_ in self.laws]))
        points = np.r_[atoms * self.unit, self.nodes]
        means, chances = claims(points).clip(0), np.zeros(len(points))
        for count, (steps, masses, _, at_nodes) in enumerate(self.laws):
            where = np.r_[np.searchsorted(atoms, steps[steps >= first]), len(atoms) : len(points)].astype(int)
            chances[where] += np.r_[masses[steps >= first], at_nodes] * poisson_mass(count, means[where])
        return points, np.r_[self.top - atoms, self.levels(self.nodes)], chances

    def below(self, points: np.ndarray, levels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each sum, its mass and its first moment up to each point, which is `levels` whole units."""
        if self.grid:
            cells, places = self.grid.locate(points)
            nodes, weights = gauss([0, 1], ORDER)
            inner = np.outer(places, nodes)
            values = basis(inner) * np.outer(places, weights)[..., None] * self.unit
            parts = values.sum(axis=1), np.einsum("ija,ij->ia", values, (cells[:, None] + inner) * self.unit)
            middles = np.arange(self.grid.count) + 0.5
        for steps, masses, series, _ in self.laws:
            where = np.searchsorted(steps, levels, "right")
            sums = [np.r_[0.0, np.cumsum(terms)][where] for terms in (masses, masses * steps * self.unit)]
            if self.grid:
                whole = series[:, 0] * self.unit, (series[:, 0] * middles + series[:, 1] / 12**0.5) * self.unit**2
                for total, terms, part in zip(sums, whole, parts):
                    total += np.r_[0, np.cumsum(terms)][cells] + np.einsum("ia,ia->i", series[cells], part)
            yield sums[0], sums[1]


def horizon(rate: object, claims: Law, premium: object, u: object, t: object, density: bool = False) -> Estimate:
    """The probability of ruin by time t, or its derivative from the right."""
    u, end = exact(u), exact(u) + exact(premium) * exact(t)
    rate, premium, t = float(rate), float(premium), float(t)

    def solve(unit: Fraction) -> Estimate:
        sums = _Sums(claims, unit, end, u, rate * t)
        points, levels, chances = sums.passages(math.floor(u / unit) + 1, lambda x: rate * (x - float(u)) / premium)
        later = (points >= float(u)) & (chances != 0)
        room = np.maximum(sums.end - points[later], 1e-100)
        survival = np.zeros(len(room))
        for count, (mass, moment) in enumerate(sums.below(room, levels[later])):
            term = mass - moment / room
            if density:
                term = (count * premium / room - rate) * term + premium * moment / room**2
            survival += poisson_mass(count, rate * room / premium) * term
        counts = np.arange(len(sums.laws))
        arrivals = rate * poisson_mass(counts, rate * t) if density else special.pdtrc(counts, rate * t)
        direct, recovered = arrivals @ sums.exceeding, chances[later] @ survival
        rounding = 1e-12 * (abs(direct) + abs(recovered)) + 1e-15 * density * rate * abs(chances[later]).sum()
        return Estimate(float(direct + recovered), float(rounding) + 1e-300)

    return on_finer_cells(claims, end, premium / rate, solve)


def dual_horizon(rate: object, gains: Law, expense: object, u: object, t: object) -> Estimate:
    """By Kendall's identity: ruin comes after gains of x with probability u/(u + x) P(S((u + x)/c) in dx)."""
    end = exact(expense) * exact(t) - exact(u)
    rate, expense, u, t = float(rate), float(expense), float(u), float(t)
    if u == 0 or end <= 0:
        return Estimate(math.exp(-rate * u / expense) * (end >= 0), 1e-15 * (end >= 0))

    def solve(unit: Fraction) -> Estimate:
        sums = _Sums(gains, unit, end, end, rate * t, least=math.exp(-rate * u / expense))
        points, _, chances = sums.passages(0, lambda x: rate * (u + x) / expense)
        value = float(chances @ (u / (u + points)))
        return Estimate(value, 1e-12 * value + 1e-300)

    return on_finer_cells(gains, end, min(expense / rate, 2 * u), solve)
