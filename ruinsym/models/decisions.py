"""The least capital or premium that keeps the probability of ruin below a level."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ..errors import AccuracyError, ModelError
from ..formula.formula import Formula
from ..laws.checks import nonnegative
from ..process.long_run import closed_classes
from ..quantities.table import RUIN_PROBABILITY
from ..query.evaluate import read_array
from ..query.implicit import ImplicitSolution
from ..query.nodes import FormulaNode
from ..symbols import exact, t, u
from .arguments import read_horizon

if TYPE_CHECKING:
    from .base import Model
    from .continuous import ContinuousModel

UNKNOWN_PREMIUM = sp.Dummy("c^*")
_SYMBOLS = {"probability": sp.Dummy("probability"), "capital": u, "horizon": t}  # that stand for arrays of these


def least_capital(model: "Model", probability: sp.Expr, horizon: sp.Expr | None = None) -> ImplicitSolution:
    ruin = model.ruin_probability(horizon)._source
    return ImplicitSolution(ruin, sp.Dummy("u^*"), probability, model._typical_sizes[0], **model._far_out(horizon))


def least_premium(
    model: "ContinuousModel", probability: sp.Expr, capital: sp.Expr, horizon: sp.Expr | None = None
) -> ImplicitSolution:
    nonnegative(capital, "capital")
    ruin = model._query(RUIN_PROBABILITY, horizon=horizon)
    claim, wait = model._typical_sizes
    least = ImplicitSolution(
        ruin if capital == u else ruin.at({u: capital}), UNKNOWN_PREMIUM, probability, claim / wait
    )
    if horizon is not None:
        return least
    # Up to the expected claims ruin is certain, and just above them the probability falls fast.
    break_even = sp.Min(*(each.expected_claims for each in closed_classes(model._started)))
    return replace(least, low=break_even, scale=break_even / 4, starts_above=True)


def answer(least: Callable[..., ImplicitSolution], model: "Model", **given: Any) -> Any:
    """The `least` value as a Formula if a parameter is free, and else as numbers, from a Formula that is cached."""
    if not _is_array(given["horizon"]) and read_horizon(given["horizon"]) is None:
        del given["horizon"]
    free = {*model.parameters, *(each for value in given.values() for each in getattr(value, "free_symbols", ()))}
    if not (free := free - {UNKNOWN_PREMIUM}):
        arrays = {_SYMBOLS[name]: read_array(value, name, name != "probability") for name, value in given.items()}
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
    exactly = {name: exact(value, name, {_SYMBOLS[name]} & {u, t}) for name, value in given.items()}
    return derived_now(least(model, **exactly))


def derived_now(node: FormulaNode) -> Formula:
    """The node's Formula. A question without an answer is refused here, and not at the first call."""
    _ = node.derived
    return Formula(node)


@lru_cache(maxsize=16)
def _in_all_arguments(least: Callable[..., ImplicitSolution], model: "Model", names: tuple[str, ...]) -> Formula:
    return Formula(least(model, **{name: _SYMBOLS[name] for name in names}))


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0
