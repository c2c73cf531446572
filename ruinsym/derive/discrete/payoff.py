"""What is averaged at ruin: a penalty, or the indicator of an event whose bounds are the variables x and y."""

from typing import NamedTuple

import sympy as sp

from ...symbols import x, y


class Payoff(NamedTuple):
    """Either `penalty`, in the surplus x and the deficit y, or an event that bounds some of the three amounts."""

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
        if not self.is_event:
            return self.penalty.xreplace({x: sp.sympify(surplus), y: sp.sympify(deficit)})
        happens = sp.And(*map(self.within, (surplus, deficit, surplus + deficit), self.bounds))
        return sp.Piecewise((1, happens), (0, True))
