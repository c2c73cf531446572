"""What stands for a user's symbol in code: a safe identifier, or a cell of a sheet."""

import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.rcode import reserved_words as R_KEYWORDS

from ...core.value import symbols_named
from ...errors import ModelError

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_CELL = re.compile(r"(?:(?:[A-Za-z_]\w*|'[\w .-]+')!)?\$?([A-Za-z]{1,3})\$?([1-9][0-9]{0,6})", re.ASCII)
_LAST_COLUMN, _LAST_ROW = "XFD", 2**20

# Keywords, and the names that the generated code or its headers define.
_RESERVED = {
    "python": "|".join([*keyword.kwlist, "math", "abs", "min", "max"]),
    "r": "|".join([*R_KEYWORDS, "exp|log|sqrt|sinh?|cosh?|atan|floor|gamma|abs|pnorm|pmin|pmax|ifelse|return"]),
    "c": "|".join(
        [
            *C99CodePrinter.reserved_words,
            "alignas|alignof|asm|bool|constexpr|false|nullptr|static_assert|thread_local|true|typeof|typeof_unqual",
            "main|linux|unix|signgam|math_errhandling|float_t|double_t|NAN|INFINITY|(M|FP|HUGE|MATH)_\\w*[A-Z0-9]",
            f"({'|'.join(name for name in dir(math) if callable(getattr(math, name)))})[fl]?",
            "(tgamma|fmin|fmax|fdim|fma|round|rint|nan|logb|exp10|[jy][01n]|abs)[fl]?",
        ]
    ),
}


def read_function_name(name: Any, language: str) -> str:
    if not isinstance(name, str) or not _IDENTIFIER.fullmatch(name):
        raise ModelError(f"name must be a letter followed by letters, digits and underscores, but is {name!r}.")
    if re.fullmatch(_RESERVED[language], name):
        raise ModelError(f"name cannot be {name!r}, which already has a meaning in {language} code. Choose another.")
    return name


def identifiers(names: Collection[str], language: str) -> dict[str, str]:
    """A distinct identifier for each name: the name itself where that is safe.

    >>> identifiers(["lambda", "c", "rate (%)", "θ", "2nd", "rate"], "python")
    {'lambda': 'lambda_', 'c': 'c', 'rate (%)': 'rate_', 'θ': 'theta', '2nd': 'p2nd', 'rate': 'rate'}
    """
    chosen: dict[str, str] = {}
    taken = {name for name in names if _IDENTIFIER.fullmatch(name) and not re.fullmatch(_RESERVED[language], name)}
    for name in names:
        spelling = name
        if name not in taken:
            spelling = "_".join(re.findall(r"[A-Za-z0-9]+", "".join(map(_in_latin, name))))
            spelling = spelling if _IDENTIFIER.fullmatch(spelling) else f"p{spelling}"
            while spelling in {*taken, *chosen.values()} or re.fullmatch(_RESERVED[language], spelling):
                spelling += "_"
        chosen[name] = spelling
    return chosen


def read_cells(cells: Any, symbols: Sequence[sp.Symbol]) -> dict[str, str]:
    """A reference for each name; by default A2, B2 and so on, below a row of headings."""
    names = list(dict.fromkeys(symbol.name for symbol in symbols))
    if cells is None and len(names) <= 26:
        return {name: f"{chr(ord('A') + column)}2" for column, name in enumerate(names)}
    if not isinstance(cells, Mapping):
        raise ModelError(f'cells must be a dict such as {{"u": "A2"}}, but is {cells!r}.')
    references = {symbols_named(getattr(key, "name", key), symbols)[0].name: cell for key, cell in cells.items()}
    if missing := [name for name in names if name not in references]:
        raise ModelError(f"cells has no cell for {', '.join(missing)}. Add it, or use subs first.")
    for name, cell in references.items():
        match = _CELL.fullmatch(cell) if isinstance(cell, str) else None
        if not match or match[1].upper().rjust(3) > _LAST_COLUMN or int(match[2]) > _LAST_ROW:
            raise ModelError(f"The cell of {name} must be one such as A2, $B$1 or Inputs!C3, but is {cell!r}.")
    return references


def _in_latin(character: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not greek:
        return unicodedata.normalize("NFKD", character)[0]
    return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
