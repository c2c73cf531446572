"""The leading term of E[v**T; T finite] for a large surplus, which needs only one root outside the unit circle."""

import sympy as sp

from ...algebra.exp_polynomial import ExpPolynomial
from ...algebra.indexed import product, ranked, total_derivative
from ...symbols import s, u
from .closed_forms import constant_weights, expanded
from .lundberg import WienerHopf, logarithm, step_transform
from .quantities import adjustment_coefficient

_AT_ONE = sp.Rational(1, 10**9)


def leading_term(factors: WienerHopf) -> sp.Expr:
    """The residue at exp(R)."""
    decay = adjustment_coefficient(factors) * factors.walk.unit
    if factors.skips_inner:
        residue = ranked(constant_weights(factors), factors.outer.axes, 0, logarithm(factors.outer))
    else:
        residue = _by_inner_roots(factors, decay)
    weight = factors.plan.let("C", residue, "The pole of the generating function at that root gives the leading term.")
    return expanded(factors, "psi", ExpPolynomial.exponential(weight, -decay * u), {u: factors.walk.level(u)})


def _by_inner_roots(factors: WienerHopf, decay: sp.Expr) -> sp.Expr:
    """With the ladder heights' factor written as the Lundberg equation over the inner one."""
    walk, discount, plan = factors.walk, factors.discount, factors.plan
    root = plan.let("sigma", sp.exp(decay), "This is the least real root of the Lundberg equation above 1.")
    slope = total_derivative({s: sp.S.One})(step_transform(walk, discount, s, 1 / s)).xreplace({s: root})
    ratio = walk.income.denominator(sp.S.One) / walk.income.denominator(1 / root)
    if factors.inner_count:
        gap = 1 - factors.inner
        # Without discounting one inner root is 1, and the equation over its factor tends to the drift.
        below = sp.Piecewise((1, sp.Abs(gap, evaluate=False) < _AT_ONE), (gap, True)) if discount == 1 else gap
        ratio *= product((1 - factors.inner / root) / below, "r")
    at_one = walk.drift if discount == 1 else 1 - discount
    return at_one * ratio / (slope * root * (root - 1))
