"""Each quantity of a model in discrete time as a function from exact arguments to its derivation."""

from dataclasses import replace

import sympy as sp

from ...derive.discrete import large_surplus, quantities
from ...derive.discrete.lundberg import WienerHopf, is_nearly_level
from ...derive.discrete.payoff import Payoff
from ...errors import ModelError, Unsupported
from ...laws.checks import nonnegative, open_conditions, positive_if_free, required
from ...plan.builder import PlanBuilder
from ...process.lattice import LatticeProcess
from ...query.nodes import DerivedPlan, at_variables
from ...symbols import t, u, v, x, y, z
from .base import DiscreteTimeModel, within_unit_interval

_GIVEN_RUIN = "Dividing by the total mass conditions on ruin."


def gerber_shiu(model: DiscreteTimeModel, penalty: sp.Expr, discount: sp.Expr) -> DerivedPlan:
    plan = _plan_for(discount)
    return _derived(
        model, plan, quantities.gerber_shiu(model._walk, plan, payoff_of(penalty), discount), discount, "m_{v}"
    )


def ruin_time_transform(model: DiscreteTimeModel, discount: sp.Expr) -> DerivedPlan:
    if discount == 1:
        return ruin_probability(model, None)
    plan = _plan_for(discount)
    return _derived(
        model, plan, quantities.gerber_shiu(model._walk, plan, Payoff(), discount, "phi"), discount, r"\phi"
    )


def ruin_probability(model: DiscreteTimeModel, horizon: sp.Expr | None, survival: bool = False) -> DerivedPlan:
    walk, plan, name = model._walk, PlanBuilder(), r"\bar{\psi}" if survival else r"\psi"
    if horizon is None:
        value = quantities.ruin_probability(walk, plan)
        why = "Survival is the absence of ruin." * survival
        result = _derived(model, plan, 1 - value if survival else value, sp.S.One, name, why=why)
        return replace(result, certain_ruin=quantities.ruin_is_certain(walk))
    nonnegative(horizon, "horizon")
    required(horizon.is_integer is not False, f"horizon must be a whole number in discrete time, but is {horizon}.")
    value = quantities.by_horizon(walk, plan, "survival" if survival else "ruin")
    result = DerivedPlan(plan.finish(value), (u, t), name, whole=(u, t))
    return result if horizon == t else at_variables(result, {t: horizon})


def ruin_time_moment(model: DiscreteTimeModel, order: int, given_ruin: bool) -> DerivedPlan:
    plan = PlanBuilder()
    value = quantities.moment(model._walk, plan, order)
    if given_ruin:
        value /= _mass_of_ruin(model._walk, plan, sp.S.One)
    why = _GIVEN_RUIN if given_ruin else "Each derivative in delta brings a factor -T."
    return _derived(model, plan, value, sp.S.One, rf"M_{{{order}}}", why=why)


def ruin_time_density(model: DiscreteTimeModel, given_ruin: bool) -> DerivedPlan:
    plan = PlanBuilder()
    value = quantities.by_horizon(model._walk, plan, "mass")
    if given_ruin:
        value /= _mass_of_ruin(model._walk, plan, sp.S.One)
    return DerivedPlan(plan.finish(value, "f", _GIVEN_RUIN), (u, t), "f_{T}", whole=(u, t))


def distribution(
    model: DiscreteTimeModel, amounts: tuple[str, ...], is_mass: bool, discount: sp.Expr, given_ruin: bool
) -> DerivedPlan:
    """The law at ruin of some of the amounts "surplus", "deficit" and "claim"."""
    plan, event = _plan_for(discount), event_of(amounts, is_mass)
    value = quantities.gerber_shiu(model._walk, plan, event, discount, "f" if is_mass else "F")
    if given_ruin:
        value /= _mass_of_ruin(model._walk, plan, discount)
    subscript = {"surplus": "_{X}", "deficit": "_{Y}", "claim": "_{X+Y}"}[amounts[0]] * (len(amounts) == 1)
    variables = (u, *(bound for bound in event.bounds if bound is not None))
    return _derived(model, plan, value, discount, "Ff"[is_mass] + subscript, variables, _GIVEN_RUIN * given_ruin)


def lundberg_root(model: DiscreteTimeModel, discount: sp.Expr, side: str, place: int) -> DerivedPlan:
    factors = factors_of(model, discount)
    if place >= (count := quantities.root_count(factors, side)):
        raise ModelError(
            f"At these values the Lundberg equation has only {count} {side} roots, so no number {place + 1}."
        )
    name = rf"\rho_{{{place + 1}}}" if side == "right" else rf"1/r_{{{place + 1}}}"
    why = "The roots are ordered by their distance from the unit circle."
    return _derived(model, factors.plan, quantities.root(factors, side, place), discount, name, (), why)


