"""The literature's names for a plan's quantities, spelt so that SymPy prints them: R_1, rho_2, Cdot_1."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count

import sympy as sp

from ...algebra.indexed import PlanSymbol
from ...plan.steps import Let, Plan, Roots
from ...symbols import VARIABLES

_ACCENTS = ("", "tilde", "bar", "check", "breve")
_MAX_ACCENTED = 3
_DOTS = ("", "dot", "ddot", "dddot", "ddddot")


class Names:
    """Gives each quantity a stem that no other quantity, variable or parameter has."""

    def __init__(self, plan: Plan, parameters: Iterable[sp.Symbol] = ()) -> None:
        given = [symbol.name for symbol in (*plan.parameters, *parameters, *VARIABLES)]
        self._taken = {*given, *map(_stem_of, given)}
        self._stems: dict[PlanSymbol, str] = {}
        self._counters: dict[str, tuple[str, Iterator[int]]] = {}
        # In the plan's order, so that every way of writing it agrees.
        constants = (step for step in plan.steps if step not in plan.pointwise)
        named = [step.name for step in constants if not (isinstance(step, Let) and step.value.is_Atom)]
        # A name for one member of a family of roots is written as that member, so it is no rival to the family.
        roots = {step.name.label for step in plan.steps if isinstance(step, Roots)}
        members = {
            step.name for step in plan.steps if isinstance(step, Let) and step.name.label in roots and not step.name.wrt
        }
        self._copies = Counter((name.label, len(name.wrt)) for name in named if name not in members)
        for name in named:
            self.stem(name)

    def stem(self, name: PlanSymbol) -> str:
        """Two or three quantities of one label differ by accents, and more by a raised number."""
        if name.home not in self._stems:
            letter, _, family = name.label.replace("'", "prime").replace("^*", "star").partition("^")
            letter, order = "e" if family and letter == "v" else letter, len(name.wrt)
            if self._copies[name.label, order] > _MAX_ACCENTED:
                stem = self._first_free(f"{letter}{_dots(order)}__{number}" for number in count(1))
            else:
                # The null vectors at the right roots keep their tilde, whichever side comes first.
                stem = self.fresh(letter, order, first=int(family == "rho"))
            self._stems[name.home] = stem
        return self._stems[name.home]

    def symbol(self, name: PlanSymbol, index: Iterable[int] = ()) -> sp.Symbol:
        return sp.Symbol("_".join([self.stem(name), *(str(place + 1) for place in index)]))

    def numbered(self, letter: str) -> sp.Symbol:
        """The next of a series such as C_1, C_2."""
        if letter not in self._counters:
            self._counters[letter] = self.fresh(letter), count(1)
        stem, numbers = self._counters[letter]
        return sp.Symbol(f"{stem}_{next(numbers)}")

    def fresh(self, letter: str, derivatives: int = 0, first: int = 0) -> str:
        letter, mark, index = letter.partition("_")
        marks = (
            _ACCENTS[k % len(_ACCENTS)] + _dots(derivatives) + "prime" * (k // len(_ACCENTS)) for k in count(first)
        )
        return self._first_free(letter + each + mark + index for each in marks)

    def _first_free(self, stems: Iterable[str]) -> str:
        stem = next(stem for stem in stems if stem not in self._taken)
        self._taken.add(stem)
        return stem


def _dots(order: int) -> str:
    return _DOTS[min(order, len(_DOTS) - 1)]


def _stem_of(name: str) -> str:
    return name.lstrip("\\").partition("_")[0].rstrip("0123456789")
