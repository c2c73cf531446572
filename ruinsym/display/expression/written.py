"""A formula as one SymPy expression, with the equations that define its names and the conditions that it assumes.

`write` chooses among three writers. `NumericWriter` serves closed forms without parameters, `ExplicitWriter` small
plans with parameters or inverse transforms, and `IndexedWriter` large plans and recursions.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps
from sympy.core.function import AppliedUndef

from ...algebra.indexed import PlanSymbol
from ...algebra.special_case import Removable, SpecialCase, in_general
from ...errors import Unsupported
from ...measures.unspecified import Unspecified, shown
from ...plan.recurrences import has_sequences
from ...plan.steps import Expand, LeadingRoot, Let, LevelCrossing, Plan, Roots
from ...query.nodes import DerivedPlan
from ...symbols import VARIABLES, s, u
from ..typeset.notation import Tends, plain
from .conditions import conditions_of, exclusions
from .explicit_writer import ExplicitWriter, Numbers
from .indexed_writer import IndexedWriter
from .named_roots import has_repeats
from .names import Equations, FunctionNames, Glossary, Names, RootChoice, needed
from .numbers import rounded
from .numeric_writer import NumericWriter, root_count
from .operators import composed
from .sample_point import SamplePoint
from .tidying import Swap, Tidier, size
from .unrolling import unrolled
from .weights import distributed, gathered, with_tidy_weights, with_weights

# Past these sizes a formula with parameters is written with indices, and not term by term.
_MAX_ROOTS, _MAX_STATES = 10, 4
_MAX_ROOTS_IN_RADICALS = 6  # with more, a search for an exact form takes long and seldom finds one
# Sizes past which a weight gets a name, alone and in a family, and past which it is not tidied again in square roots.
_LONGEST_WEIGHT, _LONGEST_IN_A_FAMILY, _LONGEST_IN_RADICALS = 24, 4, 125
_EQUATION_SIZE = 15  # about that of a Lundberg equation
_SAMPLE_DIGITS, _FLOAT_DIGITS = 30, 15  # enough to tell the roots apart at the sample point; those of a shown Float


class Coinciding(Unsupported):
    """Roots or poles coincide for all values of the parameters, so the formula is a limit of the general one."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "Some roots or poles of this formula always coincide, so it is a limit. That is written out only for a "
            "closed form without parameters. Use subs first, or latex() for the general formula, or call it."
        )


@dataclass(frozen=True)
class Written:
    """A formula in two forms: a short one for display, and the one that `Formula.expr` gives.

    Attributes
    ----------
    short, glossary
        The form for display, which abbreviates freely, and the equations of its names.
    expr, definitions
        The form with only those names that cannot be written out, and their equations.
    conditions
        What both assume of the parameters.
    sample
        Typical values of the parameters and names, by which printers order terms and choose signs.
    choices
        For each named root, which one it is.
    swaps
        The exchanges of two roots of a family, each with what it does to the other names.
    is_indexed
        Whether `IndexedWriter` wrote it.
    """

    short: sp.Expr
    glossary: Equations
    expr: sp.Expr
    definitions: Equations
    conditions: tuple[sp.Basic, ...] = ()
    sample: Mapping[sp.Basic, complex] = field(default_factory=dict)
    choices: Mapping[sp.Expr, RootChoice] = field(default_factory=dict)
    swaps: Mapping[tuple[sp.Symbol, sp.Symbol], Swap] = field(default_factory=dict)
    is_indexed: bool = False

    def renamed(self, names: Mapping[sp.Symbol, sp.Expr]) -> "Written":
        def changed(item: Any) -> Any:
            if isinstance(item, Mapping):
                return {changed(key): changed(value) for key, value in item.items()}
            return (
                tuple(map(changed, item))
                if type(item) is tuple
                else item.xreplace(names)
                if isinstance(item, sp.Basic)
                else item
            )

        return Written(*(changed(getattr(self, each.name)) for each in fields(self))) if names else self

    def has_digits(self, digits: int) -> bool:
        """Whether all its Floats have at least that many digits."""
        floats = sp.Tuple(self.short, *self.glossary.values()).atoms(sp.Float)
        return all(prec_to_dps(number._prec) >= digits for number in floats)


