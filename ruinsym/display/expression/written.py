"""A formula as one SymPy expression, with the equations that define its names and the conditions that it assumes.

`write` chooses among three writers. `NumericWriter` serves closed forms without parameters, `ExplicitWriter` small
plans with parameters or inverse transforms, and `IndexedWriter` large plans and recursions.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps
from sympy.core.function import AppliedUndef

from ...algebra.indexed import PlanSymbol
from ...algebra.special_case import Removable, SpecialCase, in_general
from ...errors import Unsupported
from ...laws.checks import open_conditions
from ...measures.unspecified import Unspecified, shown
from ...plan.recurrences import has_sequences
from ...plan.steps import Expand, Let, LevelCrossing, Plan, Roots
from ...query.nodes import DerivedPlan
from ...symbols import VARIABLES, parameters_of, s
from ..typeset.notation import plain
from .explicit_writer import ExplicitWriter
from .indexed_writer import IndexedWriter
from .names import Equations, FunctionNames, Glossary, Names, needed
from .numbers import rounded
from .numeric_writer import NumericWriter, root_count
from .sample_point import SamplePoint
from .tidying import Fractions, TooBig, distributed, factored, size, with_tidy_weights
from .unknowns import has_repeats
from .unrolling import unrolled

# Past these sizes a formula with parameters is written with indices, and not term by term.
_MAX_ROOTS, _MAX_STATES = 10, 4
_MAX_ROOTS_IN_RADICALS = 6  # with more, a search for an exact form takes long and seldom finds one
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
    roots
        For each step whose roots are explicit in the parameters, those roots.
    is_indexed
        Whether `IndexedWriter` wrote it.
    """

    short: sp.Expr
    glossary: Equations
    expr: sp.Expr
    definitions: Equations
    conditions: tuple[sp.Basic, ...] = ()
    sample: Mapping[sp.Basic, complex] = field(default_factory=dict)
    roots: Mapping[PlanSymbol, list[sp.Expr]] = field(default_factory=dict)
    is_indexed: bool = False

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


def _exact_form(derived: DerivedPlan) -> Written | None:
    """The formula without Floats, if algebra finds one. Numbers such as exp(-3/2) are not recognised from digits."""
    try:
        exact = _term_by_term(derived, None, only_exact=True)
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


def with_indices(derived: DerivedPlan) -> Written:
    """The form with indexed sums, which exists at any size and also where roots coincide."""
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
    written = Written(value, glossary, plain(value), definitions, _conditions(derived), is_indexed=True)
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
    short, glossary = named(written.short, written.glossary)
    expr, definitions = named(*_with_transforms_written_out(written.expr, written.definitions))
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


def _term_by_term(derived: DerivedPlan, digits: int | None, only_exact: bool = False) -> Written:
    """The form that lists each root and term, checked against the plan at a sample point.

    With `only_exact`, no computed number is used, and a root without a closed form raises Unsupported.
    """
    names, conditions = Names(derived.plan), _conditions(derived)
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
    expr = glossary.written_out(short)
    if glossary.quadratics:
        expr = with_tidy_weights(expr, glossary.tidied_radicals)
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
        _conditions(derived, (each for each in further if each.free_symbols <= set(derived.plan.parameters))),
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


def _conditions(derived: DerivedPlan, further: Iterable[sp.Basic] = ()) -> tuple[sp.Basic, ...]:
    """What a written formula assumes of its parameters, as plainly as it can be said: beta c > lambda."""
    rates = (
        precondition.negative
        for precondition in derived.plan.preconditions
        if not precondition.negative.has(PlanSymbol)
    )
    converges = (sp.Gt(-rate.as_independent(sp.I, as_Add=True)[0], 0, evaluate=False) for rate in rates)
    # `false` stands for a check that only numbers can make.
    given = [each for each in (*derived.assumptions, *derived.conditions, *converges, *further) if parameters_of(each)]
    given = [each for each in given if not _is_margin(each)]
    positive = {each.lhs for each in given if isinstance(each, sp.Gt) and each.lhs.is_Symbol and each.rhs == 0}
    plain = open_conditions(_plain_condition(each, positive) for each in given)
    floors = [each for each in plain if isinstance(each, sp.Gt) and each.rhs.is_Rational]
    weaker = {each for each in floors for other in floors if other.lhs == each.lhs and other.rhs > each.rhs}
    return tuple(each for each in plain if each not in weaker)


def _is_margin(condition: sp.Basic) -> bool:
    """Whether the condition only keeps floats away from a border, and so says nothing of the exact formula."""
    return (
        isinstance(condition, sp.Ge)
        and condition.lhs.has(sp.Abs)
        and condition.rhs.is_Number
        and 0 < condition.rhs < 1e-4
    )


def _plain_condition(condition: sp.Basic, positive: set[sp.Symbol]) -> sp.Basic:
    """Without factors that are positive anyway, and with negative terms on the other side."""
    if isinstance(condition, sp.Or | sp.And):
        return condition.func(*(_plain_condition(each, positive) for each in condition.args))
    if not isinstance(condition, sp.Gt | sp.Ge | sp.Ne) or condition.lhs.is_Symbol:
        return condition
    form = condition.lhs - condition.rhs
    try:
        factors = sp.Mul.make_args(factored(Fractions([form])(form), lambda factor: False))
    except TooBig:
        return condition
    assumed = {symbol: sp.Dummy(positive=True) for symbol in positive}
    form = sp.Mul(*(each for each in factors if not each.xreplace(assumed).is_positive or each.free_symbols - positive))
    if form == 1:
        return sp.true
    terms = sp.Add.make_args(form)
    right = -sp.Add(*(term for term in terms if term.is_number or term.could_extract_minus_sign()))
    left = form + right
    kind = condition.func
    if left == 0:
        constant = sp.Add(*(term for term in terms if term.is_number))
        kind, left, right = condition.reversed.func, constant - form, constant
    scale = left.as_coeff_Mul()[0] if right.is_number else 1
    return kind(left / scale, right / scale, evaluate=False)


def _with_transforms_written_out(value: sp.Expr, equations: Equations) -> tuple[sp.Expr, Equations]:
    """Without the names that abbreviate functions of s, so that a transform shows the unspecified functions."""
    bodies: dict[sp.Expr, sp.Expr] = {}
    for name, equation in equations.items():
        if isinstance(name, AppliedUndef) and name.args == (s,) and equation.lhs == name:
            bodies[name] = equation.rhs.xreplace(bodies)
    return value.xreplace(bodies), {
        name: each.xreplace(bodies) for name, each in equations.items() if name not in bodies
    }
