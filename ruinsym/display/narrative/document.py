"""The steps from a model to a formula, for LaTeX, a notebook or a terminal."""

import os
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import sympy as sp

from ...errors import ModelError
from ..typeset.layout import Layout
from ..typeset.lines import Line, without_markup

LUNDBERG, TRANSFORM = "The Lundberg equation", "The transform"  # the parts that a model and its plan both tell

_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\usepackage{amssymb}
\allowdisplaybreaks
\begin{document}
"""


@dataclass(frozen=True)
class Passage:
    """A sentence or two, with mathematics between dollar signs, and the lines that are displayed after them."""

    title: str
    words: str
    lines: tuple[Line, ...] = ()


@dataclass(frozen=True)
class DerivationStep:
    """One step of a derivation: its `title`, a plain `sentence`, and its `equations` as SymPy objects."""

    title: str
    sentence: str
    equations: tuple[sp.Eq, ...]
    _words: str = field(repr=False)
    _rows: tuple[str, ...] = field(repr=False)
    _text: tuple[str, ...] = field(repr=False)

    @staticmethod
    def of(passage: Passage, layout: Layout) -> "DerivationStep":
        lines = passage.lines
        equations = tuple(equation for line in lines for equation in line.equations)
        rows, text = layout.rows(lines, end=".") if lines else [], (layout.plain(line, "    ") for line in lines)
        return DerivationStep(
            passage.title, without_markup(passage.words), equations, passage.words, tuple(rows), tuple(text)
        )

    def latex(self) -> str:
        """The sentence and its display, for the text of a paper."""
        return self._around(r"\begin{align*}", r"\end{align*}")

    def _repr_markdown_(self) -> str:
        return self._around("\n$$\\begin{aligned}", "\\end{aligned}$$")

    def __repr__(self) -> str:
        return "\n".join([textwrap.fill(self.sentence, 100, break_on_hyphens=False), *self._text])

    def _around(self, begin: str, end: str) -> str:
        return "\n".join([self._words, begin, " \\\\\n".join(self._rows), end]) if self._rows else self._words


class Derivation:
    """The `steps` from a model to a formula. It shows as mathematics in Jupyter, and as text in a terminal."""

    def __init__(self, steps: Iterable[DerivationStep]) -> None:
        self.steps = tuple(steps)

    def latex(self) -> str:
        """Paragraphs for the body of a document that loads amsmath and amssymb."""
        return "\n".join(self._titled("\n\\paragraph{{{}.}}", DerivationStep.latex)).strip() + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a whole LaTeX document."""
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".tex":
            raise ModelError(f"save writes LaTeX, so the name of the file must end in .tex, but is {path!r}.")
        Path(path).write_text(f"{_PREAMBLE}\n{self.latex()}\n\\end{{document}}\n", encoding="utf-8")

    def _repr_markdown_(self) -> str:
        return "\n\n".join(self._titled("**{}**", DerivationStep._repr_markdown_))

    def _repr_latex_(self) -> str:
        return self.latex()

    def __repr__(self) -> str:
        return "\n".join(self._titled("\n== {} ==", repr)).strip()

    def _titled(self, heading: str, show: Callable[[DerivationStep], str]) -> Iterator[str]:
        for before, step in zip((None, *self.steps), self.steps):
            if before is None or before.title != step.title:
                yield heading.format(step.title)
            yield show(step)
