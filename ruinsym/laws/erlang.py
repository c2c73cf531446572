"""Sums of independent exponential variables."""

from functools import cached_property
from typing import Any

import sympy as sp

from ..errors import ModelError
from ..measures.rational import RationalMeasure, distinct_rates
from ..symbols import exact
from .base import Law
from .checks import listed, positive, within_order


class Erlang(Law):
    """The sum of `shape` exponential variables of one rate. Give either that `rate` or the `mean` of the sum.

    >>> Erlang(2, mean=1).pdf()
    4*x*exp(-2*x)
    """

    shape: sp.Integer
    rate: sp.Expr

    def __init__(self, shape: Any, *, rate: Any = None, mean: Any = None) -> None:
        shape = exact(shape, "shape")
        if not (shape.is_Integer and shape > 0):
            advice = "A symbol is not possible" if shape.free_symbols else "For other positive shapes, use Gamma"
            raise ModelError(f"An Erlang shape must be one of the numbers 1, 2, 3, ..., but is {shape}. {advice}.")
        within_order(int(shape), "The Erlang shape")
        self._define(shape=shape, **self._speed(shape, rate, mean))

    def _speed(self, shape: sp.Integer, rate: Any, mean: Any) -> dict[str, sp.Expr]:
        """The argument to keep: the rate, unless the mean holds parameters and so may yet be named in an error."""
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
    """The density rate * exp(-rate x). Give either the `rate` or the `mean`.

    >>> Exponential(mean=2).sf()
    exp(-x/2)
    """

    def __init__(self, *, rate: Any = None, mean: Any = None) -> None:
        self._define(**self._speed(sp.S.One, rate, mean))


class GeneralizedErlang(Law):
    """The sum of independent exponential variables with these rates, which may repeat.

    >>> GeneralizedErlang([1, 2, 2]).transform()
    1/((s/2 + 1)**2*(s + 1))
    """

    rates: tuple[sp.Expr, ...]

    def __init__(self, rates: Any) -> None:
        rates = listed(rates, "rates")
        within_order(len(rates), "The number of rates")
        self._define(rates=tuple(exact(rate, f"rates[{index}]") for index, rate in enumerate(rates)))
        self._assume(*(positive(rate, f"rates[{index}]") for index, rate in enumerate(self.rates)))
        self._assume(*distinct_rates(self.measure.poles))

    @cached_property
    def measure(self) -> RationalMeasure:
        return RationalMeasure.from_poles((rate, 1) for rate in self.rates)
