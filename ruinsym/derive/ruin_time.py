"""The probability of ruin, and the moments of its time by differentiating the transform in delta."""

import sympy as sp

from ..algebra.special_case import SpecialCase
from ..plan.builder import PlanBuilder
from ..plan.leibniz import derivative_at_zero
from ..process.long_run import is_balanced, ruin_is_certain, safety_margins
from ..process.normal_form import Process
from ..symbols import parameters_of
from .gerber_shiu import Penalty, at_zero, gerber_shiu
from .master import Master


def ruin_probability(process: Process, plan: PlanBuilder, cause: str | None) -> sp.Expr:
    penalty = Penalty.of_cause(cause)
    has_every_ruin = (penalty.claim != 0 or process.is_dual) and (
        penalty.oscillation != 0 or not (process.can_creep_down or process.is_dual)
    )
    is_certain = ruin_is_certain(process) if has_every_ruin else sp.false
    if is_certain == sp.true:
        return sp.S.One
    return SpecialCase(gerber_shiu(Master(process, sp.S.Zero, plan), penalty, "psi"), 1, is_certain)


def moment(process: Process, plan: PlanBuilder, order: int, cause: str | None) -> sp.Expr:
    """E[T**order; T finite, by that cause]."""
    if order == 0:
        return ruin_probability(process, plan, cause)
    delta, own = sp.Dummy("delta"), PlanBuilder()
    master = Master(process, delta, own, order)
    if (cause == "claim" and process.is_dual) or (
        cause == "oscillation" and not (process.can_creep_down or process.is_dual)
    ):
        return sp.S.Zero
    diverges, value = _moment_diverges(process, order), sp.oo
    if diverges != sp.true:
        transform = own.finish(gerber_shiu(master, Penalty.of_cause(cause)), "m")
        value = SpecialCase((-1) ** order * plan.include(derivative_at_zero(transform, delta, order)), sp.oo, diverges)
    return at_zero(master, value, sp.S.Zero)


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
