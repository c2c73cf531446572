"""Checks that a density is nowhere negative."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..algebra.constants import is_real, real_part
from ..algebra.exp_terms import Terms
from ..core.arithmetic import DOUBLE
from ..core.kernel import kernel
from ..errors import ModelError
from ..measures.base import Measure
from ..measures.rational import RationalMeasure
from ..symbols import x
from .checks import ROUNDING, Boolean, positive
from .sign_change import first_negative

DensityAndAtoms = tuple[sp.Expr, Sequence[tuple[sp.Expr, sp.Expr]]]

# Amounts and times come in any unit, so the grid spans all scales, and is fine at each of them.
_SCALES = np.geomspace(1e-12, 1e15, 1621)


def check_terms(terms: Terms, subject: str, advice: str) -> list[Boolean]:
    """Refuse a negative exponential polynomial; with parameters, give conditions that rule it out."""
    if not all(term.weight.is_number and term.rate.is_number for term in terms):
        return positive_terms(terms)
    if (point := first_negative(terms)) is not None:
        raise ModelError(f"{subject} turns negative beyond x = {round_position(point)}. {advice}")
    return []


def positive_terms(terms: Terms) -> list[Boolean]:
    """That each term is positive by itself, or false if one cannot be."""
    if any(rate.has(sp.I) or (rate.is_number and not is_real(rate)) or weight.is_negative for weight, _, rate in terms):
        return [sp.false]
    conditions = [sp.Gt(weight, 0, evaluate=False) for weight, _, _ in terms if not weight.is_number]
    unsure = (rate for _, _, rate in terms if not is_real(rate))
    return conditions + [sp.Eq(sp.im(rate, evaluate=False), 0, evaluate=False) for rate in unsure]


def decaying(measure: RationalMeasure) -> list[Boolean]:
    """That the rates have positive real parts, and that no poles meet or cancel."""
    rates = (real_part(rate) for rate, _ in measure.poles if not rate.is_number)
    return [*(positive(rate, "Each rate of the density") for rate in rates), *measure.shape_conditions]


def round_position(point: float) -> str:
    return f"{point:.3g}"


def grid_for(*expressions: sp.Expr, step: int = 1) -> np.ndarray:
    """Points on all scales, and on both sides of each number in a condition, where a piece may begin or end."""
    conditions = set().union(*(e.atoms(sp.core.relational.Relational, sp.Heaviside) for e in expressions))
    ends = np.unique([0.0, *(abs(float(number)) for c in conditions for number in c.atoms(sp.Rational))])
    between = ends[:-1, None] + np.diff(ends)[:, None] * np.linspace(1e-9, 1 - 1e-9, 1 + 64 // step)
    return np.unique(np.concatenate([_SCALES[::step], between.ravel(), ends[1:] * (1 + 1e-9)]))


def values_on(expression: sp.Expr, variable: sp.Symbol, grid: np.ndarray) -> np.ndarray:
    """Float values, good enough for signs; overflow, which says nothing of them, counts as 0."""
    (values,) = kernel(expression)(DOUBLE, {variable: DOUBLE.array(grid)})
    return np.nan_to_num(np.broadcast_to(np.real(values), grid.shape), nan=0, posinf=0, neginf=0)


def first_negative_sum(rows: np.ndarray, columns: np.ndarray) -> tuple[int, int] | None:
    """The first entry of rows.T @ columns that is negative beyond the rounding of its summands."""
    with np.errstate(all="ignore"):
        negative = rows.T @ columns < -1e3 * ROUNDING * (abs(rows).T @ abs(columns)) - 1e-290
    found = np.argwhere(negative)
    return (int(found[0, 0]), int(found[0, 1])) if len(found) else None


def masses_on_grid(measures: Sequence[Measure], step: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Points, and for each measure a row: its density at the first points, and its atoms at the others."""
    atoms = [
        [(sp.S.Zero, measure.atom)] if isinstance(measure, RationalMeasure) else measure.general().atoms
        for measure in measures
    ]
    return sampled([(measure.density(x), own) for measure, own in zip(measures, atoms)], step)


def sampled(parts: Sequence[DensityAndAtoms], step: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for measures that are given by their densities and atoms."""
    densities, atoms = zip(*parts)
    grid = grid_for(*densities, step=step)
    masses: dict[float, np.ndarray] = {}
    for row, own in enumerate(atoms):
        for position, mass in own:
            masses.setdefault(float(position), np.zeros(len(parts)))[row] += float(mass)
    columns = np.column_stack([np.array([values_on(density, x, grid) for density in densities]), *masses.values()])
    return np.concatenate([grid, list(masses)]), columns
