"""The Gerber-Shiu function of a continuous-time model, and what it says of the time of ruin T."""

from typing import Any

from ..formula.formula import Formula
from ..measures.unspecified import opened
from ..symbols import exact
from . import recipes
from .arguments import read_cause, read_delta, read_horizon, read_order, read_penalty
from .base import Declared


class QuantityMethods(Declared):
    def gerber_shiu(self, penalty: Any = 1, delta: Any = 0, oscillation: Any = None) -> Formula:
        """E[exp(-delta T) penalty; T finite], in u.

        The penalty is an expression in the surplus before ruin x, the deficit y, the lowest surplus z and the surplus
        v after the second-last claim, or a Python function of arrays with those names. `oscillation` is the penalty for
        ruin without a claim, by default the penalty at 0.

        >>> import ruinsym as rs
        >>> model = rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), premium=4)
        >>> round(model.gerber_shiu(rs.y)(0), 12)
        1.0
        """
        oscillation = None if oscillation is None else exact(oscillation, "oscillation")
        arguments = {"penalty": opened(read_penalty(penalty)), "delta": read_delta(delta), "oscillation": oscillation}
        return self._ask(recipes.gerber_shiu, **arguments)

    def ruin_probability(self, horizon: Any = None, cause: str | None = None) -> Formula:
        """P(T <= horizon), or of ruin at any time, in u. `horizon=rs.t` adds the variable t.

        `cause` is "claim" or "oscillation", which means reaching 0 without a claim.
        """
        return self._ask(recipes.ruin_probability, horizon=read_horizon(horizon), cause=read_cause(cause))

    def survival_probability(self, horizon: Any = None) -> Formula:
        """One minus the ruin probability."""
        return self._ask(recipes.ruin_probability, horizon=read_horizon(horizon), cause=None, survival=True)

    def ruin_time_transform(self, delta: Any, cause: str | None = None) -> Formula:
        """E[exp(-delta T); T finite], in u."""
        return self._ask(recipes.ruin_time_transform, delta=read_delta(delta), cause=read_cause(cause))

    def ruin_time_moment(self, order: Any = 1, given_ruin: bool = False, cause: str | None = None) -> Formula:
        """E[T**order; T finite], in u. It is infinite at a loading of 0, and for claims that lack the next moment."""
        arguments = {"order": read_order(order), "given_ruin": bool(given_ruin), "cause": read_cause(cause)}
        return self._ask(recipes.ruin_time_moment, **arguments)

    def ruin_time_density(self, given_ruin: bool = False, cause: str | None = None) -> Formula:
        """The density of the continuous part of T's law, in u and t."""
        return self._ask(recipes.ruin_time_density, given_ruin=bool(given_ruin), cause=read_cause(cause))
