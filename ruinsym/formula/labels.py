"""Labels for Matplotlib, whose mathtext reads only a small part of LaTeX."""

import re
from collections.abc import Collection

import sympy as sp
from sympy.printing.latex import greek_letters_set

from ..errors import optional_module
from .numeric_form import NumericForm

_INDEXED = re.compile(r"([A-Za-z]+?)(?:_([A-Za-z0-9]+)|([0-9]+))?")


def symbol_label(name: str) -> str:
    """A Latin or Greek letter, with or without an index, as mathematics; any other name as text."""
    match = _INDEXED.fullmatch(name)
    is_letter = match and (len(match[1]) == 1 or match[1].lower() in {*greek_letters_set, "lamda"})
    if is_letter and _is_valid(label := f"${sp.latex(sp.Symbol(name))}$"):
        return label
    text = " ".join(name.split()).replace("$", r"\$")
    return f" {text}" if name.startswith("_") else text  # a legend leaves out labels that start with an underscore


def value_label(name: str, value: float, among: Collection[float] = ()) -> str:
    """`name = value`: a short decimal in full, and any other to four digits, or to enough to differ from `among`."""
    digits = 6 if float(f"{value:.6g}") == value else 4
    while len({f"{each:.{digits}g}" for each in among}) < len(set(among)):
        digits += 1
    mathematics = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.{digits}g}").removeprefix(r"1 \times ")
    return f"{symbol_label(name)} = ${mathematics}$"


def quantity_label(formula: NumericForm) -> str:
    """The formula's name with its variables, such as psi(u); f(u) if Matplotlib cannot set the name."""
    arguments = f"({', '.join(map(str, formula.variables))})" if formula.variables else ""
    label = f"${formula.derive().name}{arguments}$"
    return label if _is_valid(label) else f"$f{arguments}$"


def _is_valid(label: str) -> bool:
    try:
        optional_module("matplotlib.mathtext", "plot").MathTextParser("path").parse(label)
    except ValueError:
        return False
    return True
