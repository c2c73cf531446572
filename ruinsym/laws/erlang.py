"""Sums of independent exponential variables."""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from ..algebra.poles import distinct_rates
from ..errors import ModelError
from ..measures.rational import RationalMeasure
from ..symbols import exact
from ..typing import ArrayLike, ExprLike
from .base import Law
from .checks import listed, positive, within_order


class Erlang(Law):
    """The Erlang law: the sum of `shape` independent exponential variables of one rate.

    Parameters
    ----------
    shape : int
        The number of terms, at least 1.
    rate, mean : number or SymPy expression, optional
        The rate of each term, or the mean of the sum. Give exactly one.

    Examples
    --------
    >>> import ruinsym as rs
    >>> rs.Erlang(2, mean=1).pdf()
    4*x*exp(-2*x)
    """

    shape: sp.Integer
    rate: sp.Expr

    def __init__(self, shape: int | sp.Integer, *, rate: ExprLike | None = None, mean: ExprLike | None = None) -> None:
        stages = exact(shape, "shape")
        if not (stages.is_Integer and stages > 0):
            advice = "A symbol is not possible" if stages.free_symbols else "For other positive shapes, use Gamma"
            raise ModelError(f"An Erlang shape must be one of the numbers 1, 2, 3, ..., but is {stages}. {advice}.")
        within_order(int(stages), "The Erlang shape")
        self._define(shape=stages, **self._rate_or_mean(stages, rate, mean))

    def _rate_or_mean(self, shape: sp.Integer, rate: object, mean: object) -> dict[str, sp.Expr]:
        """Set `shape` and `rate`. Returns the argument to store: a symbolic mean is kept, so that errors name it."""
        if (rate is None) == (mean is None):
            raise ModelError(f"{type(self).__name__} needs either rate= or mean=, and not both.")
        name = "rate" if mean is None else "mean"
        value = exact(rate if mean is None else mean, name)
        self._assume(positive(value, f"The {name} of an {type(self).__name__} law"))
        vars(self).update(shape=shape, rate=value if mean is None else shape / value)
        return {"rate": self.rate} if value.is_number else {name: value}

    @cached_property
    def measure(self) -> RationalMeasure:
        return RationalMeasure.from_poles([(self.rate, int(self.shape))])


class Exponential(Erlang):
    """The exponential law, with the density rate * exp(-rate x).

    Parameters
    ----------
    rate, mean : number or SymPy expression, optional
        The rate, or its reciprocal. Give exactly one.

    Examples
    --------
    >>> import ruinsym as rs
    >>> rs.Exponential(mean=2).sf()
    exp(-x/2)
    """

    def __init__(self, *, rate: ExprLike | None = None, mean: ExprLike | None = None) -> None:
        self._define(**self._rate_or_mean(sp.S.One, rate, mean))


class GeneralizedErlang(Law):
    """The hypoexponential law: a sum of independent exponential variables with any rates.

    Parameters
    ----------
    rates : sequence of numbers or SymPy expressions
        The positive rate of each term. They may repeat.

    Examples
    --------
    >>> import ruinsym as rs
    >>> rs.GeneralizedErlang([1, 2, 2]).transform()
    1/((s/2 + 1)**2*(s + 1))
    """

    rates: tuple[sp.Expr, ...]

    def __init__(self, rates: Sequence[ExprLike] | ArrayLike) -> None:
        rates = listed(rates, "rates")
        within_order(len(rates), "The number of rates")
        self._define(rates=tuple(exact(rate, f"rates[{index}]") for index, rate in enumerate(rates)))
        self._assume(*(positive(rate, f"rates[{index}]") for index, rate in enumerate(self.rates)))
        self._assume(*distinct_rates(self.measure.poles))

    @cached_property
    def measure(self) -> RationalMeasure:
        return RationalMeasure.from_poles((rate, 1) for rate in self.rates)
