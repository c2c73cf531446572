"""What an insurer decides: how much capital, what premium, which retention."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import sympy as sp

from ..derive.horizon import earliest_ruin
from ..errors import AccuracyError, ModelError, Unsupported
from ..formula.formula import Formula
from ..laws.checks import nonnegative
from ..process.long_run import closed_classes, ruin_from_afar
from ..query.evaluate import read_array
from ..query.implicit import ImplicitSolution
from ..query.nodes import Query
from ..symbols import exact, t, u
from . import recipes
from .arguments import read_horizon
from .base import Declared, Model
from .retention import Covers, OptimalRetention
from .with_premium import WithPremium

if TYPE_CHECKING:
    from .continuous import ContinuousModel

_UNKNOWN_PREMIUM = sp.Dummy("c^*")
_OPEN = {"probability": sp.Dummy("probability"), "capital": u, "horizon": t}  # what stands for an array of each


class CapitalMethods(Model):
    """For any model that has a `ruin_probability(horizon)`."""

    def required_capital(self, probability: Any, horizon: Any = None) -> Any:
        """The least u whose ruin probability, by the horizon if there is one, is at most `probability`, such as 0.005.

        It is 0 where no capital is needed, and inf where none is enough. The result is a float, an array for array
        arguments, or a Formula while parameters are free.

        >>> import ruinsym as rs
        >>> model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
        >>> model.required_capital([0.6, 0.05, 0.005]).round(4)
        array([0.    , 4.6052, 9.2103])
        """
        return _answer(_least_capital, self, probability=probability, horizon=horizon)

    def _far_out(self, horizon: sp.Expr | None) -> dict[str, sp.Expr]:
        """What is known of the ruin probability for a large capital, as arguments of `ImplicitSolution`."""
        return {}


class DecisionMethods(Declared, CapitalMethods):
    def required_premium(self, probability: Any, *, capital: Any, horizon: Any = None) -> Any:
        """The least `premium` at which the ruin probability from `capital` is at most `probability`.

        It is 0 where the capital alone lasts to the horizon. Like `premium`, it is net of any reinsurance. The result
        is a float, an array for array arguments, or a Formula while other parameters are free.

        >>> import ruinsym as rs
        >>> model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), loading=0.1)
        >>> round(model.required_premium(0.25, capital=0), 9)
        4.0
        """
        if self._declaration.is_dual:
            raise Unsupported(
                "A dual model has an expense, not a premium, and more of it never helps. Use required_capital."
            )
        if isinstance(self.premium, dict):
            raise Unsupported(
                f"required_premium needs a model with one premium, but this one has {self.premium}. Write them in "
                "terms of one symbol, and sweep ruin_probability over it."
            )
        repriced = WithPremium(self, _UNKNOWN_PREMIUM)
        return _answer(_least_premium, repriced, probability=probability, capital=capital, horizon=horizon)

    def optimal_retention(self, *, loading: Any, probability: Any, horizon: Any = None) -> OptimalRetention:
        """The excess-of-loss cover, at the reinsurer's `loading`, whose `required_capital` is least.

        The result has `.retention`, `.capital` and the reinsured `.model`. The retention is inf where no reinsurance
        is best, and 0 where ceding everything is.
        """
        loading, level, horizon = exact(loading, "loading"), exact(probability, "probability"), read_horizon(horizon)
        if free := sorted(map(str, {*self.parameters, *sp.Tuple(loading, level, horizon or 0).free_symbols})):
            raise ModelError(f"optimal_retention needs a value for {', '.join(free)}. Use subs first.")

        covers = Covers(cast("ContinuousModel", self), loading, lambda model: _least_capital(model, level, horizon))
        return covers.optimal()

    def de_vylder(self) -> "ContinuousModel":
        """The Poisson model with exponential claims whose surplus has the same first three moments at all times.

        >>> import ruinsym as rs
        >>> rs.CramerLundberg(rate=1, claims=rs.Constant(3), premium=4).de_vylder()
        CramerLundberg(rate=9/2, claims=Exponential(rate=1), premium=11/2, volatility=0)
        """
        from .de_vylder import de_vylder  # its result is built on this class

        return de_vylder(cast("ContinuousModel", self))

    def _far_out(self, horizon: sp.Expr | None) -> dict[str, sp.Expr]:
        if horizon is None:
            return {"limit": ruin_from_afar(self._started)} if len(closed_classes(self._started)) > 1 else {}
        earliest = earliest_ruin(self._started)
        return {} if earliest == 0 else {"high": horizon * u / earliest}


def _least_capital(model: Any, probability: sp.Expr, horizon: sp.Expr | None = None) -> ImplicitSolution:
    ruin = model.ruin_probability(horizon)._source
    return ImplicitSolution(ruin, sp.Dummy("u^*"), probability, model._typical_sizes[0], **model._far_out(horizon))


def _least_premium(
    model: WithPremium, probability: sp.Expr, capital: sp.Expr, horizon: sp.Expr | None = None
) -> ImplicitSolution:
    nonnegative(capital, "capital")
    ruin = Query(model, recipes.ruin_probability, {"horizon": horizon, "cause": None})
    claim, wait = model._typical_sizes
    least = ImplicitSolution(
        ruin if capital == u else ruin.at({u: capital}), _UNKNOWN_PREMIUM, probability, claim / wait
    )
    if horizon is not None:
        return least
    # Up to the expected claims ruin is certain, and just above them the probability falls fast.
    break_even = sp.Min(*(each.expected_claims for each in closed_classes(model._started)))
    return replace(least, low=break_even, scale=break_even / 4, starts_above=True)


def _answer(least: Callable[..., ImplicitSolution], model: Model, **given: Any) -> Any:
    """A Formula if anything is left free. Else the numbers of one in all arguments, which is derived only once."""
    if not _is_array(given["horizon"]) and read_horizon(given["horizon"]) is None:
        del given["horizon"]
    free = {*model.parameters, *(each for value in given.values() for each in getattr(value, "free_symbols", ()))}
    if not (free := free - {_UNKNOWN_PREMIUM}):
        arrays = {_OPEN[name]: read_array(value, name, name != "probability") for name, value in given.items()}
        try:
            return _in_all_arguments(least, model, tuple(given))._evaluate(arrays, stacklevel=5)
        except AccuracyError as error:
            advice = "For a Formula, which has with_tolerance, pass a symbol as the probability."
            raise AccuracyError(f"{error} {advice}", error.reached) from None
    for name in (name for name, value in given.items() if _is_array(value)):
        raise ModelError(
            f"{name} is an array, but there is no value for {', '.join(sorted(map(str, free)))}. Pass a symbol for "
            f"{name}, and call the formula with the array."
        )
    source = least(model, **{name: exact(value, name, {_OPEN[name]} & {u, t}) for name, value in given.items()})
    source.derived  # noqa: B018 - a question without an answer is refused now, not at the first call
    return Formula(source)


@lru_cache(maxsize=16)
def _in_all_arguments(least: Callable[..., ImplicitSolution], model: Model, names: tuple[str, ...]) -> Formula:
    return Formula(least(model, **{name: _OPEN[name] for name in names}))


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0
