"""The compound binomial model as a Markov chain on the surplus, solved by linear algebra without ruinsym."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Masses = Mapping[int, float]
Penalty = Callable[[np.ndarray, np.ndarray], np.ndarray | float]


def geometric(p: float, count: int = 150) -> Masses:
    return {amount: p * (1 - p) ** (amount - 1) for amount in range(1, count + 1)}


def one(x: np.ndarray, y: np.ndarray) -> float:
    return 1.0


@dataclass(frozen=True)
class Chain:
    """The surpluses below `size`, which must lie so high that what happens above them does not matter."""

    claim_probability: float
    claims: Masses
    premiums: Masses
    premium_probability: float = 1.0
    ruin_at_zero: bool = False
    size: int = 500

    @cached_property
    def drift(self) -> float:
        premiums, claims, chances = self._period
        return float(chances @ (premiums - claims))

    def gerber_shiu(self, penalty: Penalty = one, discount: float = 1.0) -> np.ndarray:
        moves = self._moves(comes_back=discount == 1 and self.drift < 1e-12)
        return np.linalg.solve(np.eye(self.size) - discount * moves, discount * self._at_once(penalty))

    def ruin_time_moment(self, order: int) -> np.ndarray:
        """E[T**order; T finite], where T is 1 plus the time that is left."""
        moves, moments = self._moves(comes_back=self.drift < 1e-12), [self.gerber_shiu()]
        for n in range(1, order + 1):
            later = sum(math.comb(n, k) * moments[k] for k in range(n))
            moments.append(np.linalg.solve(np.eye(self.size) - moves, self._at_once(one) + moves @ later))
        return moments[order]

    def ruin_time_masses(self, horizon: int) -> np.ndarray:
        """P(T = t), with a row for each t from 0 to the horizon."""
        moves, rows = self._moves(comes_back=False), [np.zeros(self.size), self._at_once(one)]
        while len(rows) <= horizon:
            rows.append(moves @ rows[-1])
        return np.array(rows[: horizon + 1])

    @cached_property
    def _period(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every pair of a premium and a claim, and its probability."""
        premiums, claims = (
            np.array([(0, 1 - chance), *((amount, chance * mass) for amount, mass in law.items())], float)
            for law, chance in ((self.premiums, self.premium_probability), (self.claims, self.claim_probability))
        )
        chances = np.outer(premiums[:, 1], claims[:, 1])
        rows, columns = np.nonzero(chances)
        return premiums[rows, 0].astype(int), claims[columns, 0].astype(int), chances[rows, columns]

    def _moves(self, comes_back: bool) -> np.ndarray:
        """A surplus that leaves at the top is safe, or else comes back at the top, within its own lattice."""
        premiums, claims, chances = self._period
        steps, index = np.unique(premiums - claims, return_inverse=True)
        span, starts = max(math.gcd(*steps), 1), np.arange(self.size)
        moves = np.zeros((self.size, self.size))
        for step, chance in zip(steps, np.bincount(index, chances)):
            ends = starts + step
            if comes_back:
                ends = np.minimum(ends, self.size - span + (ends - self.size) % span)
            stays = (ends >= self.ruin_at_zero) & (ends < self.size)
            moves[starts[stays], ends[stays]] += chance
        return moves

    def _at_once(self, penalty: Penalty) -> np.ndarray:
        """The mean penalty of ruin in the first period."""
        premiums, claims, chances = self._period
        means = np.zeros(self.size)
        for start in range(min(self.size, (claims - premiums).max() + 1)):
            ruins = start + premiums - claims < self.ruin_at_zero
            met = (start + premiums[ruins]).astype(float)
            means[start] = (chances[ruins] * penalty(met, claims[ruins] - met)).sum()
        return means
