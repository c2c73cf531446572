"""Draws of one step: a wait, which may be fresh, of a known age or under way, and the claim given that wait."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from numpy.polynomial.polynomial import polyder, polyval

from ..algebra.separation import separated
from ..core.kernel import evaluate
from ..errors import AccuracyError, ModelError, Unsupported
from ..laws import Copula, Coupled, Density, JointDensity, JointLaw, Law, Mixture
from ..laws.arrays import accurate_values
from ..laws.checks import ROUNDING
from ..measures.rational import measure_with_atoms, split_atoms
from ..symbols import t, x
from .inverse_cdf import NO_ATOMS, InverseCdf, Tails, tabulated
from .samplers import atoms_of, choose, draw_chosen, quantile_of, sampler_of, table_of

Age: TypeAlias = sp.Expr | Literal["stationary"]

BELOW_ONE = 1 - 2.0**-53  # the largest rank that a quantile function takes
_SMALLEST_TAIL = 1e-250  # a smaller survival probability is divided out in multiprecision

_MAX_CANCELLATION = 1e8  # in a signed sum of laws; it leaves 8 digits, far more than a sample resolves
_RANK_TOLERANCE = 1e-10  # in probability; far below what a sample resolves, and a tighter one costs a Newton step
_MAX_NEWTON_STEPS = 100  # enough even if every step falls back on bisection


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


class Independent:
    """Claims that do not depend on the wait."""

    def __init__(self, law: Law) -> None:
        self._sampler = sampler_of(law)

    def draw(self, rng: np.random.Generator, waits: Waits) -> np.ndarray:
        return self._sampler(rng, len(waits.full))


class ByCopula:
    """Claims that a copula joins to the wait. A rank is the value of a variable's own cdf, and so is uniform."""

    def __init__(self, law: Law, copula: Copula) -> None:
        self._quantile, self._rank = quantile_of(law), ConditionalRank(copula)

    def draw(self, rng: np.random.Generator, waits: Waits) -> np.ndarray:
        assert waits.ranks is not None
        return self._quantile(self._rank.quantile(rng.random(len(waits.ranks)), waits.ranks))


