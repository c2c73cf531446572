"""Draws from one law: directly where a way is registered here, and else by inverting its cdf numerically."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, singledispatch

import numpy as np

from .. import laws
from ..laws import Law
from ..laws.base import builtin_form
from ..measures.dirac import atoms_in
from .inverse_cdf import NO_ATOMS, InverseCdf

# Both kinds are partial applications of plain functions, so that they can be sent to another process.
Sampler = Callable[[np.random.Generator, int], np.ndarray]
Quantile = Callable[[np.ndarray], np.ndarray]  # for levels in [0, 1)

_LONGEST_PRODUCT = 4  # up to this shape, an Erlang draw is quickest as the logarithm of a product
_FEW_CHOICES = 12


@lru_cache(maxsize=64)
def table_of(law: Law) -> InverseCdf:
    return InverseCdf.of(law.sf, f"The law {law}", atoms_of(law))


@singledispatch
def sampler_of(law: Law) -> Sampler:
    """A function of a generator and a count that gives independent draws.

    >>> draws = sampler_of(laws.PhaseType([1, 0], [[-3, 1], [0, -2]]))(np.random.default_rng(1), 100_000)
    >>> print(f"{draws.mean():.2f}")
    0.50
    """
    return partial(_by_inversion, quantile_of(law))


@singledispatch
def quantile_of(law: Law) -> Quantile:
    """The inverse of the cdf."""
    return table_of(law).quantile if (builtin := builtin_form(law)) is law else quantile_of(builtin)


@singledispatch
def atoms_of(law: Law) -> np.ndarray:
    """Some points with a mass of their own. A table finds the others, at more cost."""
    return NO_ATOMS if (builtin := builtin_form(law)) is law else atoms_of(builtin)


def choose(rng: np.random.Generator, count: int, probabilities: np.ndarray) -> np.ndarray:
    """Indices with these probabilities: the same for all draws, or one column for each."""
    levels, bounds = rng.random(count), np.cumsum(probabilities, axis=0)[:-1]
    if bounds.ndim == 1 and len(bounds) > _FEW_CHOICES:
        return np.searchsorted(bounds, levels, "right")
    choices = np.zeros(count, dtype=np.int16)
    for bound in bounds:
        choices += levels >= bound
    return choices


def draw_chosen(rng: np.random.Generator, samplers: Sequence[Sampler], choices: np.ndarray) -> np.ndarray:
    """For each index, a draw from the sampler of that index."""
    draws = np.empty(len(choices))
    for index, sampler in enumerate(samplers):
        chosen = np.flatnonzero(choices == index)
        draws[chosen] = sampler(rng, len(chosen))
    return draws


def _by_inversion(quantile: Quantile, rng: np.random.Generator, count: int) -> np.ndarray:
    return quantile(rng.random(count))


def _gamma(shape: float, scale: float, rng: np.random.Generator, count: int) -> np.ndarray:
    if shape == 1:
        return scale * rng.standard_exponential(count)
    if shape.is_integer() and shape <= _LONGEST_PRODUCT:
        return -scale * np.log((1 - rng.random((int(shape), count))).prod(axis=0))
    return scale * rng.standard_gamma(shape, count)


def _mixed(weights: np.ndarray, samplers: Sequence[Sampler], rng: np.random.Generator, count: int) -> np.ndarray:
    return draw_chosen(rng, samplers, choose(rng, count, weights))


def _weibull_quantile(shape: float, scale: float, levels: np.ndarray) -> np.ndarray:
    return scale * (-np.log1p(-levels)) ** (1 / shape)


def _pareto_quantile(shape: float, scale: float, minimum: float, levels: np.ndarray) -> np.ndarray:
    return minimum + scale * np.expm1(-np.log1p(-levels) / shape)


def _uniform_quantile(low: float, high: float, levels: np.ndarray) -> np.ndarray:
    return low + (high - low) * levels


def _geometric_quantile(p: float, levels: np.ndarray) -> np.ndarray:
    return 1 + np.floor(np.log1p(-levels) / (np.log1p(-p) if p < 1 else -np.inf))


def _lognormal(mu: float, sigma: float, rng: np.random.Generator, count: int) -> np.ndarray:
    return np.exp(mu + sigma * rng.standard_normal(count))


def _atomic_quantile(points: np.ndarray, masses: np.ndarray) -> Quantile:
    levels = np.append(0, np.cumsum(masses))
    return InverseCdf(np.repeat(points, 2), np.repeat(levels / levels[-1], 2)[1:-1]).quantile


@sampler_of.register
def _gamma_sampler(law: laws.Erlang | laws.Gamma) -> Sampler:
    return partial(_gamma, float(law.shape), float(1 / law.rate))


@quantile_of.register
def _of_exponential(law: laws.Exponential) -> Quantile:
    return partial(_weibull_quantile, 1, float(1 / law.rate))


@sampler_of.register
def _lognormal_sampler(law: laws.LogNormal) -> Sampler:
    return partial(_lognormal, float(law.mu), float(law.sigma))


@quantile_of.register
def _of_weibull(law: laws.Weibull) -> Quantile:
    return partial(_weibull_quantile, float(law.shape), float(law.scale))


@quantile_of.register
def _of_lomax(law: laws.Lomax) -> Quantile:
    return partial(_pareto_quantile, float(law.shape), float(law.scale), 0)


@quantile_of.register
def _of_pareto(law: laws.Pareto) -> Quantile:
    return partial(_pareto_quantile, float(law.shape), float(law.minimum), float(law.minimum))


@quantile_of.register
def _of_uniform(law: laws.Uniform) -> Quantile:
    return partial(_uniform_quantile, float(law.low), float(law.high))


@quantile_of.register
def _of_geometric(law: laws.Geometric) -> Quantile:
    return partial(_geometric_quantile, float(law.p))


@quantile_of.register
def _of_discrete(law: laws.Discrete) -> Quantile:
    return _atomic_quantile(atoms_of(law), np.array(law.probabilities, dtype=float))


@quantile_of.register
def _of_empirical(law: laws.Empirical) -> Quantile:
    return _atomic_quantile(law.sample.points, law.sample.weights)


@sampler_of.register
def _mixture_sampler(law: laws.Mixture) -> Sampler:
    weights = np.array([float(weight) for weight, _ in law.flattened])
    if (weights < 0).any():
        return table_of(law).draw
    return partial(_mixed, weights, [sampler_of(component) for _, component in law.flattened])


@atoms_of.register
def _mixture_atoms(law: laws.Mixture) -> np.ndarray:
    return np.concatenate([atoms_of(component) for _, component in law.flattened])


@atoms_of.register
def _density_atoms(law: laws.Density) -> np.ndarray:
    return np.array(list(atoms_in(law.measure)), dtype=float)


@atoms_of.register
def _discrete_atoms(law: laws.Discrete) -> np.ndarray:
    return np.array(law.amounts, dtype=float)


@atoms_of.register
def _empirical_atoms(law: laws.Empirical) -> np.ndarray:
    return law.sample.points