def adjustment_coefficient(model: DiscreteTimeModel, discount: sp.Expr) -> DerivedPlan:
    return _decaying(model, discount, is_bound=False)


def lundberg_bound(model: DiscreteTimeModel, discount: sp.Expr) -> DerivedPlan:
    return _decaying(model, discount, is_bound=True)


def leading_term(model: DiscreteTimeModel, discount: sp.Expr, survival: bool) -> DerivedPlan:
    factors = factors_of(model, discount)
    is_certain = discount == 1 and quantities.ruin_is_certain(model._walk) == sp.true
    value = sp.S.One if is_certain else large_surplus.leading_term(factors)
    result = _derived(model, factors.plan, 1 - value if survival else value, discount, r"\psi")
    return replace(result, assumptions=open_conditions(result.assumptions + result.conditions))


def renewal_weight(model: DiscreteTimeModel, discount: sp.Expr) -> DerivedPlan:
    """The first fall below the start is ruin from a surplus of 0."""
    walk, plan = replace(model._walk, least_surplus=0), _plan_for(discount)
    value = quantities.gerber_shiu(walk, plan, Payoff(), discount, "phi")
    return at_variables(_derived(model, plan, value, discount, r"\phi_{v}"), {u: sp.S.Zero})


def ladder_density(model: DiscreteTimeModel, discount: sp.Expr) -> DerivedPlan:
    walk, plan = replace(model._walk, least_surplus=0), _plan_for(discount)
    required(
        walk.falls and discount != 0, "The surplus never falls, so it has no ladder heights and no renewal equation."
    )
    value = quantities.gerber_shiu(walk, plan, event_of(("deficit",), True), discount, "H")
    value /= quantities.gerber_shiu(walk, plan, Payoff(), discount, "phi")
    result = _derived(model, plan, value, discount, r"\varsigma_{v}", (u, y), "Dividing by the mass leaves a law.")
    return at_variables(result, {u: sp.S.Zero})


def renewal_forcing(model: DiscreteTimeModel, penalty: sp.Expr, discount: sp.Expr) -> DerivedPlan:
    plan = _plan_for(discount)
    value = quantities.gerber_shiu(model._walk, plan, payoff_of(penalty), discount, "L", only_first_fall=True)
    return _derived(model, plan, value, discount, "L_{v}")


def payoff_of(penalty: sp.Expr) -> Payoff:
    if penalty.has(z, v):
        raise Unsupported("In discrete time a penalty can hold x and y only. For z and v, use simulate.")
    return Payoff(penalty)


def event_of(amounts: tuple[str, ...], is_mass: bool) -> Payoff:
    return Payoff(is_mass=is_mass, **{amount: y if amount == "deficit" else x for amount in amounts})


def factors_of(model: DiscreteTimeModel, discount: sp.Expr) -> WienerHopf:
    required(discount != 0, "With a discount_factor of 0 the Lundberg equation has no roots.")
    return WienerHopf(model._walk, discount, _plan_for(discount))


def _decaying(model: DiscreteTimeModel, discount: sp.Expr, is_bound: bool) -> DerivedPlan:
    factors = factors_of(model, discount)
    plan = factors.plan
    value = plan.let("R", quantities.adjustment_coefficient(factors), "The slowest geometric sequence sets the decay.")
    if is_bound:
        value = quantities.lundberg_bound(plan, value)
    result = _derived(model, plan, value, discount, r"\psi^{+}" if is_bound else "R", (u,) * is_bound)
    return replace(result, assumptions=open_conditions(result.assumptions + result.conditions), conditions=())


def _plan_for(discount: sp.Expr) -> PlanBuilder:
    within_unit_interval(discount, "discount_factor")
    return PlanBuilder()


def _derived(
    model: DiscreteTimeModel,
    plan: PlanBuilder,
    value: sp.Expr,
    discount: sp.Expr,
    name: str,
    variables: tuple[sp.Symbol, ...] = (u,),
    why: str = "",
) -> DerivedPlan:
    drift, is_rational = model._walk.drift, not model._walk.claims.others
    is_tilted = [~is_nearly_level(model._walk)] if is_rational and drift.free_symbols else []
    assumptions = open_conditions([*within_unit_interval(discount, "discount_factor"), *is_tilted])
    conditions = tuple(positive_if_free([drift])) if discount == 1 and drift.free_symbols and model._walk.falls else ()
    return DerivedPlan(plan.finish(value, "m", why), variables, name, assumptions, conditions, whole=variables)


def _mass_of_ruin(walk: LatticeProcess, plan: PlanBuilder, discount: sp.Expr) -> sp.Expr:
    can_happen = walk.falls or bool(walk.least_surplus)
    required(can_happen and discount != 0, "given_ruin conditions on ruin, which cannot happen here or does not count.")
    if discount == 1:
        return quantities.ruin_probability(walk, plan)
    return quantities.gerber_shiu(walk, plan, Payoff(), discount, "phi")