class ConditionalRank:
    """The law of the claim's rank b given the wait's rank a. Its cdf is the derivative of the copula C(a, b) in a."""

    def __init__(self, copula: Copula) -> None:
        # Powers of 2 a - 1 and 2 b - 1 cancel far less than those of a and b.
        a, b = sp.Dummy(), sp.Dummy()
        conditional = 2 * sp.Poly(copula.cdf((a + 1) / 2, (b + 1) / 2), a, b).diff(a)
        self._coefficients = np.zeros((conditional.degree(a) + 1, max(conditional.degree(b), 2) + 1))
        for powers, coefficient in conditional.terms():
            self._coefficients[powers] = float(coefficient)

    def quantile(self, levels: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The b at which the conditional cdf, given a in `ranks`, reaches the `levels`."""
        cdfs = polyval(2 * ranks - 1, self._coefficients)
        found = _quadratic_root(4 * cdfs[2], levels) if len(cdfs) == 3 else (_rising_root(cdfs, levels) + 1) / 2
        return np.clip(found, 0, BELOW_ONE)


def _quadratic_root(curvature: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The b with b + curvature * b * (b - 1) = level, in a form that is right at curvature 0 too."""
    slope = 1 - curvature
    return 2 * levels / np.maximum(slope + np.sqrt(abs(slope**2 + 4 * curvature * levels)), 1e-300)


def _rising_root(polynomials: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where in [-1, 1] each column's polynomial reaches its level, by Newton's method inside a bracket.

    SciPy's elementwise.find_root takes about five times as long, which would be most of a simulation's time.
    """
    roots = np.empty(len(levels))
    pending, guess = np.arange(len(levels)), 2 * levels - 1
    low, high = -np.ones_like(levels), np.ones_like(levels)
    slopes = polyder(polynomials)
    for _ in range(_MAX_NEWTON_STEPS):
        excess = polyval(guess, polynomials, tensor=False) - levels
        roots[pending] = guess
        is_far = abs(excess) > _RANK_TOLERANCE
        if not is_far.any():
            break
        low, high = np.where(excess < 0, guess, low), np.where(excess < 0, high, guess)
        with np.errstate(all="ignore"):
            step = guess - excess / polyval(guess, slopes, tensor=False)
        guess = np.where((low <= step) & (step <= high), step, (low + high) / 2)
        if 2 * is_far.sum() < len(pending):
            kept = np.flatnonzero(is_far)
            pending, guess, low, high, levels = (array[kept] for array in (pending, guess, low, high, levels))
            polynomials, slopes = polynomials[:, kept], slopes[:, kept]
    return roots


class ByWeights:
    """A law in proportion to a sum of measures, whose `weights` are expressions in the wait t."""

    def __init__(self, weights: Sequence[sp.Expr], measures: "SignedSum", laws: Sequence[Law] = ()) -> None:
        """If the measures are `laws`, a claim whose weights are all positive is drawn from one of them."""
        self._weights, self._measures = weights, measures
        self._samplers = [sampler_of(law) for law in laws]

    def draw(self, rng: np.random.Generator, waits: Waits) -> np.ndarray:
        weights = np.array([evaluate(weight, {t: waits.full}) for weight in self._weights])
        totals = self._measures.masses @ weights
        if not (is_sound := _MAX_CANCELLATION * totals > abs(self._measures.masses) @ abs(weights)).all():
            raise AccuracyError(
                f"The law of the claim after a wait of {waits.full[is_sound.argmin()]:.3g} underflows or cancels in "
                "floats, so it cannot be sampled. Declare it by a copula, or by a Mixture with positive weights."
            )
        weights /= totals
        if self._samplers and weights.min(initial=0) > -ROUNDING:
            return draw_chosen(rng, self._samplers, choose(rng, len(totals), weights))
        return self._measures.quantile(rng.random(len(totals)), weights)


class SignedSum:
    """Signed measures on one grid, so that any weighted sum of them that is a law can be inverted."""

    def __init__(self, tails: Tails, masses: np.ndarray, atoms: np.ndarray = NO_ATOMS) -> None:
        points, values = tabulated(tails, atoms)
        self.masses = masses
        # Bisection is simplest on a power of 2 cells. The first is the atom at 0, and the spare ones are empty.
        spare = 2 ** len(points).bit_length() - len(points)
        self._points = np.concatenate([[0], points, np.full(spare, points[-1])])
        self._tails = np.column_stack([masses, values, np.zeros((len(masses), spare))])

    def quantile(self, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The quantile of a weighted sum at each level. `weights` has the axes (measure, level)."""

        def tail(nodes: np.ndarray) -> np.ndarray:
            total = weights[0] * self._tails[0][nodes]
            for weight, row in zip(weights[1:], self._tails[1:]):
                total += weight * row[nodes]
            return total

        wanted, cells, step = 1 - levels, np.zeros(len(levels), dtype=np.intp), len(self._points) - 1
        while step := step // 2:
            cells += step * (tail(cells + step) >= wanted)
        above, below = tail(cells), tail(cells + 1)
        shares = np.clip((above - wanted) / np.maximum(above - below, np.finfo(float).tiny), 0, 1)
        return self._points[cells] + shares * (self._points[cells + 1] - self._points[cells])


Claims = Independent | ByCopula | ByWeights  # each draws one claim for each wait


def wait_and_claims(law: JointLaw) -> tuple[Law, Claims | None]:
    """The wait's own law, and the claims given the wait; None for a switch of regime."""
    if isinstance(law, JointDensity):
        return _joint_density(law)
    if not isinstance(law, Coupled):
        raise Unsupported(
            f"simulate cannot sample {law}. It takes laws joined by a copula or weights, or a joint density."
        )
    if law.claim is None:
        return law.wait, None
    if law.copula is not None:
        return law.wait, ByCopula(law.claim, law.copula)
    if not (isinstance(law.claim, Mixture) and law.claim.depends_on_wait):
        return law.wait, Independent(law.claim)
    weights, laws = zip(*law.claim.flattened)
    measures = SignedSum(lambda at: np.array([part.sf(at) for part in laws]), np.ones(len(laws)), atoms_of(law.claim))
    return law.wait, ByWeights(weights, measures, laws)


def _joint_density(law: JointDensity) -> tuple[Law, Claims | None]:
    weights, densities = zip(*separated(law.pdf))
    measures = [measure_with_atoms(density) for density in densities]
    masses, tails = [measure.moment(0) for measure in measures], [measure.tail(x) for measure in measures]
    if law.mass == 0:
        raise ModelError("The joint pdf is 0 everywhere, so there is nothing to sample.")
    wait = Density(sp.Add(*(weight * mass for weight, mass in zip(weights, masses))) / law.mass, check=False)
    signed = SignedSum(
        lambda at: np.array([accurate_values(tail, x, at).real for tail in tails]),
        np.array(masses, dtype=float),
        np.array([atom.position for measure in measures for atom in measure.general().atoms], dtype=float),
    )
    return wait, ByWeights(_given_wait(weights), signed)


def _given_wait(weights: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The weights as functions of the wait. On an atom of any of them, only their masses there count."""
    splits = [split_atoms(weight, t) for weight in weights]
    positions = dict.fromkeys(atom.position for _, atoms in splits for atom in atoms)

    def weight(continuous: sp.Expr, atoms: Sequence[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
        on_atoms = (
            (sp.Add(*(mass for at, mass in atoms if at == position)), sp.Abs(t - position) < ROUNDING * position)
            for position in positions
        )
        return sp.Piecewise(*on_atoms, (continuous, True))

    return [weight(*split) for split in splits]
