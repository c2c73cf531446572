"""Claims of any law with phase-type waits or regimes, by a defective renewal equation on a grid.

Let C hold the premiums, S half the squared volatilities, Q the moves without a claim less delta, and D(dx) the claims.
The matrix R whose eigenvalues are the right Lundberg roots solves R²S + RC + Q + ∫exp(-Rx) D(dx) = 0. With T the
Dickson-Hipp operator at R and ω the mean penalty of the next claim, the Gerber-Shiu function solves

    S m' + (C + RS) m = TD * m + Tω.

For Poisson claims this is the equation of Pollaczek and Khinchine. Galerkin's method solves it cell by cell, and
where it can, the edges of the cells hold every kink.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache

import numpy as np

from .cells import KERNEL_ORDER, ORDER, Grid, basis, cell_width, slopes
from .chain import Chain
from .estimate import Estimate, OutOfReach, refined
from .laws import Law, common_span, gauss
from .matrices import exact
from .penalties import RUIN, Penalty, Points, Power, Window

MOST_CELLS = 3000
"""For one phase. The work grows as the square of the cells times the phases."""


class _Roots:
    """R, as `roots` and `vectors`, by Newton's method from above. That of a dual model is transposed."""

    def __init__(self, chain: Chain, nodes: list[tuple[np.ndarray, np.ndarray]], delta: complex) -> None:
        one, turned = np.eye(chain.size), np.transpose if chain.dual else np.asarray
        moves, claims = turned(chain.generator.astype(float)) - delta * one, [turned(c.matrix) for c in chain.claims]
        premiums, spreads = chain.premiums.astype(float), chain.volatilities.astype(float) ** 2 / 2
        leaving = -moves.diagonal()
        matrix, settled = np.diag(2 * leaving / (premiums + np.sqrt(premiums**2 + 4 * spreads * leaving))), 0
        for _ in range(80):
            roots, vectors = np.linalg.eig(matrix)
            inverse, gaps = np.linalg.inv(vectors), np.subtract.outer(roots, roots)
            residual = matrix @ matrix * spreads + matrix * premiums + moves
            slope = np.kron(matrix, np.diag(spreads)) + np.kron(one, (matrix * spreads + np.diag(premiums)).T)
            for (points, masses), claim in zip(nodes, claims):
                terms = np.exp(-np.outer(roots - np.minimum(roots.real, 0), points))
                values, close = terms @ masses, abs(gaps) < 1e-7 * abs(roots).max() + 1e-300
                residual = residual + vectors * values @ inverse @ claim
                quotients = np.subtract.outer(values, values) / np.where(close, 1, gaps)
                quotients = np.where(close, -terms @ (masses * points), quotients)
                slope = slope + np.kron(vectors, (inverse @ claim).T) * quotients.ravel() @ np.kron(inverse, vectors.T)
            step = np.linalg.solve(slope, residual.ravel()).reshape(matrix.shape)
            settled += abs(step).max() < 1e-10 * abs(leaving / premiums).max()
            if settled == 3:
                break
            matrix = matrix - step
        if settled < 3 or roots.real.min() < -1e-9:
            raise OutOfReach("Newton's method did not find the right roots")
        # A heavy tail would magnify the rounding of the root at 0.
        self.roots = roots - roots.real * (delta.real == 0) * (abs(roots.real) < 1e-10)
        self.matrix, self.vectors, self.inverse = matrix, vectors, inverse
        self.error = float(abs(step).max() + 1e-15 * np.linalg.cond(vectors) * abs(roots).max())


