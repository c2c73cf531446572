"""Laws on the positive numbers as atoms and a density, with a phase-type form where they have one."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import linalg, special

from .matrices import exact, fractions, identity, solve

Function = Callable[[np.ndarray], np.ndarray]


def gauss(edges: Sequence[float] | np.ndarray, order: int = 24) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of Gauss's rule on each interval."""
    nodes, weights = special.roots_sh_legendre(order)
    widths = np.diff(edges)[:, None]
    return (np.asarray(edges)[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def common_span(points: Iterable[Fraction]) -> Fraction:
    """The largest number of which all are multiples, or 0 if there are none."""
    points = list(points)
    return Fraction(math.gcd(*(p.numerator for p in points)), math.lcm(*(p.denominator for p in points)))


class Phases(NamedTuple):
    """The density start exp(generator x) exits, in fractions. Its mass can be below 1."""

    start: np.ndarray
    generator: np.ndarray
    exits: np.ndarray

    def floats(self) -> "Phases":
        return Phases(*(part.astype(float) for part in self))


@dataclass(frozen=True, eq=False)
class Law:
    atoms: dict[Fraction, float] = field(default_factory=dict)
    pdf: Function | None = None
    cdf: Function | None = None
    breaks: tuple[float, ...] = ()
    """From one end of the density to the other, so close that Gauss's rule is exact between them."""
    kinks: tuple[Fraction, ...] = ()
    """Where the density is not smooth."""
    width: float = math.inf
    """Of the density's narrowest feature."""
    sliver: float = 0.0
    """The mass below the first break, where the density can be infinite."""
    phases: Phases | None = None

    def nodes(self, edges: Sequence[float] | np.ndarray = ()) -> tuple[np.ndarray, np.ndarray]:
        """Points and masses that integrate any function that is smooth between the edges."""
        points, masses = [np.array([float(at) for at in self.atoms])], [np.array(list(self.atoms.values()), float)]
        if self.pdf is not None:
            at, weights = gauss(np.union1d(self.breaks, np.clip(edges, self.breaks[0], self.breaks[-1])))
            with np.errstate(all="ignore"):
                points += [at, np.array([self.breaks[0] / 2 + 1e-300])]
                masses += [weights * self.pdf(at), np.array([self.sliver])]
        return np.concatenate(points), np.concatenate(masses)

    def moment(self, order: int) -> Fraction:
        """Exact for a phase-type law."""
        if self.phases is None:
            at, masses = self.nodes()
            return Fraction(float(masses @ at**order))
        vector = self.phases.exits
        for _ in range(order + 1):
            vector = solve(-self.phases.generator, vector)
        return math.factorial(order) * (self.phases.start @ vector)

    @cached_property
    def mean(self) -> Fraction:
        return self.moment(1)

    @cached_property
    def span(self) -> Fraction:
        return common_span([*self.atoms, *self.kinks])

    def weighted(self, weight: Function, phases: Phases | None = None) -> "Law":
        """The measure weight(x) law(dx)."""
        atoms = {at: mass * float(weight(np.array(float(at)))) for at, mass in self.atoms.items()}
        pdf = self.pdf and (lambda x: self.pdf(x) * weight(x))
        sliver = self.sliver and self.sliver * float(weight(np.array(self.breaks[0])))
        return replace(self, atoms=atoms, pdf=pdf, cdf=None, sliver=sliver, phases=phases)

    def scaled(self, factor: object) -> "Law":
        factor = exact(factor)
        by, phases = float(factor), self.phases
        return Law(
            {at * factor: mass for at, mass in self.atoms.items()},
            self.pdf and (lambda x: self.pdf(x / by) / by),
            self.cdf and (lambda x: self.cdf(x / by)),
            tuple(by * at for at in self.breaks),
            tuple(factor * at for at in self.kinks),
            by * self.width,
            self.sliver,
            phases and Phases(phases.start, phases.generator / factor, phases.exits / factor),
        )

    def capped(self, cap: object) -> "Law":
        """The law of min(X, cap)."""
        cap = exact(cap)
        at, masses = self.nodes([float(cap)])
        atoms = {point: mass for point, mass in self.atoms.items() if point < cap}
        if beyond := masses[at >= float(cap)].sum():
            atoms[cap] = beyond
        if self.pdf is None or self.breaks[0] >= cap:
            return Law(atoms)
        breaks = (*(at for at in self.breaks if at < cap), min(float(cap), self.breaks[-1]))
        return Law(atoms, self.pdf, None, breaks, tuple(at for at in self.kinks if at < cap), self.width, self.sliver)

    def split(self, rate: Fraction) -> tuple["Law", "Law"]:
        """Its parts below and above an exponential threshold of that rate."""
        below = above = None
        if self.phases:
            start, generator, exits = self.phases
            passing = rate * identity(len(start))
            below = Phases(start, generator - passing, exits)
            both = np.block([[generator - passing, passing], [0 * passing, generator]])
            above = Phases(np.r_[start, 0 * start], both, np.r_[0 * exits, exits])
        return (
            self.weighted(lambda x: np.exp(-float(rate) * x), below),
            self.weighted(lambda x: -np.expm1(-float(rate) * x), above),
        )

    def cut(self, at: Fraction) -> tuple["Law", "Law"]:
        """Its parts up to a fixed threshold and above it."""
        law = self
        if self.pdf and self.breaks[0] < at < self.breaks[-1]:
            law = replace(self, breaks=tuple(sorted({*self.breaks, float(at)})), kinks=(*self.kinks, at))
        return law.weighted(lambda x: x <= float(at)), law.weighted(lambda x: x > float(at))

    def extremes(self) -> tuple["Law", "Law"]:
        """The laws of the lesser and the greater of two draws, for a law without atoms."""
        lesser = greater = None
        if self.phases:
            start, generator, first, second = race(self.phases)
            pairs = len(start) - len(self.phases.start)
            lesser = Phases(start[:pairs], generator[:pairs, :pairs], first[:pairs])
            greater = Phases(start, generator, second)
        return self.weighted(lambda x: 2 - 2 * self.cdf(x), lesser), self.weighted(lambda x: 2 * self.cdf(x), greater)


def race(phases: Phases) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Two copies that run until both have ended: the start, the generator, and the rates of the first and last end."""
    start, generator, exits = phases
    one, column = identity(len(start)), exits[:, None]
    both = np.kron(generator, one) + np.kron(one, generator)
    ending = np.kron(column, one) + np.kron(one, column)
    whole = np.block([[both, ending], [0 * ending.T, generator]])
    first = ending.sum(axis=1)
    return np.r_[np.kron(start, start), 0 * start], whole, np.r_[first, 0 * exits], np.r_[0 * first, exits]


def discrete(masses: dict) -> Law:
    return Law({exact(at): float(mass) for at, mass in masses.items()})


def sample(losses: Sequence) -> Law:
    return discrete({loss: losses.count(loss) / len(losses) for loss in losses})


def geometric(p: object) -> Law:
    """On 1, 2, ..., as far as 1,000 or a mass of 1e-100, whichever is further."""
    p = float(p)
    return discrete({k + 1: p * (1 - p) ** k for k in range(max(1000, math.ceil(-230 / math.log1p(-p))))})


def _breaks(low: float, high: float, centre: float, width: float) -> tuple[float, ...]:
    near, doubling = centre + width * np.arange(-40, 41), 2.0 ** np.arange(-50, 200)
    points = np.concatenate([near, centre * doubling, [high]])
    return (low, *np.unique(points[(points > low) & (points <= high)]).tolist())


def continuous(frozen: Any, width: object, kinks: Sequence = ()) -> Law:
    """The law of a frozen SciPy distribution. `kinks` holds the ends of its support, unless they are 0 or infinite."""
    low, high = map(float, frozen.support())
    centre = float(frozen.median())
    if math.isinf(high):
        far = centre * 2.0 ** np.arange(1, 150)
        with np.errstate(all="ignore"):
            high = float(far[min(np.count_nonzero(frozen.pdf(far) > 1e-300), len(far) - 1)])
    low = max(low, centre * 2.0**-50)
    breaks = tuple(sorted({*_breaks(low, high, centre, float(width)), *map(float, kinks)}))
    return Law({}, frozen.pdf, frozen.cdf, breaks, tuple(map(exact, kinks)), float(width), float(frozen.cdf(low)))


def gamma(shape: object, mean: object) -> Law:
    """It has phases if the shape is a whole number."""
    shape, mean = exact(shape), exact(mean)
    k, centre, phases = float(shape), float(mean), None
    with mpmath.workdps(40):
        constant = float(k * mpmath.log(k) - k - mpmath.loggamma(k))

    def pdf(x: np.ndarray) -> np.ndarray:
        # Written about the mean, so that large shapes lose no digits.
        return np.exp(constant + (k - 1) * np.log(x / centre) - k * (x / centre - 1)) / centre

    def cdf(x: np.ndarray) -> np.ndarray:
        return special.gammainc(k, k * x / centre)

    if shape.denominator == 1:
        phases = _in_series([shape / mean] * int(shape))
    low, width = centre * 2.0**-50, centre / math.sqrt(max(k, 1))
    breaks = _breaks(low, centre * (1 + 40 / math.sqrt(k) + 700 / k), centre, width)
    law = Law({}, pdf, cdf, breaks, (), width, float(cdf(low)), phases)
    law.__dict__["mean"] = mean
    return law


def _in_series(rates: Sequence[Fraction]) -> Phases:
    size = len(rates)
    start, generator, exits = (np.full(shape, Fraction(0)) for shape in (size, (size, size), size))
    start[0], exits[-1] = Fraction(1), rates[-1]
    generator[range(size), range(size)] = [-rate for rate in rates]
    generator[range(size - 1), range(1, size)] = rates[:-1]
    return Phases(start, generator, exits)


def phase_type(start: Sequence, generator: Sequence) -> Law:
    """Its `pdf` and `cdf` need a generator with distinct eigenvalues."""
    generator = fractions(generator)
    phases = Phases(fractions(start), generator, -generator.sum(axis=1))
    rates, vectors = np.linalg.eig(-generator.astype(float))
    weights = (phases.floats().start @ vectors) * np.linalg.lstsq(vectors, np.ones(len(rates)))[0]

    def pdf(x: np.ndarray) -> np.ndarray:
        return (np.exp(-np.multiply.outer(x, rates)) @ (weights * rates)).real

    def cdf(x: np.ndarray) -> np.ndarray:
        return -(np.expm1(-np.multiply.outer(x, rates)) @ weights).real

    width = 1 / abs(rates).max()
    return Law({}, pdf, cdf, _breaks(0.0, 700 / rates.real.min(), width, width), (), width, 0.0, phases)


def mixture(parts: Sequence[tuple[object, Law]]) -> Law:
    """Of laws whose densities, if they have any, are finite."""
    atoms: dict[Fraction, float] = {}
    for weight, law in parts:
        for at, mass in law.atoms.items():
            atoms[at] = atoms.get(at, 0) + float(weight) * mass
    dense = [(float(weight), law) for weight, law in parts if law.pdf]
    phases = None
    if all(law.phases for _, law in parts):
        phases = Phases(
            np.concatenate([exact(weight) * law.phases.start for weight, law in parts]),
            fractions(linalg.block_diag(*(law.phases.generator for _, law in parts))),
            np.concatenate([law.phases.exits for _, law in parts]),
        )
    return Law(
        atoms,
        (lambda x: sum(weight * law.pdf(x) for weight, law in dense)) if dense else None,
        None if atoms else (lambda x: sum(weight * law.cdf(x) for weight, law in dense)),
        tuple(sorted({at for _, law in dense for at in law.breaks})),
        tuple(at for _, law in dense for at in law.kinks),
        min(law.width for _, law in parts),
        0.0,
        phases,
    )
