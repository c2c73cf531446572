"""The steps of a plan that fix a value for each k = 0, 1, 2, ..., and the expressions that read them.

A sequence may read `Frozen` values of the variables, and is 0 at negative indices.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from ..algebra.indexed import Differentiator, PlanSymbol, Structural
from .steps import TERM_BY_TERM, Plan, Step

INDEX = PlanSymbol("k")  # of the entry that a term gives
RUNNING = PlanSymbol("i")  # of a sum


class Entry(Structural):
    """The entry of the sequence `args[0]` at the integers `args[1:]`."""

    is_smooth = False

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        slope = derive(self.args[0])
        return sp.S.Zero if slope == 0 else Entry(slope, *self.args[1:])


class Summed(Structural):
    """The sum of `args[0]` times the entry i of the sequence `args[1]`, for i from `args[2]` to `args[3]`."""

    is_smooth = False

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        weight, sequence, low, high = self.args
        parts = (derive(weight), sequence), (weight, derive(sequence))
        return sp.Add(*(Summed(*part, low, high) for part in parts if 0 not in part))


def correlated(weights: PlanSymbol, sequence: PlanSymbol, shift: int = 0) -> sp.Expr:
    """The sum over i of weights(i) * sequence(k + shift + i)."""
    return Summed(Entry(weights, RUNNING - INDEX - shift), sequence, INDEX + shift, sp.oo)


def convolved(weights: PlanSymbol, sequence: PlanSymbol) -> sp.Expr:
    """The sum over i of weights(k - i) * sequence(i)."""
    return Summed(Entry(weights, INDEX - RUNNING), sequence, 0, INDEX)


@dataclass(frozen=True)
class Sequence(Step):
    """name(k) = term, plus any value that `listed` gives for that k. From k = `length` on it is 0."""

    term: sp.Expr
    length: int | None = None
    listed: tuple[tuple[int, sp.Expr], ...] = ()
    is_law: bool = False  # its entries sum to 1, which tells how far an infinite sum must reach

    template = "{name}[k] = {term}{listed: + the table }"

    def derivative(self, parameter: sp.Symbol, derive: Differentiator) -> tuple[Step, ...]:
        term, listed = derive(self.term), tuple((k, derive(value)) for k, value in self.listed if derive(value) != 0)
        if term == 0 and not listed:
            return ()
        return (Sequence(self.name.derivative(parameter), TERM_BY_TERM, term, self.length, listed),)


@dataclass(frozen=True)
class Recursion(Step):
    """name(k) = forcing + the sum over i < k of weights(k - i) * name(i). The entry 0 of `weights` must be 0."""

    forcing: sp.Expr
    weights: PlanSymbol

    template = "{name}[k] = {forcing} + sum({weights}[k - i]*{name}[i] over i < k)"

    def derivative(self, parameter: sp.Symbol, derive: Differentiator) -> tuple[Step, ...]:
        slopes = derive(self.weights)
        forcing = derive(self.forcing) + (0 if slopes == 0 else convolved(slopes, self.name))
        if forcing == 0:
            return ()
        return (replace(self, name=self.name.derivative(parameter), why=TERM_BY_TERM, forcing=forcing),)


class Shift(NamedTuple):
    """The sum over i and j of up(i) * down(j) * of(n - 1, k + i - j)."""

    up: PlanSymbol
    down: PlanSymbol
    of: PlanSymbol


@dataclass(frozen=True)
class Iteration(Step):
    """A table in two indices: name(0, k) = first, and name(n, k) = source + the sum of `moves`.

    The moves read only entries from the index `least` on. `first` and `source` are constants, or entries of a sequence
    that ends where the moves down do.
    """

    first: sp.Expr
    source: sp.Expr
    moves: tuple[Shift, ...]
    least: int = 0

    template = "{name}[0, k] = {first}; {name}[n, k] = {source}{moves: + shifts (up, down, of) = }"

    def derivative(self, parameter: sp.Symbol, derive: Differentiator) -> tuple[Step, ...]:
        name = self.name.derivative(parameter)
        changed = [
            move._replace(**{part: slope})
            for move in self.moves
            for part, factor in move._asdict().items()
            if (slope := name if factor == self.name else derive(factor)) != 0
        ]
        return (Iteration(name, TERM_BY_TERM, derive(self.first), derive(self.source), tuple(changed), self.least),)


@dataclass(frozen=True)
class FiniteSystem(Step):
    """name(k) = source + the sum of weight * name(i) over i from `least` to `last`, for k from 0 to `last`."""

    source: sp.Expr
    weight: sp.Expr  # in k and i
    least: int
    last: sp.Expr

    template = "{name}[k] = {source} + sum({weight} times {name}[i] over {least} <= i <= {last})"

    def derivative(self, parameter: sp.Symbol, derive: Differentiator) -> tuple[Step, ...]:
        slope = derive(self.weight)
        source = derive(self.source) + (0 if slope == 0 else Summed(slope, self.name, self.least, self.last))
        return (
            ()
            if source == 0
            else (replace(self, name=self.name.derivative(parameter), why=TERM_BY_TERM, source=source),)
        )


@dataclass(frozen=True)
class FiniteIteration(Step):
    """name(0, k) = first, and name(n, k) = source + that sum of weight * of(n - 1, i) for each move (weight, of)."""

    first: sp.Expr
    source: sp.Expr
    moves: tuple[tuple[sp.Expr, PlanSymbol], ...]
    least: int
    last: sp.Expr

    template = "{name}[0, k] = {first}; {name}[n, k] = {source}{moves: + sums (weight, of) = }"

    def derivative(self, parameter: sp.Symbol, derive: Differentiator) -> tuple[Step, ...]:
        name = self.name.derivative(parameter)
        both = (
            each for w, of in self.moves for each in ((derive(w), of), (w, name if of == self.name else derive(of)))
        )
        moves = tuple(move for move in both if 0 not in move)
        return (
            FiniteIteration(name, TERM_BY_TERM, derive(self.first), derive(self.source), moves, self.least, self.last),
        )


Indexed = Sequence | Recursion | Iteration | FiniteSystem | FiniteIteration


def has_sequences(plan: Plan) -> bool:
    return any(isinstance(step, Indexed) for step in plan.steps)


def has_endless_law(plan: Plan) -> bool:
    """Whether the plan holds a law with infinitely many masses, so that its sums must be truncated."""
    return any(isinstance(step, Sequence) and step.is_law and step.length is None for step in plan.steps)
