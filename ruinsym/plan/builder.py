"""Making plans: step by step, by joining them, and from other plans by differentiation and substitution."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import count

import sympy as sp

from ..algebra.exp_polynomial import UNIT, ExpPolynomial
from ..algebra.indexed import Differentiator, PlanSymbol, Structural, axes_of, total_derivative
from ..algebra.special_case import SpecialCase
from ..core.kernel import Operation
from ..errors import ModelError, RuinError, Unsupported
from ..symbols import u
from .singularities import LatticeJumps
from .steps import (
    PERTURBATION,
    BromwichNodes,
    Change,
    Expand,
    Frozen,
    Let,
    LevelCrossing,
    Plan,
    Precondition,
    Solve,
    Step,
    Witness,
)

_JUST_BELOW = 1 - sp.Rational(1, 10**14)  # so that a bound counts as reached whatever its rounding


class PlanBuilder:
    """Collects steps, gives them names that do not clash, and ends with a plan of those that its result needs."""

    def __init__(
        self,
        start: Plan | None = None,
        dominant_pole: bool = False,
        for_print: bool = False,
        is_explicit: bool = False,
        from_zero: bool = False,
    ) -> None:
        """With `dominant_pole`, a numerical inversion gives way to the residue that leads for a large argument.

        With `for_print`, steps take the form that a textbook prints, where another one is more stable in floats. Then
        an inverse transform gives way, where it can, to series and integrals if `is_explicit`, and to its value at
        u = 0 if `from_zero`.
        """
        self.dominant_pole, self.for_print = dominant_pole, for_print
        self.is_explicit, self.from_zero = is_explicit, from_zero
        self.notes: list[Hashable] = []  # on how the steps were found, for whoever explains them
        self.assumptions: list[sp.Basic] = []  # on parameters; where one fails, a call derives again with the values
        self.steps: dict[PlanSymbol, Step] = {}
        self.preconditions: list[Precondition] = list(start.preconditions) if start else []
        self._taken: set[tuple[str, int]] = set()
        self.extend(start.steps if start else ())

    def fresh(self) -> "PlanBuilder":
        """An empty builder with the same choices and the same list of notes."""
        other = PlanBuilder(None, self.dominant_pole, self.for_print, self.is_explicit, self.from_zero)
        other.notes = self.notes
        return other

    def extend(self, steps: Iterable[Step]) -> None:
        """Add steps, except those whose names are already fixed."""
        for step in steps:
            self.steps.setdefault(step.name, step)
            self._taken |= {(name.label, name.copy) for name in step.names}

    def reserve(self, like: PlanSymbol) -> PlanSymbol:
        """A new name with the label, axes and derivatives of another."""
        copy = next(copy for copy in count() if (like.label, copy) not in self._taken)
        self._taken.add((like.label, copy))
        return PlanSymbol(like.label, like.home_axes, copy, like.wrt)

    def name(self, label: str, axes: Iterable[str] = "") -> PlanSymbol:
        """A new name with that label, indexed along those axes."""
        return self.reserve(PlanSymbol(label, "".join(sorted(axes))))

    def add(self, step: Step) -> PlanSymbol:
        """Add a step, and give its name."""
        self.extend([step])
        return step.name

    def let(self, label: str, value: sp.Expr, why: str) -> sp.Expr:
        """A name for the value, or an earlier one with the same label and value. A symbol or number stays itself."""
        value = sp.sympify(value)
        if value.is_Atom:
            return value
        same = (name for name, step in self.steps.items() if name.label == label and step == Let(name, why, value))
        return next(same, None) or self.add(Let(self.name(label, axes_of(value)), why, value))

    def hold(self, variable: sp.Symbol) -> PlanSymbol:
        """A `Frozen` name for a variable, under which the steps of a numerical inversion can treat it as a constant.

        A closed form must keep the variable itself, in its `ExpPolynomial`.
        """
        why = f"The transform in u is taken at a fixed {variable}."
        return self.add(Frozen(self.name(variable.name), why, variable))

    def solve(self, label: str, matrix: sp.Expr, right_side: sp.Expr, row: str, column: str, why: str) -> sp.Expr:
        """The unknowns of a linear system, as in `Solve`. A single equation is solved by division."""
        if column not in axes_of(matrix):
            return self.let(label, right_side / matrix, why)
        name = self.name(label, (axes_of(matrix) | axes_of(right_side)) - {row})
        return self.add(Solve(name, why, matrix, right_side, row, column))

    def expand(self, label: str, expansion: ExpPolynomial, why: str, passage: LatticeJumps | None = None) -> PlanSymbol:
        """A name for an exponential polynomial in the variables."""
        arguments = ((UNIT, sp.S.One),) * (UNIT in expansion.variables)
        return self.add(Expand(self.name(label), why, expansion, arguments, passage))

    def require(self, negative: sp.Expr, message: str, error: type[RuinError] = ModelError) -> None:
        """Have the plan raise that error when it runs, unless the real part of the expression is negative."""
        if (condition := Precondition(negative, message, error)) not in self.preconditions:
            self.preconditions.append(condition)

    def witness(self, values: sp.Expr) -> None:
        """Have the plan trust only those precisions in which these values have settled. See `Witness`."""
        why = "These grow with the time that ruin takes, which the precision must resolve."
        self.preconditions.append(Witness(self.let("Y", values, why), why))

    def include(self, plan: Plan) -> PlanSymbol:
        """Add another plan, sharing the steps that are already here, and give the name of its result."""
        if self.steps:
            # One shift for all keeps each name beside its derivatives and null vectors, which are found by name.
            shift = 1 + max(copy for _, copy in self._taken)
            new = plan.depending_on(step.name for step in plan.steps if self.steps.get(step.name) != step)
            plan = plan.mapped(_renaming({name: name.copy + shift for step in new for name in step.names}))
        self.extend(plan.steps)
        self.preconditions += [condition for condition in plan.preconditions if condition not in self.preconditions]
        return plan.result

    def finish(self, result: sp.Expr, label: str = "f", why: str = "") -> Plan:
        """The plan of `result`, with only the steps that it needs. Unless it is a name, it gets `label` and `why`."""
        if result not in self.steps:
            result = self.add(Let(self.name(label), why, sp.sympify(result)))
        needed = {result}.union(*(condition.negative.free_symbols for condition in self.preconditions))
        kept = []
        for step in reversed(self.steps.values()):
            if step.names & needed:
                needed |= step.symbols
                kept.append(step)
        kept.sort(key=lambda step: step.name != result)
        return Plan(tuple(reversed(kept)), tuple(self.preconditions))


def needed_for(plan: Plan, value: sp.Expr) -> Plan:
    """The plan of an expression in another plan's names."""
    return PlanBuilder(plan).finish(value)


