"""LaTeX in which the names that users chose stay text, whatever characters they hold."""

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_OTHERS = "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega varepsilon vartheta varphi varsigma ell"
GREEK = {name: "\\" + name for name in f"{_LOWER} {_OTHERS}".split()} | {"lamda": r"\lambda", "Lamda": r"\Lambda"}

_MARKS = "tilde|bar|check|breve|hat|d{1,4}ot|prime|star"
_NAME = re.compile(rf"(?P<letter>{'|'.join(GREEK)}|[A-Za-z]|[A-Za-z]+$|[A-Za-z]+(?=[_\d]))(?P<marks>(?:{_MARKS})*)")
_INDICES = re.compile(r"(?:__(\d+))?(\d*)((?:_[A-Za-z0-9]+)*)")
_COMMANDS = {
    **{sign: "\\" + sign for sign in "#%&_{}"},
    **{
        sign: rf"\text{name}{{}}"
        for sign, name in zip(
            "\\$^~<>|", ["backslash", "dollar", "asciicircum", "asciitilde", "less", "greater", "bar"]
        )
    },
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc"))


def escaped(name: object) -> str:
    r"""Any text, for LaTeX's text mode with the standard fonts.

    >>> print(escaped(r"50% \input{é}"))
    50\% \textbackslash{}input\{\'{e}\}
    """
    return "".join(map(_character, unicodedata.normalize("NFC", str(name))))


def symbol_latex(name: str) -> str:
    r"""Letters, Greek letters, marks and indices as mathematics, and any other name as text.

    >>> print(symbol_latex("Rdot_1"), symbol_latex(r"\lambda_{2}"), symbol_latex("50%"))
    \dot{R}_{1} \lambda_{2} \text{50\%}
    """
    spelt = "".join(_greek_name(character) or character for character in name.replace("^*", "star"))
    spelt = re.sub(r"_\{([A-Za-z0-9]+)\}", r"_\1", re.sub(rf"^\\(?=({'|'.join(GREEK)})(?![A-Za-z]))", "", spelt))
    match = re.fullmatch(_NAME.pattern + _INDICES.pattern, spelt, re.ASCII)
    if not match:
        return rf"\text{{{escaped(name)}}}"
    letter, marks, copy, number, rest = match.groups()
    latex, raised = _word(letter, "mathit"), ""
    for mark in re.findall(_MARKS, marks):
        if mark in ("prime", "star"):
            raised += r"\prime " if mark == "prime" else "*"
        else:
            latex = rf"\{mark}{{{latex}}}"
    raised += f"({copy})" if copy else ""
    indices = [_word(index, "mathrm") for index in [number, *rest.split("_")] if index]
    return latex + subscript(indices) + (f"^{{{raised.strip()}}}" if raised else "")


def subscript(indices: list[str]) -> str:
    joint = "," if any(len(index) > 1 for index in indices) else ""
    return f"_{{{joint.join(indices)}}}" if indices else ""


class SafePrinter(LatexPrinter):
    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        return symbol_latex(string)

    def _hprint_Function(self, func: str) -> str:
        latex = symbol_latex(func)
        return rf"\operatorname{{{func}}}" if latex.startswith(r"\mathit") and func.isalpha() else latex

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return symbol_latex(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Opaque(self, expr: Any) -> str:
        return rf"\text{{{escaped(expr.value)}}}"


def safe_latex(expression: Any) -> str:
    return SafePrinter().doprint(expression)


def _word(word: str, font: str) -> str:
    return GREEK.get(word) or (word if len(word) == 1 or word.isdigit() else rf"\{font}{{{word}}}")


def _greek_name(character: str) -> str:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    name = "" if not match else match[2].lower() if match[1] == "SMALL" else match[2].capitalize()
    return name if name in GREEK else ""


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isspace() or (character.isascii() and character.isprintable()):
        return " " if character.isspace() else character
    if name := _greek_name(character):
        return rf"\ensuremath{{{GREEK[name]}}}"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"[U+{ord(character):04X}]"
