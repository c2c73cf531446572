"""The probability of ruin and the moments of its time, from phi(u) = E[exp(-delta T); T finite].

psi(u) = phi(u) at delta = 0,      E[T**n; T finite] = (-1)**n times the n-th derivative of phi in delta at 0
"""

import sympy as sp

from ..algebra.special_case import SpecialCase
from ..plan.builder import PlanBuilder
from ..plan.leibniz import derivative_at_zero
from ..process.long_run import equals_zero, ruin_is_certain, safety_margins
from ..process.normal_form import Process
from .gerber_shiu import at_zero, gerber_shiu
from .master import Master
from .penalty import Penalty


def ruin_probability(process: Process, plan: PlanBuilder, cause: str | None) -> sp.Expr:
    """psi(u), for ruin by "claim", by "oscillation", or by either. It is exactly 1 where that ruin is certain."""
    is_certain = ruin_is_certain(process) if cause is None or _causes(process) == {cause} else sp.false
    if is_certain == sp.true:
        return sp.S.One
    return SpecialCase(gerber_shiu(Master(process, sp.S.Zero, plan), Penalty.of_cause(cause), "psi"), 1, is_certain)


def moment(process: Process, plan: PlanBuilder, order: int, cause: str | None) -> sp.Expr:
    """E[T**order; T finite, by that cause]."""
    if order == 0:
        return ruin_probability(process, plan, cause)
    delta, own = sp.Dummy("delta"), plan.fresh()
    master = Master(process, delta, own, order)
    if cause is not None and cause not in _causes(process):
        return sp.S.Zero
    diverges, value = _moment_diverges(process, order), sp.oo
    if diverges != sp.true:
        transform = own.finish(gerber_shiu(master, Penalty.of_cause(cause)), "m")
        value = SpecialCase((-1) ** order * plan.include(derivative_at_zero(transform, delta, order)), sp.oo, diverges)
    return at_zero(master, value, sp.S.Zero)


def _causes(process: Process) -> set[str]:
    """The ways in which ruin can come."""
    return {"oscillation"} if process.is_dual else {"claim", "oscillation"} if process.can_creep_down else {"claim"}


def _moment_diverges(process: Process, order: int) -> sp.Basic:
    """The condition under which the moment is infinite: no drift, or a law without enough moments."""
    without_drift, is_certain = map(equals_zero, safety_margins(process)), ruin_is_certain(process)

    def lacking(measures: list, power: int) -> bool:
        return any(measure.moment(power) in (sp.oo, -sp.oo) for measure in measures)

    claims, waits = list(process.claims), [state.wait for state in process.states]
    # Ruin comes late after a huge step upwards, or by a huge claim against the drift.
    if_certain = lacking(claims if process.is_dual else waits, order)
    otherwise = not process.is_dual and lacking(claims, order + 1)
    return sp.Or(*without_drift, is_certain & if_certain, ~is_certain & otherwise)