@np.errstate(all="ignore")  # a precision that breaks down gives NaN, and the next one takes over
def write(derived: DerivedPlan, digits: int | None = None) -> Written:
    """The written form. With `digits`, computed numbers are Floats of that many; without, exact if possible."""
    plan = derived.plan
    if plan.integrates:
        raise Unsupported(
            "This formula comes from quadrature, so it has numbers but no written form. Call it, or use table. A "
            "penalty of powers, exponentials, sines and linear conditions gives a closed form."
        )
    if has_sequences(plan):
        return _with_sequences(replace(derived, plan=unrolled(plan)), digits)
    if plan.parameters or plan.inverts or any(isinstance(step, LevelCrossing) for step in plan.steps):
        return _with_function_names(_term_by_term(derived, digits)) if _is_small(plan) else with_indices(derived)
    value = _from_numbers(plan, digits, bool(derived.whole))
    seeks_exact = not digits and value.has(sp.Float) and root_count(plan) <= _MAX_ROOTS_IN_RADICALS
    return (seeks_exact and _exact_form(derived)) or Written(value, {}, value, {})


@np.errstate(all="ignore")
def exactly(derived: DerivedPlan) -> Written:
    """The form without computed numbers, in which the roots of higher factors are named."""
    if has_sequences(derived.plan) or derived.plan.integrates or not _is_small(derived.plan):
        raise Unsupported("This formula has no short closed form, so there is none to prove. Use verify.")
    return _term_by_term(derived, None, Numbers.NAMED)


def _exact_form(derived: DerivedPlan) -> Written | None:
    """The formula without Floats, if algebra finds one. Numbers such as exp(-3/2) are not recognised from digits."""
    try:
        exact = _term_by_term(derived, None, Numbers.RADICALS)
    except Unsupported:
        return None
    return None if exact.definitions or exact.expr.has(sp.Float, sp.I) else exact


def _with_sequences(derived: DerivedPlan, digits: int | None) -> Written:
    """The written form of a plan with sequences, once its short iterations have been unrolled."""
    if has_sequences(derived.plan):
        return with_indices(derived)
    if any(type(step) is not Let for step in derived.plan.steps):
        return write(derived, digits)
    values: dict[sp.Basic, sp.Expr] = {}
    for step in derived.plan.steps:
        assert isinstance(step, Let)
        value = values[step.name] = in_general(step.value).xreplace(values)
    return Written(value, {}, value, {})


def with_indices(derived: DerivedPlan, shows_limits: bool = False) -> Written:
    """The form with indexed sums, which exists at any size and also where roots coincide."""
    names = Names(derived.plan)
    plan, crossings = without_crossings(derived.plan, names)
    writer, equations, shorter, choices = IndexedWriter(plan, names, shows_limits), {}, {}, {}
    for step in plan.steps:
        if isinstance(step, Roots):
            equations[writer.root_name(step)] = writer.equations(step)[0]
            shorter[name := writer.root_name(step)] = writer.root_equation(step)
            rank, count = (name.indices[0], writer.size(step.name, step.name.axes)) if name.is_Indexed else (1, 1)
            choices[name] = RootChoice(step.named_side, rank, None if isinstance(step, LeadingRoot) else count)
        elif writer.is_shown(step) and step not in plan.pointwise:
            equations |= {
                each.lhs if each.lhs.is_Function else writer.name(step.name): each for each in writer.equations(step)
            }
    for symbol, step in crossings.items():
        equations[symbol] = sp.Eq(writer.of(step.value), step.level, evaluate=False)
    value = writer.of(plan.result)
    limits = {symbol: Tends(symbol, 0) for symbol in writer.deltas.values()}
    matrices = {each.lhs: each for each in map(writer.matrix_equation, list(writer.matrices))}
    equations = needed(value, matrices | equations | limits)
    glossary = {name: shorter.get(name, each) for name, each in equations.items()}
    definitions = {name: plain(each) for name, each in equations.items()}
    written = Written(
        value, glossary, plain(value), definitions, conditions_of(derived), choices=choices, is_indexed=True
    )
    return _with_function_names(written)


def without_crossings(plan: Plan, names: Names) -> tuple[Plan, dict[sp.Symbol, LevelCrossing]]:
    """The plan with the unknown of each level crossing as one more parameter, and the steps that define those."""
    symbols = {step.name: names.symbol(step.name) for step in plan.steps if isinstance(step, LevelCrossing)}
    if not symbols:
        return plan, {}
    steps = [replace(step.mapped(lambda each: each.xreplace(symbols)), name=step.name) for step in plan.steps]
    kept = (Let(step.name, step.why, symbols[step.name]) if isinstance(step, LevelCrossing) else step for step in steps)
    preconditions = plan.mapped(lambda each: each.xreplace(symbols)).preconditions
    crossings = {symbols[step.name]: step for step in steps if isinstance(step, LevelCrossing)}
    return Plan(tuple(kept), preconditions), crossings


