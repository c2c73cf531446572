"""Random laws of every kind. Each function takes the unit in which the engine gets the law."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from scipy import stats

from ..references import laws
from .source import Source, rounded, written


@dataclass(frozen=True)
class Drawn:
    text: str
    law: laws.Law
    kind: str = ""
    moments: float = math.inf
    """The order from which its moments are infinite."""
    shape: Fraction | None = None
    """Of a gamma law."""
    is_rational: bool = False


def gamma(shape: Fraction | int, mean: Fraction, unit: Fraction) -> Drawn:
    name = "Gamma" if shape % 1 else "Erlang"
    text = f"{'Exponential(' if shape == 1 else f'{name}({written(shape)}, '}mean={written(mean * unit)})"
    return Drawn(text, laws.gamma(shape, mean), shape=Fraction(shape), is_rational=name == "Erlang")


def exponential(source: Source, unit: Fraction) -> Drawn:
    return gamma(1, source.near_one(), unit)


def erlang(source: Source, unit: Fraction) -> Drawn:
    return gamma(source.whole(1, 2), source.near_one(), unit)


def _mixture(source: Source, first: Drawn, second: Drawn) -> Drawn:
    parts = list(zip(source.weights(2), (first, second)))
    text = ", ".join(f"({written(weight)}, {part.text})" for weight, part in parts)
    law = laws.mixture([(weight, part.law) for weight, part in parts])
    return Drawn(f"Mixture([{text}])", law, is_rational=first.is_rational and second.is_rational)


def rational(source: Source, unit: Fraction) -> Drawn:
    a, b, form = source.near_one(), source.near_one(), source.whole(0, 4)
    if form < 2 or a == b:
        return gamma(source.whole(2, 3) if form else 1, a, unit)
    if form == 2:
        return _mixture(source, gamma(1, a, unit), gamma(2, b, unit))
    if form == 3:
        text = f"GeneralizedErlang([{written(2 * a / unit)}, {written(2 * b / unit)}])"
        return Drawn(text, laws.phase_type([1, 0], [[-2 * a, 2 * a], [0, -2 * b]]), is_rational=True)
    start, generator = source.weights(2), [[-2 * a, a], [b, -3 * b]]
    rows = ", ".join(listed([rate / unit for rate in row]) for row in generator)
    return Drawn(f"PhaseType({listed(start)}, [{rows}])", laws.phase_type(start, generator), is_rational=True)


def listed(numbers: list[Fraction]) -> str:
    return f"[{', '.join(map(written, numbers))}]"


def atoms(masses: dict[Fraction, Fraction], unit: Fraction) -> Drawn:
    pairs = ", ".join(f"{written(at * unit)}: {written(mass)}" for at, mass in masses.items())
    text = f"Discrete({{{pairs}}})" if len(masses) > 1 else f"Constant({written(min(masses) * unit)})"
    return Drawn(text, laws.discrete(masses))


def constant(source: Source, unit: Fraction) -> Drawn:
    return atoms({source.pick(Fraction(1), Fraction(1), Fraction(2), Fraction(1, 2)): Fraction(1)}, unit)


def few_atoms(source: Source, unit: Fraction, span: Fraction = Fraction(1)) -> Drawn:
    places = sorted(source.random.sample(range(1, source.pick(5, 8, 13)), source.whole(2, 4)))
    return atoms(dict(zip((span * at for at in places), source.weights(len(places)))), unit)


def _empirical(losses: list[Fraction], unit: Fraction) -> Drawn:
    return Drawn(f"Empirical({listed([loss * unit for loss in losses])})", laws.sample(losses))


def whole_numbers(source: Source, unit: Fraction) -> Drawn:
    form = source.whole(0, 4 if unit == 1 else 1)
    if form == 0:
        return few_atoms(source, unit)
    if form == 1:
        losses = [Fraction(math.ceil(source.random.lognormvariate(0.7, 0.8))) for _ in range(source.whole(6, 20))]
        return _empirical(sorted(losses), unit)
    if form < 4:
        p = source.between(0.02, 0.5) if form == 2 else source.between(0.2, 0.5)
        return Drawn(f"Geometric(p={written(p)})", laws.geometric(p))
    mean, trials, p = float(source.between(0.5, 4)), source.whole(2, 12), source.whole(2, 7) / 10
    text, frozen = source.pick(
        (f"poisson({mean}, loc=1)", stats.poisson(mean, loc=1)),
        (f"binom({trials}, {p}, loc=1)", stats.binom(trials, p, 1)),
    )
    masses = frozen.pmf(range(300))
    return Drawn(f"stats.{text}", laws.discrete({at: mass for at, mass in enumerate(masses) if mass > 1e-300}))


def lattice(source: Source, unit: Fraction) -> Drawn:
    form = source.whole(0, 3)
    if form == 0:
        return constant(source, unit)
    if form == 1:
        return few_atoms(source, unit, Fraction(source.pick("1/2", "1/3", "1/4", "1/10", "2/7", "3/10")))
    return whole_numbers(source, unit)


def sample(source: Source, unit: Fraction) -> Drawn:
    count, digits = source.pick((3, 7), (2, 7), (8, 3), (15, 2), (30, 2))
    losses = [Fraction(f"{0.05 + source.random.lognormvariate(-0.2, 0.6):.{digits}f}") for _ in range(count)]
    return _empirical(sorted(losses), unit)


def _uniform(low: Fraction, high: Fraction, unit: Fraction) -> Drawn:
    law = laws.continuous(stats.uniform(float(low), float(high - low)), high, [end for end in (low, high) if end])
    return Drawn(f"Uniform({written(low * unit)}, {written(high * unit)})", law)


def _lognormal(sigma: Fraction, unit: Fraction) -> Drawn:
    mu = "0" if unit == 1 else f"log({written(unit)})"
    law = laws.continuous(stats.lognorm(float(sigma)), min(sigma, 0.3))
    return Drawn(f"LogNormal(mu={mu}, sigma={written(sigma)})", law)


def _weibull(shape: Fraction, unit: Fraction) -> Drawn:
    law = laws.continuous(stats.weibull_min(float(shape)), min(1 / shape, 1))
    return Drawn(f"Weibull(shape={written(shape)}, scale={written(unit)})", law)


def _scipy(name: str, shapes: list, low: Fraction, scale: Fraction, unit: Fraction, **features: object) -> Drawn:
    arguments = [*map(str, shapes), f"loc={float(low * unit)!r}", f"scale={float(scale * unit)!r}"]
    law = laws.continuous(getattr(stats, name)(*shapes, loc=float(low), scale=float(scale)), **features)
    return Drawn(f"stats.{name}({', '.join(arguments)})", law)


def _spiked(source: Source, unit: Fraction) -> Drawn:
    """An exponential density with a little of its mass in a narrow bell."""
    share, centre, width = source.between(0.001, 0.05, 1), source.pick(2, 5, 20, 50), source.between(0.01, 0.1, 1)
    bell = laws.continuous(stats.norm(centre, float(width)), width, [centre])
    mean, middle, size = (written(number * unit) for number in (1, centre, width))
    spike = f"{written(share)}*exp(-((x - {middle})/{size})**2/2)/({size}*sqrt(2*pi))"
    text = f"Density({written(1 - share)}*exp(-x/{mean})/{mean} + {spike})"
    return Drawn(text, laws.mixture([(1 - share, laws.gamma(1, 1)), (share, bell)]))


def peaked(source: Source, unit: Fraction) -> Drawn:
    form, width = source.whole(0, 7), Fraction(source.pick("0.02", "0.05", "0.1"))
    if form == 7:
        return _spiked(source, unit)
    if form < 2:
        return gamma(source.pick(14, 30, 50, 100, 200), Fraction(1), unit)
    if form < 4:
        return gamma(source.pick(20, 100, 500, 5000) + Fraction(1, 2), Fraction(1), unit)
    if form == 4:
        return _uniform(1 - width, 1 + width, unit)
    return _lognormal(width, unit) if form == 5 else _weibull(1 / width + Fraction(1, 2), unit)


def shifted(source: Source, unit: Fraction) -> Drawn:
    low, scale = Fraction(source.pick("0.2", "0.5", "1", "2")), source.between(0.2, 1.5, 1)
    name, shapes = source.pick(("expon", []), ("gamma", [2]), ("lomax", [4]))
    drawn = _scipy(name, shapes, low, scale, unit, width=scale / (4 if name == "lomax" else 1), kinks=[low])
    return replace(drawn, moments=4, kind="heavy") if name == "lomax" else drawn


def bounded(source: Source, unit: Fraction) -> Drawn:
    low, size, form = Fraction(source.pick("0", "0", "0.5", "1")), Fraction(source.whole(1, 3)), source.whole(0, 3)
    ends = [end for end in (low, low + size) if end]
    if form < 2:
        return _uniform(low, low + size, unit)
    if form == 2:
        return _scipy("beta", [2, source.whole(2, 4)], low, size, unit, width=size / 2, kinks=ends)
    return _scipy("triang", [0.5], low, size, unit, width=size, kinks=[*ends, low + size / 2])


def heavy(source: Source, unit: Fraction) -> Drawn:
    form, shape = source.whole(0, 3), source.between(2.2, 5)
    if form == 0:
        law = laws.continuous(stats.lomax(float(shape), scale=2), 2 / shape)
        return Drawn(f"Lomax(shape={written(shape)}, scale={written(2 * unit)})", law, moments=shape)
    if form == 1:
        law = laws.continuous(stats.pareto(float(shape)), 1 / shape, [1])
        return Drawn(f"Pareto(shape={written(shape)}, minimum={written(unit)})", law, moments=shape)
    return _lognormal(source.between(0.6, 1.6), unit) if form == 2 else _weibull(source.between(0.45, 0.9), unit)


def smooth(source: Source, unit: Fraction) -> Drawn:
    form, centre = source.whole(0, 4), source.between(0.5, 1.5, 1)
    if form < 2:
        return gamma(source.between(0.3, 6) + Fraction(1, 200), source.near_one(), unit)
    if form == 2:
        return _scipy("invgauss", [float(centre)], Fraction(0), Fraction(1), unit, width=0.1)
    if form == 3:
        return _weibull(source.between(1.2, 3.5), unit)
    scale = rounded(centre / 2, 1)
    drawn = _scipy("truncnorm", [-float(centre) / float(scale), math.inf], centre, scale, unit, width=scale)
    return replace(drawn, text=drawn.text.replace("inf", "np.inf"))


def partly_atomic(source: Source, unit: Fraction) -> Drawn:
    return _mixture(source, erlang(source, unit), constant(source, unit))


KINDS: dict[Callable[[Source, Fraction], Drawn], float] = {
    rational: 30,
    lattice: 24,
    sample: 5,
    peaked: 12,
    shifted: 5,
    bounded: 7,
    heavy: 9,
    smooth: 6,
    partly_atomic: 2,
}
"""With how often each is drawn for claims."""


def of_kind(kind: Callable[[Source, Fraction], Drawn], source: Source, unit: Fraction) -> Drawn:
    drawn = kind(source, unit)
    return replace(drawn, kind=drawn.kind or kind.__name__)
