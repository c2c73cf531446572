"""The old module paths that the manual of release 0.1 showed, for laws and models that were written against it."""

import sys
from types import ModuleType
from typing import Any

from .measures import rational
from .process import declaration


def _declaration(*arguments: Any, **keywords: Any) -> declaration.Declaration:
    return declaration.validated(declaration.Declaration(*arguments, **keywords))


_old = ModuleType("ruinsym.declaration")
vars(_old).update(Declaration=_declaration, Move=declaration.Move, State=declaration.IndexedState)
sys.modules["ruinsym.declaration"] = _old
sys.modules["ruinsym.algebra.rational"] = rational
