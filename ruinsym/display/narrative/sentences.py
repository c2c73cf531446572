"""The plain sentences of a plan, with their letters and small formulas set as mathematics."""

import re

from ...algebra.counts import is_free
from ...core.safe_latex import GREEK, escaped
from ..typeset.as_latex import numeral

_LETTER = rf"(?:{'|'.join(GREEK)}|exp|[b-zB-HJ-Z])(?![A-Za-z'])"
_ATOM = rf"(?:[-(]*(?:{_LETTER}|\d+)\)*)"
_FORMULA = re.compile(rf"(?<![\w'-])({_ATOM}(?:(?: [-+=] |/|(?=\()){_ATOM})*)(?![\w-])")


def typeset(sentence: str) -> str:
    r"""The sentence as LaTeX.

    >>> print(typeset("Each derivative in delta brings a factor -T, as at u = 0."))
    Each derivative in $\delta$ brings a factor $-T$, as at $u = 0$.
    """
    parts = _FORMULA.split(sentence)
    return "".join(_mathematics(part) if place % 2 else escaped(part) for place, part in enumerate(parts))


def counted(count: int, noun: str) -> str:
    """Such as "no roots", "one root" or "12 roots"."""
    if is_free(count):
        return f"${numeral(count)}$ {noun}s"
    words = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
    return f"{words[count] if count < len(words) else count} {noun}{'' if count == 1 else 's'}"


def _mathematics(formula: str) -> str:
    return "$" + re.sub(r"[A-Za-z]{2,}", lambda word: GREEK.get(word[0], "\\" + word[0]), formula) + "$"
