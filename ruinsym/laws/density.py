"""Laws that are given by a formula: their density, or their Laplace transform."""

from functools import cached_property
from typing import cast

import numpy as np
import sympy as sp

from ..algebra.constants import is_zero
from ..algebra.exp_terms import exponential_terms
from ..algebra.poles import degree
from ..errors import ModelError, Unsupported
from ..measures.base import Measure
from ..measures.rational import RationalMeasure, measure_with_atoms, split_atoms
from ..symbols import exact, s, t, x
from ..tabulation.landmarks import forms_of, landmarks
from .base import Law
from .checks import ROUNDING, Boolean, equals_one, nonnegative, within_order
from .positivity import check_terms, decaying, first_negative_sum, grid_for, values_on

QUADRATURE_ERROR = 1e-9  # how far a mass that is found numerically may miss 1
CHECK_ADVICE = "Correct it, or pass check=False to go on regardless."


class Density(Law):
    """The law with a given density on [0, oo).

    An exponential polynomial, sines and cosines included, has a rational transform and gives closed forms. Any other
    density gives numerical results.

    Parameters
    ----------
    pdf : SymPy expression
        The density, in either x or t. A term in DiracDelta is an atom.
    check : bool, default True
        Whether to check that the density is nowhere negative. Its total mass is always checked.

    Examples
    --------
    >>> import ruinsym as rs
    >>> import sympy as sp
    >>> rs.Density(sp.exp(-rs.x) * (1 - sp.cos(2 * rs.x)) * 5 / 4).mean()
    7/5
    """

    _rational: Measure | None = None  # the measure, if it is rational; the constructor needs it for its checks

    def __init__(self, pdf: sp.Expr, *, check: bool = True) -> None:
        pdf = exact(pdf, "pdf", [x, t])
        if pdf.has(x) == pdf.has(t):
            raise ModelError(f"pdf must be an expression in either x or t, but is {pdf}.")
        pdf = pdf.xreplace({t: x})
        self._define(pdf=pdf, **({} if check else {"check": False}))
        continuous, atoms = split_atoms(pdf)
        if check:
            self._assume(*(nonnegative(mass, f"The mass at {position}") for position, mass in atoms))
        if all(atom.position == 0 for atom in atoms) and (terms := exponential_terms(continuous, x)) is not None:
            highest = {term.rate: term.power + 1 for term in terms}
            within_order(sum(highest.values()), "The pdf's number of poles")
            measure = cast(RationalMeasure, measure_with_atoms(pdf))
            vars(self)["_rational"], conditions = _rational_law(measure, "pdf", check)
            self._assume(*conditions)
        elif self.parameters:
            self._assume(sp.false)  # so that it is built again, and checked, for each set of numbers
        else:
            if check and continuous != 0:
                _check_sign(continuous)
            _check_mass(measure_with_atoms(pdf).moment(0), "pdf", QUADRATURE_ERROR)

    @cached_property
    def measure(self) -> Measure:
        if self._rational is not None:
            return self._rational
        measure = measure_with_atoms(self.arguments["pdf"]).general()
        if not (measure.parts or self.parameters):
            measure = measure.times(1 / measure.moment(0))  # masses given as floats sum to 1 only up to rounding
        return measure.normalised()


class FromTransform(Law):
    """The law with a given rational Laplace transform.

    Parameters
    ----------
    expr : SymPy expression
        E[exp(-s X)], as a ratio of polynomials in s.
    check : bool, default True
        Whether to check that the density is nowhere negative. Its total mass is always checked.

    Examples
    --------
    >>> import ruinsym as rs
    >>> rs.FromTransform((2 + rs.s) / (2 * (1 + rs.s) ** 2)).pdf()
    x*exp(-x)/2 + exp(-x)/2
    """

    expr: sp.Expr
    _rational: Measure

    def __init__(self, expr: sp.Expr, *, check: bool = True) -> None:
        expr = exact(expr, "The transform", [s])
        if not expr.has(s):
            raise ModelError(f"The transform must be a function of s, but is {expr}.")
        if not expr.is_rational_function(s):
            raise Unsupported(f"The transform must be a ratio of polynomials in s, but is {expr}. Use Density instead.")
        measure = RationalMeasure.from_transform(expr)
        within_order(degree(measure.poles), "The transform's number of poles")
        vars(self)["_rational"], conditions = _rational_law(measure, "The transform's density", check)
        self._assume(*conditions)
        self._define(expr=expr, **({} if check else {"check": False}))

    @cached_property
    def measure(self) -> Measure:
        return self._rational


def _rational_law(measure: RationalMeasure, subject: str, check: bool) -> tuple[Measure, list[Boolean]]:
    """Check a rational measure. Returns it with a mass of exactly 1, and the conditions on its parameters."""
    mass = measure.moment(0)
    if not mass.is_number:
        mass = sp.S.One if is_zero(mass - 1) else sp.cancel(mass)
    conditions = [*decaying(measure), equals_one(mass)]
    if check:
        conditions += [nonnegative(measure.atom, "The mass at 0"), *check_terms(measure.terms, subject, CHECK_ADVICE)]
    else:
        conditions += [sp.Ne(weight, 0, evaluate=False) for weight, _, _ in measure.terms if not weight.is_number]
    if not mass.is_number or is_zero(mass - 1):
        return measure, conditions
    _check_mass(mass, subject, ROUNDING)
    return measure.times(1 / mass), conditions


def _check_mass(mass: sp.Expr, subject: str, tolerance: float) -> None:
    value = complex(mass.evalf(15))
    if not np.isfinite(value):
        raise ModelError(f"{subject} must integrate to 1 over [0, oo), but its integral diverges.")
    if not abs(value - 1) <= tolerance:
        shown = f"{value.real:.13g}" if abs(value.imag) < tolerance else f"{value:.6g}"
        raise ModelError(f"{subject} must integrate to 1 over [0, oo), but gives {shown}. Divide it by that number.")


def _check_sign(pdf: sp.Expr) -> None:
    """Refuse a density that is negative somewhere on a grid over all scales."""
    grid = grid_for(pdf)
    marks = landmarks(forms_of(pdf), x, grid[grid > 0][0], grid[-1])[0]  # they bracket a narrow dip
    grid = np.unique(np.concatenate([grid, marks, (marks[1:] + marks[:-1]) / 2]))
    summands = np.array([values_on(summand, x, grid) for summand in sp.Add.make_args(pdf)])
    # Rounding inside a summand cannot be seen, so a dip must also carry some probability.
    summands *= abs(summands.sum(axis=0)) * grid > 1e-15
    if found := first_negative_sum(np.ones((len(summands), 1)), summands):
        raise ModelError(f"pdf is negative at x = {grid[found[1]]:.3g}. {CHECK_ADVICE}")
