"""A model with another premium, however its own was declared."""

from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from ..core.value import expressions_in
from ..laws.checks import Boolean
from ..process.declaration import Declaration
from ..symbols import parameters_of
from .base import Declared


class WithPremium(Declared):
    """A model with this premium in every state. It lacks the parameters that only set the old one."""

    base: Declared
    price: sp.Expr

    def __init__(self, base: Declared, price: sp.Expr) -> None:
        self._define(base=base, price=price)

    @cached_property
    def _declaration(self) -> Declaration:
        declaration = self.base._declaration
        return replace(declaration, states=tuple(replace(state, premium=self.price) for state in declaration.states))

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return parameters_of(*expressions_in(_unpacked(self._declaration)))

    @property
    def _own_assumptions(self) -> list[Boolean]:
        return [each for each in self.base._own_assumptions if sp.S(each).free_symbols <= set(self.parameters)]


def _unpacked(item: Any) -> Any:
    """Nested records as nested tuples."""
    if is_dataclass(item):
        item = tuple(getattr(item, each.name) for each in fields(item) if each.name != "name")
    return tuple(map(_unpacked, item)) if isinstance(item, tuple) else item
