"""All roots of an unexpanded equation at once, by Aberth's iteration."""

from typing import NamedTuple

import numpy as np

from ..arithmetic import Arithmetic
from .determinant import Determinant
from .seeds import fresh_seeds, shaken

_PAIRS_AT_ONCE = 2**20


class Found(NamedTuple):
    roots: np.ndarray  # one row for each parameter point; the right roots come first
    converged: np.ndarray  # by row: every root is settled, and apart from the other roots and the poles
    arithmetic: Arithmetic


def find_roots(determinant: Determinant, earlier: Found | None = None) -> Found:
    """The roots, in the same order as an `earlier` result in a lower precision as far as that was right."""
    equation, arithmetic = determinant.equation, determinant.arithmetic
    constants = determinant.constants([equation.shift, equation.side_of_zero, *(pole for pole, _ in equation.poles)])
    shift, side_of_zero = arithmetic.floats(constants[:, :2]).T
    has_zero = (shift == 0) if not determinant.nudged else abs(shift) < 1e-9
    zero_is_sought = {"plane": True, "right": side_of_zero.real >= 0, "left": side_of_zero.real <= 0}[equation.domain]

    # A root at 0 that is not sought is divided out. A root on the far side replaces it, to keep the growth at infinity.
    far_side = -determinant.constants([equation.rings[0].centre]) * 1.01
    fixed = np.concatenate([constants[:, 2:], far_side, constants[:, :1] * 0], 1)
    weights = np.tile([-order for _, order in equation.poles] + [0, 0], (determinant.rows, 1))
    weights[:, -1] = has_zero & ~np.asarray(zero_is_sought)
    weights[:, -2] = -weights[:, -1]

    roots = _starting_points(determinant, earlier)
    pinned = np.zeros(roots.shape, bool)
    if not determinant.nudged:
        nearest = np.argsort(abs(roots), 1)[:, : equation.zeros]
        np.put_along_axis(pinned, nearest, (has_zero & zero_is_sought)[:, None], 1)
        roots[pinned] = 0
    converged = _iterate(determinant, roots, pinned, fixed, weights)
    return Found(_right_first(arithmetic, roots, equation.right_count), converged, arithmetic)


def _starting_points(determinant: Determinant, earlier: Found | None) -> np.ndarray:
    if earlier is None:
        return fresh_seeds(determinant)
    arithmetic = determinant.arithmetic
    roots = arithmetic.array(earlier.roots).copy()
    usable = np.isfinite(arithmetic.floats(roots)).all(1, keepdims=True)
    if earlier.converged.all() and not (determinant.nudged and earlier.arithmetic.dtype != object):
        # A root at which the equation rounds to 0 stays where it starts, so the start must differ visibly.
        return shaken(roots, 10.0 ** -min(0.45 * earlier.arithmetic.digits, 300))
    sizes = abs(arithmetic.floats(roots))
    least = np.where(sizes > 0, sizes, np.inf).min(1, keepdims=True)
    moved = shaken(np.where(sizes == 0, np.where(least < np.inf, least, 1) * 1e-9, roots), 1e-9)
    return moved if usable.all() else np.where(usable, moved, fresh_seeds(determinant))


def _iterate(
    determinant: Determinant, roots: np.ndarray, pinned: np.ndarray, fixed: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Improves `roots` in place, and says which rows converged."""
    arithmetic, size = determinant.arithmetic, roots.shape[1]
    side = {"plane": 0, "right": 1, "left": -1}[determinant.equation.domain]
    tolerance, resolution = (max(10.0 ** (-share * arithmetic.digits), 1e-300) for share in (0.53, 0.6))
    rounding, is_matrix = 4 * float(arithmetic.epsilon), len(determinant.equation.matrix) > 1
    weights = np.concatenate([np.ones(roots.shape), weights], 1)
    converged, overflows = np.zeros(len(roots), bool), np.zeros(len(roots), int)
    active, last_lengths = np.arange(len(roots)), np.where(pinned, 0, np.inf)
    for _ in range(60 + size // 2 + (6 * arithmetic.digits if determinant.nudged else 0)):
        current = roots[active]
        repulsion, gaps = _repulsion(arithmetic, current, fixed[active], weights[active])
        sizes = abs(arithmetic.floats(current))
        small = tolerance * np.minimum(gaps, sizes) + rounding * sizes
        moving = ~((last_lengths[active] <= small) | pinned[active]).all(0)
        steps = current * 0
        if moving.any():
            steps[:, moving] = determinant.newton_step(
                current[:, moving], arithmetic.array(repulsion[:, moving]), active
            )
        steps[pinned[active]] = 0
        lengths = last_lengths[active] = np.where(moving, abs(arithmetic.floats(steps)), last_lengths[active])
        lost = ~np.isfinite(lengths)
        on_pole = lost & (gaps <= rounding * sizes)
        steps[lost] = current[lost] * np.where(on_pole[lost], 0, 0.05j)
        roots[active] = _kept_on_side(arithmetic, current - steps, side)

        # The null vectors of a matrix can go wrong unnoticed at a root that meets another root or a pole.
        crowded = (gaps <= resolution * sizes) & (is_matrix | (gaps == 0) & ~on_pole)
        settled = on_pole | (lengths <= small)
        overflows[active] += (lost & ~on_pole).any(1)
        converged[active] = (settled & ~crowded).all(1)
        active = active[~(settled | crowded).all(1) & (overflows[active] < 6)]
        if not active.size:
            break
    roots[overflows >= 6] = np.nan
    return converged


def _repulsion(
    arithmetic: Arithmetic, roots: np.ndarray, fixed: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of weight / (root - point) over the other roots and the fixed points, and the gap to the nearest.

    Float64 is enough for both, once close pairs are subtracted in full precision.
    """
    points = np.concatenate([roots, fixed], 1)
    rough = arithmetic.floats(points).astype(complex, copy=False)
    repulsion, gaps = np.empty(roots.shape, complex), np.empty(roots.shape)
    stride = max(1, _PAIRS_AT_ONCE // points.size)
    for first in range(0, roots.shape[1], stride):
        block = np.arange(first, min(first + stride, roots.shape[1]))
        differences = rough[:, block, None] - rough[:, None, :]
        differences[:, block - first, block] = np.inf
        differences[:, :, -2:][weights[:, -1] == 0] = np.inf
        distances = abs(differences)
        if arithmetic.digits > 15:
            row, one, other = close = np.nonzero(distances < 1e-6 * abs(rough[:, block, None]))
            differences[close] = arithmetic.floats(roots[row, one + first] - points[row, other])
            distances[close] = abs(differences[close])
        repulsion[:, block] = (weights[:, None, :] / differences).sum(2)
        gaps[:, block] = distances.min(2)
    return repulsion, gaps


def _kept_on_side(arithmetic: Arithmetic, roots: np.ndarray, side: int) -> np.ndarray:
    """Reflects points that left the half-plane where the equation is analytic."""
    if not side:
        return roots
    real = arithmetic.real(roots)
    return np.where(side * real < 0, roots - 1.5 * real, roots)


def _right_first(arithmetic: Arithmetic, roots: np.ndarray, right_count: int) -> np.ndarray:
    """Classifies by rank and not by sign, so a root at or next to 0 falls where the count needs it."""
    rank = np.argsort(np.argsort(-arithmetic.floats(roots).real, 1, kind="stable"), 1)
    return np.take_along_axis(roots, np.argsort(rank >= right_count, 1, kind="stable"), 1)
