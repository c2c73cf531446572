"""What a display holds: lines of expressions, and of words between them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import sympy as sp

from ...core.safe_latex import text_latex

_SIGNS = {"le": "<=", "ge": ">=", "ne": "!=", "infty": "oo", "ldots": "...", "quad": " ", "mid": "|"}


def without_markup(latex: str) -> str:
    r"""Simple LaTeX as plain text.

    >>> without_markup(r"\hat{m}_{\delta}(s) \le \sum_{j} C_j")
    'mhat_delta(s) <= sum_j C_j'
    """
    text = re.sub(r"\\(hat|bar|tilde)\{(\\?\w+)\}", r"\2\1", latex)
    text = re.sub(
        r"\\t?frac\{((?:[^{}]|\{[^{}]*\})*)\}\{((?:[^{}]|\{[^{}]*\})*)\}",
        r"(\1)/(\2)",
        text.replace(r"\'e", "é").replace(r"\!", ""),
    )
    text = re.sub(r"\\(left|right|[bB]ig|widehat|text|mathrm|mathbb|mathbf|operatorname)\b|\\mathcal ", "", text)
    text = re.sub(r"([_^])\{([^{}]*[ +=-][^{}]*|[a-z]{2})\}", r"\1(\2)", re.sub(r"(?<!\\)\{(\w)\}", r"\1", text))
    text = re.sub(rf"\\({'|'.join(_SIGNS)})\b", lambda command: _SIGNS[command[1]], text)
    text = re.sub(r"(?<!\\)[{}]|\$", "", re.sub(r"\\[,; ]", " ", text))
    return re.sub(" +", " ", text.replace("\\", "").replace("--", "-")).strip()


class Words(str):
    """LaTeX for math mode, with the `text` that stands for it in a terminal."""

    text: str

    def __new__(cls, latex: str, text: str | None = None) -> "Words":
        words = super().__new__(cls, latex)
        words.text = without_markup(latex) if text is None else text
        return words


Item: TypeAlias = sp.Basic | Words
EQUALS, COMMA, DOTS = Words("="), Words(r",\quad", ","), Words(r"+ \cdots", "+ ...")
NOTHING = Words("")


def words(text: object) -> Words:
    return Words(text_latex(text), str(text))


def joined(items: Iterable[Item], joint: Words = COMMA) -> list[Item]:
    return [each for item in items for each in (joint, item)][1:]


@dataclass(frozen=True)
class Line:
    """`head`, and after it the items of `body`. Heads that are short enough are set in one column."""

    head: Item
    body: tuple[Item, ...]

    @staticmethod
    def of(equation: sp.Eq, *remark: Item) -> "Line":
        sign = EQUALS if equation.is_Relational else Words(r"\to", "->")
        return Line(equation.lhs, (sign, equation.rhs, *([COMMA, *remark] if remark else [])))

    @staticmethod
    def listing(items: Iterable[Item]) -> "Line":
        """A line without a head."""
        return Line(NOTHING, tuple(items))

    @property
    def equations(self) -> list[sp.Eq]:
        """The equations of the line whose two sides are SymPy expressions."""
        items = (self.head, *self.body)
        pairs = ((left, right) for left, sign, right in zip(items, items[1:], items[2:]) if sign is EQUALS)
        stated = [sp.Eq(*pair, evaluate=False) for pair in pairs if all(isinstance(each, sp.Expr) for each in pair)]
        return stated + [item for item in items if isinstance(item, sp.Eq)]


def by_blocks(equation: sp.Eq, *remark: Item) -> list[Line]:
    """The line of an equation. A linear system that has a case for each block of rows gets a line for each block."""
    cases = [case.cond for case in equation.lhs.args] if isinstance(equation.lhs, sp.Piecewise) else []
    if not cases or not all(isinstance(each, sp.Le) and each.rhs.is_Integer for each in cases):
        return [Line.of(equation, *remark)]
    index, ends = cases[0].lhs, [int(each.rhs) for each in cases]
    lines = []
    for before, last in pairwise([0, *ends]):
        block = {sp.Le(index, end): sp.S(last <= end) for end in ends}
        row = {index: index + before if last - before > 1 else sp.Integer(last)}
        sides = (sp.sympify(side.xreplace(block).xreplace(row)) for side in equation.args)
        rows = [index, Words(rf"= 1, \ldots, {last - before}" if last - before > 2 else "= 1, 2")]
        lines.append(Line.of(sp.Eq(*sides, evaluate=False), *rows * (last - before > 1)))
    return lines


def merged(lines: Iterable[Line]) -> list[Line]:
    """Lines with the same right side as one: a = b = value."""
    heads: dict[tuple[Item, ...], list[Item]] = {}
    for line in lines:
        heads.setdefault(line.body, []).append(line.head)
    return [
        Line(first, (*(each for head in rest for each in (EQUALS, head)), *body))
        for body, (first, *rest) in heads.items()
    ]


def side_by_side(lines: Iterable[Line]) -> list[Line]:
    """Short lines as one, which may break between them. An equation of one step stays in one piece."""
    items: list[Item] = []
    for line in lines:
        items += [COMMA, *(line.equations if len(line.body) == 2 else (line.head, *line.body))]
    return [Line.listing(items[1:])] if items else []


def chained(relations: Iterable[sp.Basic]) -> list[Item]:
    """A list of conditions, in which a lower and an upper bound of one symbol read 0 < p < 1."""
    relations, items = list(relations), list[Item]()
    bounds = [each for each in relations if each.is_Relational and each.lhs.is_Symbol and each.rhs.is_number]
    lower = {each.lhs: each for each in bounds if each.rel_op in (">", ">=")}
    upper = {each.lhs: each for each in bounds if each.rel_op in ("<", "<=") and each.lhs in lower}
    for each in relations:
        if each in lower.values() and each.lhs in upper:
            items += [COMMA, each.rhs, Words("<" if each.rel_op == ">" else r"\le"), upper[each.lhs]]
        elif each not in upper.values():
            items += [COMMA, each]
    return items[1:]
