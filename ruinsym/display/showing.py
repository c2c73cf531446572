"""A formula with its name and definitions, as lines for a page or a terminal."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from ..core.safe_latex import symbol_latex
from ..query.nodes import AtVariables, AtZeroOffset, Derivative, FormulaNode
from ..symbols import s, u
from .expression.names import Names
from .expression.written import Written
from .typeset.as_latex import Latex
from .typeset.as_text import Text
from .typeset.layout import Layout
from .typeset.lines import EQUALS, Line, Words, without_markup
from .typeset.notation import function

_MAX_DEFINITIONS_IN_A_REPR, _LONGEST_REPR = 6, 800
_MAX_TERMS_IN_A_REPR, _MAX_TERMS_IN_A_NOTEBOOK = 8, 40


def name_of(node: FormulaNode, hat: bool = False) -> sp.Expr:
    """The left side of a formula, such as psi(u), with any derivatives and given values. With `hat`, its transform."""
    latex, arguments = _name_and_arguments(node)
    if hat:
        letter, mark, rest = latex.partition("_")
        latex = rf"\hat{{{letter}}}{mark}{rest}" if r"\partial" not in latex else rf"\widehat{{{latex}}}"
        arguments = tuple(s if each == u else each for each in arguments)
    return function(without_markup(latex.replace(r"\partial", "d")), latex=latex)(*arguments)


def layout_for(node: FormulaNode, written: Written, digits: int, max_terms: int | None) -> Layout:
    letter = Names(node.derived.plan, node.parameters).fresh("Z")
    return Layout(Latex(digits, written.sample), Text(digits, written.sample), letter, max_terms)


def definition_lines(glossary: dict[sp.Expr, sp.Eq]) -> Iterator[Line]:
    """A line for each definition. Roots that solve one equation share a line."""
    sharing: dict[sp.Basic, list[sp.Expr]] = {}
    for name, equation in glossary.items():
        is_root = name.is_Symbol and equation.rhs == 0 and re.search(r"[^_]_\d+$", name.name)
        sharing.setdefault(equation.xreplace({name: _bare(name)}) if is_root else equation, []).append(name)
    for equation, names in sharing.items():
        if len(names) == 1:
            yield Line.of(glossary[names[0]])
        else:
            yield Line.of(equation, Words(r"\text{for }", "for"), _bare(names[0]), EQUALS, *_listed(names))


def formula_latex(node: FormulaNode, written: Written, digits: int, is_brief: bool = False) -> str:
    """The formula and its definitions, for a math environment. With `is_brief`, long sums are cut short."""
    layout = layout_for(node, written, digits, _MAX_TERMS_IN_A_NOTEBOOK if is_brief else None)
    lines = [Line(name_of(node), (EQUALS, written.short)), *definition_lines(written.glossary)]
    return _in_one_environment(layout.rows(lines))


def for_a_notebook(lines: Sequence[Line]) -> str:
    return rf"$\displaystyle {_in_one_environment(Layout(Latex(), Text(), 'Z').rows(lines))}$"


def _in_one_environment(rows: list[str]) -> str:
    if len(rows) == 1:
        return rows[0].replace("&", "", 1).strip()
    return "\n".join([r"\begin{aligned}", " \\\\\n".join(rows), r"\end{aligned}"])


def formula_text(node: FormulaNode, written: Written) -> str:
    """The repr of a formula: its value, cut short if it is long, and its definitions if they are few."""
    layout, lines = layout_for(node, written, 6, _MAX_TERMS_IN_A_REPR), list(definition_lines(written.glossary))
    value = textwrap.shorten(" ".join(layout.plain_chunks(written.short)), _LONGEST_REPR, placeholder=" ...")
    if len(lines) > _MAX_DEFINITIONS_IN_A_REPR:
        return f"{value}\n  where .definitions fixes {len(written.definitions)} names" if written.definitions else value
    rows = (layout.plain(line, " " * 8 if k else "  where ") for k, line in enumerate(lines))
    return "\n".join([value, *(row.replace("\n  where ", "\n" + " " * 8) for row in rows)])


def _name_and_arguments(node: FormulaNode) -> tuple[str, tuple[sp.Expr, ...]]:
    derived = node.derived
    match node:
        case AtZeroOffset():
            return r"\partial " + _name_and_arguments(node.plain)[0], derived.variables
        case Derivative():
            latex, arguments = _name_and_arguments(node.source)
            if arguments != derived.variables:
                return "f", derived.variables
            return rf"\partial_{{{symbol_latex(node.symbol.name)}}} {latex}", arguments
        case AtVariables():
            latex, arguments = _name_and_arguments(node.source)
            return latex, tuple(sp.sympify(each.xreplace(node.forms)) for each in arguments)
    horizon = getattr(node, "arguments", {}).get("horizon")
    return derived.name, derived.variables if horizon is None else (u, horizon)


def _bare(name: sp.Symbol) -> sp.Symbol:
    """The name without its last index."""
    return sp.Symbol(name.name.rpartition("_")[0])


def _listed(names: Iterable[sp.Expr]) -> list[sp.Expr | Words]:
    return [each for name in names for each in (Words(","), name)][1:]
