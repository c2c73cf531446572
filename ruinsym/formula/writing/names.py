"""The literature's names for a plan's quantities, spelt so that SymPy prints them: R_1, rho_2, Cdot_1."""

from collections.abc import Iterable, Iterator
from itertools import count

import sympy as sp

from ...algebra.families import Quantity
from ...plan import Let, Plan
from ...symbols import VARIABLES

_ACCENTS = ("", "tilde", "bar", "check", "breve")
_DOTS = ("", "dot", "ddot", "dddot", "ddddot")


class Names:
    """Gives each quantity a stem that no other quantity, variable or parameter has."""

    def __init__(self, plan: Plan, parameters: Iterable[sp.Symbol] = ()) -> None:
        self._taken = {_stem_of(symbol.name) for symbol in (*plan.parameters, *parameters, *VARIABLES)}
        self._stems: dict[Quantity, str] = {}
        self._counters: dict[str, tuple[str, Iterator[int]]] = {}
        # In the plan's order, so that every way of writing it agrees.
        for step in plan.steps:
            if step not in plan.pointwise and not (isinstance(step, Let) and step.value.is_Atom):
                self.stem(step.name)

    def stem(self, name: Quantity) -> str:
        if name.home not in self._stems:
            letter, _, family = name.label.replace("'", "prime").replace("^*", "star").partition("^")
            # The null vectors at the left and at the right roots keep their own marks, whichever comes first.
            letter = {"v": "e"}.get(letter, letter) if family else letter
            self._stems[name.home] = self.fresh(letter, len(name.wrt), first=int(family == "rho"))
        return self._stems[name.home]

    def symbol(self, name: Quantity, index: Iterable[int] = ()) -> sp.Symbol:
        return sp.Symbol("_".join([self.stem(name), *(str(place + 1) for place in index)]))

    def numbered(self, letter: str) -> sp.Symbol:
        """The next of a series such as C_1, C_2."""
        if letter not in self._counters:
            self._counters[letter] = self.fresh(letter), count(1)
        stem, numbers = self._counters[letter]
        return sp.Symbol(f"{stem}_{next(numbers)}")

    def fresh(self, letter: str, derivatives: int = 0, first: int = 0) -> str:
        dots = _DOTS[min(derivatives, len(_DOTS) - 1)]
        stems = (letter + _ACCENTS[k % len(_ACCENTS)] + dots + "prime" * (k // len(_ACCENTS)) for k in count(first))
        stem = next(stem for stem in stems if stem not in self._taken)
        self._taken.add(stem)
        return stem


def _stem_of(name: str) -> str:
    return name.lstrip("\\").partition("_")[0].rstrip("0123456789")