def differentiated(plan: Plan, symbol: sp.Symbol) -> Plan:
    """The plan of the derivative in a parameter or a variable.

    A level crossing moves as the implicit function theorem says, and stands still where it lies at an end of its range.
    """
    if not plan.crossings:
        builder = PlanBuilder(plan)
        return builder.finish(_partial(builder, plan, symbol)(plan.result))
    steps = (replace(step, is_differentiated=True) if step in plan.crossings else step for step in plan.steps)
    builder = PlanBuilder(replace(plan, steps=tuple(steps)))
    across = _partial(builder, plan, symbol)
    slope = across(plan.result)
    for step in plan.crossings:
        if step.is_integer:
            raise Unsupported(f"{u} is a whole number in discrete time. Take a difference, with subs.")
        along, moves = _partial(builder, plan, step.name), symbol in _inputs(needed_for(plan, step.value))
        speed = (across(step.level) - (across(step.value) if moves else 0)) / along(step.value)
        speed = SpecialCase(speed, 0, sp.Le(step.name, step.low, evaluate=False))
        if step.high != sp.oo:
            speed = SpecialCase(speed, across(step.high), sp.Ge(step.name, step.high * _JUST_BELOW, evaluate=False))
        why = "The implicit function theorem gives the derivative of this value."
        slope += along(plan.result) * builder.add(Let(builder.reserve(step.name.derivative(symbol)), why, speed))
    return _with_new_derivative_names(builder.finish(slope))


