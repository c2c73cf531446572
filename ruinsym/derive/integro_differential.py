"""The integro-differential equations for m: the master equation, with s read as d/du in each z_i.

Q_i(z_i) m_i = sum over the terms k from i of P_k(z_i) (g_k * m_j(k) + gamma_k)
"""

from collections import defaultdict
from collections.abc import Hashable

import sympy as sp

from ..algebra.counts import is_free
from ..algebra.poles import degree, leading_coefficient
from ..errors import Unsupported
from ..measures.base import Measure
from ..measures.integrals import as_integrals
from ..measures.rational import RationalMeasure
from ..measures.unspecified import Marginal, shown
from ..plan.builder import PlanBuilder
from ..process.normal_form import Process, Term
from ..symbols import s, t, u, v, x, y, z
from .lundberg import NOT_WITH_LEVELS
from .master import Master
from .penalty import as_exp_polynomial, can_integrate
from .residues import density_of

DELAYED = "delayed"


def integro_differential_equations(process: Process, penalty: sp.Expr, delta: sp.Expr) -> dict[Hashable, sp.Eq]:
    """One equation for each state, under the state's name. Waits of any law give integral equations."""
    if penalty.free_symbols & {z, v}:
        raise Unsupported(
            "A penalty in z or v depends on the path so far, so an integro-differential equation cannot hold it. Use "
            "gerber_shiu."
        )
    if process.levels:
        raise Unsupported(NOT_WITH_LEVELS)
    master = Master(process, delta, PlanBuilder())
    has_order = process.has_rational_waits and not any(is_free(degree(poles)) for poles in master.wait_poles)
    write = _differential if has_order else _first_step
    return {_key(process, state): shown(write(master, state, penalty)) for state in range(master.size)}


def _unknown(process: Process, state: int) -> sp.FunctionClass:
    """m, or m_1, m_2, ... in the order of the states. A delayed first step adds the subscript d."""
    is_entry = process.states[state].is_entry
    alike = [index for index, each in enumerate(process.states) if each.is_entry == is_entry]
    name = "m_d" if is_entry else "m"
    return sp.Function(f"{name}_{alike.index(state) + 1}" if len(alike) > 1 else name)


def _overshoot(master: Master, penalty: sp.Expr, claim: Measure) -> sp.Expr:
    """gamma(u): the mean penalty of a claim that meets the surplus u."""
    if not penalty.has(y):
        return penalty.xreplace({x: u}) * as_integrals(claim.tail(u))
    if type(claim) is RationalMeasure and (closed := as_exp_polynomial(penalty)) and can_integrate(closed, y):
        mean = master.integral(closed.at({x: u}) * density_of(claim, u + y), y).expression
        # Rates with parameters may meet, and complex ones would show: the integral says it better.
        if not mean.has(sp.I) and not master.plan.preconditions:
            return mean
    return claim.written_integral(lambda amount: penalty.xreplace({x: u, y: amount - u}), x, low=u)


def _key(process: Process, state: int) -> Hashable:
    """The state's name, marked if it is that of a delayed first step."""
    dynamics = process.states[state]
    if not dynamics.is_entry:
        return dynamics.name
    return DELAYED if len(process.ordinary.states) == 1 else (DELAYED, dynamics.name)


def _differential(master: Master, state: int, penalty: sp.Expr) -> sp.Eq:
    """Row `state` of L, with each factor 1 + z / rate of Q written as rate + z."""
    process, scale = master.process, 1 / leading_coefficient(master.wait_poles[state])
    operators: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in process.terms_from(state):
        operators[_after_step(master, term, penalty)] += master.p(term)

    def applied(operator: sp.Expr, function: sp.Expr) -> sp.Expr:
        polynomial = sp.Poly(scale * (operator.xreplace({s: -s}) if process.is_dual else operator), s)
        derivatives = (
            (sp.factor(coefficient), sp.Derivative(function, (u, order)) if order else function)
            for (order,), coefficient in polynomial.terms()
        )
        return sp.Add(*(_times(coefficient, derivative) for coefficient, derivative in derivatives))

    left = applied(master.q(state), _unknown(process, state)(u))
    return sp.Eq(left, sp.Add(*(applied(each, after) for after, each in operators.items())), evaluate=False)


def _first_step(master: Master, state: int, penalty: sp.Expr) -> sp.Eq:
    """No differential operator removes a wait without a rational transform, so the integral over it stays."""
    process, dynamics = master.process, master.process.states[state]
    if dynamics.can_creep_down or process.is_dual:
        raise Unsupported(
            "Waits without a rational transform of a known order give no differential equation, and an integral "
            "equation only if the surplus cannot reach 0 between claims. Use waits such as Erlang(2) or their Mixture."
        )

    def over_wait(term: Term) -> sp.Expr:
        if isinstance(term.wait, Marginal):
            surplus, m = u + dynamics.premium * t, _unknown(process, term.target)
            outcomes = (
                (m(surplus - x), (x, 0, surplus)),
                (penalty.xreplace({x: surplus, y: x - surplus}), (x, surplus, sp.oo)),
            )
            after = sp.Add(*(sp.Integral(value * term.density(t, x), limits) for value, limits in outcomes))
            return sp.Integral(sp.exp(-master.delta * t) * after, (t, 0, sp.oo))
        after = _after_step(master, term, penalty)
        return term.wait.written_integral(
            lambda wait: sp.exp(-master.delta * wait) * after.xreplace({u: u + dynamics.premium * wait}), t
        )

    return sp.Eq(_unknown(process, state)(u), sp.Add(*map(over_wait, process.terms_from(state))), evaluate=False)


def _after_step(master: Master, term: Term, penalty: sp.Expr) -> sp.Expr:
    """The mean value after the term's claim, or gain, at the surplus u."""
    m = _unknown(master.process, term.target)
    if master.process.is_dual:
        return term.claim.written_integral(lambda gain: m(u + gain), x)
    survived = term.claim.written_integral(lambda amount: m(u - amount), x, high=u)
    return survived + _overshoot(master, penalty, term.claim) if term.is_claim else survived


def _times(coefficient: sp.Expr, function: sp.Expr) -> sp.Expr:
    """The product, with no number multiplied into a sum."""
    if coefficient == 1:
        return function
    factors = (factor for factor in sp.Mul.make_args(coefficient) if factor != 1)
    return sp.Mul(*factors, function, evaluate=not (coefficient.is_Number and function.is_Add))
