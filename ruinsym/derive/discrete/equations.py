"""The difference equation: conditioning on the first period."""

from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from ...algebra.expansion import Expansion, NoClosedForm
from ...algebra.whole_sums import summed
from ...symbols import u, x, y
from ...walk import Masses

Term = Callable[[sp.Expr], sp.Expr]


def difference_equation(income: Masses, claims: Masses, least: int, penalty: sp.Expr, discount: sp.Expr) -> sp.Eq:
    """For u = 0, 1, 2, ..., where a surplus below `least` at the end of a period is ruin."""
    m = sp.Function("m")
    # The names of the sums must not capture a parameter.
    taken = {each.name for part in (penalty, discount, income.mean, claims.mean) for each in part.free_symbols}
    gain, loss = (sp.Dummy(name) if name in taken else sp.Symbol(name) for name in "kj")

    def after_premium(surplus: sp.Expr) -> sp.Expr:
        def outcome(claim: sp.Expr) -> sp.Expr:
            survives = sp.true if (surplus - claim - least - u).is_nonnegative else u >= claim + least + u - surplus
            survives = sp.true if claim == 0 == least else survives
            return sp.Piecewise(
                (m(surplus - claim), survives), (penalty.xreplace({x: surplus, y: claim - surplus}), True)
            )

        listed = sp.Add(*(mass * outcome(sp.Integer(amount)) for amount, mass in claims.atoms))
        if claims.is_finite:
            return listed
        first, mass = _endless(claims, loss)
        survived = sp.Sum(mass * m(surplus - loss), (loss, first, surplus - least))
        return listed + survived + _mean_penalty(claims, least, penalty, loss).xreplace({x: surplus})

    right = sp.Add(*(mass * after_premium(u + amount) for amount, mass in income.atoms))
    if not income.is_finite:
        first, mass = _endless(income, gain)
        right += sp.Sum(mass * after_premium(u + gain), (gain, first, sp.oo))
    return sp.Eq(m(u), discount * right, evaluate=False)


def _endless(law: Masses, at: sp.Symbol) -> tuple[int, sp.Expr]:
    """The first amount of the part that is not listed, and its mass from there on."""
    first, whole = Masses((), law.geometric, law.others).least, sp.Dummy(integer=True, nonnegative=True)
    return first, law.endless_part(whole + first).xreplace({whole: at - first})


def _mean_penalty(claims: Masses, least: int, penalty: sp.Expr, loss: sp.Symbol) -> sp.Expr:
    """Of the claims that are not listed, when they meet the surplus x."""
    first, mass = _endless(claims, loss)
    if not (claims.others or least or any(ratio.free_symbols for _, ratio in claims.geometric)):
        with suppress(NoClosedForm):
            masses = Expansion.sum(
                Expansion.exponential(a, sp.log(b) * (x + y - 1), y >= 1) for a, b in claims.geometric
            )
            mean, rates = summed(Expansion.of(penalty) * masses, y)
            if all(rate.is_number and rate.is_negative for rate in rates):
                return as_powers(mean.expression)
    low = x + 1 - least if first <= 1 - least else sp.Max(x + 1 - least, first)
    return sp.Sum(mass * penalty.xreplace({y: loss - x}), (loss, low, sp.oo))


def as_powers(expression: sp.Expr) -> sp.Expr:
    """exp(u log r) as r**u."""

    def power(exponent: sp.Expr) -> sp.Expr:
        factors = []
        for term in sp.Add.make_args(sp.expand_mul(exponent)):
            logs = [each for each in sp.Mul.make_args(term) if isinstance(each, sp.log)]
            factors.append(logs[0].args[0] ** (term / logs[0]) if len(logs) == 1 else sp.exp(term))
        return sp.Mul(*factors)

    return expression.replace(sp.exp, power)