def _mean_penalty(grid: Grid, law: Law, density: np.ndarray, penalty: Penalty) -> np.ndarray:
    """The series of x -> E[penalty(x, X - x); X > x]."""
    x, y = penalty.x, penalty.y
    if isinstance(x, Points):
        at = float(x.places[0])
        if isinstance(y, Points):
            place = at + float(y.places[0])
            mean = law.pdf(np.array(place)) * (law.breaks[0] < place < law.breaks[-1])
        else:
            points, masses = law.nodes([at, *(at + float(kink) for kink in Penalty(y=y).kinks)])
            mean = masses[points > at] @ y(points[points > at] - at)
        return grid.project(np.array([at]), np.array([mean]))
    if isinstance(y, Points):
        series = sum(weight * grid.density(law, float(place)) for place, weight in zip(*y))
    elif isinstance(y, Window):
        series = grid.tail(grid.density(law, float(max(y.low, 0))) - grid.density(law, float(y.high)))
        # Where no claim reaches the window, that difference leaves rounding in the place of 0.
        points, masses = law.nodes(np.r_[grid.edges + float(y.low), grid.edges + float(y.high)])
        ends = grid.edges[:-1] + float(y.low) + 1e-9 * grid.width, grid.edges[1:] + float(y.high) - 1e-9 * grid.width
        series[np.equal(*(np.searchsorted(np.sort(points[masses != 0]), end) for end in ends))] = 0
    else:
        series = math.factorial(y.order) * density
        for _ in range(y.order + 1):
            series = grid.tail(series, float(y.rate))
    if isinstance(x, Power) and x == Power():
        return series
    points, weights = gauss(np.union1d(grid.edges, [float(kink) for kink in Penalty(x=x).kinks]))
    cells = np.clip(np.searchsorted(grid.edges, points) - 1, 0, len(series) - 1)
    values = np.einsum(
        "ia,ia->i", series[cells], basis((points - grid.edges[cells]) / grid.widths[cells], KERNEL_ORDER)
    )
    return grid.project(points, weights * values * x(points))


