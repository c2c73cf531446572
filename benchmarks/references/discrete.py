"""The compound binomial model, as a Markov chain on the surplus."""

from dataclasses import dataclass
from fractions import Fraction

import mpmath
import numpy as np
from scipy import linalg

from .estimate import Estimate, refined
from .laws import Law
from .matrices import exact
from .penalties import RUIN, Penalty


def _masses(law: Law, probability: Fraction, least: float) -> np.ndarray:
    atoms = {int(at): mass for at, mass in law.atoms.items() if mass > least}
    masses = float(probability) * np.bincount(list(atoms), list(atoms.values()))
    masses[0] += float(1 - probability)
    return masses


@dataclass(frozen=True, eq=False)
class Walk:
    claim_probability: Fraction
    claims: Law
    premium_probability: Fraction
    premiums: Law
    ruin_at_zero: bool = False

    def _period(self, levels: int, penalty: Penalty) -> tuple[np.ndarray, int, np.ndarray]:
        """The law of the change of the surplus, the largest loss, and the mean penalty of the period by level."""
        claims, premiums = (
            _masses(self.claims, self.claim_probability, 0),
            _masses(self.premiums, self.premium_probability, 1e-22),
        )
        at_claim = np.zeros(levels + len(premiums) - 1)
        for x in range(min(len(claims), len(at_claim))):
            deficits = np.arange(not self.ruin_at_zero, len(claims) - x)
            at_claim[x] = penalty.x(np.array(float(x))) * (claims[x + deficits] @ penalty.y(1.0 * deficits))
        return np.convolve(premiums, claims[::-1]), len(claims) - 1, np.correlate(at_claim, premiums, "valid")

    def _carried(self, values: np.ndarray, changes: np.ndarray, loss: int) -> np.ndarray:
        padded = np.r_[np.zeros(loss), values, np.zeros(len(changes) - loss - 1)]
        padded[loss] *= not self.ruin_at_zero
        return np.correlate(padded, changes, "valid")

    def horizon(self, u: int, periods: int, density: bool = False) -> Estimate:
        """The probability of ruin by that period, or in it."""
        gain = len(_masses(self.premiums, self.premium_probability, 1e-22)) - 1
        usual = float(self.premiums.mean)
        changes, loss, ruin = self._period(u + 1 + min(gain * periods, gain + int(4 * usual * periods) + 300), RUIN)
        total = ruin[u]
        for _ in range(periods - 1):
            ruin = self._carried(ruin, changes, loss)
            total += ruin[u]
        value = float(ruin[u] if density else total)
        return Estimate(value, 1e-12 * value + self._dropped)

    @property
    def _dropped(self) -> float:
        """A bound on the effect of the end of a law that has none."""
        return 1e-90 if min(self.claims.atoms.values()) < 1e-90 else 1e-300

    def gerber_shiu(self, u: int, penalty: Penalty = RUIN, discount: object = 1, order: int = 0) -> Estimate:
        """E[T^order discount^T penalty; T finite] for an order of 0 or 1, on a chain that is cut ever higher."""

        def cut(levels: int) -> Estimate:
            changes, loss, ruin = self._period(levels, penalty)
            bands = np.repeat(-float(discount) * changes[::-1, None], levels, axis=1)
            bands[:, 0] *= not self.ruin_at_zero
            gain = len(changes) - loss - 1
            bands[gain] += 1
            values = float(discount) * ruin
            for _ in range(order + 1):
                values = linalg.solve_banded((loss, gain), bands, values)
            return Estimate(float(values[u]), (2e-12 + 1e-14 * u) * abs(values[u]) + self._dropped)

        size = float(self.claims.moment(2) / self.claims.mean + self.premiums.moment(2) / self.premiums.mean)
        return refined((cut(u + int(size * 40 * 2**k)) for k in range(6)), 1e-12)

    def skip_free(self, u: int, discount: object = 1) -> Estimate:
        """E[discount^T; T finite] where no period loses more than 1, so that the surplus passes every level."""
        sides = [
            [(0, 1 - probability), *((sign * int(at), probability * exact(mass)) for at, mass in law.atoms.items())]
            for law, probability, sign in (
                (self.premiums, self.premium_probability, 1),
                (self.claims, self.claim_probability, -1),
            )
        ]
        with mpmath.workdps(60):
            changes = [(a + b, mpmath.mpmathify(exact(discount) * p * q)) for a, p in sides[0] for b, q in sides[1]]
            root, step = mpmath.mpf(0), 1
            while step > 1e-25:
                slope = 1 - sum((k + 1) * mass * root**k for k, mass in changes if k >= 0)
                step = (sum(mass * root ** (k + 1) for k, mass in changes) - root) / slope
                root += step
            falls = u + (not self.ruin_at_zero)
            value = float(root**falls if falls else sum(mass * root ** max(k, 0) for k, mass in changes))
        return Estimate(value, 1e-14 * value + 1e-300)
