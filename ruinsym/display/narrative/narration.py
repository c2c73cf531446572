"""A formula's derivation. Its models write the opening, and the reasons in the plan's steps supply the rest."""

from collections.abc import Iterator

import sympy as sp

from ...algebra.special_case import Removable
from ...core.safe_latex import symbol_latex
from ...plan.steps import BromwichNodes, Expand, Let, LevelCrossing, Roots, Solve, Step
from ...query.nodes import AtZeroOffset, Derivative, FormulaNode, queries_in, subnodes
from ..expression.indexed_writer import IndexedWriter
from ..expression.names import Names
from ..expression.tidying import size
from ..expression.written import Written, without_crossings
from ..showing import formula_lines, layout_for, name_of
from ..typeset.lines import COMMA, EQUALS, Line, Words
from .document import LUNDBERG, TRANSFORM, Derivation, Passage, laid_out
from .lundberg_passages import lundberg_passages
from .preamble import preamble
from .sentences import typeset
from .transform_lines import one_fraction, partial_fractions

_FRACTIONS, _RESULT = "Partial fractions", "The result"
_DIGITS, _MAX_TERMS = 6, 16
_LONGEST_DEFINITIONS = 200  # the size beyond which the result does not repeat its definitions


def derivation(node: FormulaNode, written: Written) -> Derivation:
    names = Names(node.derived.plan, node.parameters)
    plan, crossings = without_crossings(node.derived.plan, names)
    writer = IndexedWriter(plan, names, shows_delta=True)
    rows = max((len(step.equation.matrix) for step in plan.steps if isinstance(step, Roots)), default=0)
    opening = [each for query in queries_in(node) for each in preamble(query, rows)]
    opening = list(dict.fromkeys(opening))
    passages = [
        *(each for each in opening if each.title not in (LUNDBERG, TRANSFORM)),
        *(each for each in opening if each.title == LUNDBERG),
        *lundberg_passages(writer, written),
        *(each for each in opening if each.title == TRANSFORM),
        *_solving(node, writer, written),
        *(_search(writer, step) for step in crossings.values()),
        *_result(node, written),
    ]
    layout = layout_for(node, written, _DIGITS, _MAX_TERMS)
    return Derivation(laid_out(passage, layout) for passage in passages)


def _solving(node: FormulaNode, writer: IndexedWriter, written: Written) -> Iterator[Passage]:
    """The plan's own steps. A closed form's partial fractions stand before their coefficients."""
    plan = writer.plan
    is_closed = any(isinstance(step, Expand) for step in plan.steps) and not plan.inverts
    title = _FRACTIONS if is_closed else "The inversion" if plan.inverts else "The solution"
    general = partial_fractions(node, writer.of(plan.result)) if is_closed else ()
    valued = partial_fractions(node, written.short) if general and not written.glossary else ()
    if whole := valued and one_fraction(valued[0]):
        yield Passage(TRANSFORM, "The solution is the rational function", whole)
    if general:
        yield Passage(title, "The transform is rational, so it is a sum of partial fractions:", general)
    if dotted := _dots(node, writer):
        yield Passage(title, dotted)
    yield from _told(node, writer, [step for step in plan.steps if step not in plan.pointwise], title)
    if valued and valued != general:
        yield Passage(title, "With these values the partial fractions are", valued)
    yield from _told(node, writer, list(plan.pointwise), title)


def _told(node: FormulaNode, writer: IndexedWriter, steps: list[Step], title: str) -> list[Passage]:
    """A passage for each step. Steps with the same reason share one, if all that they read has been defined by then."""
    told: list[Passage] = []
    places: dict[sp.Symbol, int] = {}
    for step in steps:
        places[step.name] = ready = max(places.get(name, 0) for name in step.symbols)
        if isinstance(step, BromwichNodes):
            told.append(Passage(title, typeset(step.why)))
        elif not isinstance(step, Roots) and writer.is_shown(step):
            words, lines = typeset(step.why or "These combine as follows."), tuple(_lines(node, writer, step))
            if any(each.has(Removable) for each in step.expressions):
                words += " At $0$ it is taken as a limit."
            words = words.removesuffix(".") + ":"
            place = next((k for k in range(ready, len(told)) if told[k].words == words), len(told))
            earlier = told[place].lines if place < len(told) else ()
            told[place : place + 1], places[step.name] = [Passage(title, words, earlier + lines)], place
    return told


def _lines(node: FormulaNode, writer: IndexedWriter, step: Step) -> Iterator[Line]:
    if isinstance(step, Let | Expand):
        is_result = writer.of(writer.plan.result, inline=False) == writer.name(step.name)
        yield Line(name_of(node) if is_result else writer.name(step.name), (EQUALS, writer.value(step, inline=False)))
        return
    remark = []
    if isinstance(step, Solve):
        row, count = writer.index(step.row).name, writer.size(step.matrix, step.row)
        dots = r"\ldots, " if count > 2 else ""
        remark = [Words(f"{symbol_latex(row)} = 1, {dots}{count}")]
    yield from (Line.of(equation, *remark) for equation in writer.equations(step, inline=False))


def _dots(node: FormulaNode, writer: IndexedWriter) -> str:
    """The sentence that says what dots over names mean; empty if the plan has no derivative."""
    in_plan = {name for step in writer.plan.steps for name in step.name.wrt}
    taken = (each.source if isinstance(each, AtZeroOffset) else each for each in subnodes(node))
    names = {each.symbol.name for each in taken if isinstance(each, Derivative) and type(each.symbol) is sp.Symbol}
    parts = [f"${symbol_latex(name)}$" for name in sorted(names)]
    parts += [f"${symbol_latex(each.name)}$, which is then set to $0$" for each in writer.deltas.values()]
    return f"A dot marks a derivative in {' or '.join(parts) or 'the parameter'}." if in_plan else ""


def _search(writer: IndexedWriter, step: LevelCrossing) -> Passage:
    return Passage("The search", typeset(step.why), (Line(writer.of(step.value, inline=False), (EQUALS, step.level)),))


def _result(node: FormulaNode, written: Written) -> Iterator[Passage]:
    name = name_of(node)
    value = Line(name, (EQUALS, written.short))
    if written.short.is_Function and str(written.short) == str(name):
        yield Passage(_RESULT, f"The equations above fix ${name.func.latex}$.")
    elif node.derived.certain_ruin == sp.true and written.short.is_number:
        yield Passage(_RESULT, "The surplus does not drift away from $0$, so ruin is certain:", (value,))
    elif written.is_indexed or size(sp.Tuple(*written.glossary.values())) > _LONGEST_DEFINITIONS:
        yield Passage(_RESULT, "With the quantities found above,", (value,))
    else:
        yield Passage(_RESULT, "Altogether,", (value,))
        if written.glossary:
            yield Passage(_RESULT, "Here", tuple(formula_lines(node, written)[1:]))
    if conditions := [each for condition in written.conditions for each in (COMMA, condition)]:
        yield Passage(_RESULT, "The formula assumes", (Line.listing(conditions[1:]),))
