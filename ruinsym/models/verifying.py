"""`verify`: candidates and the model's own answers, handed to the first-step equation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ModelError, Unsupported
from ..formula.formula import Formula
from ..laws.checks import nonnegative
from ..measures.densities import number
from ..process.declaration import Declaration
from ..process.normal_form import Process
from ..query.nodes import Query
from ..symbols import exact, parameters_of, u, v, z
from . import recipes
from .arguments import read_delta, read_penalty
from .base import Declared

if TYPE_CHECKING:
    from ..verification import Candidate, FirstStepEquation
    from .readings import Reading


class VerifyingMethods(Declared):
    def verify(self, expr: Any, penalty: Any = 1, delta: Any = 0, oscillation: Any = None) -> float:
        """The largest residual of a candidate for `gerber_shiu(penalty, delta, oscillation)` in the model's equation.

        The candidate is an expression in u, a Formula, or a dict of them by state. The equation comes from conditioning
        on the first step, with the value at 0 and the behaviour at infinity. Residuals are relative to the size of the
        function: about 1e-10 for an exact formula, and about its rounding for a printed one.

        One candidate for a model with several states or a delay stands for the model's start. The equation then takes
        the other states' functions from `gerber_shiu`, and checks those too.

        >>> import ruinsym as rs
        >>> model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
        >>> model.verify(sp.exp(-rs.u / 2) / 2) < 1e-9, model.verify(1)
        (True, 1.0)
        """
        from .readings import readings_of

        oscillation = None if oscillation is None else exact(oscillation, "oscillation")
        arguments = {"penalty": read_penalty(penalty), "delta": read_delta(delta), "oscillation": oscillation}
        query = Query(self, recipes.gerber_shiu, arguments)
        (reading,) = readings_of(query)
        if not isinstance(expr, Mapping):
            candidate = read_candidate(expr, "expr")
            need_numbers(*query.parameters, *_parameters(candidate))
            return _residual(query, reading, self._started, started=_candidate(candidate))
        if set(expr) != set(self.states):
            raise ModelError(
                f"expr needs a candidate for each of the states {list(self.states)}, but has {list(expr)}."
            )
        candidates = [read_candidate(expr[name], f"expr[{name!r}]") for name in self.states]
        need_numbers(*query.parameters, *(each for candidate in candidates for each in _parameters(candidate)))
        # As in starting_in, a name means the first step of a delayed model. Those states come last.
        known = dict(enumerate(map(_candidate, candidates), len(self._process.states) - len(candidates)))
        return _residual(query, reading, self._process, known=known)

    def _verify_answer(self, query: Query) -> float:
        from .readings import readings_of

        need_numbers(*query.parameters)
        return max(
            _residual(query, reading, self._started, started=reading.candidate(query)) for reading in readings_of(query)
        )


class _Restarted(Declared):
    """A model that starts in the state with this index, which may be a first step or an ordinary state."""

    base: Declared
    index: int

    def __init__(self, base: Declared, index: int) -> None:
        self._define(base=base, index=index)

    @cached_property
    def _declaration(self) -> Declaration:
        declaration = self.base._declaration
        return replace(declaration, start=tuple(sp.Integer(i == self.index) for i in range(len(declaration.states))))


def _residual(
    query: Query,
    reading: "Reading",
    process: Process,
    started: "Candidate | None" = None,
    known: "Mapping[int, Candidate] | None" = None,
) -> float:
    """For the candidate of the start, or those `known` by state. The model answers for other states and moments."""
    from ..verification import Candidate, largest_residual

    equation, given = _equation(process, reading), dict(known or {})
    if started is not None and process.start is not None and 1 in process.start:
        given[process.start.index(1)], started = started, None
    names = [(state.name, state.is_entry) for state in query.model._process.states]

    def answer(state: int, order: int) -> Candidate:
        if order == reading.order and state in given:
            return given[state]
        index = names.index((process.states[state].name, process.states[state].is_entry))
        # Whatever the conditioning on ruin, the equation is about the defective function.
        changes = {"order": order, "given_ruin": False}
        arguments = {name: changes.get(name, value) for name, value in query.arguments.items()}
        return reading.candidate(Query(_Restarted(query.model, index), query.recipe, arguments))

    moments = [[answer(state, order) for state in range(len(process.states))] for order in range(reading.order + 1)]
    return largest_residual(equation, moments, started, reading.least_size)


def _equation(process: Process, reading: "Reading") -> "FirstStepEquation":
    from ..verification import FirstStepEquation

    if reading.penalty.has(z, v, AppliedUndef):
        raise Unsupported(f"verify takes a concrete penalty in x and y, not {reading.penalty}. Compare with simulate.")
    nonnegative(reading.delta, "delta")
    penalty = recipes.both_penalties(process, reading.penalty, reading.oscillation)
    return FirstStepEquation(process, penalty.claim, number(penalty.oscillation), number(reading.delta))


def read_candidate(candidate: Any, name: str) -> Formula | sp.Expr:
    if not isinstance(candidate, Formula):
        return exact(candidate, name, [u])
    if others := [str(variable) for variable in candidate.variables if variable != u]:
        raise ModelError(
            f"{name} must be a function of u alone, but also takes {', '.join(others)}. Fix those by subs."
        )
    return candidate


def _parameters(candidate: Formula | sp.Expr) -> Sequence[sp.Symbol]:
    return candidate.parameters if isinstance(candidate, Formula) else parameters_of(candidate)


def _candidate(candidate: Formula | sp.Expr) -> "Candidate":
    from ..verification import Candidate, candidate_of
    from .readings import values_of

    if isinstance(candidate, Formula):
        return Candidate(values_of(candidate), candidate._source.derived.plan.inverts)
    return candidate_of(candidate)


def need_numbers(*parameters: sp.Symbol) -> None:
    if parameters:
        names = ", ".join(sorted({str(parameter) for parameter in parameters}))
        raise ModelError(f"verify needs a value for {names}. Give it with subs first.")
