"""A formula that an equation fixes: the least capital or premium at which a probability falls to a level."""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ..algebra.indexed import PlanSymbol, axes_of
from ..algebra.special_case import SpecialCase, in_general
from ..core.safe_latex import symbol_latex
from ..core.value import Substitution, replaced
from ..errors import ModelError
from ..laws.checks import open_conditions
from ..plan.builder import PlanBuilder, with_variables
from ..plan.steps import Expand, Let, LevelCrossing
from ..symbols import parameters_of, u
from .nodes import DerivedPlan, FormulaNode, in_order, with_nodes


@dataclass(frozen=True, eq=False)
class ImplicitSolution(FormulaNode):
    """The least value of `unknown`, from `low` upwards, at which a falling probability is at most `level`.

    The unknown is a parameter of `probability`, or else takes the place of its variable u. The other fields are those
    of `LevelCrossing`.
    """

    probability: FormulaNode
    unknown: sp.Dummy  # its name is the label
    level: sp.Expr
    scale: sp.Expr  # a typical size of the unknown
    low: sp.Expr = sp.S.Zero
    starts_above: bool = False  # the probability is known to exceed the level at `low`
    high: sp.Expr = sp.oo  # beyond it the probability is known to be 0, and it may jump there
    limit: sp.Expr = sp.S.Zero  # the probability is known to stay above it
    is_searched: bool = False  # also where a logarithm would give it, which says less about its ends

    @cached_property
    def sought(self) -> sp.Symbol:
        """The symbol of `probability` that the search moves."""
        return self.unknown if self.unknown in self.probability.parameters else u

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(each for each in parameters_of(*self.probability.parameters, self.level) if each != self.unknown)

    @cached_property
    def derived(self) -> DerivedPlan:
        if (self.level * (1 - self.level)).is_positive is False:
            raise ModelError(outside_unit_interval(self.level))
        inner, builder = self.probability.derived, PlanBuilder()
        name = builder.reserve(PlanSymbol(self.unknown.name))
        builder.add((not self.is_searched and self._logarithm(builder, name)) or self._crossing(builder, name))

        def without_unknown(conditions: tuple[sp.Basic, ...]) -> tuple[sp.Basic, ...]:
            return tuple(each for each in conditions if not each.has(self.sought))

        level = [] if self.level.is_number else [sp.Gt(self.level, 0), sp.Lt(self.level, 1)]
        return DerivedPlan(
            builder.finish(name),
            in_order(set(inner.variables) - {self.sought}),
            symbol_latex(self.unknown.name),
            open_conditions([*without_unknown(inner.assumptions), *level]),
            without_unknown(inner.conditions),
            inner.certain_ruin if self.sought == u else sp.false,
            without_unknown(inner.amounts),
            without_unknown(inner.whole),
        )

    def at(self, forms: Substitution) -> FormulaNode:
        if any(form.has(self.sought) for form in forms.values()):
            raise ModelError(f"This formula is solved for {self.sought}, so no other variable can depend on it.")
        return replace(self, probability=self.probability.at(forms), **replaced(self._bounds, forms))

    @property
    def _bounds(self) -> dict[str, sp.Expr]:
        return {"level": self.level, "scale": self.scale, "low": self.low, "high": self.high, "limit": self.limit}

    def _crossing(self, builder: PlanBuilder, name: PlanSymbol) -> LevelCrossing:
        inner = self.probability.derived
        if self.sought == u:
            value = builder.include(with_variables(inner.plan, {u: name}, keeps_variables=True))
        else:
            value = builder.include(inner.plan.mapped(lambda expression: expression.xreplace({self.unknown: name})))
        why = "The probability of ruin falls as this grows, and here it reaches the given level."
        kind = {"stands_for_u": self.sought == u, "is_integer": self.sought in inner.whole}
        limit = SpecialCase(self.limit, 1, inner.certain_ruin) if self.sought == u else self.limit
        return LevelCrossing(
            name, why, value, starts_above=self.starts_above, **self._bounds | {"limit": limit}, **kind
        )

    def _logarithm(self, builder: PlanBuilder, name: PlanSymbol) -> Let | None:
        """The step that gives the unknown, if the probability is one exponential in it."""
        inner = self.probability.derived
        if self.sought != u or inner.variables != (u,) or inner.whole or inner.plan.inverts:
            return None
        if not inner.plan.pointwise:
            constant = {sp.S.Zero: sp.S.Zero, sp.S.One: sp.oo}.get(getattr(inner.plan.steps[-1], "value", None))
            return None if constant is None else Let(name, "Capital makes no difference to ruin here.", constant)
        first, *rest = inner.plan.pointwise
        if not isinstance(first, Expand) or len(first.expansion.terms) != 1:
            return None
        ((shape, coefficient),) = first.expansion.terms
        is_renamed = all(type(step) is Let and in_general(step.value) == first.name for step in rest)
        if not is_renamed or shape.powers or shape.region or axes_of(rate := shape.rate(u)) or rate == 0:
            return None
        builder.extend(step for step in inner.plan.steps if step not in inner.plan.pointwise)
        capital = SpecialCase(
            sp.log(coefficient / self.level) / -rate, 0, sp.Le(coefficient, self.level, evaluate=False)
        )
        why = "The probability of ruin is a single exponential, so a logarithm gives the capital."
        return Let(name, why, SpecialCase(capital, sp.oo, inner.certain_ruin))


def outside_unit_interval(level: object) -> str:
    return (
        f"probability must lie strictly between 0 and 1, but is {level}. "
        "It is the probability of ruin that is tolerated, such as 0.005."
    )


def by_search(source: FormulaNode) -> FormulaNode:
    """The formula as its numbers are found: with each unknown as a level crossing."""
    return with_nodes(
        source, ImplicitSolution, lambda node: node if node.is_searched else replace(node, is_searched=True)
    )
