"""The Gerber-Shiu function: which steps solve the master equation, given the shape of the claims and the penalty."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial, NoClosedForm
from ..algebra.exp_terms import ExpTerm
from ..algebra.special_case import SpecialCase
from ..errors import Unsupported
from ..measures.penalised import penalised
from ..measures.rational import RationalMeasure
from ..measures.unspecified import Open
from ..plan.steps import Integrate
from ..process.normal_form import Process
from ..symbols import u, v, x, y, z
from .bromwich import inverted, of_penalty
from .dual import dual_transform
from .green import Green, has_closed_green
from .history import History
from .master import Master
from .residues import DeficitFunctional, density_of, weighed_deficit

_MAX_POLES = 64  # of the claims; the terms of a closed form in x or y grow like their square


class Penalty(NamedTuple):
    claim: sp.Expr  # in x, y, z and v
    oscillation: sp.Expr

    @staticmethod
    def of_cause(cause: str | None) -> "Penalty":
        return Penalty(sp.Integer(cause != "oscillation"), sp.Integer(cause != "claim"))


def gerber_shiu(master: Master, penalty: Penalty, label: str = "m") -> sp.Expr:
    """Adds the steps to the master's plan, and gives the value in its names."""
    try:
        value = inversion(master, solution(master, penalty), label)
    except NoClosedForm:
        if not penalty.claim.has(z, v):
            raise
        value = _by_quadrature(master, penalty.claim, label)
    return at_zero(master, value, penalty.oscillation)


def inversion(master: Master, expansion: ExpPolynomial, label: str) -> sp.Expr:
    if not expansion.terms:
        return sp.S.Zero
    return master.plan.expand(label, expansion, "Inverting the transform gives the function itself.")


def at_zero(master: Master, value: sp.Expr, immediate: sp.Expr) -> sp.Expr:
    """The value, which is known exactly where a start at 0 is ruin at once."""
    return SpecialCase(value, immediate, sp.Eq(u, 0)) if master.process.is_ruined_at_zero else value


def solution(master: Master, penalty: Penalty) -> ExpPolynomial:
    process = master.process
    if process.is_dual:
        return dual_transform(master) * penalty.oscillation
    if penalty.claim == 0 and (penalty.oscillation == 0 or not process.can_creep_down):
        return ExpPolynomial()
    variables, closed = penalty.claim.free_symbols & {x, y, z, v}, None
    if variables & {z, v}:
        return History(master).mean(ExpPolynomial.of(penalty.claim))
    with suppress(NoClosedForm):
        closed = ExpPolynomial.of(penalty.claim)
        if process.has_rational_claims and x not in variables:
            return weighed_deficit(master, _weighing(master, penalty, closed))
        if has_closed_green(process):
            return _against_green(master, closed) + solution(master, Penalty(sp.S.Zero, penalty.oscillation))
    if not process.has_rational_waits:
        master.of(process.ordinary).equation  # noqa: B018 - refuses a model in which neither law is rational
        if process.has_rational_claims and x not in variables:
            return weighed_deficit(
                master, DeficitFunctional(lambda density: density.against(y, partial(_mean, penalty.claim)))
            )
    return inverted(master, partial(of_penalty, master, penalty.claim, closed), penalty.oscillation)


def is_long(process: Process, penalty: sp.Expr) -> bool:
    """Whether there is a closed form that takes far longer than an inversion of the transform."""
    if process.claim_order <= _MAX_POLES or not has_closed_green(process) or process.is_dual:
        return False
    with suppress(NoClosedForm):
        return penalty.has(x, y) and not penalty.has(z, v) and bool(ExpPolynomial.of(penalty).terms)
    return False


def _by_quadrature(master: Master, penalty: sp.Expr, label: str) -> sp.Expr:
    if penalty.has(Open):
        raise Unsupported("An undefined penalty can hold x and y only. Put a concrete one in its place.")
    why = "The penalty is integrated against the density of the amounts that it holds."
    parts = tuple(part for part in History(master).integrands(penalty) if part.density.terms)
    return master.plan.add(Integrate(master.plan.name(label), why, parts, u, f"the penalty {penalty}"))


def _weighing(master: Master, penalty: Penalty, closed: ExpPolynomial) -> DeficitFunctional:
    constant = None if penalty.claim.has(y) else penalty.claim
    return DeficitFunctional(lambda density: master.integral(density * closed, y), penalty.oscillation, constant)


def _against_green(master: Master, penalty: ExpPolynomial) -> ExpPolynomial:
    integrand = Green(master).against(
        lambda claim: master.integral(density_of(claim, x + y) * penalty, y), master.start
    )
    return master.integral(integrand, x)


def _mean(penalty: sp.Expr, power: int, rate: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral of a penalty in y times y**power exp(rate y), by quadrature."""
    if rate.is_number and not rate.is_real:
        raise Unsupported("With these waits and claims, the penalty must be a piecewise exponential polynomial in y.")
    return penalised(penalty, RationalMeasure.from_terms([ExpTerm(sp.S.One, power, -rate)])).density(sp.S.Zero)
