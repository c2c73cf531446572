"""Functions as Legendre series on the cells of a grid, with the integrals that Galerkin's method needs."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .laws import Law, gauss

ORDER = 10
"""Terms on a cell of an unknown function."""
KERNEL_ORDER = 2 * ORDER
"""Terms on a cell of a known one. With these, its convolution with an unknown one is exact."""


def basis(at: np.ndarray | float, order: int = ORDER) -> np.ndarray:
    """The orthonormal polynomials on [0, 1], along a new last axis."""
    values = legendre.legvander(2 * np.asarray(at, float) - 1, order - 1)
    return values.reshape(*np.shape(at), order) * np.sqrt(2 * np.arange(order) + 1)


@cache
def slopes(order: int) -> np.ndarray:
    """The integral of the derivative of polynomial a times polynomial b."""
    a, b = np.indices((order, order))
    return 2 * np.sqrt((2 * a + 1) * (2 * b + 1)) * ((a > b) & ((a - b) % 2 == 1))


@cache
def _overlaps() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = gauss([0, 1], KERNEL_ORDER + 1)
    lag, inner = nodes[:, None], nodes[:, None] + (1 - nodes[:, None]) * nodes
    area = np.outer(weights * (1 - nodes), weights)
    pairs = np.einsum("ij,ija,ijb->iab", area, basis(inner), basis(inner - lag))
    same = np.einsum("iab,ie->eab", pairs, basis(nodes, KERNEL_ORDER))
    return same, np.einsum("iba,ie->eab", pairs, basis(1 - nodes, KERNEL_ORDER))


def cell_width(span: Fraction, at_most: float) -> Fraction:
    return span / math.ceil(span / Fraction(at_most))


class Grid:
    """`count` cells of one width from 0, and then growing ones up to `far`, which have an edge at each of `cuts`."""

    def __init__(self, width: float, count: int, far: float, cuts: Sequence[float] = ()) -> None:
        self.width, self.count = width, count
        growing = 1.5 ** np.arange(math.ceil(math.log(max(far / width, 2), 1.5)))
        later = np.union1d(width * (count + np.cumsum(growing)), [cut for cut in cuts if cut > width * count])
        self.edges = np.r_[width * np.arange(count + 1), later]
        self.widths = np.r_[np.full(count, width), np.diff(self.edges[count:])]

    def project(self, points: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The series on each cell that has the moments of these masses there."""
        inside = (points > 0) & (points <= self.edges[-1]) & (masses != 0)
        cells = np.searchsorted(self.edges, points[inside]) - 1
        terms = basis((points[inside] - self.edges[cells]) / self.widths[cells], KERNEL_ORDER).T * masses[inside]
        return np.array([np.bincount(cells, term, len(self.widths)) for term in terms]).T / self.widths[:, None]

    def density(self, law: Law, shift: float = 0.0) -> np.ndarray:
        """Of X - shift."""
        points, masses = law.nodes(self.edges + shift)
        return self.project(points - shift, masses)

    def tail(self, series: np.ndarray, rate: complex = 0.0) -> np.ndarray:
        """The integral of exp(-rate (y - x)) f(y) over y > x, as a function of x."""
        left, right = basis(0.0, KERNEL_ORDER), basis(1.0, KERNEL_ORDER)
        widths = self.widths[self.count - 1 : len(series), None, None]
        inverses = np.linalg.inv(np.outer(left, left) + slopes(KERNEL_ORDER) + rate * widths * np.eye(KERNEL_ORDER))
        sources = series * self.widths[: len(series), None]
        own = np.vstack(
            [sources[: self.count] @ inverses[0].T, np.einsum("cab,cb->ca", inverses[1:], sources[self.count :])]
        )
        carried = (inverses @ right)[np.r_[np.zeros(self.count, int), 1 : len(widths)]]
        ends = [0.0]
        for gain, added in zip((carried @ left)[:0:-1].tolist(), (own @ left)[:0:-1].tolist()):
            ends.append(gain * ends[-1] + added)
        return own + carried * np.array(ends[::-1])[:, None]

    def near_tail(self, series: np.ndarray, rate: complex) -> np.ndarray:
        """`tail` on the cells of one width, for which cells that the rate discounts to nothing can be left out."""
        reach = np.count_nonzero((self.edges[:-1] - self.edges[self.count]) * rate.real < 80)
        return self.tail(series[:reach], rate)[: self.count]

    def convolution(self, series: np.ndarray) -> np.ndarray:
        """For each lag, the matrix by which convolution with f maps a cell's series to that of a later cell."""
        same, following = _overlaps()
        blocks = np.tensordot(series[: self.count], same, 1)
        blocks[1:] += np.tensordot(series[: self.count - 1], following, 1)
        return self.width * blocks[: 1 + max(np.flatnonzero(abs(blocks).max(axis=(1, 2))), default=0)]

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each point, among those of one width, and its place in the cell."""
        cells = np.clip(np.floor(points / self.width).astype(int), 0, self.count - 1)
        return cells, points / self.width - cells
