"""Each quantity of a continuous-time model as a function from exact arguments to its derivation."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from ..derive import at_ruin, lundberg_roots, ruin_time
from ..derive import gerber_shiu as solving
from ..derive.gerber_shiu import Penalty
from ..derive.horizon import by_horizon
from ..derive.master import Master
from ..errors import ModelError, Unsupported
from ..laws.checks import nonnegative, open_conditions, positive_if_free
from ..plan.builder import PlanBuilder
from ..process.long_run import ruin_is_certain, safety_margins
from ..process.normal_form import Process
from ..query.nodes import DerivedPlan, at_variables
from ..symbols import t, u
from .arguments import penalty_at_zero
from .base import Declared

_SUBSCRIPT = {None: "", "claim": "_{w}", "oscillation": "_{d}"}
_GIVEN_RUIN = "Dividing by the total mass conditions on ruin."


def gerber_shiu(
    model: Declared, penalty: sp.Expr, delta: sp.Expr, oscillation: sp.Expr | None, expands: bool = False
) -> DerivedPlan:
    """`expands` asks for the closed form at any size."""
    process = model._started
    skips = not expands and solving.is_long(process, penalty)
    master = master_of(process.with_general("claim") if skips else process, delta)
    value = solving.gerber_shiu(master, both_penalties(process, penalty, oscillation))
    return replace(derived(master, value, r"m_{\delta}"), skips_closed_form=skips)


def ruin_time_transform(model: Declared, delta: sp.Expr, cause: str | None) -> DerivedPlan:
    master = master_of(model._started, delta)
    if delta == 0:
        return ruin_probability(model, None, cause)
    return derived(master, solving.gerber_shiu(master, Penalty.of_cause(cause), "phi"), rf"\phi{_SUBSCRIPT[cause]}")


def ruin_probability(
    model: Declared, horizon: sp.Expr | None, cause: str | None, survival: bool = False
) -> DerivedPlan:
    process, plan = model._started, PlanBuilder()
    if horizon is None:
        value = ruin_time.ruin_probability(process, plan, cause)
    else:
        value = by_horizon(process, plan, cause, cumulative=True)
    name = r"\bar{\psi}" if survival else rf"\psi{_SUBSCRIPT[cause]}"
    finished = plan.finish(1 - value if survival else value, "psi", "Survival is the absence of ruin." * survival)
    if horizon is not None:
        nonnegative(horizon, "horizon")
        return (
            DerivedPlan(finished, (u, t), name)
            if horizon == t
            else at_variables(DerivedPlan(finished, (u, t), name), {t: horizon})
        )
    return DerivedPlan(finished, (u,), name, conditions=net_profit(process), certain_ruin=ruin_is_certain(process))


def ruin_time_moment(model: Declared, order: int, given_ruin: bool, cause: str | None) -> DerivedPlan:
    process, plan = model._started, PlanBuilder()
    value = ruin_time.moment(process, plan, order, cause)
    if given_ruin:
        value /= _mass_of_ruin(ruin_time.ruin_probability(process, plan, cause))
    finished = plan.finish(value, "M", _GIVEN_RUIN if given_ruin else "Each derivative in delta brings a factor -T.")
    return DerivedPlan(finished, (u,), rf"M_{{{order}}}", conditions=net_profit(process))


def ruin_time_density(model: Declared, given_ruin: bool, cause: str | None) -> DerivedPlan:
    process, plan = model._started, PlanBuilder()
    value = by_horizon(process, plan, cause, cumulative=False)
    if given_ruin:
        value /= _mass_of_ruin(ruin_time.ruin_probability(process, plan, cause))
    return DerivedPlan(plan.finish(value, "f", _GIVEN_RUIN * given_ruin), (u, t), "f_{T}")


def distribution(
    model: Declared,
    law: Callable[..., sp.Expr],
    variables: tuple[sp.Symbol, ...],
    name: str,
    delta: sp.Expr,
    given_ruin: bool,
    part: tuple[bool, ...] = (),
    expands: bool = False,
) -> DerivedPlan:
    """`law` is a function of `derive.distributions`, and `expands` asks for its closed form at any size."""
    process = model._started
    skips = not expands and at_ruin.is_long(process, law)
    master = master_of(process.with_general("claim") if skips else process, delta)
    if master.process.is_dual:
        raise Unsupported(
            f"{law.__name__} counts ruin by a claim, but a dual model is ruined by its expenses only, with no deficit. "
            "Use ruin_probability, ruin_time_transform or ruin_time_density."
        )
    value = law(master, *part)
    if law is not at_ruin.visit_density:
        value = solving.at_zero(master, value, sp.S.Zero)
    if given_ruin:
        value /= _mass_of_ruin(solving.gerber_shiu(master, Penalty.of_cause("claim"), "phi"))
    return replace(derived(master, value, name, (u, *variables), _GIVEN_RUIN * given_ruin), skips_closed_form=skips)


def lundberg_root(model: Declared, delta: sp.Expr, side: str, place: int) -> DerivedPlan:
    master = master_of(model._process.ordinary, delta)
    family, count = lundberg_roots.roots_on(master, side)
    if family is None or place >= count:
        raise ModelError(
            f"At these values the Lundberg equation has only {count} {side} roots, so no number {place + 1}."
        )
    name = rf"\rho_{{{place + 1}}}" if side == "right" else rf"-R_{{{place + 1}}}"
    return derived(
        master, lundberg_roots.nearest(family, place), name, (), "The roots are ordered by their real parts."
    )


def adjustment_coefficient(model: Declared, delta: sp.Expr) -> DerivedPlan:
    master = master_of(model._process.started.ordinary, delta)
    result = derived(
        master, lundberg_roots.adjustment_coefficient(master), "R", (), "The slowest exponential sets the decay."
    )
    margins = safety_margins(master.process)
    if delta.is_number:
        return replace(result, assumptions=open_conditions(result.conditions), conditions=())
    decays = sp.Or(
        sp.Gt(delta, 0, evaluate=False), sp.And(*(sp.Gt(each, 0, evaluate=each.is_number) for each in margins))
    )
    return replace(result, assumptions=(*result.assumptions, decays))


def master_of(process: Process, delta: sp.Expr) -> Master:
    nonnegative(delta, "delta")
    return Master(process, delta, PlanBuilder())


def both_penalties(process: Process, penalty: sp.Expr, oscillation: sp.Expr | None) -> Penalty:
    if not (process.can_creep_down or process.is_dual):
        return Penalty(penalty, sp.S.Zero)
    return Penalty(penalty, penalty_at_zero(penalty) if oscillation is None else oscillation)


def derived(
    master: Master, value: sp.Expr, name: str, variables: tuple[sp.Symbol, ...] = (u,), why: str = ""
) -> DerivedPlan:
    conditions = net_profit(master.process) if master.delta == 0 else ()
    assumptions = open_conditions([nonnegative(master.delta, "delta")])
    return DerivedPlan(master.plan.finish(value, "m", why), variables, name, assumptions, conditions)


def net_profit(process: Process) -> tuple[sp.Basic, ...]:
    return tuple(positive_if_free(safety_margins(process)))


def _mass_of_ruin(mass: sp.Expr) -> sp.Expr:
    if mass == 0:
        raise ModelError("given_ruin conditions on a kind of ruin that cannot happen in this model.")
    return mass
