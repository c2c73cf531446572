"""What every law on [0, oo) offers, given its measure."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..core.kernel import evaluate
from ..core.safe_latex import safe_latex
from ..core.value import Value
from ..errors import ModelError
from ..measures.base import Measure
from ..measures.rational import RationalMeasure
from ..symbols import VARIABLES, exact, s, x
from .arrays import Kind, accurate_values, gamma_sum
from .checks import Boolean, nonnegative, open_conditions, positive, probabilities, required

__all__ = ["Assuming", "Law", "as_law", "nonnegative", "positive", "probabilities", "required"]

_BELOW_ZERO = {"pdf": 0, "cdf": 0, "sf": 1}
_AT_INFINITY = {"pdf": 0, "cdf": 1, "sf": 0}


class Assuming(Value):
    """A value whose checks may have to wait until its parameters get numbers.

    `assumptions` are relationals that suffice for it to be valid, and to keep the shape that it has with free symbols.
    Where they fail, `subs` decides.
    """

    assumptions: tuple[Boolean, ...] = ()

    def _assume(self, *conditions: Boolean) -> None:
        vars(self)["assumptions"] = open_conditions((*self.assumptions, *conditions))


class Law(Assuming):
    """The law of a claim, a wait or a threshold. Its methods give SymPy expressions, or arrays for arrays.

    A new law checks its arguments, names them and states its measure:

    >>> class Doubled(Law):
    ...     def __init__(self, rate):
    ...         rate = exact(rate, "rate")
    ...         self._assume(positive(rate, "rate"))
    ...         self._define(rate=rate)
    ...
    ...     @cached_property
    ...     def measure(self):
    ...         return RationalMeasure.from_poles([(self.rate / 2, 1)])
    >>> Doubled(4).mean(), Doubled(4).sf(x), Doubled(4).sf(-1)
    (1/2, exp(-2*x), 1)

    The seven variables stand for amounts and times, so at one of them a method gives the formula for [0, oo).
    """

    depends_on_wait: bool = False

    @cached_property
    def measure(self) -> Measure:
        """The law as a measure, which is all that derivations use."""
        raise NotImplementedError

    def pdf(self, at: Any = x) -> Any:
        """The density of the continuous part."""
        return self._function("pdf", at)

    def cdf(self, at: Any = x) -> Any:
        """P(X <= at)."""
        return self._function("cdf", at)

    def sf(self, at: Any = x) -> Any:
        """P(X > at)."""
        return self._function("sf", at)

    def transform(self, at: Any = s) -> Any:
        """E[exp(-at X)]: infinite at a real number where that diverges; continued analytically at complex ones."""
        if is_array(at):
            return self._transform_values(self._points(at, "biufc"))
        is_complex = isinstance(at, complex | np.complexfloating | sp.Expr) and sp.S(at).has(sp.I)
        parts = sp.S(at).as_real_imag() if is_complex and sp.S(at).is_number else (at, 0)
        at = exact(parts[0], "at", VARIABLES) + sp.I * exact(parts[1], "at")
        if at == 0:
            return self._moment(0)
        if at.is_number and not is_complex and at < 0:
            margin = at + self.measure.decay
            if margin.is_negative or (margin == 0 and isinstance(self.measure, RationalMeasure)):
                return sp.oo
        return self.measure.transform(at)

    def mean(self) -> sp.Expr:
        """E[X]."""
        return self._moment(1)

    def variance(self) -> sp.Expr:
        """E[X**2] - E[X]**2, and oo where the second moment diverges."""
        second = self._moment(2)
        diverges = second.is_number and second.evalf() is sp.oo
        return sp.oo if diverges else second - self._moment(1) ** 2

    def moment(self, k: Any) -> Any:
        """E[X**k], for a whole number k."""
        if is_array(k):
            orders = self._points(k, "iuf")
            return np.array([float(self.moment(order)) for order in orders.flat]).reshape(orders.shape)
        order = exact(k, "k")
        required(order.is_Integer and order >= 0, f"k, the order of a moment, must be 0, 1, 2, ..., but is {k}.")
        return self._moment(int(order))

    def _moment(self, order: int) -> sp.Expr:
        measure = self.measure
        return measure.moment(order) if order else sp.S.One

    def _formula(self, kind: Kind, at: sp.Expr) -> sp.Expr:
        """The function for `at` >= 0."""
        if kind == "pdf":
            return self.measure.density(at)
        return self.measure.tail(at) if kind == "sf" else 1 - self.measure.tail(at)

    def _function(self, kind: Kind, at: Any) -> Any:
        if is_array(at):
            return self._values(kind, self._points(at, "biuf").astype(float))
        if isinstance(at, float | sp.Expr) and at in (np.inf, -np.inf, sp.oo, -sp.oo):
            return sp.S((_AT_INFINITY if at > 0 else _BELOW_ZERO)[kind])
        at = exact(at, "at", VARIABLES)
        if at.is_negative:
            return sp.S(_BELOW_ZERO[kind])
        if at == 0 and kind != "pdf" and not getattr(self.measure, "has_atoms", True):
            return sp.S(_BELOW_ZERO[kind])  # exactly, which quadrature would miss
        value = self._formula(kind, at)
        if at == 0 and value.has(sp.nan, sp.zoo):
            return sp.limit(self._formula(kind, x), x, 0, "+")
        if at in VARIABLES or at.is_nonnegative:
            return value
        return sp.Piecewise((_BELOW_ZERO[kind], at < 0), (value, True))

    def _points(self, at: Any, kinds: str) -> np.ndarray:
        if self.parameters:
            names = ", ".join(map(str, self.parameters))
            raise ModelError(f"An array of numbers needs a value for {names}. Give it with subs first.")
        points = np.asarray(at)
        if points.dtype.kind not in kinds or np.isnan(points).any():
            raise ModelError(f"The array must hold {'' if 'c' in kinds else 'real '}numbers and no NaN, but is {at!r}.")
        return points

    def _values(self, kind: Kind, points: np.ndarray) -> np.ndarray:
        values = np.where(points < 0, _BELOW_ZERO[kind], np.where(points == np.inf, _AT_INFINITY[kind], np.nan))
        if (points == 0).any():
            at_zero = sp.re(self._function(kind, 0).evalf())
            values[points == 0] = float(at_zero) if at_zero.is_comparable else 0  # terms that cancel leave no digit
        if isinstance(self.measure, RationalMeasure):
            pending = np.isnan(values)
            values[pending] = gamma_sum(self.measure, kind, points[pending])
        elif kind == "cdf":
            # One minus a tail that comes from quadrature has no digits left where the cdf is small.
            small = np.isnan(values) & (self._values("sf", points) > 0.99)
            if small.any():
                values[small] = evaluate(self.measure.general().laplace(sp.S.Zero, high=x), {x: points[small]})
        if (pending := np.isnan(values)).any():
            values[pending] = accurate_values(self._formula(kind, x), x, points[pending]).real
        return values

    def _transform_values(self, points: np.ndarray) -> np.ndarray:
        decay = float(self.measure.decay)
        beyond = points.real <= -decay if isinstance(self.measure, RationalMeasure) else points.real < -decay
        values = np.where(points == 0, 1, np.where(beyond & (points.imag == 0), np.inf, np.nan)).astype(complex)
        pending = np.isnan(values)
        values[pending] = accurate_values(self.measure.transform(s), s, points[pending])
        return values if points.dtype.kind == "c" else values.real

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"

    def _latex(self, printer: Any = None) -> str:
        shown = (rf"\text{{{name}}} = {_latex(value)}" for name, value in self.arguments.items() if value is not None)
        return rf"\operatorname{{{type(self).__name__}}}\left({', '.join(shown)}\right)"


def as_law(value: object, name: str) -> Law:
    """The argument called `name` as a law; sympy.stats variables and frozen scipy.stats distributions are converted."""
    if isinstance(value, Law):
        return value
    if isinstance(value, type) and issubclass(value, Law):
        raise ModelError(f"{name} is the class {value.__name__}, not a law. Call it with its parameters.")
    from .adapters.convert import from_foreign

    if (law := from_foreign(value, name)) is not None:
        return law
    raise ModelError(
        f"{name} must be a law, such as Exponential(rate=1), a sympy.stats variable or a frozen scipy.stats "
        f"distribution, but is {value!r}. For a density, use Density(pdf); for a fixed amount, Constant(value)."
    )


def is_array(value: object) -> bool:
    return isinstance(value, list | tuple) or (hasattr(value, "__array__") and not isinstance(value, np.generic))


def _latex(item: Any) -> str:
    if isinstance(item, Law):
        return item._latex()
    if isinstance(item, tuple):
        shown = [*map(_latex, item)] if len(item) <= 12 else [*map(_latex, item[:6]), r"\ldots", _latex(item[-1])]
        return rf"\left({', '.join(shown)}\right)"
    return safe_latex(item)
