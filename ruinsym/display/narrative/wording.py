"""What a query asks, in words: the quantity, and the Gerber-Shiu function that it is read from."""

import sympy as sp

from ...core.safe_latex import symbol_latex
from ...derive.gerber_shiu import Penalty
from ...quantities.quantity import Relation, Request
from ...query.nodes import Query
from ...symbols import u, v, x, y, z
from ..showing import name_of
from ..typeset.lines import COMMA, EQUALS, Item, Line, Words, words
from ..typeset.notation import function
from .document import Passage

_TITLE = "The quantity"
_ANY_PENALTY = sp.Function("w")(x, y)
_CAUSES = {"claim": " by a claim", "oscillation": " by oscillation", None: ""}


class Wording:
    """The words for one query, from its entry in the table of quantities.

    `rate` is the force of interest, or in discrete time the discount factor. It is a symbol where the quantity comes
    from inverting or differentiating in it. `letter` is the LaTeX of that symbol.
    """

    def __init__(self, query: Query) -> None:
        self.query, self.request = query, Request.of(query)
        self._relation = self.request.quantity.relation
        self.is_of_roots = self._relation is Relation.ROOTS
        self.rate, self._letter = self.request.discount, v if self.request.is_discrete else sp.Symbol("delta")
        if self.request.is_in_time or self._relation is Relation.MOMENT:
            is_taken = any(parameter.name == self._letter.name for parameter in query.parameters)
            self.rate = self._letter = sp.Symbol(f"{self._letter.name}tilde" if is_taken else self._letter.name)
        self.letter = symbol_latex(self._letter.name)

    @property
    def penalty(self) -> Penalty:
        if self.request.penalty is not None:
            return Penalty(self.request.penalty, self.request.oscillation)
        return Penalty(_ANY_PENALTY, None) if self._relation is Relation.LAW else Penalty.of_cause(self.request.cause)

    @property
    def passage(self) -> Passage:
        sought = f"We derive ${name_of(self.query).func.latex}$, {self._meaning}."
        settings = [item for setting in self._settings for item in (COMMA, *setting)]
        if self.is_of_roots:
            return (
                Passage(_TITLE, f"{sought} Here", (Line.listing(settings[1:]),))
                if settings
                else Passage(_TITLE, sought)
            )
        discount = f"{self.letter}^{{T}}" if self.request.is_discrete else f"e^{{-{self.letter} T}}"
        mean = Words(rf"\mathbb{{E}}\big[{discount}\,w;\ T < \infty \mid U(0) = u\big]")
        notation = "Let $T$ be the time of ruin, and $w$ a penalty on the surplus $x$ before it and the deficit $y$."
        sentence = f"{notation} {sought} {self._link} the Gerber--Shiu function"
        return Passage(_TITLE, sentence, (Line(function("m")(u), (EQUALS, mean, *settings)),))

    @property
    def _settings(self) -> list[tuple[Item, ...]]:
        settings: list[tuple[Item, ...]] = [] if self.rate == self._letter else [(self._letter, EQUALS, self.rate)]
        claim, oscillation = self.penalty
        if self.is_of_roots:
            return settings
        if str(claim) != str(_ANY_PENALTY):
            settings.append((function("w")(x, y, *(each for each in (z, v) if claim.has(each))), EQUALS, claim))
        if self.request.cause or self.request.oscillation is not None:
            settings.append((words("by oscillation "), sp.Symbol("w"), EQUALS, oscillation))
        return settings

    @property
    def _meaning(self) -> str:
        request, quantity = self.request, self.request.quantity
        meaning = (request.is_discrete and quantity.discrete_meaning) or quantity.meaning
        horizon = "" if request.horizon is None else " up to a horizon"
        return f"{meaning}{_CAUSES[request.cause]}{horizon}{', given ruin' if request.given_ruin else ''}"

    @property
    def _link(self) -> str:
        """The words that lead from the quantity to the Gerber-Shiu function."""
        if self.request.is_in_time:
            return "The law of $T$ has as its transform"
        if self._relation is Relation.MOMENT:
            return f"It comes from derivatives in ${self.letter}$ of"
        return "It is" if self._relation is Relation.ITSELF else "It follows from"
