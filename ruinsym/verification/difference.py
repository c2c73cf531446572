"""The first-step equation in discrete time, by direct sums over one period's income and claims."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from ..core.kernel import evaluate
from ..errors import AccuracyError, ModelError
from ..measures.densities import number
from ..process.lattice import LatticeLaw
from ..symbols import x, y
from .functions import Candidate, Function
from .residual import HIGHEST_POWER, NO_DRIFT, residual_at_infinity

_FIRST_POINTS = 40  # surpluses from 0 that are all tested; beyond them only a few are
_MAX_AMOUNTS = 2**18  # of an infinite law that are listed; more reach further into a heavy tail, and take longer
_FARTHEST = 64  # how far a tabulated candidate is followed, as a multiple of the last point of the equation


@dataclass(frozen=True)
class DifferenceEquation:
    """m(u) = discount * E[the penalty if the period ends below `least_surplus`, and else m at its end]."""

    income: LatticeLaw
    claims: LatticeLaw
    least_surplus: int
    penalty: sp.Expr
    discount: float
    last: float = math.inf  # the highest surplus with which a period can begin

    def residual(self, candidate: Function, after: Sequence[tuple[float, Function]], least_size: float = 0) -> float:
        """The largest relative residual, where the weighted functions `after` stand for m at the period's end."""
        (incomes, chances), points = self._income, self.points
        met, place = np.unique(points[:, None] + incomes, return_inverse=True)
        with np.errstate(all="ignore"):
            left = candidate(points.astype(float))
            right = self.discount * self._after_claim(met, after)[place.reshape(len(points), -1)] @ chances
            sizes = np.maximum(abs(left), abs(right))
            sizes = np.maximum(sizes, max(sizes[:_FIRST_POINTS].max(), least_size) or sizes.max() or 1)
            return float(np.nan_to_num(abs(left - right) / sizes, nan=math.inf, posinf=math.inf).max())

    def residual_at_infinity(self, candidate: Function, is_tabulated: bool, least_size: float = 0) -> float:
        """The residual of the condition at infinity, which tells the wanted solution from the others."""
        if self.last < math.inf:
            return 0.0
        start = float(self.points[-1])

        def values(at: np.ndarray) -> np.ndarray:
            if is_tabulated and at.max() > _FARTHEST * start:
                raise AccuracyError("The candidate is not followed this far.")
            return candidate(at)

        gain, loss = (math.inf if law.mean == sp.oo else number(law.mean) for law in (self.income, self.claims))
        is_free = self.discount < 1 or gain < loss * (1 - NO_DRIFT)
        power = HIGHEST_POWER if is_free else None if gain > loss * (1 + NO_DRIFT) else 0.99
        with np.errstate(all="ignore"):
            size = max(abs(candidate(self.points.astype(float))).max(), least_size) or 1
            return residual_at_infinity(Candidate(values, is_tabulated), power, start, size)

    @cached_property
    def points(self) -> np.ndarray:
        """The surpluses at which the equation is tested: the first integers, and some far beyond the large steps."""
        tops = (
            amounts[np.cumsum(masses) < 0.99].max(initial=amounts[0])
            for amounts, masses in (self._income, self._claims)
        )
        top = max(*tops, self.income.degree, self.claims.degree, _FIRST_POINTS)
        points = np.union1d(np.arange(_FIRST_POINTS), np.geomspace(_FIRST_POINTS, 4 * top + 1, 12).astype(int))
        if self.last < math.inf:
            points = np.union1d(points, int(self.last) - points)
        return points[(points >= 0) & (points <= self.last)]

    @cached_property
    def _income(self) -> tuple[np.ndarray, np.ndarray]:
        return _listed(self.income, 1e-25)

    @cached_property
    def _claims(self) -> tuple[np.ndarray, np.ndarray]:
        return _listed(self.claims, 1e-100)  # a penalty may grow fast

    def _after_claim(self, met: np.ndarray, after: Sequence[tuple[float, Function]]) -> np.ndarray:
        """The mean value after the claim, for each surplus that it meets."""
        amounts, masses = self._claims
        blocks = np.array_split(met, 1 + met.size * amounts.size // 2**20)
        ends = np.unique(np.concatenate([np.unique(np.maximum(block[:, None] - amounts, 0)) for block in blocks]))
        known = sum((weight * function(ends.astype(float)) for weight, function in after), np.zeros(len(ends)))
        means = []
        for block in blocks:
            left = block[:, None] - amounts
            values, is_ruin = known[np.searchsorted(ends, np.maximum(left, 0))], left < self.least_surplus
            penalties = evaluate(self.penalty, {x: block[is_ruin.nonzero()[0]], y: -left[is_ruin]})
            if not np.isfinite(penalties).all():
                raise ModelError(f"The penalty {self.penalty} must be real and finite wherever ruin can happen.")
            values[is_ruin] = penalties
            means.append(values @ masses)
        return np.concatenate(means)


def _listed(law: LatticeLaw, least_mass: float) -> tuple[np.ndarray, np.ndarray]:
    """The ascending amounts of the law and their masses, without the tail where those are below `least_mass`."""
    amounts, masses, count = np.zeros(0, int), np.zeros(0), 64
    while not law.is_finite and count <= _MAX_AMOUNTS:
        amounts, count = np.arange(count), 2 * count
        parts = [float(weight) * part.pmf(amounts) for weight, part in law.others]
        parts += [float(first) * (amounts > 0) * float(ratio) ** abs(amounts - 1) for first, ratio in law.geometric]
        masses = np.sum(parts, 0)
        if masses.any() and abs(masses[len(masses) // 2 :]).max() < least_mass:
            break
    is_kept = abs(masses) >= least_mass
    amounts = np.append(amounts[is_kept], [amount for amount, _ in law.atoms]).astype(int)
    masses = np.append(masses[is_kept], [float(mass) for _, mass in law.atoms])
    order = np.argsort(amounts)
    return amounts[order], masses[order]
