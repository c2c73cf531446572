"""The renewal equation of a model, as a result."""

from dataclasses import dataclass, fields
from functools import cached_property

import sympy as sp

from ..symbols import t, u, v, y, z
from .formula import Formula


@dataclass(frozen=True, eq=False)
class RenewalEquation:
    """The defective renewal equation of a Gerber-Shiu function m, as `model.renewal_equation()` returns it.

    It reads m(u) = weight * (the convolution of m and ladder_density at u) + forcing(u).

    Parameters
    ----------
    weight : Formula
        The discounted probability that the surplus ever falls below its starting level.
    ladder_density : Formula
        The proper density, in y, of the discounted first fall below that level. In discrete time, its masses.
    forcing : Formula
        In u: the expected discounted penalty on the paths where that first fall causes ruin.
    is_delayed : bool, default False
        If true, the left side is the delayed model's function m_d, and the convolved m is the ordinary model's.
    least_whole_height : int, optional
        In discrete time, the least ladder height, at which the sum of the convolution starts.

    Examples
    --------
    >>> import ruinsym as rs
    >>> renewal = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2).renewal_equation()
    >>> renewal.weight.expr, renewal.ladder_density.expr, renewal.forcing.expr
    (1/2, exp(-y), exp(-u)/2)
    """

    weight: Formula
    ladder_density: Formula
    forcing: Formula
    is_delayed: bool = False
    least_whole_height: int | None = None

    @cached_property
    def equation(self) -> sp.Eq:
        """The equation with the three formulas written out."""
        (weight, density, forcing), _ = self._written
        m, first = sp.Function("m"), self.least_whole_height
        operator, limits = (sp.Integral, (y, 0, u)) if first is None else (sp.Sum, (y, first, u))
        convolved = sp.Add(*(operator(m(u - y) * part, limits) for part in _with_few_cases(density)))
        left = sp.Function("m_d") if self.is_delayed else m
        return sp.Eq(left(u), weight * convolved + forcing, evaluate=False)

    @property
    def definitions(self) -> dict[sp.Expr, sp.Eq]:
        """From each named root or constant of `equation` to the equation that fixes it."""
        return dict(self._written[1])

    @cached_property
    def _written(self) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Eq]]:
        parts = [self.weight, self.ladder_density, self.forcing]
        if not any(part.definitions for part in parts):
            return [part.expr for part in parts], {}
        # Written apart, they could use one name for different things. So they form one sum, tagged by unused variables.
        joined = self.weight * t + self.ladder_density * z + self.forcing * v
        marks = (t, z, v)
        return [
            joined.expr.xreplace({each: sp.S(int(each == mark)) for each in marks}) for mark in marks
        ], joined.definitions

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return f"RenewalEquation({self.equation})"

    def _repr_latex_(self) -> str:
        from ..display.showing import for_a_notebook
        from ..display.typeset.lines import Line

        return for_a_notebook([Line.of(self.equation)])


def _with_few_cases(density: sp.Expr) -> list[sp.Expr]:
    """Parts that add up to the density, each with at most one Piecewise. Point masses share one.

    Inside a Sum or an Integral, SymPy folds n Piecewise terms into 2**n cases, most of them impossible.
    """
    scale, total = density.as_independent(y, as_Add=False)
    terms = sp.Add.make_args(total)
    pieces = [sp.piecewise_fold(term) for term in terms if term.has(sp.Piecewise)]
    if len(pieces) < 2:
        return [density]
    masses = {each.args[0].cond: each for each in pieces if _is_point_mass(each)}
    atoms = sp.Piecewise(*(masses[point].args[0] for point in sp.ordered(masses)), (0, True))
    smooth = sp.Add(*(term for term in terms if not term.has(sp.Piecewise)))
    parts = [atoms, smooth, *(each for each in pieces if each not in masses.values())]
    return [scale * part for part in parts if part != 0]


def _is_point_mass(term: sp.Expr) -> bool:
    if not term.is_Piecewise or term.args[1:] != ((0, True),):
        return False
    where = term.args[0].cond
    return isinstance(where, sp.Eq) and where.lhs == y and where.rhs.is_number
