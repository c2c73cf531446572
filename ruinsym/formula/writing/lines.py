"""What a display holds: lines of expressions, and of words between them."""

import re
from dataclasses import dataclass

import sympy as sp


def without_markup(latex: str) -> str:
    r"""A reading of simple LaTeX.

    >>> without_markup(r"\hat{m}_{\delta}(s) \le \sum_{j} C_j")
    'mhat_delta(s) <= sum_j C_j'
    """
    text = re.sub(r"\\(hat|bar|tilde)\{(\\?\w+)\}", r"\2\1", latex)
    text = re.sub(r"\\(left|right|big|text|mathrm|mathbb|mathbf|operatorname)\b", "", text)
    text = re.sub(r"([_^])\{([^{}]*[ +=-][^{}]*)\}", r"\1(\2)", text)
    for command, sign in {
        "le": "<=",
        "ge": ">=",
        "ne": "!=",
        "infty": "oo",
        "ldots": "...",
        "quad": " ",
        "mid": "|",
    }.items():
        text = re.sub(rf"\\{command}\b", sign, text)
    text = re.sub(r"(?<!\\)[{}]|\$", "", re.sub(r"\\[, ]", " ", text))
    return re.sub(" +", " ", text.replace("\\", "")).strip()


class Words(str):
    """LaTeX for mathematics mode, with its reading in a terminal."""

    text: str

    def __new__(cls, latex: str, text: str | None = None) -> "Words":
        words = super().__new__(cls, latex)
        words.text = without_markup(latex) if text is None else text
        return words


Item = sp.Basic | Words
EQUALS, COMMA, DOTS = Words("="), Words(r",\quad", ","), Words(r"+ \cdots", "+ ...")


@dataclass(frozen=True)
class Line:
    """`head`, and after it the items of `body`. Heads that are short enough are set in one column."""

    head: Item
    body: tuple[Item, ...]

    @staticmethod
    def of(equation: sp.Eq, *remark: Item) -> "Line":
        return Line(equation.lhs, (EQUALS, equation.rhs, *([COMMA, *remark] if remark else [])))

    @property
    def equation(self) -> sp.Eq | None:
        is_equation = (
            isinstance(self.head, sp.Expr) and self.body[:1] == (EQUALS,) and isinstance(self.body[1], sp.Expr)
        )
        return sp.Eq(self.head, self.body[1], evaluate=False) if is_equation else None
