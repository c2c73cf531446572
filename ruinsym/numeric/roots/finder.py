"""All roots of an unexpanded equation at once, at one parameter point or many."""

from typing import NamedTuple

import numpy as np

from ...core.arithmetic import Arithmetic
from ...core.budget import budget
from ..linear import LARGE
from .aberth import Fixed, iterate
from .determinant import Determinant
from .seeds import fresh_seeds, refilled, scattered

_PILOT_SPACING = 16  # in a batch, one parameter point in so many is solved from scratch
_MAX_SECONDS = 12  # for one search in multiprecision; more would answer a few more models, after a long wait
_MAX_MENDED, _MAX_MENDINGS = 64, 3  # parameter points, and tries at each; mending runs one point at a time


class Found(NamedTuple):
    """The outcome of a search."""

    roots: np.ndarray  # one row for each parameter point; the right roots come first
    converged: np.ndarray  # by row: every root is settled, and apart from the other roots and the poles
    gaps: np.ndarray  # from each root to the nearest root or pole
    arithmetic: Arithmetic

    def put(self, rows: np.ndarray | list[int], better: "Found") -> None:
        """Overwrites these rows with the outcome of another search."""
        self.roots[rows], self.converged[rows], self.gaps[rows] = better.roots, better.converged, better.gaps


def find_roots(determinant: Determinant, earlier: Found | None = None) -> Found:
    """The roots, in the same order as an `earlier` result as far as that was right."""
    arithmetic, equation = determinant.arithmetic, determinant.equation
    message = (
        f"The search for {equation.right_count + equation.left_count} roots in {arithmetic.digits} digits was given "
        "up. Roots that repeat or crowd are costly: merge states that are alike, or use laws of lower order."
    )
    with budget(_MAX_SECONDS * max(1, arithmetic.digits / 200) if arithmetic.dtype == object else np.inf, message):
        search, rows = _RootSearch(determinant), np.arange(determinant.rows)
        if earlier is not None:
            found = search.run(rows, _restarted(determinant, earlier), are_near=bool(earlier.converged.all()))
            if not determinant.perturbed:
                # A root that is mere noise beside its neighbour can give a result that is both stable and wrong.
                moved = abs(found.roots - earlier.roots) > 0.01 * found.gaps
                found.converged[earlier.converged & moved.any(1)] = False
        elif len(rows) > 8 * _PILOT_SPACING:
            found = _by_continuation(search, rows)
        else:
            found = search.afresh(rows)
    # Roots are classified by rank and not by sign, so one at or next to 0 falls where the count needs it.
    count, parts = equation.right_count, arithmetic.floats(found.roots).real
    if count in (0, parts.shape[1]) or (parts[:, :count].min(1) >= parts[:, count:].max(1)).all():
        return found
    order = np.argsort(np.argsort(np.argsort(-parts, 1, kind="stable"), 1) >= count, 1, kind="stable")
    roots, gaps = (np.take_along_axis(each, order, 1) for each in (found.roots, found.gaps))
    return found._replace(roots=roots, gaps=gaps)


