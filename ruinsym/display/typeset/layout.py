"""Displayed lines that fit the page. Sums are broken between terms, and a part that is still too wide gets a name."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import cast

import sympy as sp

from ...symbols import VARIABLES
from .arranging import readable, turned
from .as_latex import Latex
from .as_text import Text
from .lines import COMMA, DOTS, EQUALS, NOTHING, Item, Line, Words
from .notation import ListEntry, Unless, function
from .widths import width

PAGE = 338.0  # points: a little less than the text of LaTeX's plainest article
NUMBERED_PAGE = PAGE - 24  # which leaves room for the number of an equation
_WIDEST_HEAD, _INDENT, _PUNCTUATION = 62.0, 22.0, 4.0  # in points
_TALLEST_VECTOR = 4  # entries; a taller one gets a line for each
_TERMINAL = 100  # characters in a line of plain text


class Layout:
    """Sets lines as rows of LaTeX or as plain text.

    Sums of more than `max_terms` terms are cut short. Parts that are too wide are named by `letter` and a number.
    """

    def __init__(self, latex: Latex, text: Text, letter: str, max_terms: int | None = None, page: float = PAGE) -> None:
        self.latex, self.text, self.max_terms, self.page = latex, text, max_terms, page
        self._names = (f"{letter}_{number}" for number in count(1))
        self._named: dict[sp.Expr, sp.Expr] = {}
        self._waiting: list[Line] = []
        self._widths: dict[sp.Expr, float] = {}

    def rows(self, lines: Sequence[Line], end: str = "") -> list[str]:
        """The rows of an `aligned` or `align*` environment. With `end`, the last line ends so, and the others in
        commas.
        """
        margin = max(_WIDEST_HEAD - 20, *(width(self._whole(line.head)) for line in lines))
        if margin > _WIDEST_HEAD or any(line.head is NOTHING for line in lines):
            margin = 0
        blocks: list[list[str]] = []
        self._waiting, above = list(lines), None
        while self._waiting:
            line, later = self._waiting[0], self._waiting[1:]
            self._waiting = []
            cases = [self._block(case, margin) for case in self._cases(line, self.page - margin)]
            if margin and line.head == above and len(cases) == 1:  # one more form of the same thing
                blocks[-1] += [cases[0][0][cases[0][0].index("&") :], *cases[0][1:]]
            else:
                blocks += cases
            self._waiting, above = self._waiting + later, line.head
        for block in blocks if end else ():
            block[-1] += end if block is blocks[-1] else ","
        return [row for block in blocks for row in block]

    def plain(self, line: Line, indent: str = "") -> str:
        """The line as text, wrapped for a terminal."""
        chunks = [chunk for item in (line.head, *line.body) for chunk in self.plain_chunks(item)]
        joined = " ".join(chunk.replace(" ", "\0") if len(chunk) < _TERMINAL - 12 else chunk for chunk in chunks)
        wrapped = textwrap.wrap(
            re.sub(r" ([,)])|(\() ", r"\1\2", re.sub(" +", " ", joined)),
            _TERMINAL,
            initial_indent=indent,
            subsequent_indent=indent + "    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        return "\n".join(wrapped).replace("\0", " ")

    def plain_chunks(self, item: Item) -> list[str]:
        """The pieces of text between which a line may be broken."""
        if isinstance(item, Words):
            return [item.text.strip()] if item.text else []
        if isinstance(item := readable(item), sp.Eq):
            first, *rest = self.plain_chunks(item.rhs)
            *before, last = self.plain_chunks(item.lhs)
            return [*before, f"{last} = {first}", *rest]
        if not item.is_Add:
            return [self.text.doprint(item)]
        terms, left_out = self._terms(item)
        return [*self.text.signed(terms), *([f"{DOTS.text} ({left_out} more terms)"] if left_out else [])]

    def _block(self, line: Line, margin: float) -> list[str]:
        """The rows of one line, whose head stands in the margin if it fits there."""
        head = self._whole(line.head) if margin else ""
        head = head if width(head) <= margin else ""
        first, *rest = self._broken(line.body if head else (line.head, *line.body), self.page - margin)
        first = "{-}" + first[1:] if first.startswith("-") else first  # a sign, and no subtraction
        return [f"{head} &{first}".strip(), *(rf"&\qquad {{}}{row}" for row in rest)]

    def _terms(self, total: sp.Expr) -> tuple[list[sp.Expr], int]:
        """The terms that are shown, in their order, and how many are left out."""
        terms = self.latex.arrangement.terms(total)
        kept = terms if self.max_terms is None or len(terms) <= self.max_terms + 2 else terms[: self.max_terms]
        return kept, len(terms) - len(kept)

    def _whole(self, item: Item) -> str:
        return item if isinstance(item, Words) else self.latex.doprint(readable(item))

    def _cases(self, line: Line, room: float) -> Iterator[Line]:
        """A value by cases, or a vector, that does not fit becomes one line for each case."""
        value = line.body[1] if len(line.body) == 2 else None
        if isinstance(value, ListEntry) and (_is_tall(value) or width(self._whole(value)) > room - 2 * _INDENT):
            for place, element in enumerate(value.args[1:], 1):
                yield from self._cases(
                    Line(cast(sp.Expr, line.head).xreplace({value.args[0]: sp.Integer(place)}), (EQUALS, element)), room
                )
        elif isinstance(value, sp.Piecewise) and width(self._whole(value)) > room - 2 * _INDENT:
            for element, where in value.args:
                remark = (
                    [Words(r"\text{otherwise}")] if where == sp.true else [*sp.ordered(sp.And.make_args(turned(where)))]
                )
                yield Line(line.head, (EQUALS, element, *(each for item in remark for each in (COMMA, item))))
        else:
            yield line

    def _broken(self, items: Sequence[Item], room: float) -> list[str]:
        """The items as rows that are at most `room` points wide."""
        rows, glued, is_first_sign = [""], "", True
        for item in items:
            if item is COMMA:
                rows[-1] += ","
                glued, is_first_sign = r"\quad ", False
            elif item is EQUALS:
                if len(rows) > 1 and is_first_sign and items[-1] != 0:
                    rows.append("")
                glued, is_first_sign = "= ", False
            else:
                for chunk in self._chunks(item, room - _INDENT - _PUNCTUATION - 14):
                    taken = width(f"{rows[-1]} {glued}{chunk}") + _PUNCTUATION + _INDENT * (len(rows) > 1)
                    if taken > room and rows[-1]:
                        rows.append("")
                    rows[-1] = f"{rows[-1]} {glued}{chunk}" if rows[-1] else glued.removeprefix(r"\quad ") + chunk
                    glued = ""
        return rows

    def _chunks(self, item: Item, room: float) -> list[str]:
        """The pieces of LaTeX between which a row may be broken."""
        if isinstance(item, Words):
            return [item] if item else []
        item = readable(item)
        if item.is_Relational and width(self._whole(item)) > room:
            first, *rest = self._chunks(item.rhs, room)
            sign = self._whole(item.func(*sp.symbols("a b"), evaluate=False))[1:-1]
            return [*self._chunks(item.lhs, room), sign + first, *rest]
        if not item.is_Add:
            return [self.latex.doprint(self._fitted(item, room))]
        terms, left_out = self._terms(item)
        return [*self.latex.signed([self._fitted(term, room) for term in terms]), *([DOTS] if left_out else [])]

    def _fitted(self, whole: sp.Basic, room: float) -> sp.Basic:
        """The expression with names for enough of its parts to fit. Their definitions wait for the next lines."""
        bound = {each for node in sp.preorder_traversal(whole) for each in _bound_by(node)}
        while (part := self._part_to_name(whole, room)) is not None:
            if part not in self._named:
                free = sorted(
                    part.free_symbols, key=lambda each: (each in VARIABLES and VARIABLES.index(each), str(each))
                )
                indices = [each for each in free if each.is_Symbol and each.is_integer and each in _indices_in(part)]
                points = [each for each in free if (each in VARIABLES or each in bound) and each not in indices]
                name = next(self._names)
                self._named[part] = (
                    function(name, len(indices))(*indices, *points) if indices + points else sp.Symbol(name)
                )
                self._waiting.append(Line(self._named[part], (EQUALS, part)))
            named = whole.xreplace({part: self._named[part]})
            whole = (
                named if named != whole else sp.Mul(self._named[part], *(set(whole.args) - set(sp.Mul.make_args(part))))
            )
        return whole

    def _width_inside(self, part: sp.Expr) -> float:
        if part not in self._widths:
            with self.latex.inside():
                self._widths[part] = width(self.latex.doprint(part))
        return self._widths[part]

    def _part_to_name(self, whole: sp.Basic, room: float) -> sp.Expr | None:
        """The part whose name would shorten the expression best; None if it fits, or no part would help."""
        if tall := [node for node in sp.preorder_traversal(whole) if isinstance(node, ListEntry) and _is_tall(node)]:
            return tall[0]
        if (excess := width(self.latex.doprint(whole)) - room) <= 0:
            return None
        widths = {part: self._width_inside(part) for part in _parts(whole)}
        # A sum can be broken over lines, so it is named before whatever holds it.
        sums = [
            part
            for part in widths
            if (part.is_Add or part.is_Piecewise or isinstance(part, ListEntry))
            and widths[part] > min(excess + 30, room / 4)
        ]
        if candidates := sums or [part for part in widths if widths[part] > room / 3]:
            return max(candidates, key=widths.__getitem__)
        if whole.is_Mul and len(whole.args) > 3:
            return sp.Mul(*whole.args[len(whole.args) // 2 :])
        return max((part for part in widths if widths[part] > 45), key=widths.__getitem__, default=None)


def _is_tall(entry: ListEntry) -> bool:
    return len(entry.args) > 1 + _TALLEST_VECTOR or any(element.has(ListEntry) for element in entry.args)


def _parts(node: sp.Basic) -> Iterator[sp.Expr]:
    """The subexpressions that a name could stand for."""
    for part in node.args[:1] if isinstance(node, sp.Derivative) else () if isinstance(node, sp.Subs) else node.args:
        is_reciprocal = part.is_Pow and part.exp.is_negative
        if (
            isinstance(part, sp.Expr)
            and part.args
            and not (is_reciprocal or part.is_Matrix or isinstance(part, Unless | sp.Indexed))
        ):
            yield part
        yield from _parts(part)


def _bound_by(node: sp.Basic) -> Iterable[sp.Symbol]:
    return node.args[1:2] if isinstance(node, sp.InverseLaplaceTransform) else getattr(node, "bound_symbols", ())


def _indices_in(part: sp.Expr) -> set[sp.Symbol]:
    holders = (
        node
        for node in sp.preorder_traversal(part)
        if isinstance(node, sp.Indexed | ListEntry | sp.KroneckerDelta) or hasattr(node.func, "subscripts")
    )
    return {each for node in holders for index in node.args for each in index.atoms(sp.Symbol)}
