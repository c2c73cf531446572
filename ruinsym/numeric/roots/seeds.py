"""Starting points for the roots of an equation."""

import numpy as np
import sympy as sp

from ...core.kernel import kernel
from ...symbols import s
from .aberth import Fixed
from .determinant import Determinant, with_slope
from .horner_form import gathered, in_range

_GOLDEN = 0.6180339887  # the golden ratio, whose multiples spread evenly round a circle
_LARGE_CIRCLE = 12  # roots; more are worth placing on the curve where they lie
_RAYS = 128  # along which that curve is found; more place the seeds no better
_TRIAL_ROUNDS = 7  # of Newton's method, by which a try has reached a root if it is near one


def fresh_seeds(determinant: Determinant, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`: points on the seed circles, turned against each other and off the real axis."""
    rings, arithmetic = determinant.equation.rings, determinant.arithmetic
    constants = determinant.constants([value for ring in rings for value in ring[:2]])[rows]
    seeds = []
    for index, ring in enumerate(rings):
        centre, radius = constants[:, 2 * index, None], abs(constants[:, 2 * index + 1, None])
        turns = (np.arange(ring.size) + 0.1 + 0.3 * (index * _GOLDEN % 1)) / ring.size
        if (chart := determinant.equation.chart) is not None:
            seeds += determinant.at(kernel(chart), centre + radius * arithmetic.array(_circle(turns)))
        elif ring.size > _LARGE_CIRCLE and determinant.equation.balance is not None and arithmetic.dtype != object:
            balance = _own_balance(determinant, constants[0], index, rows[:1])
            seeds.append(_on_level_curve(determinant, balance, rows, centre, 2 * radius, turns))
        else:
            seeds.append(centre + radius * arithmetic.array((1 - 0.2 * (index * _GOLDEN % 1)) * _circle(turns)))
    return np.concatenate(seeds, 1)


def scattered(roots: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Roots moved in different directions, so that none sits on another, on a pole or on the real axis."""
    return roots + distances * _circle(np.arange(1, roots.shape[1] + 1) * _GOLDEN)


def refilled(determinant: Determinant, row: np.ndarray, roots: np.ndarray, fixed: Fixed) -> np.ndarray | None:
    """New seeds for one parameter point: its settled roots, and roots found beside those in place of the others.

    None if no further root is found.
    """
    side = 1 if determinant.equation.domain == "right" else -1
    steps = determinant.newton_step(roots[None], np.zeros((1, len(roots))), row)[0]
    is_settled = (abs(steps) <= 1e-9 * abs(roots)) | (roots == 0)
    if not 1 < len(known := roots[is_settled]) < len(roots):
        return None
    # Roots lie along curves, and those of a real equation in conjugate pairs.
    neighbours = known[np.argsort(abs(known[:, None] - known), 1)[:, 1:3]]
    gaps = abs(known - neighbours[:, 0])
    tries = np.concatenate([known.conj(), *(2 * known - neighbours.T)])
    tries = scattered(tries[None], 0.1 * np.resize(gaps, len(tries)))[0]
    points, weights = np.append(known, fixed.points), np.append(np.ones(len(known)), fixed.weights)
    for _ in range(_TRIAL_ROUNDS):
        if not (tries := tries[side * tries.real > 0]).size:
            return None
        steps = determinant.newton_step(tries[None], (weights / (tries[:, None] - points)).sum(1)[None], row)[0]
        tries = tries - steps
    for candidate in tries[(abs(steps) <= 1e-5 * abs(tries)) & (side * tries.real > 0)]:
        if len(known) < len(roots) and abs(known - candidate).min() > 1e-4 * abs(candidate):
            known = np.append(known, candidate)
    return np.append(known, roots[~is_settled])[: len(roots)] if len(known) > is_settled.sum() else None


def _circle(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns)


def _own_balance(determinant: Determinant, constants: np.ndarray, index: int, row: np.ndarray) -> sp.Expr:
    """The balance for one of several nested circles, whose roots lie where its own pole balances the outer ones."""
    equation, centres, radii = determinant.equation, constants[::2], abs(constants[1::2])
    balance, is_large = gathered(equation.balance), np.array([ring.size > _LARGE_CIRCLE for ring in equation.rings])
    is_close = is_large & (abs(centres - centres[index]) < 1.9 * np.maximum(radii, radii[index]))
    if is_close.sum() < 2:
        return balance
    powers = [power for power in balance.atoms(sp.Pow) if power.has(s) and power.exp.is_negative]
    bases = np.concatenate(determinant.at(kernel(*(power.base for power in powers)), centres[None], row))

    def without(rings: np.ndarray) -> sp.Expr:
        return balance.xreplace({power: 0 for power, values in zip(powers, bases) if (abs(values[rings]) < 1e-9).any()})

    inner = is_close & (radii < radii[index])
    outer = without(inner | (np.arange(len(radii)) == index))
    return (without(inner) - outer) / (1 - outer)


def _on_level_curve(
    determinant: Determinant,
    balance: sp.Expr,
    rows: np.ndarray,
    centre: np.ndarray,
    reach: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    """Points where the balance has modulus 1, at equal steps of its phase.

    From a mere circle, Aberth's iteration needs as many rounds as the ring has roots.
    """
    function = kernel(in_range(balance))
    rays = np.linspace(0, 1, _RAYS + 1)
    directions = reach * _circle(rays)
    depth, stride = np.full(directions.shape, -16.0), 16.0
    while (stride := stride / 2) > 0.02 / len(turns):
        value = determinant.at(function, centre + directions * np.exp(depth), rows)[0]
        depth += np.where(abs(value) < 1, -stride, stride)
    curve = directions * np.exp(depth)
    value, slope = determinant.at(with_slope(balance), centre + curve, rows)
    speed = np.nan_to_num(abs(slope / value).astype(float), nan=1.0, posinf=1.0)
    phase = np.cumsum(abs(np.diff(curve)).astype(float) * (speed[:, 1:] + speed[:, :-1]), 1)
    angles = np.array([np.interp(turns * row[-1], np.r_[0, row], rays) for row in phase])
    depths = np.array([np.interp(angle, rays, row) for angle, row in zip(angles, depth)])
    return centre + reach * _circle(angles) * np.exp(depths)