def _with_function_names(written: Written) -> Written:
    """With names for the functions that are built from unspecified laws and penalties."""
    parts = (written.short, written.expr, *written.glossary.values(), *written.conditions)
    if not any(part.has(Unspecified) for part in parts):
        return written
    named, conditions = FunctionNames(written.short, *written.glossary.values()), tuple(map(shown, written.conditions))
    short, glossary = composed(*named(written.short, written.glossary))
    expr, definitions = composed(*named(*_with_transforms_written_out(written.expr, written.definitions)))
    return replace(written, short=short, glossary=glossary, expr=expr, definitions=definitions, conditions=conditions)


def _is_small(plan: Plan) -> bool:
    return all(
        len(step.equation.matrix) <= _MAX_STATES
        and (step.equation.right_count if step.side == "right" else step.equation.left_count) <= _MAX_ROOTS
        for step in plan.steps
        if isinstance(step, Roots)
    )


def _from_numbers(plan: Plan, digits: int | None, is_integer: bool) -> sp.Expr:
    """A closed form without parameters, from its computed terms."""
    computed, steps = NumericWriter(plan, digits, is_integer), {step.name: step for step in plan.pointwise}

    def at_its_argument(general: sp.Expr, argument: sp.Expr, limit: sp.Expr, *_: sp.Expr) -> sp.Expr:
        return limit if isinstance(argument, PlanSymbol) and value(argument) == 0 else general

    def value(name: PlanSymbol) -> sp.Expr:
        match steps.get(name):
            case Expand() as step:
                return computed.expansion(step)
            case Let() as step:
                general = in_general(step.value.replace(Removable, at_its_argument))
                return general.xreplace({each: value(each) for each in general.atoms(PlanSymbol)})
        return computed.constant(name)

    return distributed(
        value(plan.result),
        lambda weight: sp.expand(sp.radsimp(weight)) if weight.is_number and size(weight) < 40 else weight,
    )


def _term_by_term(derived: DerivedPlan, digits: int | None, numbers: Numbers = Numbers.COMPUTED) -> Written:
    """The form that lists each root and term, checked against the plan at a sample point."""
    names = Names(derived.plan)
    plan, crossings = without_crossings(derived.plan, names)
    general = [*conditions_of(derived), *_outside_exceptions(plan.expressions)]
    sample = SamplePoint.of(plan, general, bool(derived.whole), max(_SAMPLE_DIGITS, (digits or 0) + 10))
    if any(isinstance(step, Expand) for step in plan.steps) and any(map(has_repeats, sample.roots.values())):
        raise Coinciding
    glossary = Glossary(names, sample)
    glossary.tidied.root_cost += _EQUATION_SIZE * (u not in derived.variables)  # no exponential needs the roots then
    writer = ExplicitWriter(plan, glossary, digits, numbers)
    try:
        for symbol, step in crossings.items():
            falling = _shortened(writer.of(step.value, {}), writer, symbol)
            glossary.fix(symbol, sp.Eq(falling, step.level, evaluate=False), sample.values[symbol])
        short = _shortened(writer.of(plan.result, {}), writer)
        holds = _holds(short, writer)
    except ZeroDivisionError:
        holds = False
    if not holds:
        raise Coinciding
    if not plan.parameters:
        short = rounded(short, digits or min(sample.digits, _FLOAT_DIGITS))
    expr = glossary.written_out(short)
    if short.has(*filter(glossary.is_explicit, glossary.roots)) or expr != short:
        tidy = Tidier(glossary.is_negative)
        expr = with_tidy_weights(expr, lambda weight: tidy(weight) if size(weight) < _LONGEST_IN_RADICALS else weight)
    definitions = {name: glossary.written_out(each) for name, each in glossary.equations.items()}
    definitions = {name: each for name, each in definitions.items() if not glossary.is_explicit(name)}
    short = gathered(short, glossary.tidied) if plan.parameters else short
    shown, free = needed(short, glossary.equations | glossary.shown), set(derived.plan.parameters)
    further = [each for case in writer.excluded if (each := ~glossary.written_out(case)).free_symbols <= free]
    parts = [short, *(each for name, each in shown.items() if name not in glossary.roots)]
    further += exclusions(parts, glossary.roots, conditions_of(derived, further), free)
    written = Written(
        short,
        shown,
        expr,
        needed(expr, definitions),
        conditions_of(derived, further),
        {name: complex(sample.value(name)) for name in sample.values},
        glossary.roots,
        glossary.tidied.swaps,
    )
    functions = _as_functions(glossary.equations, writer.node_symbols.values(), crossings)
    return written.renamed(functions or _without_accents(written, names))


