"""A function in Python, R or C, or the formula of a cell in Excel."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import sympy as sp

from ...errors import ModelError, TooLarge
from ...symbols import VARIABLES
from . import printers
from .identifiers import identifiers, read_cells, read_function_name

_DOUBLE_DIGITS, _EXCEL_DIGITS = 17, 15  # those that fix a double, and those that Excel reads
_EXCEL_LENGTH, _EXCEL_DEPTH = 8192, 64  # Excel's limits on the characters and the nesting of a formula


class ClosedForm(NamedTuple):
    """A formula as real arithmetic: `value` where the condition `domain` holds, and no value elsewhere."""

    domain: sp.Basic
    value: sp.Expr


class FunctionText(NamedTuple):
    """The parts of a function, each already in the syntax of its language."""

    name: str
    arguments: list[str]
    domain: str  # empty if there is no condition
    constants: list[tuple[str, str]]
    value: str


def code(
    symbols: Sequence[sp.Symbol], closed_form: Callable[[int], ClosedForm], language: Any, name: Any, cells: Any
) -> str:
    """The source of a function of the symbols; see `Formula.code` for the last three arguments.

    `closed_form(digits)` gives the formula with constants of that many digits. It is costly, so it is called only once
    the arguments have been checked.
    """
    key = language.lower() if isinstance(language, str) else ""
    if key == "excel":
        references = read_cells(cells, symbols)
        return _excel(symbols, closed_form(_EXCEL_DIGITS), references)
    if key not in _FUNCTIONS:
        raise ModelError(f"language must be 'python', 'r', 'c' or 'excel', but is {language!r}.")
    if cells is not None:
        raise ModelError(f"cells is for 'excel' only; a function in {language} takes arguments.")
    name = read_function_name(name, key)
    lines = _FUNCTIONS[key][1]
    return "\n".join(lines(_parts(symbols, closed_form(_DOUBLE_DIGITS), name, key))) + "\n"


def _parts(symbols: Sequence[sp.Symbol], form: ClosedForm, name: str, language: str) -> FunctionText:
    printer = _FUNCTIONS[language][0]
    shared, value = _shared_constants(form.value)
    arguments = identifiers(dict.fromkeys(symbol.name for symbol in symbols), language)
    unused = (f"k{number}" for number in range(1, 1 + len(shared) + len(arguments)))
    spelling = dict(zip(shared, (each for each in unused if each not in arguments.values())))
    write = printer(spelling | {symbol: arguments[symbol.name] for symbol in symbols})._print
    tests = [write(each) for each in sp.ordered(sp.And.make_args(form.domain)) if each != sp.true]
    domain = printer.connectives["And"].join(tests)
    constants = [(spelling[symbol], write(each)) for symbol, each in shared.items()]
    return FunctionText(name, [*arguments.values()], domain, constants, write(value))


def _shared_constants(value: sp.Expr) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr]:
    """The common subexpressions that hold no variable, and the value in terms of them.

    There are none if parameters choose between cases, since an expression may be undefined outside its own case.
    """
    conditions = [condition for cases in value.atoms(sp.Piecewise) for _, condition in cases.args]
    if any(each.free_symbols and not each.has(*VARIABLES) for each in conditions):
        return {}, value
    shared, (rest,) = sp.cse([value], sp.numbered_symbols(cls=sp.Dummy), ignore=VARIABLES)
    return dict(shared), rest


def _python(parts: FunctionText) -> Iterator[str]:
    yield f"def {parts.name}({', '.join(parts.arguments)}):"
    yield "    import math\n"
    if parts.domain:
        yield f"    if not ({_laid_out(parts.domain)}):\n        return math.nan"
    yield from (f"    {name} = {_laid_out(value)}" for name, value in parts.constants)
    yield f"    return {_laid_out(parts.value)}"


def _c(parts: FunctionText) -> Iterator[str]:
    yield "#include <math.h>\n"
    yield f"double {parts.name}({', '.join(f'double {name}' for name in parts.arguments) or 'void'})\n{{"
    if parts.domain:
        yield f"    if (!({_laid_out(parts.domain)}))\n        return NAN;"
    yield from (f"    const double {name} = {_laid_out(value)};" for name, value in parts.constants)
    yield f"    return {_laid_out(parts.value)};\n}}"


def _r(parts: FunctionText) -> Iterator[str]:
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


_FUNCTIONS: dict[str, tuple[type[printers.CodePrinter], Callable[[FunctionText], Iterator[str]]]] = {
    "python": (printers.Python, _python),
    "r": (printers.R, _r),
    "c": (printers.C, _c),
}


def _excel(symbols: Sequence[sp.Symbol], form: ClosedForm, references: dict[str, str]) -> str:
    printer = printers.Excel({symbol: references[symbol.name] for symbol in symbols})
    text = "=" + printer._print(sp.Piecewise((form.value, form.domain), evaluate=False))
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
    """The depth of brackets after each character."""
    return accumulate((character == "(") - (character == ")") for character in text)
