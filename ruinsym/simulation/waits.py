"""Draws of waits: fresh ones, ones of a known age, and ones that are under way at a random moment."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from ..errors import Unsupported
from ..laws import Law
from ..laws.arrays import accurate_values
from ..symbols import x
from .inverse_cdf import InverseCdf
from .samplers import atoms_of, quantile_of, sampler_of, table_of

Age: TypeAlias = sp.Expr | Literal["stationary"]

BELOW_ONE = 1 - 2.0**-53  # the largest rank that a quantile function takes
_SMALLEST_TAIL = 1e-250  # a smaller survival probability is divided out in multiprecision


class Waits(NamedTuple):
    full: np.ndarray  # the length including the age, on which the claim depends
    remaining: np.ndarray
    ranks: np.ndarray | None = None  # of the full wait in its law, spread evenly over an atom; for a copula


class FreshWait:
    """A wait that starts now."""

    weight = sp.S.One  # in proportion to the chance that a wait of this law is under way at this age

    def __init__(self, law: Law, needs_ranks: bool) -> None:
        self._quantile = quantile_of(law) if needs_ranks else None
        self._sampler = None if needs_ranks else sampler_of(law)

    def draw(self, rng: np.random.Generator, count: int) -> Waits:
        if self._sampler is not None:
            waits = self._sampler(rng, count)
            return Waits(waits, waits)
        assert self._quantile is not None
        ranks = rng.random(count)
        waits = self._quantile(ranks)
        return Waits(waits, waits, ranks)


class AgedWait:
    """A wait that is known to be longer than `age`."""

    def __init__(self, law: Law, age: sp.Expr) -> None:
        self.weight = law.sf(age).evalf(20, maxn=1000)
        self._age, self._survival = float(age), float(self.weight)

        def tail(at: np.ndarray) -> np.ndarray:
            if self._survival > _SMALLEST_TAIL:
                return law.sf(self._age + at) / self._survival
            return accurate_values(law.sf(x).xreplace({x: age + x}) / law.sf(age), x, at).real

        if self.weight > 0:
            atoms = atoms_of(law) - self._age
            self._table = InverseCdf.of(tail, f"The rest of a wait of the law {law}", atoms[atoms > 0])

    def draw(self, rng: np.random.Generator, count: int) -> Waits:
        levels = rng.random(count)
        remaining = self._table.quantile(levels)
        return Waits(self._age + remaining, remaining, 1 - self._survival * (1 - levels))


class LengthBiasedWait:
    """The wait that covers a random moment: drawn in proportion to its length, and cut at a uniform point."""

    def __init__(self, law: Law) -> None:
        self.weight = law.mean()
        if self.weight == sp.oo:
            raise Unsupported(f"The waits {law} have no finite mean, so there is no long run. Use delayed instead.")
        self._table = table = table_of(law)
        biased = np.cumsum(np.diff(table.levels) * (table.points[:-1] + table.points[1:]) / 2) / float(self.weight)
        # A heavy tail holds some of the mean beyond the table. That goes to the last cell, whose waits outlast any run.
        self._biased = InverseCdf(table.levels, np.concatenate([[0], np.minimum(biased[:-1], 1), [1]]))

    def draw(self, rng: np.random.Generator, count: int) -> Waits:
        cells = self._biased.cells(rng.random(count))
        points, levels = self._table.points, self._table.levels
        # Within a cell the density is linear: a mixture of a falling and a rising triangle.
        is_rising = rng.random(count) * (points[cells] + points[cells + 1]) < points[cells + 1]
        triangle = np.sqrt(rng.random(count))
        shares = np.where(is_rising, triangle, 1 - triangle)
        full, ranks = (nodes[cells] + shares * (nodes[cells + 1] - nodes[cells]) for nodes in (points, levels))
        return Waits(full, full * rng.random(count), np.minimum(ranks, BELOW_ONE))


def wait_sampler(law: Law, age: Age, needs_ranks: bool = False) -> FreshWait | AgedWait | LengthBiasedWait:
    """The sampler for waits of which `age` has passed. A copula needs their ranks as well."""
    if isinstance(age, str):
        return LengthBiasedWait(law)
    return FreshWait(law, needs_ranks) if age == 0 else AgedWait(law, age)
