"""Lundberg's inequality, by stopping the martingale h(state) exp(-delta t - R U(t)) at ruin.

E[exp(-delta T); T finite] <= C exp(-R u),      C = h at the start / the least h at which ruin can happen
"""

from collections import defaultdict
from math import perm

import sympy as sp

from ..algebra.exp_terms import ExpTerm
from ..algebra.indexed import listed, member
from ..algebra.poles import common_poles, degree
from ..core.axes import Axis
from ..errors import NoAdjustmentCoefficient, Unsupported
from ..measures.infimum import LeastRatio
from ..measures.integrals import continued
from ..measures.rational import RationalMeasure
from ..process.long_run import closed_classes
from ..symbols import s
from .master import Master

_FIRST_STEP = (
    "The first step has no exponential moment of the order R, so ruin gets less likely more slowly than exp(-R u). "
    "ruin_probability().asymptotic() gives its decay."
)


def martingale_constant(master: Master, decay: sp.Expr) -> sp.Expr:
    """C, given the adjustment coefficient `decay`."""
    process = master.process
    if len(closed_classes(process.ordinary)[0].members) < len(process.ordinary.states):
        raise Unsupported(
            "lundberg_bound needs states that all reach each other. Use ruin_probability, or its asymptotic()."
        )
    point = decay if process.is_dual else -decay
    _require_moments_of_first_step(master, decay)
    h = _harmonic(master, point)
    at_ruin = [h[term.target] for term in process.terms if term.is_claim and not process.is_dual]
    for index, state in enumerate(process.states):
        if state.can_increase if process.is_dual else state.can_creep_down:
            at_ruin.append(_least_within_wait(master, index, point, h))
    least = sp.Min(*dict.fromkeys(at_ruin), evaluate=False)
    why = "Stop the martingale at ruin, where the surplus is at most 0 and h is at least this denominator."
    return master.plan.let("C", sp.Add(*(weight * each for weight, each in zip(master.start, h))) / least, why)


def _harmonic(master: Master, point: sp.Expr) -> list[sp.Expr]:
    """h by state, just after a step: the eigenvector of `step_transform` for the eigenvalue 1, with h_0 = 1."""
    if master.size == 1:
        return [sp.S.One]
    step = continued(master.step_transform).xreplace({s: point})
    rest = (sp.eye(master.size) - step)[1:, 1:]
    matrix = listed(Axis.ROW, [listed(Axis.COLUMN, list(rest.row(index))) for index in range(rest.rows)])
    why = "With these weights on the states, exp(-delta t - R U(t)) keeps its mean from step to step."
    h = master.plan.solve("h", matrix, listed(Axis.ROW, list(step[1:, 0])), Axis.ROW, Axis.COLUMN, why)
    return [sp.S.One, *(member(h, Axis.COLUMN, index) for index in range(rest.rows))]


def _least_within_wait(master: Master, state: int, point: sp.Expr, h: list[sp.Expr]) -> sp.Expr:
    """The least h between claims, over the age of the wait. There h is the mean of its value after the step."""
    wait, z = master.process.states[state].wait, master.z(state, point)
    waits = [term.wait for term in master.process.terms_from(state)]
    if not isinstance(wait, RationalMeasure) or not all(isinstance(each, RationalMeasure) for each in waits):
        raise Unsupported(
            "Where ruin can come between claims, lundberg_bound needs waits with a rational transform. "
            "adjustment_coefficient gives the rate of decay."
        )
    if degree(common_poles(*(each.poles for each in waits))) == 1:  # type: ignore[attr-defined]
        return h[state]
    weights: dict[tuple[int, sp.Expr], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in master.process.terms_from(state):
        assert isinstance(term.wait, RationalMeasure)
        why = "This is the mean of the martingale's factor from the step's claim."
        after = master.plan.let("g", continued(term.claim.transform(point)) * h[term.target], why)
        for weight, power, rate in term.wait.terms:
            for k in range(power + 1):
                weights[power - k, rate] += after * weight * perm(power, k) / (rate + z) ** (k + 1)
    return LeastRatio.of(tuple(ExpTerm(weight, *key) for key, weight in weights.items()), wait.tail_terms)


def _require_moments_of_first_step(master: Master, decay: sp.Expr) -> None:
    process, limits = master.process, []
    for term in process.terms:
        if process.states[term.source].is_entry:
            z = master.z(term.source, decay if process.is_dual else -decay)
            limits += [] if process.is_dual else [term.claim.decay - decay]
            limits += [] if process.has_positive_drift_only and not process.is_dual else [term.wait.decay + z]
    for limit in (limit for limit in limits if not limit.has(sp.oo)):
        master.plan.require(-limit, _FIRST_STEP, NoAdjustmentCoefficient)
