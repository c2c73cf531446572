"""What all models share, and what every continuous-time model knows from its declaration."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..algebra.poles import common_poles, distinct_rates
from ..errors import ModelError
from ..formula.formula import Formula
from ..laws.base import Assuming
from ..laws.checks import Boolean, open_conditions, positive_if_free
from ..measures.rational import RationalMeasure
from ..process.declaration import Declaration
from ..process.long_run import only_closed_class
from ..process.normal_form import Process
from ..query.nodes import DerivedPlan, Query

if TYPE_CHECKING:
    from ..display.narrative.document import Passage


class Model(Assuming):
    """An immutable risk model."""

    def _ask(self, recipe: Callable[..., DerivedPlan], **arguments: Any) -> Formula:
        query = Query(self, recipe, arguments)
        query.derived  # noqa: B018 - a question without an answer is refused now, not at the first call
        return Formula(query)

    def _opening(self, query: Query, size: int) -> "Iterator[Passage]":
        """How the derivation of a question to this model begins."""
        from ..display.narrative.preamble import opening

        return opening(self, query, size)

    def _repr_latex_(self) -> str:
        from ..display.narrative.model_description import as_mathematics

        return as_mathematics(self)

    def _for_large_surplus(self, query: Query) -> Query:
        """In place of a question that inverts a transform: one with the same leading term and no inversion in u."""
        return query

    @property
    def _typical_sizes(self) -> tuple[sp.Expr, sp.Expr]:
        """Of a claim and of a wait, which set the default ranges of plots."""
        return sp.S.One, sp.S.One


class Declared(Model):
    """A continuous-time model. A subclass checks its arguments and states its `_declaration`; the rest follows."""

    @cached_property
    def _declaration(self) -> Declaration:
        raise NotImplementedError

    @cached_property
    def _process(self) -> Process:
        return Process.of(self._declaration)

    @property
    def _started(self) -> Process:
        if self._declaration.start is None:
            raise ModelError(
                f"This model has the states {list(self.states)} and no start. Choose one with starting_in(state), or "
                "use stationary()."
            )
        return self._process.started

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the states."""
        return tuple(state.name for state in self._declaration.states if not state.is_entry)

    @property
    def premium(self) -> sp.Expr | dict[Hashable, sp.Expr]:
        """Income per unit time: a dict by state where the states differ."""
        premiums = {state.name: state.premium for state in self._declaration.states if not state.is_entry}
        return premiums if len(set(premiums.values())) > 1 else next(iter(premiums.values()))

    @property
    def expected_claims(self) -> sp.Expr:
        """The long-run average of the claims per unit time."""
        return only_closed_class(self._process.ordinary, "expected_claims").expected_claims

    @property
    def loading(self) -> sp.Expr:
        """The long-run ratio of premiums to claims, less 1."""
        closed = only_closed_class(self._process.ordinary, "loading")
        if closed.claims == 0:
            raise ModelError("This model has no claims in the long run, so it has no loading.")
        loading = closed.income / closed.claims - 1
        return sp.factor_terms(sp.together(loading)) if self.parameters else loading

    def state_probabilities(self, at: str = "time") -> dict[Hashable, sp.Expr]:
        """The long-run probability of each state: at a random `"time"`, or just after a random `"claim"`."""
        if not isinstance(at, str) or at not in ("time", "claim"):
            raise ModelError(f"at must be 'time' or 'claim', but is {at!r}.")
        weights = only_closed_class(self._process.ordinary, "The law of the state").probabilities(at)
        return dict(zip(self.states, weights))

    @cached_property
    def assumptions(self) -> tuple[Boolean, ...]:  # type: ignore[override]
        if not self.parameters:
            return ()
        conditions = [*self._own_assumptions]
        for state, motion in zip(self._declaration.states, self._process.states):
            conditions += positive_if_free([state.volatility, *(move.probability for move in state.moves)])
            if motion.diffusion == 0:
                conditions += positive_if_free([motion.direction * state.premium])
            for move in state.moves:
                conditions += [*move.law.assumptions, *(move.threshold.assumptions if move.threshold else ())]
        claims = [claim for claim in self._process.claims if isinstance(claim, RationalMeasure)]
        conditions += distinct_rates(common_poles(*(claim.poles for claim in claims)))
        return open_conditions([*conditions, *(each for claim in claims for each in claim.shape_conditions)])

    @property
    def _typical_sizes(self) -> tuple[sp.Expr, sp.Expr]:
        states, terms = self._process.states, self._process.terms
        claims = sp.Add(*(term.wait.moment(0) * term.claim.moment(1) for term in terms))
        return claims / len(states), sp.Add(*(state.wait.moment(1) for state in states)) / len(states)

    @property
    def _own_assumptions(self) -> list[Boolean]:
        """Those that the declaration does not show."""
        return []

    @property
    def _declared_loading(self) -> sp.Expr | None:
        return None
