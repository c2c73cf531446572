"""The built-in law that a user's subclass of `Law` stands for. It makes the checks of sign and mass."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy as sp

from ..algebra.constants import is_zero
from ..errors import ModelError
from ..measures.densities import Atomic
from ..symbols import exact, s, x
from .base import DEFINING_METHODS, GETS_SYMBOLS, Law
from .checks import required
from .density import CHECK_ADVICE, QUADRATURE_ERROR, Density, FromTransform
from .discrete import AtomicLaw, Constant, Discrete, Geometric, MassFunction
from .mixture import Mixture

_MAX_LISTED = 1000  # masses that are written out exactly, which gives closed forms but takes time


class _AtomicMixture(Mixture, AtomicLaw):
    def _mass(self, at: sp.Expr) -> sp.Expr:
        return sp.Add(*(weight * law.pdf(at) for weight, law in self.flattened))

    def _generating_function(self, at: sp.Expr) -> sp.Expr:
        return sp.Add(*(weight * law.generating_function(at) for weight, law in self.arguments["components"]))


class _CheckedMassFunction(MassFunction):
    def __init__(self, formula: sp.Expr, start: sp.Expr, end: sp.Expr) -> None:
        super().__init__(formula, start, end)
        if self.parameters:
            self._assume(sp.false)  # so that it is built again, and checked, for each set of numbers
            return
        table = Atomic(formula, start=start, end=end).table()
        if (negative := table.points[table.masses < 0]).size:
            raise ModelError(f"The mass at {negative[0]:g} is negative.")
        total = table.masses.sum()
        required(abs(total - 1) <= QUADRATURE_ERROR, f"The masses must sum to 1, but sum to {total:.13g}.")


def _from_masses(law: Any) -> Law:
    masses = _called(law.masses, x)
    if isinstance(masses, Mapping):
        return Discrete(masses)
    formula = exact(masses, "The mass function", [x])
    support = law.support() if hasattr(law, "support") else (0, sp.oo)
    start, end = (sp.oo if each == sp.oo else exact(each, "An end of the support") for each in support)
    required(
        start.is_Integer and (end.is_Integer or end == sp.oo) and 0 <= start <= end,
        f"Its support must be two integers with 0 <= start <= end, where end may be oo, but is ({start}, {end}).",
    )
    if end - start < _MAX_LISTED:
        return Discrete({amount: formula.subs(x, amount) for amount in range(start, end + 1)})
    # The solution in discrete time divides by the first mass, so the law has to start where that is not 0.
    first = next((amount for amount in range(start, start + _MAX_LISTED) if formula.subs(x, amount) != 0), None)
    required(first is not None, f"Its first {_MAX_LISTED} masses are 0. Say where they begin with support(self).")
    p = formula.subs(x, first)
    if first in (0, 1) and end == sp.oo and _is_geometric(formula, p):
        return Geometric(p=p) if first else _AtomicMixture([(p, Constant(0)), (1 - p, Geometric(p=p))])
    return _CheckedMassFunction(formula, sp.Integer(first), end)


def _is_geometric(formula: sp.Expr, first_mass: sp.Expr) -> bool:
    ratio = sp.powsimp(formula.subs(x, x + 1) / formula).expand(power_exp=True)
    return not ratio.has(x) and is_zero(first_mass + ratio - 1)


def _called(method: Callable[..., Any], variable: sp.Symbol) -> Any:
    try:
        result = method(variable) if inspect.signature(method).parameters else method()
    except TypeError as error:
        raise ModelError(f"Its {method.__name__} failed: {error}. {GETS_SYMBOLS}") from error
    required(result is not None, f"Its {method.__name__} returns nothing.")
    return result


def _built(build: Callable[[Any], Law], law: Law) -> Law:
    """The result of `build(law)`, whose errors are made to name the user's law."""
    try:
        return build(law)
    except ModelError as error:
        raise ModelError(f"{law!r} is not valid. {str(error).removesuffix(CHECK_ADVICE).strip()}") from error.__cause__


DEFINING_METHODS.update(
    density=partial(_built, lambda law: Density(_called(law.density, x))),
    laplace_transform=partial(_built, lambda law: FromTransform(_called(law.laplace_transform, s))),
    masses=partial(_built, _from_masses),
)
