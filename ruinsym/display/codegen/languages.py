"""A function in Python, R or C, or the formula of a cell in Excel."""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import sympy as sp

from ...errors import ModelError, TooLarge
from ...formula.formula import Formula
from ...symbols import VARIABLES
from . import printers
from .identifiers import identifiers, read_cells, read_function_name
from .program import Program, program_of

_DOUBLE_DIGITS, _EXCEL_DIGITS = 17, 15
_EXCEL_LENGTH, _EXCEL_DEPTH = 8192, 64


class Parts(NamedTuple):
    """Of a function, as text."""

    name: str
    arguments: list[str]
    domain: str  # empty if there is no condition
    constants: list[tuple[str, str]]
    value: str


def code(formula: Formula, language: Any, name: Any, cells: Any) -> str:
    key = language.lower() if isinstance(language, str) else ""
    if key == "excel":
        references = read_cells(cells, formula._symbols)
        return _excel(program_of(formula, _EXCEL_DIGITS), references)
    if key not in _FUNCTIONS:
        raise ModelError(f"language must be 'python', 'r', 'c' or 'excel', but is {language!r}.")
    if cells is not None:
        raise ModelError(f"cells is for 'excel' only; a function in {language} takes arguments.")
    name = read_function_name(name, key)
    printer, lines = _FUNCTIONS[key]
    return "\n".join(lines(_parts(program_of(formula, _DOUBLE_DIGITS), name, key, printer))) + "\n"


def _parts(program: Program, name: str, language: str, printer: type[printers.Printer]) -> Parts:
    shared, value = _shared_constants(program.value)
    arguments = identifiers(dict.fromkeys(symbol.name for symbol in program.arguments), language)
    unused = (f"k{number}" for number in range(1, 1 + len(shared) + len(arguments)))
    spelling = dict(zip(shared, (each for each in unused if each not in arguments.values())))
    write = printer(spelling | {symbol: arguments[symbol.name] for symbol in program.arguments})._print
    tests = [write(each) for each in sp.ordered(sp.And.make_args(program.domain)) if each != sp.true]
    domain = printer.connectives["And"].join(tests)
    constants = [(spelling[symbol], write(each)) for symbol, each in shared.items()]
    return Parts(name, [*arguments.values()], domain, constants, write(value))


def _shared_constants(value: sp.Expr) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr]:
    """Repeated expressions in the parameters. A case that is not chosen may have no value, so none leaves its case."""
    conditions = [condition for cases in value.atoms(sp.Piecewise) for _, condition in cases.args]
    if any(each.free_symbols and not each.has(*VARIABLES) for each in conditions):
        return {}, value
    shared, (rest,) = sp.cse([value], sp.numbered_symbols(cls=sp.Dummy), ignore=VARIABLES)
    return dict(shared), rest


def _python(parts: Parts) -> Iterator[str]:
    yield f"def {parts.name}({', '.join(parts.arguments)}):"
    yield "    import math\n"
    if parts.domain:
        yield f"    if not ({_laid_out(parts.domain)}):\n        return math.nan"
    yield from (f"    {name} = {_laid_out(value)}" for name, value in parts.constants)
    yield f"    return {_laid_out(parts.value)}"


def _c(parts: Parts) -> Iterator[str]:
    yield "#include <math.h>\n"
    yield f"double {parts.name}({', '.join(f'double {name}' for name in parts.arguments) or 'void'})\n{{"
    if parts.domain:
        yield f"    if (!({_laid_out(parts.domain)}))\n        return NAN;"
    yield from (f"    const double {name} = {_laid_out(value)};" for name, value in parts.constants)
    yield f"    return {_laid_out(parts.value)};\n}}"


def _r(parts: Parts) -> Iterator[str]:
    yield f"{parts.name} <- function({', '.join(parts.arguments)}) {{"
    if len(parts.arguments) > 1:
        # ifelse gives only as many values as its condition has, so all arguments get one length.
        yield f"    .zero <- {' + '.join(f'0*{name}' for name in parts.arguments)}"
        yield from (f"    {name} <- {name} + .zero" for name in parts.arguments)
    yield from (f"    {name} <- {_laid_out(value)}" for name, value in parts.constants)
    if parts.domain:
        yield f"    .value <- {_laid_out(parts.value)}"
        yield f"    ifelse({_laid_out(parts.domain)}, .value, NaN)\n}}"
    else:
        yield f"    {_laid_out(parts.value)}\n}}"


_FUNCTIONS: dict[str, tuple[type[printers.Printer], Callable[[Parts], Iterator[str]]]] = {
    "python": (printers.Python, _python),
    "r": (printers.R, _r),
    "c": (printers.C, _c),
}


def _excel(program: Program, references: dict[str, str]) -> str:
    printer = printers.Excel({symbol: references[symbol.name] for symbol in program.arguments})
    text = "=" + printer._print(sp.Piecewise((program.value, program.domain), evaluate=False))
    if len(text) > _EXCEL_LENGTH or (max(_depths(text)) > _EXCEL_DEPTH):
        raise TooLarge(
            f"This formula takes {len(text):,} characters and {max(_depths(text))} levels of brackets, but a cell "
            f"holds {_EXCEL_LENGTH:,} and {_EXCEL_DEPTH}. Export its values with table, or use another language."
        )
    return text


def _laid_out(text: str) -> str:
    """Text of several lines in brackets, each line indented by those that are open at its start."""
    if "\n" not in text:
        return text
    lines = text.split("\n")
    depths = accumulate((line.count("(") - line.count(")") for line in lines), initial=0)
    return "(\n" + "".join(f"        {'  ' * depth}{line}\n" for line, depth in zip(lines, depths)) + "    )"


def _depths(text: str) -> Iterator[int]:
    return accumulate((character == "(") - (character == ")") for character in text)
