"""A formula with its name and definitions, as lines for a page or a terminal."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from ...core.safe_latex import symbol_latex
from ...query.nodes import AtVariables, AtZeroOffset, Derivative, FormulaNode
from ...symbols import VARIABLES
from ..expression.names import Names
from ..expression.written import Written
from .as_latex import Latex
from .as_text import Text
from .layout import Layout
from .lines import EQUALS, Line, Words, without_markup
from .notation import function

_MAX_DEFINITIONS_IN_A_REPR, _LONGEST_REPR = 6, 800
_MAX_TERMS_IN_A_REPR, _MAX_TERMS_IN_A_NOTEBOOK = 8, 40


def name_of(source: FormulaNode, hat: bool = False) -> sp.Expr:
    """psi(u), with its derivatives and the values that variables were given."""
    latex, arguments = _name_and_arguments(source)
    if hat:
        letter, mark, rest = latex.partition("_")
        latex = rf"\hat{{{letter}}}{mark}{rest}" if r"\partial" not in latex else rf"\widehat{{{latex}}}"
        arguments = tuple(VARIABLES[1] if each == VARIABLES[0] else each for each in arguments)
    return function(without_markup(latex.replace(r"\partial", "d")), latex=latex)(*arguments)


def layout_for(source: FormulaNode, written: Written, digits: int, most_terms: int | None) -> Layout:
    letter = Names(source.derived.plan, source.parameters).fresh("Z")
    return Layout(Latex(digits, written.sample), Text(digits, written.sample), letter, most_terms)


def definition_lines(glossary: dict[sp.Expr, sp.Eq]) -> Iterator[Line]:
    """Roots that solve one equation share a line."""
    sharing: dict[sp.Basic, list[sp.Expr]] = {}
    for name, equation in glossary.items():
        is_root = name.is_Symbol and equation.rhs == 0 and re.search(r"[^_]_\d+$", name.name)
        sharing.setdefault(equation.xreplace({name: _bare(name)}) if is_root else equation, []).append(name)
    for equation, names in sharing.items():
        if len(names) == 1:
            yield Line.of(glossary[names[0]])
        else:
            yield Line.of(equation, Words(r"\text{for }", "for"), _bare(names[0]), EQUALS, *_listed(names))


def formula_latex(source: FormulaNode, written: Written, digits: int, is_brief: bool = False) -> str:
    layout = layout_for(source, written, digits, _MAX_TERMS_IN_A_NOTEBOOK if is_brief else None)
    lines = [Line(name_of(source), (EQUALS, written.short)), *definition_lines(written.glossary)]
    return in_one_environment(layout.rows(lines))


def for_a_notebook(lines: Sequence[Line]) -> str:
    return rf"$\displaystyle {in_one_environment(Layout(Latex(), Text(), 'Z').rows(lines))}$"


def in_one_environment(rows: list[str]) -> str:
    if len(rows) == 1:
        return rows[0].replace("&", "", 1).strip()
    return "\n".join([r"\begin{aligned}", " \\\\\n".join(rows), r"\end{aligned}"])


def formula_text(source: FormulaNode, written: Written) -> str:
    layout, lines = layout_for(source, written, 6, _MAX_TERMS_IN_A_REPR), list(definition_lines(written.glossary))
    value = textwrap.shorten(" ".join(layout.plain_chunks(written.short)), _LONGEST_REPR, placeholder=" ...")
    if len(lines) > _MAX_DEFINITIONS_IN_A_REPR:
        return f"{value}\n  where .definitions fixes {len(written.definitions)} names" if written.definitions else value
    return "\n".join(
        [
            value,
            *(
                layout.plain(line, "  where " if not k else " " * 8).replace("\n  where ", "\n" + " " * 8)
                for k, line in enumerate(lines)
            ),
        ]
    )


def _name_and_arguments(source: FormulaNode) -> tuple[str, tuple[sp.Expr, ...]]:
    derived = source.derived
    match source:
        case AtZeroOffset():
            return r"\partial " + _name_and_arguments(source.plain)[0], derived.variables
        case Derivative():
            latex, arguments = _name_and_arguments(source.source)
            if arguments != derived.variables:
                return "f", derived.variables
            return rf"\partial_{{{symbol_latex(source.symbol.name)}}} {latex}", arguments
        case AtVariables():
            latex, arguments = _name_and_arguments(source.source)
            return latex, tuple(sp.sympify(each.xreplace(source.forms)) for each in arguments)
    horizon = getattr(source, "arguments", {}).get("horizon")
    return derived.name, derived.variables if horizon is None else (VARIABLES[0], horizon)


def _bare(name: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(name.name.rpartition("_")[0])


def _listed(names: Iterable[sp.Expr]) -> list[sp.Expr | Words]:
    return [each for name in names for each in (Words(","), name)][1:]
