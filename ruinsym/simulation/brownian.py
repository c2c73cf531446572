"""Exact draws of whether and when a Brownian bridge reaches 0, of its highest point, and of one that stays up.

Each bridge goes from `start` >= 0 to `end`. `variance` is that of the free motion over the same time.
"""

from typing import Any

import numpy as np


def reaches_zero(rng: np.random.Generator, start: np.ndarray, end: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Whether each bridge reaches 0, with the probability exp(-2 start end / variance). False for variance 0."""
    return (2 * start * end <= variance * rng.standard_exponential(start.shape)) & (variance > 0)


def share_before_zero(rng: np.random.Generator, start: np.ndarray, end: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """When a bridge that reaches 0 first does so, as a share of its duration. For variance 0 it is a straight line.

    The odds share / (1 - share) are inverse Gaussian, with mean start / |end| and shape start**2 / variance. This is
    the method of Michael, Schucany and Haas, arranged so that nothing cancels and any argument may be 0.
    """
    product = abs(start * end)
    spread = variance * rng.standard_normal(start.shape) ** 2 / 2
    root = product + spread + np.sqrt(spread * (spread + 2 * product))
    is_early = rng.random(start.shape) * (root + product) <= root
    with np.errstate(invalid="ignore"):
        return np.where(start > 0, np.where(is_early, start**2 / (start**2 + root), root / (root + end**2)), 0)


def highest_point(rng: np.random.Generator, start: np.ndarray, end: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The maximum of each bridge."""
    return (start + end + np.sqrt((end - start) ** 2 + 2 * variance * rng.standard_exponential(start.shape))) / 2


def share_above_zero(start: np.ndarray, end: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean share of its time that each bridge spends above 0. Here the start may have any sign."""
    from scipy.special import erfcx

    touches = np.exp(-2 * np.maximum(start * end, 0) / variance)
    mills = np.sqrt(np.pi / (2 * variance)) * erfcx((abs(start) + abs(end)) / np.sqrt(2 * variance))
    return (1 - touches) * (start > 0) + touches * (1 + (start + end) * mills) / 2


def positive_bridge(rng: np.random.Generator, start: Any, end: Any, variance: Any, shares: np.ndarray) -> np.ndarray:
    """Bridges that stay above 0, at `shares` of their time. Those rise to 1 along the first axis.

    Each is a Bessel bridge: the length of a Brownian bridge in three dimensions, whose final direction has a density
    proportional to exp(start end cosine / variance).
    """
    pull = np.maximum(start * end / variance, 1e-12)
    cosine = 1 + np.log1p(rng.random(pull.shape) * np.expm1(-2 * pull)) / pull
    spreads = np.sqrt(variance * np.diff(shares, axis=0, prepend=0))
    motion, zero = np.cumsum(rng.standard_normal((3, *shares.shape)) * spreads, axis=1), 0 * pull
    origin, goal = (
        np.array([start, zero, zero])[:, None],
        (end * np.array([cosine, np.sqrt(abs(1 - cosine**2)), zero]))[:, None],
    )
    return np.linalg.norm(origin + motion + shares * (goal - origin - motion[:, -1:]), axis=0)
