"""What a Formula is made of: a tree whose leaves are queries to models, and whose other nodes are operations.

Exact values can cancel poles and change the shape of a plan. So substituting rebuilds the tree, which derives again.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp

from ..algebra.regions import NotLinear
from ..core.value import Composite, Substitution, replaced
from ..errors import Unsupported
from ..laws.checks import nonnegative, open_conditions, required
from ..plan.builder import PlanBuilder, differentiated, with_parameters, with_variables
from ..plan.steps import Plan
from ..symbols import VARIABLES, is_open

Node = TypeVar("Node", bound="FormulaNode")

_SMALL_OFFSET = sp.Rational(1, 10**30)


@dataclass(frozen=True)
class DerivedPlan:
    """A plan, and what a caller must know of it."""

    plan: Plan
    variables: tuple[sp.Symbol, ...] = ()
    name: str = ""  # in LaTeX; a quantity that leaves it empty takes its symbol from the table
    assumptions: tuple[sp.Basic, ...] = ()  # the plan holds for these parameters; at others it is derived again
    conditions: tuple[sp.Basic, ...] = ()  # what a written-out formula assumes on top, such as a positive loading
    certain_ruin: sp.Basic = sp.false  # where a call warns
    amounts: tuple[sp.Expr, ...] = ()  # forms in the variables that must not be negative, as the variables must not
    whole: tuple[sp.Expr, ...] = ()  # forms in the variables that must be whole numbers
    skips_closed_form: bool = False  # the plan inverts numerically, to the same accuracy, a closed form that is huge


class FormulaNode(Composite):
    """A node of that tree. Its plan is derived when it is first needed."""

    @cached_property
    def derived(self) -> DerivedPlan:
        raise NotImplementedError

    def at(self, forms: Substitution) -> "FormulaNode":
        """With variables replaced."""
        return AtVariables(self, forms)

    def differentiated(self, symbol: sp.Symbol) -> "FormulaNode":
        return Derivative(self, symbol)

    def __getstate__(self) -> Mapping[str, Any]:
        return self._parts


@dataclass(frozen=True, eq=False)
class Query(FormulaNode):
    """A quantity of a model: `recipe(model, **arguments)` checks the arguments and derives it.

    Models lie in a higher layer. A formula reaches its own only through here, for plots, derivations and `verify`.
    """

    model: Any
    recipe: Callable[..., DerivedPlan]
    arguments: Mapping[str, Any]

    @cached_property
    def derived(self) -> DerivedPlan:
        derived = self.recipe(self.model, **self.arguments)
        return replace(derived, assumptions=open_conditions((*self.model.assumptions, *derived.assumptions)))


@dataclass(frozen=True, eq=False)
class Combination(FormulaNode):
    """An expression in which each placeholder stands for another node."""

    expression: sp.Expr
    operands: Mapping[sp.Dummy, FormulaNode]

    @cached_property
    def derived(self) -> DerivedPlan:
        builder, parts = PlanBuilder(), [source.derived for source in self.operands.values()]
        names = {placeholder: builder.include(part.plan) for placeholder, part in zip(self.operands, parts)}
        return DerivedPlan(
            builder.finish(self.expression.xreplace(names), why="The result combines these."),
            in_order(self.expression.free_symbols.union(*(part.variables for part in parts))),
            name="f",
            assumptions=open_conditions(each for part in parts for each in part.assumptions),
            conditions=open_conditions(each for part in parts for each in part.conditions),
            certain_ruin=sp.Or(*(part.certain_ruin for part in parts)),
            amounts=tuple(each for part in parts for each in part.amounts),
            whole=tuple(each for part in parts for each in part.whole),
            skips_closed_form={part.skips_closed_form for part in parts if part.plan.inverts} == {True},
        )

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(each for each in super().parameters if each not in self.operands)


@dataclass(frozen=True, eq=False)
class Derivative(FormulaNode):
    """The derivative of a node in a variable or a parameter."""

    source: FormulaNode
    symbol: sp.Symbol

    @cached_property
    def derived(self) -> DerivedPlan:
        inner = self.source.derived
        if any(form.has(self.symbol) for form in inner.whole):
            raise Unsupported(f"{self.symbol} is a whole number in discrete time. Take a difference, with subs.")
        name = rf"\partial_{{{self.symbol}}} {inner.name}" if self.symbol in VARIABLES else rf"\partial {inner.name}"
        return replace(inner, plan=differentiated(inner.plan, self.symbol), name=name)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return self.source.parameters

    def replaced(self, substitution: Substitution) -> FormulaNode:  # type: ignore[override]
        plain = self.source.replaced(substitution)
        if self.symbol not in substitution and not any(value.has(self.symbol) for value in substitution.values()):
            return Derivative(plain, self.symbol)
        offset = sp.Dummy("h")
        moved = self.source.replaced(substitution | {self.symbol: substitution.get(self.symbol, self.symbol) + offset})
        return AtZeroOffset(Derivative(moved, offset), offset, plain)


@dataclass(frozen=True, eq=False)
class AtZeroOffset(FormulaNode):
    """A derivative at a value, taken in an offset from that value. `plain`, the source at the value, checks it."""

    source: FormulaNode
    offset: sp.Dummy
    plain: FormulaNode

    @cached_property
    def derived(self) -> DerivedPlan:
        inner = self.source.derived
        # At the edge of a parameter's range, the limit is taken from inside it.
        is_upper_edge = sp.false in replaced(inner.assumptions, {self.offset: _SMALL_OFFSET})
        plan = with_parameters(inner.plan, {self.offset: sp.S.Zero}, side=-1 if is_upper_edge else 1)
        return replace(self.plain.derived, plan=plan, name=inner.name)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return self.plain.parameters


@dataclass(frozen=True, eq=False)
class AtVariables(FormulaNode):
    """A node with variables replaced by numbers, parameters or linear forms."""

    source: FormulaNode
    forms: Substitution

    @cached_property
    def derived(self) -> DerivedPlan:
        return at_variables(self.source.derived, self.forms)


def at_variables(derived: DerivedPlan, forms: Substitution) -> DerivedPlan:
    """The plan with variables replaced by linear forms, which must not be negative."""
    for variable, form in forms.items():
        nonnegative(form, variable.name)
    for form, value in zip(derived.whole, replaced(derived.whole, forms)):
        required(value.is_integer is not False, f"{form} must be a whole number in discrete time, but is {value}.")
    try:
        plan = with_variables(derived.plan, forms)
    except NotLinear:
        raise Unsupported("A variable can be replaced by a linear form only. Substitute in .expr instead.") from None
    variables = set(derived.variables).difference(forms).union(*(form.free_symbols for form in forms.values()))
    return replace(
        derived,
        plan=plan,
        variables=in_order(variables),
        amounts=(*replaced(derived.amounts, forms), *(form for form in forms.values() if not form.is_number)),
        whole=tuple(form for form in replaced(derived.whole, forms) if not form.is_number),
    )


def with_nodes(item: Any, kind: type[Node], change: Callable[[Node], FormulaNode]) -> Any:
    """A formula with each of its outermost nodes of one kind changed; the same object if none is."""
    if isinstance(item, kind):
        return change(item)
    if not isinstance(item, dict | FormulaNode):
        return item
    parts = item if isinstance(item, dict) else item._parts
    changed = {key: with_nodes(part, kind, change) for key, part in parts.items()}
    if all(changed[key] is part for key, part in parts.items()):
        return item
    return changed if isinstance(item, dict) else item._rebuild(changed)


def in_closed_form(source: FormulaNode) -> FormulaNode:
    """With the closed forms that its numbers do without, however long they take to derive."""

    def expanded(query: Query) -> Query:
        is_skipped = query.derived.skips_closed_form
        return replace(query, arguments={**query.arguments, "expands": True}) if is_skipped else query

    return with_nodes(source, Query, expanded)


def with_one_symbol_per_name(source: FormulaNode) -> FormulaNode:
    """Symbols match by name, so those that differ only in their assumptions become one: that with the fewest."""
    symbols = sorted((p for p in source.parameters if not is_open(p)), key=lambda p: -len(p.assumptions0))
    named = {symbol.name: symbol for symbol in symbols}
    namesakes = {symbol: named[symbol.name] for symbol in symbols if symbol != named[symbol.name]}
    return source.replaced(namesakes) if namesakes else source


def in_order(symbols: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
    """The variables among the symbols, in the order in which formulas take them."""
    present = set(symbols)
    return tuple(variable for variable in VARIABLES if variable in present)


def subnodes(item: object) -> Iterator[FormulaNode]:
    """A node and all the nodes that it is built from, parents first."""
    if isinstance(item, dict):
        yield from (each for value in item.values() for each in subnodes(value))
    elif isinstance(item, FormulaNode):
        yield item
        # A derivative at a value also holds a copy of the model with a shifted parameter, which is not the user's.
        parts = [item.plain] if isinstance(item, AtZeroOffset) else item._parts.values()
        yield from (each for part in parts for each in subnodes(part))


def queries_in(node: FormulaNode) -> list[Query]:
    return [each for each in subnodes(node) if isinstance(each, Query)]
