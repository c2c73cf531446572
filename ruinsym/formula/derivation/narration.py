"""Tells a formula's derivation. Each model opens it in its own terms, and the plan supplies the rest."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import sympy as sp

from ...errors import Unsupported
from ...latex import symbol_latex
from ...plan import Crossing, Expand, Let, Nodes, Roots, Solve
from ...plan import Step as PlanStep
from ...symbols import s, u
from ..source import AtZeroOffset, Derivative, Question, Source
from ..writing.indexed import Indexed
from ..writing.lines import COMMA, EQUALS, Line, Words
from ..writing.names import Names
from ..writing.showing import definition_lines, layout_for, name_of
from ..writing.tidying import size
from ..writing.transforming import transform
from ..writing.written import Written, without_crossings
from .document import Derivation, Passage, Step
from .roots import TITLE as LUNDBERG
from .roots import lundberg_passages
from .sentences import typeset

TRANSFORM = "The transform"
_DIGITS, _MOST_TERMS = 6, 16
_MOST_POLES_IN_ONE_FRACTION, _MOST_DEFINITIONS = 5, 8


def derivation(source: Source, written: Written) -> Derivation:
    names = Names(source.derived.plan, source.parameters)
    plan, crossings = without_crossings(source.derived.plan, names)
    writer, questions = Indexed(plan, names), list(dict.fromkeys(_questions(source)))
    lundberg = list(lundberg_passages(writer))
    opening = [each for question in questions for each in question.model._opening(question, bool(lundberg))]
    passages = [
        *(each for each in opening if each.title not in (LUNDBERG, TRANSFORM)),
        *(each for each in opening if each.title == LUNDBERG),
        *lundberg,
        *(each for each in opening if each.title == TRANSFORM),
        *_solving(source, writer, written),
        *(Passage("The search", typeset(step.why), (_crossing(writer, step),)) for step in crossings.values()),
        *_result(source, written),
    ]
    layout = layout_for(source, written, _DIGITS, _MOST_TERMS)
    return Derivation(Step.of(passage, layout) for passage in dict.fromkeys(passages))


def _questions(item: Any) -> Iterator[Question]:
    if isinstance(item, Question):
        yield item
    elif isinstance(item, AtZeroOffset):
        yield from _questions(item.plain)
    elif isinstance(item, Source) and is_dataclass(item):
        for each in fields(item):
            yield from _questions(getattr(item, each.name)) if each.name != "slope" else ()
    elif isinstance(item, dict):
        for each in item.values():
            yield from _questions(each)


def _solving(source: Source, writer: Indexed, written: Written) -> Iterator[Passage]:
    """The plan's own steps. Neighbours with one reason share a sentence."""
    plan = writer.plan
    is_closed = any(isinstance(step, Expand) for step in plan.steps) and not plan.inverts
    title = "Partial fractions" if is_closed else "The inversion" if plan.inverts else "The solution"
    fractions = _partial_fractions(source, written, title) if is_closed else []
    yield from fractions[:-1]
    if dotted := _dots(source, writer):
        yield Passage(title, dotted)
    told: list[Passage] = []
    for step in plan.steps:
        if isinstance(step, Nodes):
            told.append(Passage(title, typeset(step.why)))
        elif not isinstance(step, Roots) and writer.is_shown(step):
            words, lines = typeset(step.why or "The result combines these."), tuple(_lines(source, writer, step))
            if told and told[-1].words == words:
                lines = told.pop().lines + lines
            told.append(Passage(title, words, lines))
    yield from told
    yield from fractions[-1:]


def _lines(source: Source, writer: Indexed, step: PlanStep) -> Iterator[Line]:
    if isinstance(step, Let | Expand) and step in writer.plan.pointwise:
        is_result = writer.of(writer.plan.result, inline=False) == writer.name(step.name)
        yield Line(name_of(source) if is_result else writer.name(step.name), (EQUALS, writer.value(step, inline=False)))
        return
    remark = []
    if isinstance(step, Solve):
        row, count = writer.index(step.row).name, writer.size(step.matrix, step.row)
        remark = [Words(f"{symbol_latex(row)} = 1, " + r"\ldots, " * (count > 2) + str(count))]
    yield from (Line.of(equation, *remark) for equation in writer.equations(step, inline=False))


