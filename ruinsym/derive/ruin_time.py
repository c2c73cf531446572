"""The time of ruin, from its transform in delta: moments by differentiation, and its law by inversion."""

import sympy as sp

from ..algebra.exceptional import Except
from ..algebra.expansion import Expansion
from ..algebra.rational import RationalMeasure
from ..errors import Unsupported
from ..plan import Let, Nodes
from ..planning import PlanBuilder, differentiated, with_parameters
from ..process import Process
from ..symbols import parameters_of, t, u
from .gerber_shiu import Penalty, at_zero, gerber_shiu, solution
from .long_run import is_balanced, ruin_is_certain, safety_margins
from .master import Master, kinks_of


def ruin_probability(process: Process, plan: PlanBuilder, cause: str | None) -> sp.Expr:
    penalty = Penalty.of_cause(cause)
    has_every_ruin = (penalty.claim != 0 or process.is_dual) and (
        penalty.oscillation != 0 or not (process.creeps or process.is_dual)
    )
    is_certain = ruin_is_certain(process) if has_every_ruin else sp.false
    if is_certain == sp.true:
        return sp.S.One
    return Except(gerber_shiu(Master(process, sp.S.Zero, plan), penalty, "psi"), 1, is_certain)


def moment(process: Process, plan: PlanBuilder, order: int, cause: str | None) -> sp.Expr:
    """E[T**order; T finite, by that cause]."""
    if order == 0:
        return ruin_probability(process, plan, cause)
    delta, own = sp.Dummy("delta"), PlanBuilder()
    master = Master(process, delta, own, order)
    if (cause == "claim" and process.is_dual) or (cause == "oscillation" and not (process.creeps or process.is_dual)):
        return sp.S.Zero
    diverges, value = _moment_diverges(process, order), sp.oo
    if diverges != sp.true:
        transform = own.finish(gerber_shiu(master, Penalty.of_cause(cause)), "m")
        for _ in range(order):
            transform = differentiated(transform, delta)
        value = Except((-1) ** order * plan.include(with_parameters(transform, {delta: sp.S.Zero})), sp.oo, diverges)
    return at_zero(master, value, sp.S.Zero)


def by_horizon(process: Process, plan: PlanBuilder, cause: str | None, cumulative: bool) -> sp.Expr:
    """In u and t: the probability of ruin by that time, or its density."""
    if any(getattr(state.wait, "has_atoms", False) for state in process.states):
        raise Unsupported("A finite horizon needs waits with a density. Use simulate.")
    node, weight, earliest = plan.name("delta", "d"), plan.name("w", "d"), earliest_ruin(process)
    why = (
        "The transform in delta is inverted along a vertical line in the right half-plane, where the root count holds."
    )
    waits = process.states[0].wait.moment(1)
    nested = not (process.has_rational_claims or process.is_dual)
    scale, kinks = (
        sp.S.One if waits == sp.oo else waits,
        kinks_of(process, {u + state.premium * t for state in process.states}),
    )
    atoms = {time: mass for time, mass in _atoms(process).items() if time != earliest and cause != "claim"}
    if not nested:  # where every step is a loss, those are all the atoms, and they leave only kinks
        always_loses = len(process.states) == 1 and all(getattr(each, "atom", 1) == 0 for each in process.claims)
        kinks = tuple(time / t for time in atoms if always_loses and process.claims)
    plan.add(Nodes(node, why, weight, t - earliest, scale, both_halves=nested, kinks=kinks))
    # A name without the axis, so that the derivation sees one delta and the arrays carry all of them.
    delta = plan.add(Let(plan.name("delta"), "The model is solved at each of these forces of interest.", node))
    master, penalty = Master(process, delta, plan, real_delta=sp.S.Zero), Penalty.of_cause(cause)
    inverse = Expansion.exponential(weight / node if cumulative else weight, node * t, t >= earliest)
    why = "Inverting the transform in delta gives the law of the time of ruin."
    # A series would give half of a jump, so the atoms are taken out of the transform and added as they are.
    taken_out = (mass * Expansion.exponential(sp.S.NegativeOne, -delta * time) for time, mass in atoms.items())
    jumps = (mass.where(t >= time) for time, mass in atoms.items() if cumulative)
    law = Expansion.sum([Expansion.sum([solution(master, penalty), *taken_out]) * inverse, *jumps])
    value = plan.expand("psi" if cumulative else "f", law, why)
    if not cumulative:
        return at_zero(master, value, sp.S.Zero)
    if not any(state.climbs if process.is_dual else state.creeps for state in process.states):
        return Except(value, 0, sp.Eq(t, 0))
    return at_zero(master, Except(value, 0, sp.Eq(t, 0) & (u > 0)), penalty.oscillation)


def earliest_ruin(process: Process) -> sp.Expr:
    """Without volatility, a dual model, or one that keeps no claims, first has to spend its surplus."""
    sign = 1 if process.is_dual else -1
    speeds = {sign * state.premium for state in process.states if state.direction == sign}
    has_claims = not process.is_dual and any(claim.moment(1) != 0 for claim in process.claims)
    if has_claims or not speeds or any(state.diffusion != 0 for state in process.states):
        return sp.S.Zero
    return u / sp.Max(*speeds)


def _atoms(process: Process) -> dict[sp.Expr, Expansion]:
    """The times at which the surplus runs out steadily before the first step, and the probabilities of that."""
    sign, atoms = 1 if process.is_dual else -1, dict[sp.Expr, Expansion]()
    for state, weight in zip(process.states, process.start or ()):
        if weight != 0 and state.diffusion == 0 and state.direction == sign and isinstance(state.wait, RationalMeasure):
            time = u / (sign * state.premium)
            atoms[time] = atoms.get(time, Expansion()) + Expansion.of_terms(state.wait.tail_terms, time) * weight
    return atoms


def _moment_diverges(process: Process, order: int) -> sp.Basic:
    margins, is_certain = safety_margins(process), ruin_is_certain(process)
    without_drift = (sp.Eq(each, 0, evaluate=False) if parameters_of(each) else is_balanced(each) for each in margins)

    def lacking(measures: list, power: int) -> bool:
        return any(measure.moment(power) in (sp.oo, -sp.oo) for measure in measures)

    claims, waits = list(process.claims), [state.wait for state in process.states]
    # Ruin comes late after a huge step upwards, or by a huge claim against the drift.
    if_certain = lacking(claims if process.is_dual else waits, order)
    otherwise = not process.is_dual and lacking(claims, order + 1)
    return sp.Or(*without_drift, is_certain & if_certain, ~is_certain & otherwise)
