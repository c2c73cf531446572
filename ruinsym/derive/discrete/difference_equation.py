"""The difference equation for m, by conditioning on the first period's income G and claim X.

m(u) = v E[m(u + G - X) if that is no ruin, else w(u + G, X - u - G)]
"""

from dataclasses import replace

import sympy as sp

from ...algebra.counts import is_free
from ...algebra.exp_polynomial import ExpPolynomial
from ...algebra.integer_sums import summed
from ...measures.unspecified import shown
from ...process.lattice import LatticeLaw
from ...symbols import u, x, y
from ..penalty import as_exp_polynomial, can_sum


def difference_equation(
    income: LatticeLaw, claims: LatticeLaw, least: int, penalty: sp.Expr, discount: sp.Expr
) -> sp.Eq:
    """For u = 0, 1, 2, ..., where a surplus below `least` at the end of a period is ruin."""
    m = sp.Function("m")
    # The names of the sums must not capture a parameter.
    taken = {each.name for part in (penalty, discount, income.mean, claims.mean) for each in part.free_symbols}
    gain, loss = (sp.Dummy(name) if name in taken else sp.Symbol(name) for name in "kj")

    def after_premium(premium: sp.Expr, least_premium: int) -> sp.Expr:
        surplus = u + premium

        def outcome(claim: sp.Expr) -> sp.Expr:
            survives = sp.true if least_premium - claim >= least else u >= claim + least - premium
            at_ruin = penalty.xreplace({x: surplus, y: claim - surplus})
            return sp.Piecewise((m(surplus - claim), survives), (at_ruin, True))

        listed = sp.Add(*(mass * outcome(sp.Integer(amount)) for amount, mass in claims.atoms))
        if claims.is_finite:
            return listed
        first, mass = _unlisted(claims, loss)
        # SymPy reads a sum whose limits are more than 1 apart in the wrong order as a negative one.
        last = surplus - least if least_premium - least >= first - 1 else sp.Max(surplus - least, first - 1)
        mean = None if least else _mean_penalty(claims, penalty)
        ruin = sp.Sum(mass * penalty.xreplace({x: surplus, y: loss - surplus}), (loss, last + 1, sp.oo))
        survived = sp.Sum(mass * m(surplus - loss), (loss, first, last))
        return listed + survived + (ruin if mean is None else mean.xreplace({x: surplus}))

    right = sp.Add(*(mass * after_premium(amount, 1 if is_free(amount) else amount) for amount, mass in income.atoms))
    if not income.is_finite:
        first, mass = _unlisted(income, gain)
        right += sp.Sum(mass * after_premium(gain, first), (gain, first, sp.oo))
    return sp.Eq(m(u), discount * shown(right), evaluate=False)


def _unlisted(law: LatticeLaw, at: sp.Symbol) -> tuple[int, sp.Expr]:
    """The first amount of the part that is not listed, and its mass from there on."""
    first, integer = replace(law, atoms=()).least, sp.Dummy(integer=True, nonnegative=True)
    return first, law.unlisted_part(integer + first).xreplace({integer: at - first})


def _mean_penalty(claims: LatticeLaw, penalty: sp.Expr) -> sp.Expr | None:
    """The mean penalty of the geometric claims at the surplus x, if it has a closed form known to converge."""
    if not claims.is_rational or not can_sum(closed := as_exp_polynomial(penalty), y):
        return None
    masses = (ExpPolynomial.exponential(a, sp.log(b) * (x + y - 1), y >= 1) for a, b in claims.geometric)
    mean, rates = summed(ExpPolynomial.sum(masses) * closed, y)
    return as_powers(mean.expression) if all(rate.is_number and rate.is_negative for rate in rates) else None


def as_powers(expression: sp.Expr) -> sp.Expr:
    """The expression with each exp(u log r) written as r**u."""

    def power(exponent: sp.Expr) -> sp.Expr:
        factors = []
        for term in sp.Add.make_args(sp.expand_mul(exponent)):
            logs = [each for each in sp.Mul.make_args(term) if isinstance(each, sp.log)]
            factors.append(logs[0].args[0] ** (term / logs[0]) if len(logs) == 1 else sp.exp(term))
        return sp.Mul(*factors)

    return with_whole_exponents(expression.replace(sp.exp, power))


def with_whole_exponents(expression: sp.Expr) -> sp.Expr:
    """With s**-d in the place of (1 / s)**d."""
    return expression.replace(
        lambda node: node.is_Pow and node.base.is_Pow and node.base.exp == -1, lambda node: node.base.base**-node.exp
    )
