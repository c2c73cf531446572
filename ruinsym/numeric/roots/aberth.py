"""Aberth's iteration: Newton's method in which the roots repel each other.

See Aberth, "Iteration methods for finding all zeros of a polynomial simultaneously". It needs only det' / det, so the
equation is never expanded. Arrays have one row for each root and one column for each parameter point, so that NumPy's
loops are long.
"""

from typing import NamedTuple

import numpy as np

from ...core.arithmetic import Arithmetic
from ...core.budget import check_budget
from .determinant import Determinant

_PAIRS_CHUNK = 2**15  # of roots, whose differences then stay in the cache
_MAX_OVERFLOWS = 6  # after so many rounds with an overflow, a parameter point is left to a higher precision
_MIN_GAP = 1e-265  # between two roots; floats cannot steer by a smaller one


class Fixed(NamedTuple):
    """Known points of the determinant: a pole has the negative of its order as weight, and a root its order."""

    points: np.ndarray
    weights: np.ndarray

    def chosen(self, columns: np.ndarray) -> "Fixed":
        """At some of the parameter points."""
        return Fixed(self.points.take(columns, 1), self.weights.take(columns, 1))


def iterate(
    determinant: Determinant, columns: np.ndarray, roots: np.ndarray, pinned: np.ndarray, fixed: Fixed
) -> tuple[np.ndarray, np.ndarray]:
    """Improves `roots` in place, at these parameter points. Gives which of those converged, and each root's gap."""
    arithmetic = determinant.arithmetic
    side = {"plane": 0, "right": 1, "left": -1}[determinant.equation.domain]
    # Convergence is cubic once all roots are near, so a step this small is the last that matters.
    # Where one side's roots are left out, it is only quadratic.
    shares = 0.47 if side else 0.3 if arithmetic.dtype == object and not determinant.perturbed else 0.37, 0.6
    tolerance, resolution = (max(10.0 ** (-share * arithmetic.digits), 1e-300) for share in shares)
    rounding, is_matrix = 4 * float(arithmetic.epsilon), len(determinant.equation.matrix) > 1
    converged, final_gaps = np.zeros(len(columns), bool), np.zeros(roots.shape)
    active, current, overflows = np.arange(len(columns)), roots.copy(), np.zeros(len(columns), int)
    gaps, lengths, resting = np.full(roots.shape, np.inf), np.zeros(roots.shape), pinned
    for rounds_left in reversed(range(60 + len(roots) // 2 + (6 * arithmetic.digits if determinant.perturbed else 0))):
        check_budget()
        moving = np.flatnonzero(~resting.all(1))
        rough = arithmetic.floats(current).astype(complex, copy=False)
        sizes, lost = abs(rough), np.zeros(current.shape, bool)
        if moving.size:
            repulsion, gaps[moving] = _repulsion(arithmetic, current, rough, moving, fixed)
            steps = determinant.newton_step(current[moving].T, arithmetic.array(repulsion).T, columns[active]).T
            steps[pinned[moving]] = 0
            lengths[moving] = abs(arithmetic.floats(steps).astype(complex, copy=False))
            if (lost := ~np.isfinite(lengths)).any():
                lengths[lost & (gaps <= rounding * sizes)] = 0  # on a pole, to rounding
                steps[lost[moving]] = (current * np.where(lengths == 0, 0, 0.05j))[lost]
                overflows += (lost & (lengths != 0)).any(0)
            current[moving] = _kept_on_side(arithmetic, current[moving] - steps, side, determinant.dividing_line)

        if is_matrix and arithmetic.dtype != object and (near := gaps <= resolution * sizes).any():
            _look_past_poles(determinant, columns[active], current, gaps, near)
        reach = np.minimum(gaps, sizes)
        if side:  # far up the imaginary axis, a transform still turns as fast as it does near the real one
            reach = np.minimum(reach, abs(rough.real - determinant.dividing_line))
        settled = (lengths <= tolerance * reach + rounding * sizes).all(0)
        resting = lengths <= tolerance**1.5 * reach + rounding * sizes
        # The null vectors of a matrix can go wrong unnoticed at a root that meets another root or a pole.
        crowded = gaps <= resolution * sizes if is_matrix else (gaps == 0) & ~lost
        crowded |= (gaps < _MIN_GAP) & determinant.perturbed
        done = settled | (resting | crowded).all(0) | (overflows >= _MAX_OVERFLOWS) | (not rounds_left)
        if done.any():
            current[:, overflows >= _MAX_OVERFLOWS] = np.nan
            roots[:, active[done]], final_gaps[:, active[done]] = current[:, done], gaps[:, done]
            converged[active[done]] = (settled & ~crowded.any(0) & (overflows < _MAX_OVERFLOWS))[done]
            if done.all():
                break
            state = (active, overflows, current, gaps, lengths, resting, pinned, *fixed)
            active, overflows, current, gaps, lengths, resting, pinned, *known = (a.compress(~done, -1) for a in state)
            fixed = Fixed(*known)
    return converged, final_gaps


def _look_past_poles(
    determinant: Determinant, columns: np.ndarray, roots: np.ndarray, gaps: np.ndarray, near: np.ndarray
) -> None:
    """Widens the gap of a root that meets a pole by chance, such as one of another row, to that from the other roots.

    The inverse matrix has a simple pole at such a root, and none where a pole has merely cancelled.
    """
    index, column = np.nonzero(near)
    own = roots[index, column]
    distances = abs(roots[:, column] - own).astype(float)
    distances[index, np.arange(len(index))] = np.inf
    apart = np.flatnonzero(distances.min(0) > 1e-5 * abs(own))
    if apart.size:
        sizes = determinant.inverse_sizes(own[apart, None] * (1 + np.array([1e-8j, 1e-7j])), columns[column[apart]])
        simple = apart[abs(sizes[:, 0] / sizes[:, 1] - 10) < 1]
        gaps[index[simple], column[simple]] = distances.min(0)[simple]
        # On the pole itself the matrix has no value.
        offset = determinant.arithmetic.epsilon * abs(own[simple])
        roots[index[simple], column[simple]] += np.where(abs(own[simple].imag) < offset / 2, 1j * offset, 0)


def _repulsion(
    arithmetic: Arithmetic, roots: np.ndarray, rough: np.ndarray, moving: np.ndarray, fixed: Fixed
) -> tuple[np.ndarray, np.ndarray]:
    """For the moving roots: the sum of weight / (root - point) over all other points, and the gap to the nearest.

    Float64 is enough for both, once close pairs are subtracted in full precision.
    """
    count = len(roots)
    known = np.where(fixed.weights == 0, 1e100, arithmetic.floats(fixed.points)).astype(complex, copy=False)
    points = np.concatenate([rough, known])
    real, imaginary = points.real.copy(), points.imag.copy()
    repulsion, gaps = np.empty((len(moving), roots.shape[1]), complex), np.empty((len(moving), roots.shape[1]))
    stride = max(1, _PAIRS_CHUNK // points.size)
    for first in range(0, len(moving), stride):
        block, rows = moving[first : first + stride], slice(first, first + stride)
        across, up = real[block, None] - real, imaginary[block, None] - imaginary
        across[np.arange(len(block)), block] = 1e150
        squares = across * across + up * up
        nearest, unit = squares.min(1), 1.0
        limit = 1e-12 * (real[block] ** 2 + imaginary[block] ** 2)
        if arithmetic.digits > 15 and (nearest <= limit + 1e-200).any():
            one, other, column = close = np.nonzero(squares <= limit[:, None])
            precise = np.concatenate([roots, fixed.points])
            differences = arithmetic.floats(roots[block[one], column] - precise[other, column]).astype(complex)
            across[close], up[close] = differences.real, differences.imag
            unit = 2.0 ** -min(arithmetic.digits, 400)  # keeps the squares of tiny gaps in range
            across, up = np.clip(across / unit, -1e150, 1e150), up / unit
            squares = across * across + up * up
            nearest = squares.min(1)
        weights = np.reciprocal(squares, out=squares)
        weights[:, count:] *= fixed.weights
        repulsion.real[rows] = np.einsum("ijk,ijk->ik", weights, across) / unit
        repulsion.imag[rows] = np.einsum("ijk,ijk->ik", weights, up) / -unit
        gaps[rows] = np.sqrt(nearest) * unit
    return repulsion, gaps


def _kept_on_side(arithmetic: Arithmetic, roots: np.ndarray, side: int, line: float) -> np.ndarray:
    """Reflects points that left the half-plane where the equation is analytic."""
    if not side:
        return roots
    real = arithmetic.real(roots) - line
    return np.where(side * real < 0, roots - 1.5 * real, roots)
