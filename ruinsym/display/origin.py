"""The models behind a formula, and all that display/ and formula/ ask of them."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Protocol

import sympy as sp

from ..query.nodes import AtZeroOffset, FormulaNode, Query

if TYPE_CHECKING:
    from .narrative.document import Passage


class SourceModel(Protocol):
    """A model as its formulas see it. Models lie in a higher layer, so calls reach them only through this protocol."""

    @property
    def _typical_sizes(self) -> tuple[sp.Expr, sp.Expr]:
        """A typical claim and a typical wait, which scale the default ranges of plots and tables."""

    def _opening(self, query: Query, size: int) -> "Iterable[Passage]":
        """The first passages of a derivation. `size` is the order of the Lundberg matrix, or 0 if there is none."""

    def _verify_answer(self, query: Query) -> float:
        """The largest relative residual of the query's answer in the model's first-step equation."""


def model_of(query: Query) -> SourceModel:
    return query.model


def subnodes(item: object) -> Iterator[FormulaNode]:
    """A node and all the nodes that it is built from, parents first."""
    if isinstance(item, dict):
        yield from (each for value in item.values() for each in subnodes(value))
    elif isinstance(item, FormulaNode) and is_dataclass(item):
        yield item
        # A derivative at a value also holds a copy of the model with a shifted parameter, which is not the user's.
        parts = [item.plain] if isinstance(item, AtZeroOffset) else [getattr(item, each.name) for each in fields(item)]
        yield from (each for part in parts for each in subnodes(part))


def queries_in(node: FormulaNode) -> list[Query]:
    return [each for each in subnodes(node) if isinstance(each, Query)]
