"""What both ways of writing a plan share: the sizes of families, and sums over nodes as inverse transforms."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import sympy as sp

from ...algebra.indexed import Listed, PlanSymbol, axes_of
from ...derive.discrete.difference_equation import as_powers
from ...errors import Unsupported
from ...plan.builder import with_arguments_put_in
from ...plan.steps import PERTURBATION, BromwichNodes, Equation, Let, Plan, Roots, Solve, Step
from ...symbols import VARIABLES, s
from .names import Names


class Writer:
    """A plan, with a symbol for the variable of each transform that it inverts."""

    def __init__(self, plan: Plan, names: Names) -> None:
        plan = with_arguments_put_in(plan)
        self.plan, self.names = plan, names
        self.steps = {step.name: step for step in plan.steps}
        self.nodes = [step for step in plan.steps if isinstance(step, BromwichNodes)]
        self.node_symbols = {step.name: s if step.name.label == "s" else names.symbol(step.name) for step in self.nodes}
        self._weighted = {
            step: {step.weight, *(each.name for each in plan.depending_on([step.weight]))} - {step.name}
            for step in self.nodes
        }
        self.size = cache(self._size)
        # Roots that are sought in a chart are shown as the step that maps them back.
        self.mapped_back = {
            step.name: later.name
            for step in plan.steps
            if isinstance(step, Roots) and step.equation.chart is not None
            for later in plan.steps
            if isinstance(later, Let) and later.value == step.equation.chart.xreplace({s: step.name})
        }

    def nodes_along(self, axis: str, summand: sp.Expr) -> BromwichNodes | None:
        """The nodes that a sum runs over, if it does not run over roots or states."""
        read = {name.home for name in summand.atoms(PlanSymbol) if axis in name.axes}
        return next((step for step in self.nodes if step.name.axes == axis and read & self._weighted[step]), None)

    def inverse(
        self, step: BromwichNodes, summand: sp.Expr, argument: sp.Expr, tidy: Callable[[sp.Expr], sp.Expr]
    ) -> sp.Expr:
        """The inverse transform that the sum of F(node) exp(node * argument) stands for."""
        node = self.node_symbols[step.name]
        groups = defaultdict(list)
        for term in sp.Add.make_args(summand):
            factors = sp.Mul.make_args(term)
            exponent = sp.Add(-node * argument, *(factor.exp for factor in factors if isinstance(factor, sp.exp)))
            outside, inside = sp.expand_mul(exponent).as_independent(*self._names_in(exponent, node), as_Add=True)
            groups[outside].append(sp.Mul(*(each for each in factors if not isinstance(each, sp.exp))) * sp.exp(inside))
        transforms = ((outside, tidy(sp.Add(*terms))) for outside, terms in groups.items())
        return sp.Add(
            *(
                sp.exp(outside) * sp.InverseLaplaceTransform(f, node, argument, None)
                for outside, f in transforms
                if f != 0
            )
        )

    def node_axes(self, name: PlanSymbol) -> str:
        """The axes along which a name is a function of a transform's variable, not a family."""
        moved = (step for step in self.nodes if step is self.steps.get(name.home) or name.home in self._moved(step))
        return "".join(step.name.axes for step in moved if step.name.axes in name.home_axes)

    def loose(self, name: PlanSymbol) -> sp.Expr:
        """A name that no step fixes: the perturbation, which has fallen to 0, a node's weight, or a running variable."""
        return (
            sp.S.Zero
            if name == PERTURBATION
            else sp.S.One
            if any(name.home == step.weight for step in self.nodes)
            else name
        )

    def shape(self, name: PlanSymbol) -> tuple[int, ...]:
        return tuple(self.size(name.home, axis) for axis in name.home_axes)

    def _names_in(self, exponent: sp.Expr, node: sp.Symbol) -> set[sp.Basic]:
        """Whatever in an exponent may depend on the node: all but the variables, parameters and other nodes."""
        others = {*VARIABLES, *self.plan.parameters, *self.node_symbols.values()}
        return {node} | (exponent.free_symbols - others)

    def _moved(self, step: BromwichNodes) -> set[PlanSymbol]:
        return {step.weight, *(each.name for each in self.plan.depending_on([step.name, step.weight]))}

    def _size(self, family: sp.Basic, axis: str) -> int:
        if isinstance(family, PlanSymbol):
            home_axis = family.home_axes[family.axes.index(axis)]
            return self._size_of_step(self.steps.get(family.home), home_axis)
        if isinstance(family, Listed) and family.axis == axis:
            return len(family.operands)
        return self.size(next(part for part in family.args if axis in axes_of(part)), axis)

    def _size_of_step(self, step: Step | None, axis: str) -> int:
        match step:
            case Roots():
                return step.equation.right_count if step.side == "right" else step.equation.left_count
            case Let():
                return self.size(step.value, axis) if axis in axes_of(step.value) else 1
            case Solve():
                return self.size(sp.Tuple(step.matrix, step.right_side), axis)
        return 1


def uncharted(equation: Equation, entry: sp.Expr) -> sp.Expr:
    """An entry of the matrix in the variable that the chart, which is its own inverse, maps to."""
    if equation.chart is None:
        return entry
    # Their common denominator is hidden until it has cancelled.
    below, hidden = sp.denom(equation.chart), sp.Dummy()
    forms = {part: sp.cancel(part.xreplace({s: equation.chart}) * below) / hidden for part in (1 + s, 1 - s, s)}
    return entry.xreplace(forms).xreplace({hidden: below})


def point_of(step: Roots, name: sp.Expr) -> sp.Expr:
    """The root, in the variable of `uncharted`, that a member of the family stands for."""
    if step.side == "right":
        return name
    chart = step.equation.chart
    return -name if chart is None else sp.cancel(chart.xreplace({s: -chart})).xreplace({s: name})


def with_powers(expression: sp.Expr) -> sp.Expr:
    """With r**u in the place of exp(u log r), and r left as it is written."""
    bases = {each.args[0]: sp.Dummy() for each in expression.atoms(sp.log) if not each.is_number}
    masked = expression.xreplace({sp.log(base): sp.log(mask) for base, mask in bases.items()})
    return (
        as_powers(masked).xreplace({mask: base for base, mask in bases.items()})
        if expression.has(sp.log)
        else expression
    )


def unknown_kind(step: Step) -> Unsupported:
    return Unsupported(f"A {type(step).__name__} step has no written form. Call the formula for its numbers.")
