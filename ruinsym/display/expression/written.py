"""A formula as one SymPy expression, with the equations that fix its names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps

from ...algebra.indexed import PlanSymbol
from ...algebra.special_case import Removable, SpecialCase, in_general
from ...errors import Unsupported
from ...measures.unspecified import Open, shown
from ...plan.recurrences import has_sequences
from ...plan.steps import Expand, Let, LevelCrossing, Plan, Roots
from ...query.nodes import DerivedPlan
from ...symbols import VARIABLES
from ..typeset.notation import plain
from .conditions import conditions_of
from .explicit_writer import ExplicitWriter
from .glossary import Glossary, needed
from .indexed_writer import IndexedWriter
from .named_roots import has_repeats
from .names import Names
from .numbers import rounded
from .numeric_writer import NumericWriter, root_count
from .sample_point import SamplePoint
from .tidying import distributed, size, with_tidy_weights
from .unrolling import unrolled
from .unspecified import OpenFunctions, with_whole_transform

# Past these sizes a formula with parameters is written with indices, and not member by member.
_MAX_MEMBERS, _MAX_STATES = 10, 4
_MAX_ROOTS_IN_RADICALS = 6
_SAMPLE_DIGITS, _FLOAT_DIGITS = 30, 15

Equations = dict[sp.Expr, sp.Eq]


class Coinciding(Unsupported):
    """The derived formula is a limit, for all values of the parameters."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "Some roots or poles of this formula always coincide, so it is a limit. That is written out only for a "
            "closed form without parameters. Use subs first, or latex() for the general formula, or call it."
        )


@dataclass(frozen=True)
class Written:
    """`short` is the form to read, with `glossary`. `expr` has only the names that cannot be written out."""

    short: sp.Expr
    glossary: Equations
    expr: sp.Expr
    definitions: Equations
    conditions: tuple[sp.Basic, ...] = ()
    sample: Mapping[sp.Basic, complex] = field(default_factory=dict)  # typical values, by which terms are ordered
    roots: Mapping[PlanSymbol, list[sp.Expr]] = field(default_factory=dict)  # those in the parameters alone
    is_indexed: bool = False

    def has_digits(self, digits: int) -> bool:
        """Whether its Floats are that long."""
        floats = sp.Tuple(self.short, *self.glossary.values()).atoms(sp.Float)
        return all(prec_to_dps(number._prec) >= digits for number in floats)


@np.errstate(all="ignore")  # a precision that breaks down gives NaN, and the next one takes over
def write(derived: DerivedPlan, digits: int | None = None) -> Written:
    """With `digits`, computed numbers are Floats of that many."""
    plan = derived.plan
    if plan.integrates:
        raise Unsupported(
            "This formula comes from quadrature, so it has numbers but no written form. Call it, or use table. A "
            "penalty of powers, exponentials, sines and linear conditions gives a closed form."
        )
    if has_sequences(plan):
        return _with_sequences(replace(derived, plan=unrolled(plan)), digits)
    if plan.parameters or plan.inverts or any(isinstance(step, LevelCrossing) for step in plan.steps):
        return _in_open_functions(_by_members(derived, digits)) if _is_small(plan) else with_indices(derived)
    value = _from_numbers(plan, digits, bool(derived.whole))
    if not digits and value.has(sp.Float) and root_count(plan) <= _MAX_ROOTS_IN_RADICALS:
        # Numbers such as exp(-3/2) are not recognised, but algebra may find them.
        try:
            exact = _by_members(derived, None, only_exact=True)
        except Unsupported:
            return Written(value, {}, value, {})
        if not exact.definitions and not exact.expr.has(sp.Float, sp.I):
            return exact
    return Written(value, {}, value, {})


def _with_sequences(derived: DerivedPlan, digits: int | None) -> Written:
    """For a plan whose short iterations are carried out."""
    if has_sequences(derived.plan):
        return with_indices(derived)
    if any(type(step) is not Let for step in derived.plan.steps):
        return write(derived, digits)
    values: dict[sp.Basic, sp.Expr] = {}
    for step in derived.plan.steps:
        assert isinstance(step, Let)
        value = values[step.name] = in_general(step.value).xreplace(values)
    return Written(value, {}, value, {})


def with_indices(derived: DerivedPlan) -> Written:
    names = Names(derived.plan)
    plan, crossings = without_crossings(derived.plan, names)
    writer, equations, shorter = IndexedWriter(plan, names), {}, {}
    for step in plan.steps:
        if isinstance(step, Roots):
            equations[writer.root_name(step)] = writer.equations(step)[0]
            shorter[writer.root_name(step)] = writer.root_equation(step)
        elif writer.is_shown(step) and step not in plan.pointwise:
            equations |= {
                each.lhs if each.lhs.is_Function else writer.name(step.name): each for each in writer.equations(step)
            }
    for symbol, step in crossings.items():
        equations[symbol] = sp.Eq(writer.of(step.value), step.level, evaluate=False)
    value = writer.of(plan.result)
    matrices = {each.lhs: each for each in map(writer.matrix_equation, list(writer.matrices))}
    equations = needed(value, matrices | equations)
    glossary = {name: shorter.get(name, each) for name, each in equations.items()}
    definitions = {name: plain(each) for name, each in equations.items()}
    written = Written(value, glossary, plain(value), definitions, conditions_of(derived), is_indexed=True)
    return _in_open_functions(written)


