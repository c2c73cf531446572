"""The Lundberg equation of a model, and its roots."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.indexed import ranking
from ..derive.lundberg import Lundberg
from ..derive.lundberg_roots import roots_on
from ..errors import ModelError
from ..formula.formula import Formula
from ..laws.checks import nonnegative
from ..measures.unspecified import shown
from ..numeric.evaluator import Evaluator
from ..process.long_run import closed_classes
from ..symbols import s
from . import recipes
from .arguments import read_delta
from .base import Declared

_LARGEST_WRITTEN_OUT = 4


class LundbergRoots:
    """The roots of a Lundberg equation, nearest the imaginary axis first and with repeats.

    They are complex arrays, or tuples of Formulas while parameters are free.
    """

    def __init__(self, model: Declared, delta: sp.Expr) -> None:
        self._model, self._delta = model, delta
        self._master = recipes.master_of(model._process.ordinary, delta)
        if delta == 0 and any(each.stands_still for each in closed_classes(self._master.process)):
            raise ModelError("The surplus can stop for good, so at delta = 0 every s is a root. Give a positive delta.")

    @cached_property
    def right(self) -> np.ndarray | tuple[Formula, ...]:
        """With a positive real part, and 0 unless the loading is negative."""
        return self._on("right")

    @cached_property
    def left(self) -> np.ndarray | tuple[Formula, ...]:
        """With a negative real part, and 0 unless the loading is positive."""
        return self._on("left")

    def plot(self, ax: Any = None) -> Any:
        """Draw the roots in the complex plane, and return the Matplotlib `Axes`."""
        from ..formula.plot import plot_roots

        return plot_roots(self._known, ax)

    def __repr__(self) -> str:
        return f"Roots({', '.join(f'{side}={roots!r}' for side, roots in self._known.items())})"

    @property
    def _known(self) -> dict[str, Any]:
        sides = [side for side in ("right", "left") if self._master.equation.domain in ("plane", side)]
        return {side: getattr(self, side) for side in sides}

    def _on(self, side: str) -> np.ndarray | tuple[Formula, ...]:
        family, count = roots_on(self._master, side)
        if self._model.parameters or self._delta.free_symbols:
            ask = self._model._ask
            return tuple(ask(recipes.lundberg_root, delta=self._delta, side=side, place=k) for k in range(count))
        if family is None:
            return np.empty(0, complex)
        (found,), _ = Evaluator(self._master.plan.finish(family.name), digits=13).constants(family.point)
        roots = found.astype(complex)
        roots = np.where(abs(roots.imag) < 1e-13 * abs(roots), roots.real, roots) + 0.0
        return roots[np.argsort(ranking(roots))]


class LundbergMethods(Declared):
    def lundberg_equation(self, delta: Any = 0) -> sp.Eq:
        """The equation in s. For one state without volatility it is E[exp((c s - delta) W - s X)] = 1.

        With several states it says that the matrix of those means, less the identity, has determinant 0.

        >>> import ruinsym as rs
        >>> rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2).lundberg_equation()
        Eq(1/((1 - 2*s)*(s + 1)), 1)
        """
        nonnegative(delta := read_delta(delta), "delta")
        step = shown(Lundberg(self._process.ordinary, delta).step_transform).applyfunc(_over_rates)
        if step.rows == 1:
            return sp.Eq(step[0], 1, evaluate=False)
        difference = sp.eye(step.rows) - step
        if step.rows > _LARGEST_WRITTEN_OUT:
            return sp.Eq(sp.Determinant(sp.ImmutableMatrix(difference)), 0, evaluate=False)
        # The entries are hidden, so that the determinant does not multiply them out.
        hidden = {entry: sp.Dummy() for entry in difference if not entry.is_number}
        determinant = difference.applyfunc(lambda entry: hidden.get(entry, entry)).det(method="laplace")
        return sp.Eq(determinant.xreplace({dummy: entry for entry, dummy in hidden.items()}), 0, evaluate=False)

    def lundberg_roots(self, delta: Any = 0) -> LundbergRoots:
        """The roots `.right` and `.left` of the imaginary axis."""
        return LundbergRoots(self, read_delta(delta))

    def adjustment_coefficient(self, delta: Any = 0) -> Formula:
        """R > 0, the rate at which ruin gets less likely with the surplus; -R is the nearest root on the left.

        >>> import ruinsym as rs
        >>> float(rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2).adjustment_coefficient())
        0.5
        """
        coefficient = self._ask(recipes.adjustment_coefficient, delta=read_delta(delta))
        if not coefficient.parameters and coefficient._source.derived.plan.preconditions:
            float(coefficient)  # only numbers tell whether there is a root
        return coefficient


def _over_rates(transform: sp.Expr) -> sp.Expr:
    """With each 1 / (1 + s/rate) written as rate / (rate + s), as papers have it."""

    def cleared(power: sp.Pow) -> sp.Expr:
        numerator, denominator = power.base.as_numer_denom()
        return sp.expand_mul(numerator) ** power.exp * denominator**-power.exp

    return transform.replace(
        lambda node: node.is_Pow and node.base.is_Add and node.exp.is_Integer and node.has(s), cleared
    )