def _dots(source: Source, writer: Indexed) -> str:
    if not any(step.name.wrt for step in writer.plan.steps):
        return ""
    known = {symbol.name for symbol in (*source.parameters, *source.derived.variables)} | {"delta"}
    names = {name for step in writer.plan.steps for name in step.name.wrt}
    if names - known:
        names = names & known | {each.symbol.name for each in _derivatives(source)} & known
    listed = " or ".join(f"${symbol_latex(name)}$" for name in sorted(names))
    return f"A dot marks a derivative in {listed or 'the parameter'}."


def _derivatives(source: Any) -> Iterator[Derivative]:
    while isinstance(source, Source):
        yield from [source] * isinstance(source, Derivative)
        source = getattr(source, "source", None)


def _partial_fractions(source: Source, written: Written, title: str) -> list[Passage]:
    """The transform as a sum, and before that as one fraction where that is short."""
    if source.derived.variables != (u,) or written.short.has(sp.Piecewise):
        return []
    with suppress(Unsupported):
        is_whole, name = u in source.derived.whole, name_of(source, hat=True)
        terms = sp.Add.make_args(written.short)
        if len(terms) > 4 * _MOST_TERMS or written.glossary:
            return []
        split = transform(written.short, is_whole)
        passages = [
            Passage(title, "With the values of the constants, the transform is", (Line(name, (EQUALS, split)),))
        ]
        if (
            1 < len(terms) <= _MOST_POLES_IN_ONE_FRACTION
            and not source.parameters
            and split.has(sp.Float)
            and (whole := _one_fraction(split))
        ):
            passages.insert(0, Passage(TRANSFORM, "The solution is rational:", (Line(name, (EQUALS, whole)),)))
        return passages
    return []


def _one_fraction(split: sp.Expr) -> sp.Expr | None:
    fractions = [
        term.as_independent(*(each for each in term.atoms(sp.Pow) if each.exp < 0 and each.has(s)), as_Add=False)
        for term in sp.Add.make_args(split)
    ]
    bases = [reciprocal.as_base_exp() for _, reciprocal in fractions]
    if any(power != -1 for _, power in bases):
        return None
    denominator = sp.Mul(*{base for base, _ in bases})
    numerator = sp.expand(sp.Add(*(weight * (denominator * reciprocal) for weight, reciprocal in fractions))).evalf()
    sizes = [abs(term.as_coeff_Mul()[0]) for term in sp.Add.make_args(numerator)]
    kept = (term for term, own in zip(sp.Add.make_args(numerator), sizes) if own > 1e-11 * max(sizes))
    return sp.Add(*kept) / denominator


def _crossing(writer: Indexed, step: Crossing) -> Line:
    return Line(writer.of(step.value, inline=False), (EQUALS, step.level))


def _result(source: Source, written: Written) -> Iterator[Passage]:
    title, value = "The result", Line(name_of(source), (EQUALS, written.short))
    definitions = tuple(definition_lines(written.glossary))
    if source.derived.certain_ruin == sp.true and written.short.is_number:
        yield Passage(title, "The surplus does not drift away from $0$, so ruin is certain:", (value,))
    elif written.is_indexed or len(definitions) > _MOST_DEFINITIONS or size(sp.Tuple(*written.glossary.values())) > 300:
        yield Passage(title, "With the roots and constants found above,", (value,))
    else:
        yield Passage(title, "Altogether,", (value,))
        yield from [Passage(title, "Here", definitions)] * bool(definitions)
    if conditions := [each for condition in written.conditions for each in (COMMA, condition)]:
        yield Passage(title, "The formula assumes", (Line(conditions[1], tuple(conditions[2:])),))