class Equation:
    """For positive premiums, at one surplus."""

    def __init__(self, chain: Chain, u: object, penalty: Penalty = RUIN) -> None:
        self.chain, self.u, self.penalty = chain, exact(u), penalty
        self.nodes = [law.nodes() for law, _, _ in chain.claims]
        self.premiums, self.spreads = chain.premiums.astype(float), chain.volatilities.astype(float) ** 2 / 2
        self.roots = cache(lambda delta: _Roots(chain, self._nodes_for(delta), delta))

    def widths(self) -> Iterator[Fraction]:
        """Of ever finer cells."""
        chain, most = self.chain, MOST_CELLS // self.chain.size
        laws, rates = [law for law, _, _ in chain.claims], -chain.generator.diagonal().astype(float) / self.premiums
        layers = (self.spreads / self.premiums)[self.spreads > 0]
        widest = 2 * min(1 / rates.max(), 1 / (self.penalty.decay + 1e-9), *layers, *(law.width for law in laws))
        reach = self.u or Fraction(widest)
        widest = min(max(widest, 8 * reach / most), reach)
        spans = [law.span for law in laws]
        in_x = Penalty(x=self.penalty.x).kinks
        choices = (*map(common_span, ([*spans, *self.penalty.kinks], [*spans, *in_x], in_x, spans)), reach)
        width = cell_width(next(span for span in choices if 2 * reach <= most * span), widest)
        while reach <= most * width and width > reach / 10**4:
            yield width
            width /= 2

    def on_cells(self, width: Fraction) -> Callable[[complex], tuple[complex, float]]:
        """From the force of interest to the value, and the relative error that the roots cause."""
        chain, size = self.chain, self.chain.size
        far = max(points.max() for points, _ in self.nodes)
        grid = Grid(
            float(width),
            max(math.ceil(self.u / width), 1),
            2 * far,
            [float(at) for at in Penalty(x=self.penalty.x).kinks],
        )
        densities = [grid.density(law) for law, _, _ in chain.claims]
        means = [
            _mean_penalty(grid, claim.law, density, self.penalty) for claim, density in zip(chain.claims, densities)
        ]

        def at(delta: complex) -> tuple[complex, float]:
            right = self.roots(delta)
            kernel, forcing = 0, 0
            for claim, density, mean in zip(chain.claims, densities, means):
                for root, column, row in zip(right.roots, right.vectors.T, right.inverse @ claim.matrix):
                    kernel = kernel + np.multiply.outer(np.outer(column, row), grid.near_tail(density, root))
                    forcing = forcing + np.multiply.outer(column * row.sum(), grid.near_tail(mean, root))
            if not isinstance(delta, complex):
                kernel, forcing = kernel.real, forcing.real
            blocks = [[grid.convolution(series) for series in row] for row in kernel]
            stacked = np.zeros((size, ORDER, max(len(b) for row in blocks for b in row), size, ORDER), kernel.dtype)
            for i, j in np.ndindex(size, size):
                stacked[i, :, -len(blocks[i][j]) :, j] = blocks[i][j][::-1].transpose(1, 0, 2)
            local = np.diag(self.premiums) + right.matrix * self.spreads
            values = self._march(grid, stacked.reshape(size * ORDER, -1), local, forcing * float(self.penalty.claim))
            return chain.start.astype(float) @ values, right.error * (1 + float(self.u))

        return at

    def _nodes_for(self, delta: complex) -> list[tuple[np.ndarray, np.ndarray]]:
        """They follow the waves of exp(-delta x/c) until these have died out."""
        if abs(delta.imag) <= delta.real + 1e-20:
            return self.nodes
        edges = np.arange(0, 35 * self.premiums.max() / delta.real, 15 * self.premiums.min() / abs(delta))
        nodes = (law.nodes(edges) for law, _, _ in self.chain.claims)
        return [(points[masses > 1e-25], masses[masses > 1e-25]) for points, masses in nodes]

    def _march(self, grid: Grid, stacked: np.ndarray, local: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        size, left, right = self.chain.size, basis(0.0), basis(1.0)
        local, block = local if np.iscomplexobj(stacked) else local.real, size * ORDER
        ends = float(self.penalty.oscillation) * (self.spreads > 0)
        if self.u == 0:
            steady = (forcing[:, 0] @ basis(0.0, KERNEL_ORDER) - local @ ends) / self.premiums
            return np.where(self.spreads > 0, ends, steady)
        derivative = np.kron(np.diag(self.spreads / grid.width), np.outer(right, right) - slopes(ORDER))
        inverse = np.linalg.inv(derivative + np.kron(local, np.eye(ORDER)) - stacked[:, -block:])
        series, memory = np.zeros(grid.count * block, stacked.dtype), stacked.shape[1] - block
        for cell in range(grid.count):
            done, reach = cell * block, min(cell * block, memory)
            known = forcing[:, cell, :ORDER] + np.outer(self.spreads * ends / grid.width, left)
            new = inverse @ (known.ravel() + stacked[:, memory - reach : memory] @ series[done - reach : done])
            series[done : done + block], ends = new, new.reshape(size, ORDER) @ right
        return new.reshape(size, ORDER) @ basis(float(self.u) / grid.width - grid.count + 1)


def gerber_shiu(
    chain: Chain, u: object, penalty: Penalty = RUIN, delta: object = 0, order: int = 0, goal: float = 3e-9
) -> Estimate:
    """E[T^order exp(-delta T) penalty; T finite]. The order is 0, or 1 for Poisson claims, by a complex step."""
    if order > (chain.size == 1):
        raise OutOfReach("a complex step needs real roots, and gives one derivative")
    equation, scale = Equation(chain, u, penalty), max(law.mean for law, _, _ in chain.claims)

    def values() -> Iterator[Estimate]:
        for width in equation.widths():
            value, error = equation.on_cells(width)(float(delta) + (1e-40j if order else 0))
            value = float(-1e40 * value.imag if order else value.real)
            yield Estimate(value, (error + 2e-11 + 2e-13 * float(equation.u / scale)) * abs(value) + 1e-300)

    return refined(values(), goal)


def dual(chain: Chain, u: object, delta: object = 0) -> Estimate:
    """E[exp(-delta T); T finite] in a dual model, whose surplus passes every level on its way down."""
    right = _Roots(chain, [law.nodes() for law, _, _ in chain.claims], float(delta))
    passage = right.vectors * np.exp(-right.roots * float(u)) @ right.inverse
    value = float(passage.sum(axis=0).real @ chain.start.astype(float))
    return Estimate(value, (1e-13 + 3 * right.error * (1 + float(u))) * abs(value) + 1e-300)