class _RootSearch:
    """Runs Aberth's iteration with what is known beforehand: the poles, and whether 0 is a root."""

    def __init__(self, determinant: Determinant) -> None:
        self.determinant, equation = determinant, determinant.equation
        poles = [pole for pole, _ in equation.poles]
        far_side = -equation.rings[0].centre * 101 / 100
        constants = determinant.constants([equation.shift, equation.side_of_zero, *poles, far_side, 0]).T
        shift, side_of_zero = determinant.arithmetic.floats(constants[:2])
        has_zero = abs(shift) < 1e-9 if determinant.perturbed else shift == 0
        is_sought = {"plane": True, "right": side_of_zero.real >= 0, "left": side_of_zero.real <= 0}[equation.domain]
        # Transforms of any shape have their limits at 0 at hand, but would cancel in high powers of a perturbed root.
        is_simple = determinant.perturbed and equation.domain == "right" and equation.zeros == 1
        self.restores_zero = is_simple & (shift == 0) & (side_of_zero.real > 0)
        self.pins_zero = has_zero & is_sought & (not determinant.perturbed)

        # A root at 0 that is not sought is divided out. One on the far side replaces it, to keep the degree.
        divided_out = (has_zero & ~np.asarray(is_sought)).astype(float)
        of_poles = [np.full(determinant.rows, -order) for _, order in equation.poles]
        weights = np.array([*of_poles, -divided_out, divided_out])
        used = weights.any(1)
        self.fixed = Fixed(constants[2:][used], weights[used])
        self._divides = bool(divided_out.any())

    def afresh(self, rows: np.ndarray) -> Found:
        """The roots at these parameter points, from the equation's seed circles."""
        determinant, seeds = self.determinant, fresh_seeds(self.determinant, rows)
        if len(determinant.equation.matrix) >= LARGE:
            # Most rounds go into sharing out the roots, and those of the diagonal have nearly the same places.
            roots, fixed = seeds.T.copy(), self.fixed.chosen(rows)
            gaps = iterate(determinant.diagonal(), rows, roots, np.zeros(roots.shape, bool), fixed)[1].T
            sizes = abs(determinant.arithmetic.floats(roots.T)).astype(float)
            moved = scattered(roots.T, 0.2 * np.clip(gaps, 0.02 * sizes, sizes))
            seeds = np.where(np.isfinite(sizes).all(1, keepdims=True), moved, seeds)
        found = self.run(rows, seeds)
        if determinant.equation.domain != "plane" and seeds.shape[1] > 2 and seeds.dtype != object:
            for place in np.flatnonzero(~found.converged)[:_MAX_MENDED]:
                self._mend(found, place, rows[place : place + 1])
        return found

    def _mend(self, found: Found, place: int, row: np.ndarray) -> None:
        """Roots beyond the half-plane can lure a few points away, which then start again beside the others."""
        fixed = self.fixed.chosen(row)
        for _ in range(_MAX_MENDINGS):
            if found.converged[place] or (seeds := refilled(self.determinant, row, found.roots[place], fixed)) is None:
                return
            found.put([place], self.run(row, seeds[None], are_near=True))

    def run(self, rows: np.ndarray, seeds: np.ndarray, are_near: bool = False) -> Found:
        """The roots at these parameter points, from seeds of which the caller may know that they `are_near`."""
        roots, arithmetic = seeds.T.copy(), self.determinant.arithmetic
        pinned, sizes = np.zeros(roots.shape, bool), abs(arithmetic.floats(roots).astype(complex, copy=False))
        for _ in range(self.determinant.equation.zeros if self.pins_zero.any() else 0):
            nearest = sizes.argmin(0), np.arange(len(rows))
            pinned[nearest], sizes[nearest] = self.pins_zero[rows], np.inf
        roots[pinned] = 0
        fixed = self.fixed.chosen(rows)
        if self._divides and not are_near:
            # From afar, a singularity next to 0 can hide that root, and dividing by it then throws the others off.
            iterate(self.determinant, rows, roots, pinned, Fixed(*(each[:-2] for each in fixed)))
        converged, gaps = iterate(self.determinant, rows, roots, pinned, fixed)
        if len(self.determinant.equation.matrix) == 1:
            converged &= pinned.sum(0) < 2  # a double root, whose members only the perturbation can part
        if (back := np.flatnonzero(self.restores_zero[rows])).size:
            roots[abs(roots[:, back]).argmin(0), back] = arithmetic.array(0)[()]
        return Found(roots.T, converged, gaps.T, arithmetic)


def _by_continuation(search: _RootSearch, rows: np.ndarray) -> Found:
    """Solves a few pilot points from scratch, and starts the others from the roots of the nearest pilot."""
    chosen = rows[_PILOT_SPACING // 2 :: _PILOT_SPACING]
    pilots = search.afresh(chosen)
    nearest = np.minimum(rows // _PILOT_SPACING, len(chosen) - 1)
    # Newton's method on a real equation never leaves the real axis, so the seeds must.
    found = search.run(rows, scattered(pilots.roots, 1e-3 * np.minimum(pilots.gaps, abs(pilots.roots)))[nearest])
    if (failed := np.flatnonzero(~found.converged)).size:
        found.put(failed, search.afresh(failed))
    return found


def _restarted(determinant: Determinant, earlier: Found) -> np.ndarray:
    """Seeds for a higher precision: the earlier roots, moved a little."""
    arithmetic, before = determinant.arithmetic, earlier.arithmetic
    roots, sizes = arithmetic.array(earlier.roots), abs(before.floats(earlier.roots).astype(complex, copy=False))
    if earlier.converged.all() and not (determinant.perturbed and before.dtype != object):
        # A root at which the equation rounds to 0 stays where it starts, so the start must differ visibly.
        visibly = max(10.0 ** (-0.45 * before.digits), 1e-300) * np.minimum(sizes, earlier.gaps)
        if before.dtype != object and arithmetic.dtype == object:
            visibly = 0  # here the earlier rounding is visible enough
        return scattered(roots, visibly + max(8 * float(before.epsilon), 1e-300) * sizes)
    least = np.where(sizes > 0, sizes, np.inf).min(1, keepdims=True)
    moved = scattered(roots, 1e-9 * np.where(sizes == 0, np.where(least < np.inf, least, 1), sizes))
    usable = np.isfinite(sizes).all(1, keepdims=True)
    return moved if usable.all() else np.where(usable, moved, fresh_seeds(determinant, np.arange(len(roots))))
