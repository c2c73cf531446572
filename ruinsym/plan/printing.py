"""A plan as text: for each step its kind and what it fixes on one line, and below that its reason."""

import textwrap
from string import Formatter
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.printing.str import StrPrinter

from ..algebra.exp_polynomial import ExpPolynomial
from ..algebra.indexed import PlanSymbol

if TYPE_CHECKING:
    from .steps import Plan

WIDTH = 100
_MAX_DEPTH, _MAX_TERMS = 12, 2  # more levels of an expression, or terms of an expansion, seldom fit on a line


def plan_as_text(plan: "Plan") -> str:
    """The steps and then the preconditions, within `WIDTH` columns. Dots stand for what does not fit."""
    rows: list[tuple[str, Any, str]] = [(type(step).__name__, step, step.why) for step in plan.steps]
    rows += [("Require", condition, condition.message) for condition in plan.preconditions]
    margin, lines = " " * (2 + max(len(kind) for kind, _, _ in rows)), []
    for kind, item, why in rows:
        lines.append(kind.ljust(len(margin)) + _summary(item, WIDTH - len(margin)))
        lines += textwrap.wrap(why, WIDTH, initial_indent=margin, subsequent_indent=margin)
    return "\n".join(lines)


def _summary(item: Any, width: int) -> str:
    """The item's `template`, filled in with its fields to the greatest depth that fits."""
    text = ""
    for depth in range(1, _MAX_DEPTH):
        deeper = " ".join(_ShallowPrinter(depth).format(item.template, item).split())
        if len(deeper) > width:
            return text or deeper[: width - 3] + "..."
        text = deeper
    return text


class _ShallowPrinter(StrPrinter, Formatter):
    """Fills in a template. `{field: words}` puts the words before the field, and leaves both out if it is empty."""

    def __init__(self, depth: int) -> None:
        super().__init__({"order": "none"})
        self.depth = depth

    def get_value(self, key: Any, args: Any, kwargs: Any) -> Any:
        return getattr(args[0], key)

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, ExpPolynomial):
            first = ExpPolynomial(value.terms[:_MAX_TERMS])
            return self._print(first.expression) + ("" if first == value else " + ...")
        return "" if value == () else format_spec + self._print(value)

    def _print(self, node: Any, **settings: Any) -> str:
        is_deep = isinstance(node, sp.Basic) and node.args and self._print_level >= self.depth
        return "..." if is_deep else super()._print(node, **settings)

    def _as_ordered_terms(self, node: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return sorted(node.args, key=lambda term: term.could_extract_minus_sign())

    def _print_tuple(self, items: tuple) -> str:
        return self._print(items[0]) if len(items) == 1 else f"({self.stringify(items, ', ')})"

    def _print_PlanSymbol(self, name: PlanSymbol) -> str:
        return name.name.replace("'" * name.copy, f"#{name.copy}") if name.copy > 2 else name.name

    def _print_IndexedSum(self, node: Any, word: str = "sum") -> str:
        index = f"{node.axis} != {node.other_than}" if node.other_than else node.axis
        return f"{word}({self._print(node.args[0])} over {index})"

    def _print_Product(self, node: Any) -> str:
        return self._print_IndexedSum(node, "product")

    def _print_Listed(self, node: Any) -> str:
        return f"[{self.stringify(node.operands, ', ')}]_{node.axis}"

    def _print_Entry(self, node: Any) -> str:
        return f"{self._print(node.args[0])}[{self.stringify(node.args[1:], ', ')}]"

    def _print_Piecewise(self, node: Any) -> str:
        cases = (self.stringify(case[:1] if case[1] == sp.true else case, " if ") for case in node.args)
        return f"({' else '.join(cases)})"

    def _print_SpecialCase(self, node: Any) -> str:
        return "({}, but {} if {})".format(*map(self._print, node.args))
