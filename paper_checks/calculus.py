"""The little calculus that the papers' formulas need. It shares no code with ruinsym, so it can check it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import expm_multiply

Values = Any  # a real or complex number, or an array of them
Function = Callable[[Values], Values]

NODES, WEIGHTS = np.polynomial.legendre.leggauss(32)
TAIL_PANELS = (1, 4, 12, 35, 100)  # enough for integrands that decay like exp(-0.35 x), or faster


@dataclass(frozen=True)
class Exponentials:
    """A sum of terms weight * exp(-rate * x) on x >= 0, held as pairs (weight, rate)."""

    terms: tuple[tuple[complex, complex], ...] = ()

    __array_ufunc__ = None  # NumPy scalars then defer to __rmul__

    def __call__(self, x: Values) -> Values:
        return sum(weight * np.exp(-rate * x) for weight, rate in self.terms)

    def __add__(self, other: Exponentials) -> Exponentials:
        return Exponentials(self.terms + other.terms)

    def __sub__(self, other: Exponentials) -> Exponentials:
        return self + -1 * other

    def __mul__(self, other: Exponentials | complex) -> Exponentials:
        factors = other.terms if isinstance(other, Exponentials) else ((other, 0),)
        return Exponentials(tuple((w * v, a + b) for w, a in self.terms for v, b in factors))

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Exponentials:
        return self * (1 / number)

    def hat(self, s: Values) -> Values:
        """The Laplace transform."""
        return sum(weight / (rate + s) for weight, rate in self.terms)

    def derivative(self) -> Exponentials:
        return Exponentials(tuple((-rate * weight, rate) for weight, rate in self.terms))

    def T(self, *roots: complex) -> Exponentials:
        """The Dickson-Hipp operator, once for each root. T(0) is the tail."""
        return Exponentials(tuple((weight / np.prod(np.add(rate, roots)), rate) for weight, rate in self.terms))

    def convolve(self, other: Exponentials) -> Exponentials:
        """The convolution with a sum that has no rate in common with this one."""
        return total(w * v / (b - a) * (decay(a) - decay(b)) for w, a in self.terms for v, b in other.terms)


def decay(rate: complex) -> Exponentials:
    return Exponentials(((1, rate),))


def total(sums: Iterable[Exponentials]) -> Exponentials:
    return sum(sums, Exponentials())


def gaps(points: np.ndarray) -> np.ndarray:
    """For each j, the product of points[j] - points[k] over k != j."""
    return (points[:, None] - points + np.eye(len(points))).prod(axis=1)


def heaviside_expansion(numerator: Function, poles: np.ndarray) -> Exponentials:
    """The inverse transform of a polynomial over the product of s - pole, for distinct poles."""
    return Exponentials(tuple(zip(numerator(poles) / gaps(poles), -poles)))


def compound_geometric_tail(weight: complex, density: Exponentials, u: np.ndarray, terms: int = 40) -> np.ndarray:
    """The sum over n of (1 - weight) weight**n times the tail of n summands, each of which is a phase-type time."""
    rates = np.unique([rate for _, rate in density.terms])
    masses = np.array([sum(each / rate for each, own in density.terms if own == rate) for rate in rates])
    # The chain counts the summands that are over, and knows the rate of the one that runs.
    flow = np.kron(np.eye(terms), np.diag(-rates)) + np.kron(np.eye(terms, k=1), np.outer(rates, masses))
    start = np.kron(np.eye(terms)[0], masses)
    has_more = np.repeat(weight ** np.arange(1, terms + 1), len(rates))
    return np.array([start @ expm_multiply(flow * each, has_more) for each in u])


def integral(integrand: Function, *edges: float) -> Values:
    """Gauss's rule between successive edges, over the integrand's last axis. The last edge may be infinite."""
    if edges[-1] == np.inf:
        edges = (*edges[:-1], *(edges[-2] + width for width in TAIL_PANELS))
    nodes = np.concatenate([a + (b - a) * (NODES + 1) / 2 for a, b in pairwise(edges)])
    return integrand(nodes) @ np.concatenate([(b - a) * WEIGHTS / 2 for a, b in pairwise(edges)])


def convolution(f: Function, g: Function, u: np.ndarray) -> np.ndarray:
    """The integral of f(u - y) g(y) over 0 < y < u, at each u."""
    u = u[:, None]
    return integral(lambda share: u * f(u * (1 - share)) * g(u * share), 0, 1)