def _shortened(value: sp.Expr, writer: ExplicitWriter, unknown: sp.Symbol | None = None) -> sp.Expr:
    """With tidy weights, and names for those that are long or belong to a family. `unknown` counts as a variable."""
    glossary, stems, as_variable = writer.glossary, dict[sp.Expr, str](), {unknown: u} if unknown else {}
    if unknown and value.has(u):
        return value
    family = {root: first for first, other in glossary.tidied.swaps for root in (first, other)}

    def named(weight: sp.Expr, function: sp.Expr) -> sp.Expr:
        own = [root for root in family if function.has(root)]
        longest = _LONGEST_IN_A_FAMILY if own and weight.has(*glossary.roots) else _LONGEST_WEIGHT
        if size(weight) <= longest or function == 1 or weight.has(sp.InverseLaplaceTransform, sp.Float):
            return weight
        symbol = writer.plan_names.get(weight)
        if symbol is None:
            shape = function.xreplace(family), len(glossary.equations) if not own else 0
            while (symbol := _indexed(stems.setdefault(shape, ""), own)) in glossary.equations or not stems[shape]:
                stems[shape] = glossary.names.another_letter()
        writer.plan_names[weight] = symbol
        return glossary.abbreviate(symbol, weight)

    value = with_tidy_weights(distributed(value.xreplace(as_variable), glossary.tidied), glossary.tidied)
    value = value if value.has(sp.InverseLaplaceTransform) else with_weights(value, named)
    return value.xreplace({u: unknown}) if unknown else value


def _indexed(stem: str, roots: list[sp.Symbol]) -> sp.Symbol:
    """The name with the indices of these roots."""
    return sp.Symbol("_".join([stem, *(root.name.rpartition("_")[2] for root in roots)]))


def _without_accents(written: Written, names: Names) -> dict[sp.Symbol, sp.Symbol]:
    """A plan may hold one root twice, under two accents. If only one is left, it takes the plain letter."""
    renamed = {}
    for letter in {choice.side.letter for choice in written.choices.values()} - names.given:
        own = [name for name in {*written.glossary, *written.definitions} if name.name.startswith(letter)]
        if len(stems := {name.name.partition("_")[0] for name in own}) == 1 and written.choices.keys() >= {*own}:
            renamed |= {name: sp.Symbol(name.name.replace(min(stems), letter, 1)) for name in own}
    return renamed


def _holds(short: sp.Expr, writer: ExplicitWriter) -> bool:
    """Whether the written formula has the plan's values at the sample."""
    sample, equations = writer.sample, writer.glossary.equations.values()
    if sp.Tuple(short, *equations).has(sp.nan, sp.zoo):
        return False
    at_one_node = short.replace(sp.InverseLaplaceTransform, lambda f, node, at, plane: f * sp.exp(node * at))
    return sample.agrees(at_one_node)


def _outside_exceptions(expressions: Iterable[sp.Basic]) -> list[sp.Basic]:
    """The conditions on the parameters under which no special case applies."""
    cases = {node.args[2] for each in expressions for node in each.atoms(SpecialCase)}
    return [~case for case in sorted(cases, key=sp.default_sort_key) if not case.has(PlanSymbol, *VARIABLES)]


def _as_functions(
    equations: Equations, nodes: Iterable[sp.Symbol], unknowns: Iterable[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """Maps each name that depends on the variable of a transform to a function of it, such as rho to rho(delta).

    The `unknowns` of level crossings stay plain, since their equations hold only the inverted transform.
    """
    equations = {name: each for name, each in equations.items() if name not in unknowns}
    reads = {name: sp.Tuple(*needed(name, equations).values()).free_symbols for name in equations} if nodes else {}
    moving = {name: [node for node in dict.fromkeys(nodes) if node in read] for name, read in reads.items()}
    return {name: sp.Function(name.name)(*points) for name, points in moving.items() if points}


def _with_transforms_written_out(value: sp.Expr, equations: Equations) -> tuple[sp.Expr, Equations]:
    """Without the names that abbreviate functions of s, so that a transform shows the unspecified functions."""
    bodies: dict[sp.Expr, sp.Expr] = {}
    for name, equation in equations.items():
        if isinstance(name, AppliedUndef) and name.args == (s,) and equation.lhs == name:
            bodies[name] = equation.rhs.xreplace(bodies)
    return value.xreplace(bodies), {
        name: each.xreplace(bodies) for name, each in equations.items() if name not in bodies
    }
