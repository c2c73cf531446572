"""What a continuous-time model says of ruin from a large surplus."""

from copy import copy
from dataclasses import replace
from typing import Any

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial
from ..derive.heavy_tails import discounted_tail, has_heavy_tail, integrated_tail
from ..derive.lundberg_bound import martingale_constant
from ..derive.master import Master
from ..errors import Unsupported
from ..formula.formula import Formula
from ..laws.checks import positive_if_free
from ..plan.builder import PlanBuilder
from ..process.long_run import ruin_is_certain
from ..query.asymptotic import TAIL
from ..query.nodes import DerivedPlan, Query
from ..symbols import VARIABLES, u
from . import recipes
from .arguments import read_delta
from .base import Declared

_HEAVY = (
    "With heavy tails, asymptotic() works on ruin and survival probabilities without a horizon, ruin_time_transform "
    "and gerber_shiu with a constant penalty, for ruin by a claim. Call the formula itself at large u."
)


class LargeSurplusMethods(Declared):
    def lundberg_bound(self, delta: Any = 0) -> Formula:
        """C exp(-R u), which is at least E[exp(-delta T); T finite] for every u.

        C comes from a martingale. It is 1 in an ordinary renewal model that is ruined by claims only, or whose waits
        are exponential and independent. Otherwise it depends on the start and on how a wait ages.

        >>> import ruinsym as rs
        >>> bound = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2).lundberg_bound()
        >>> round(bound(0), 12), round(bound(2), 6)
        (1.0, 0.367879)
        """
        return self._ask(lundberg_bound, delta=read_delta(delta))

    def _for_large_surplus(self, query: Query) -> Query:
        if query.arguments.get("horizon") is None and has_heavy_tail(self._started):
            if query.recipe not in (recipes.ruin_probability, recipes.ruin_time_transform, recipes.gerber_shiu):
                raise Unsupported(_HEAVY)
            return Query(self, by_one_claim, query.arguments)
        model = copy(self)
        vars(model)["_process"] = replace(self._process, only_leading=True)
        return replace(query, model=model)


def lundberg_bound(model: Declared, delta: sp.Expr) -> DerivedPlan:
    process, coefficient = model._started, recipes.adjustment_coefficient(model, delta)
    plan, decay = PlanBuilder(coefficient.plan), coefficient.plan.result
    bound = ExpPolynomial.exponential(martingale_constant(Master(process, delta, plan), decay), -decay * u)
    value = plan.expand("B", bound, "This is Lundberg's inequality.")
    return replace(coefficient, plan=plan.finish(value), variables=(u,), name=r"B_{\delta}")


def by_one_claim(
    model: Declared,
    penalty: sp.Expr = sp.S.One,
    delta: sp.Expr = sp.S.Zero,
    cause: str | None = None,
    oscillation: sp.Expr | None = None,
    survival: bool = False,
    horizon: None = None,
) -> DerivedPlan:
    master = recipes.master_of(process := model._started, delta)
    if penalty == 0 or penalty.has(*VARIABLES) or cause == "oscillation":
        raise Unsupported(_HEAVY)
    if delta != 0:
        why = "Ruin from a large surplus comes by one huge claim, before the discount has worn off."
        result = recipes.derived(master, master.plan.let(TAIL, penalty * discounted_tail(process, delta), why), "m")
        return replace(result, assumptions=tuple(positive_if_free([delta, penalty**2])))
    is_certain = ruin_is_certain(process)
    if is_certain == sp.true:
        if process.can_creep_down and (cause or oscillation not in (None, penalty)):
            raise Unsupported("Under certain ruin with heavy tails, asymptotic() cannot tell the causes of ruin apart.")
        return recipes.derived(master, penalty, "m", why="Ruin is certain.")
    why = "Ruin from a large surplus comes by one huge claim, at any of the levels that the surplus drifts past."
    value = sp.S.One if survival else master.plan.let(TAIL, penalty * integrated_tail(process), why)
    result = recipes.derived(master, value, "m", why="Survival tends to 1.")
    return replace(result, assumptions=(*result.conditions, *positive_if_free([penalty**2])))