def _partial(builder: PlanBuilder, plan: Plan, symbol: sp.Symbol) -> Differentiator:
    """Adds the derivatives of the plan's steps, with its level crossings held fixed, and gives what reads them."""
    moving = set[PlanSymbol]()

    def slope(each: sp.Symbol) -> sp.Expr:
        if each == symbol:
            return sp.S.One
        return each.derivative(symbol) if isinstance(each, PlanSymbol) and each.home in moving else sp.S.Zero

    derive = total_derivative(slope)
    for step in plan.steps:
        moves = isinstance(step, Expand) or step.symbols & {symbol, *moving}
        if moves and step.name.derivative(symbol) not in builder.steps:
            builder.extend(step.derivative(symbol, derive))
        if step.name.derivative(symbol) in builder.steps and step not in plan.crossings:
            moving.add(step.name)
    return derive


def _inputs(plan: Plan) -> set[sp.Symbol]:
    return set().union(*(step.inputs for step in plan.steps))


def with_parameters(plan: Plan, values: Mapping[sp.Symbol, sp.Expr], side: int = 1) -> Plan:
    """The plan with values for parameters. The steps keep their shape, so a degenerate value is a limit from `side`."""
    plan = _with_new_derivative_names(plan)
    builder = PlanBuilder(plan)
    names = {parameter: builder.name(parameter.name) for parameter in values}
    why = "The parameter takes its value only now, after any differentiation."

    def change(expression: sp.Basic) -> sp.Basic:
        # Tables of numbers are built from exact values, which a name would hide.
        tables = (node for node in expression.atoms(Operation) if not isinstance(node, Structural))
        return expression.xreplace({node: node.xreplace(values) for node in tables}).xreplace(names)

    changed = replace(plan, steps=tuple(step.with_values(values) for step in plan.steps)).mapped(change)
    given = [Let(name, why, values[parameter] + side * PERTURBATION) for parameter, name in names.items()]
    return Plan((*given, *changed.steps), changed.preconditions)


def with_variables(plan: Plan, forms: Mapping[sp.Symbol, sp.Expr], keeps_variables: bool = False) -> Plan:
    """The plan with variables replaced by linear forms. If it `keeps_variables`, expansions only note the forms."""
    # An inversion weighs each node by where the point is, and a search moves the point, so their terms keep variables.
    moved = plan.depending_on(step.name for step in plan.steps if isinstance(step, BromwichNodes | LevelCrossing))

    def changed(step: Step) -> Step:
        if isinstance(step, Expand):
            return step.at(forms, keeps_variables or step in moved or UNIT in dict(step.arguments))
        if isinstance(step, Let | LevelCrossing):
            return step.mapped(lambda each: each.xreplace(forms))
        return step.at(forms)

    # At a known value, such as a horizon of 0, the result may no longer read the earlier steps.
    needed = needed_for(replace(plan, steps=tuple(map(changed, plan.steps))), plan.result)
    return _with_new_derivative_names(needed)


def with_arguments_put_in(plan: Plan) -> Plan:
    """The same plan, with linear arguments inside their expansions."""
    steps = (step.at({}) if isinstance(step, Expand) and step.arguments else step for step in plan.steps)
    return replace(plan, steps=tuple(steps))


def with_unit_put_in(plan: Plan) -> Plan:
    """The same plan, with the constants of exponents back in the coefficients."""
    steps = (step.at({}) if isinstance(step, Expand) and UNIT in dict(step.arguments) else step for step in plan.steps)
    return replace(plan, steps=tuple(steps)) if any(UNIT in step.symbols for step in plan.steps) else plan


def _with_new_derivative_names(plan: Plan) -> Plan:
    """Rename the derivatives, so that `differentiated` does not reuse them after a substitution has outdated them."""
    first, names = 1 + max(step.name.copy for step in plan.steps), [step.name for step in plan.steps if step.name.wrt]
    copies = dict(zip(sorted({(name.copy, name.wrt) for name in names}), count(first)))
    return plan.mapped(_renaming({name: copies[name.copy, name.wrt] for name in names}))


def _renaming(copies: Mapping[PlanSymbol, int]) -> Change:
    renamed = {name: PlanSymbol(name.label, name.home_axes, copy, name.wrt) for name, copy in copies.items()}

    def change(expression: sp.Basic) -> sp.Basic:
        read = (name for name in expression.atoms(PlanSymbol) if name.home in renamed)
        return expression.xreplace({name: renamed[name.home].read_like(name) for name in read})

    return change
