"""Penalties, and the tests that tell whether the mean of one has a closed form.

It has one if the penalty is a piecewise exponential polynomial, and its pieces give limits to each integral or sum.
"""

from collections import defaultdict
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from ..algebra.exp_polynomial import SCRATCH, ExpPolynomial, NoClosedForm
from ..algebra.regions import linear_parts
from ..symbols import u, v, x, y, z

_AMOUNTS = frozenset([u, x, y, z, v, *SCRATCH])


class Penalty(NamedTuple):
    """What is paid at ruin by a claim, as an expression in x, y, z and v, and at ruin by oscillation, a constant."""

    claim: sp.Expr
    oscillation: sp.Expr = sp.S.Zero

    @staticmethod
    def of_cause(cause: str | None) -> "Penalty":
        """The indicator of ruin by "claim", by "oscillation", or by either."""
        return Penalty(sp.Integer(cause != "oscillation"), sp.Integer(cause != "claim"))

    @property
    def closed(self) -> ExpPolynomial | None:
        """The penalty for a claim as an exponential polynomial, if it is one."""
        return as_exp_polynomial(self.claim)

    @property
    def separated(self) -> dict[sp.Expr, ExpPolynomial] | None:
        """The penalty for a claim as a sum of products, each of a function of y and an exponential polynomial, or None.

        The second factors have no pieces but in y. Where they have those, the first factor is 1.
        """
        if _is_cut_in_y_only(closed := self.closed):
            return {sp.S.One: closed}  # type: ignore[dict-item]
        products: dict[sp.Expr, ExpPolynomial] = defaultdict(ExpPolynomial)
        for term in sp.Add.make_args(sp.expand_mul(self.claim, deep=False)):
            if _is_cut_in_y_only(closed := as_exp_polynomial(term)):
                products[sp.S.One] += closed  # type: ignore[operator]
                continue
            factors = sp.Mul(*(sp.expand_power_exp(factor, deep=False) for factor in sp.Mul.make_args(term)))
            of_deficit, rest = factors.as_independent(x, z, v, as_Add=False)
            if (closed := as_exp_polynomial(rest)) is None or any(shape.region for shape, _ in closed.terms):
                return None
            products[of_deficit] += closed
        return dict(products)

    def depends_on(self, *amounts: sp.Symbol) -> bool:
        """Whether the penalty for a claim holds any of these variables."""
        return not self.claim.free_symbols.isdisjoint(amounts)


class Payoff(NamedTuple):
    """In discrete time, what is averaged at ruin: `penalty`, in x and y, or the indicator of an event.

    The event is that the surplus before ruin, the deficit and the claim keep within the bounds that are given.
    """

    penalty: sp.Expr = sp.S.One
    surplus: sp.Expr | None = None
    deficit: sp.Expr | None = None
    claim: sp.Expr | None = None
    is_mass: bool = False  # the amounts must equal their bounds, not only stay within them

    @property
    def bounds(self) -> tuple[sp.Expr | None, ...]:
        return self.surplus, self.deficit, self.claim

    @property
    def is_event(self) -> bool:
        return any(bound is not None for bound in self.bounds)

    @property
    def is_constant(self) -> bool:
        return not (self.is_event or self.penalty.has(x, y))

    def within(self, amount: sp.Expr, bound: sp.Expr | None) -> sp.Basic:
        return sp.true if bound is None else (sp.Eq if self.is_mass else sp.Le)(amount, bound)

    def at(self, surplus: sp.Expr, deficit: sp.Expr) -> sp.Expr:
        """The payoff for that surplus before ruin and that deficit."""
        if not self.is_event:
            return self.penalty.xreplace({x: sp.sympify(surplus), y: sp.sympify(deficit)})
        happens = sp.And(*map(self.within, (surplus, deficit, surplus + deficit), self.bounds))
        return sp.Piecewise((1, happens), (0, True))


@lru_cache(maxsize=16)  # several methods may ask about one penalty
def as_exp_polynomial(expression: sp.Expr) -> ExpPolynomial | None:
    """The expression as a piecewise exponential polynomial, or None if it cannot be read as one."""
    try:
        return ExpPolynomial.of(expression)
    except NoClosedForm:
        return None


def can_integrate(function: ExpPolynomial | None, *variables: sp.Symbol, within: tuple[sp.Expr, ...] = ()) -> bool:
    """Whether integrals over the variables in turn, where the forms `within` are positive, have known limits.

    They have unless a bound such as a y > 1 can be a lower or an upper limit, by the sign of a parameter.
    """
    return function is not None and all(
        _has_limits({*(bound.form for bound in region), *within}, variables)
        for region in {shape.region for shape, _ in function.terms}
    )


def can_sum(function: ExpPolynomial | None, variable: sp.Symbol) -> bool:
    """Whether a sum over the variable has limits that are linear in the other integer variables, with no rounding."""
    return function is not None and all(
        _is_integer_limit(bound.form, variable) for shape, _ in function.terms for bound in shape.region
    )


def _is_cut_in_y_only(function: ExpPolynomial | None) -> bool:
    if function is None or any(bound.form.has(x, z, v) for shape, _ in function.terms for bound in shape.region):
        return False
    return can_integrate(function, y)


def _has_limits(forms: set[sp.Expr], variables: tuple[sp.Symbol, ...]) -> bool:
    """Fourier-Motzkin elimination: each comparison of two limits bounds the later variables."""
    if not variables or all(slope.is_Rational for form in forms for slope in linear_parts(form, _AMOUNTS)[0].values()):
        return True
    slopes = {form: slope for form in forms if (slope := linear_parts(form, _AMOUNTS)[0].get(variables[0], 0)) != 0}
    # Divided by a sum such as p + 1, the variable would not cancel out of its own limit.
    if not all((slope.is_positive or slope.is_negative) and not slope.is_Add for slope in slopes.values()):
        return False
    limits = {sp.S.Zero, *(sp.expand_mul(variables[0] - form / slope) for form, slope in slopes.items())}
    return _has_limits(forms - slopes.keys() | {a - b for a, b in combinations(limits, 2)}, variables[1:])


def _is_integer_limit(form: sp.Expr, variable: sp.Symbol) -> bool:
    slopes, constant = linear_parts(form, _AMOUNTS)
    is_rational = constant.is_number and all(slope.is_Rational for slope in slopes.values())
    return is_rational and (variable not in slopes or all((a / slopes[variable]).is_Integer for a in slopes.values()))