def without_crossings(plan: Plan, names: Names) -> tuple[Plan, dict[sp.Symbol, LevelCrossing]]:
    """The plan with each unknown of a search as one more parameter, and the steps that fix those."""
    symbols = {step.name: names.symbol(step.name) for step in plan.steps if isinstance(step, LevelCrossing)}
    if not symbols:
        return plan, {}
    steps = [replace(step.mapped(lambda each: each.xreplace(symbols)), name=step.name) for step in plan.steps]
    kept = (Let(step.name, step.why, symbols[step.name]) if isinstance(step, LevelCrossing) else step for step in steps)
    preconditions = plan.mapped(lambda each: each.xreplace(symbols)).preconditions
    return Plan(tuple(kept), preconditions), {
        symbols[step.name]: step for step in steps if isinstance(step, LevelCrossing)
    }


def _in_open_functions(written: Written) -> Written:
    parts = (written.short, written.expr, *written.glossary.values(), *written.conditions)
    if not any(part.has(Open) for part in parts):
        return written
    named, conditions = OpenFunctions(written.short, *written.glossary.values()), tuple(map(shown, written.conditions))
    short, glossary = named(written.short, written.glossary)
    expr, definitions = named(*with_whole_transform(written.expr, written.definitions))
    return replace(written, short=short, glossary=glossary, expr=expr, definitions=definitions, conditions=conditions)


def _is_small(plan: Plan) -> bool:
    return all(
        len(step.equation.matrix) <= _MAX_STATES
        and (step.equation.right_count if step.side == "right" else step.equation.left_count) <= _MAX_MEMBERS
        for step in plan.steps
        if isinstance(step, Roots)
    )


def _from_numbers(plan: Plan, digits: int | None, is_whole: bool) -> sp.Expr:
    computed, steps = NumericWriter(plan, digits, is_whole), {step.name: step for step in plan.pointwise}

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


def _by_members(derived: DerivedPlan, digits: int | None, only_exact: bool = False) -> Written:
    names, conditions = Names(derived.plan), conditions_of(derived)
    plan, crossings = without_crossings(derived.plan, names)
    general = [*conditions, *_outside_exceptions(plan.expressions)]
    sample = SamplePoint.of(plan, general, bool(derived.whole), max(_SAMPLE_DIGITS, (digits or 0) + 10))
    if any(isinstance(step, Expand) for step in plan.steps) and any(map(has_repeats, sample.roots.values())):
        raise Coinciding
    glossary = Glossary(names, sample)
    writer = ExplicitWriter(plan, glossary, digits, only_exact)
    try:
        for symbol, step in crossings.items():
            glossary.fix(symbol, sp.Eq(writer.of(step.value, {}), step.level, evaluate=False), sample.values[symbol])
        short = writer.of(plan.result, {})
        holds, roots = _holds(short, writer), writer.written_roots()
    except ZeroDivisionError:
        holds = False
    if not holds:
        raise Coinciding
    short = distributed(short, glossary.tidied)
    if not plan.parameters:
        short = rounded(short, digits or min(sample.digits, _FLOAT_DIGITS))
    expr = (
        with_tidy_weights(glossary.written_out(short), glossary.tidied_radicals)
        if glossary.quadratics
        else glossary.written_out(short)
    )
    definitions = {name: glossary.written_out(each) for name, each in glossary.equations.items()}
    definitions = {name: each for name, each in definitions.items() if not glossary.is_explicit(name)}
    functions = _as_functions(glossary.equations, writer.node_symbols.values(), crossings)

    def finished(value: sp.Expr, equations: Equations) -> tuple[sp.Expr, Equations]:
        kept = needed(value, equations).items()
        return value.xreplace(functions), {name.xreplace(functions): each.xreplace(functions) for name, each in kept}

    further = [~glossary.written_out(case) for case in writer.excluded]
    return Written(
        *finished(short, glossary.equations),
        *finished(expr, definitions),
        conditions_of(derived, (each for each in further if each.free_symbols <= set(derived.plan.parameters))),
        {name.xreplace(functions): complex(sample.value(name)) for name in sample.values},
        roots,
    )


def _holds(short: sp.Expr, writer: ExplicitWriter) -> bool:
    """Whether the written formula has the plan's values at the sample."""
    sample, equations = writer.sample, writer.glossary.equations.values()
    if sp.Tuple(short, *equations).has(sp.nan, sp.zoo):
        return False
    at_one_node = short.replace(sp.InverseLaplaceTransform, lambda f, node, at, plane: f * sp.exp(node * at))
    return sample.agrees(at_one_node)


def _outside_exceptions(expressions: Iterable[sp.Basic]) -> list[sp.Basic]:
    cases = {node.args[2] for each in expressions for node in each.atoms(SpecialCase)}
    return [~case for case in sorted(cases, key=sp.default_sort_key) if not case.has(PlanSymbol, *VARIABLES)]


def _as_functions(
    equations: Equations, nodes: Iterable[sp.Symbol], unknowns: Iterable[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """A name that depends on the variable of a transform is a function of it. An unknown's equation inverts it."""
    equations = {name: each for name, each in equations.items() if name not in unknowns}
    reads = {name: sp.Tuple(*needed(name, equations).values()).free_symbols for name in equations} if nodes else {}
    moving = {name: [node for node in dict.fromkeys(nodes) if node in read] for name, read in reads.items()}
    return {name: sp.Function(name.name)(*points) for name, points in moving.items() if points}
