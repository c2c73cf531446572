"""What a question asks, in words: the quantity, and the Gerber-Shiu function that it is read from."""

import sympy as sp

from ...core.safe_latex import symbol_latex
from ...derive.gerber_shiu import Penalty
from ...query.nodes import Query
from ...symbols import u, v, x, y, z
from ..typeset.lines import COMMA, EQUALS, Item, Line, Words
from ..typeset.notation import function
from ..typeset.showing import name_of
from .document import Passage
from .model_description import words

_TITLE = "The quantity"
_MEANINGS = {
    "ruin_probability": "the probability of ruin",
    "gerber_shiu": "the expected discounted penalty at ruin",
    "ruin_time_transform": "the transform of the time of ruin",
    "ruin_time_moment": "a moment of the time of ruin",
    "ruin_time_density": "the density of the time of ruin",
    "lundberg_root": "a root of the Lundberg equation",
    "adjustment_coefficient": "the adjustment coefficient",
    "lundberg_bound": "Lundberg's bound on the probability of ruin",
    "renewal_weight": "the weight of the defective renewal equation",
    "ladder_density": "the density of the ladder heights",
    "renewal_forcing": "the forcing term of the defective renewal equation",
    "by_one_claim": "what one large claim contributes to ruin",
    "visit_density": "the discounted density of the surplus $v$ just after a claim, before ruin",
}
_AMOUNTS = {
    "joint": "the surplus before ruin and the deficit",
    "surplus": "the surplus before ruin",
    "deficit": "the deficit at ruin",
    "ruin_claim": "the claim that causes ruin",
    "claim": "the claim that causes ruin",
    "last_ladder": "the last ladder height",
    "last_wait": "the wait before the claim that causes ruin",
    "pre_ruin": "the surplus before ruin, the deficit, the lowest surplus and the surplus after the second-last claim",
}
_CAUSES = {"claim": " by a claim", "oscillation": " by oscillation", None: ""}


class Wording:
    """`rate` is the force of interest, or in discrete time the discount factor. It is a symbol where it varies."""

    def __init__(self, query: Query, is_discrete: bool) -> None:
        self.query, self.given, self.recipe = query, query.arguments, query.recipe.__name__
        self.is_of_roots = self.recipe in ("lundberg_root", "adjustment_coefficient", "lundberg_bound")
        self._is_discrete = is_discrete
        self._is_law = "law" in self.given or "amounts" in self.given or self.recipe == "ladder_density"
        self._is_in_time = self.given.get("horizon") is not None or self.recipe == "ruin_time_density"
        self._letter = v if is_discrete else sp.Symbol("delta")
        self.rate = self.given.get("discount", sp.S.One) if is_discrete else self.given.get("delta", sp.S.Zero)
        if self._is_in_time or self.recipe == "ruin_time_moment":
            is_taken = any(parameter.name == self._letter.name for parameter in query.parameters)
            self.rate = self._letter = sp.Symbol(self._letter.name + "tilde" * is_taken)
        self.letter = symbol_latex(self._letter.name)

    @property
    def penalty(self) -> Penalty:
        if "penalty" in self.given:
            return Penalty(self.given["penalty"], self.given.get("oscillation"))
        return Penalty(sp.Function("w")(x, y), None) if self._is_law else Penalty.of_cause(self.given.get("cause"))

    @property
    def passage(self) -> Passage:
        sought = f"We derive ${name_of(self.query).func.latex}$, {self._meaning}."
        settings = [item for setting in self._settings for item in (COMMA, *setting)]
        if self.is_of_roots:
            return Passage(_TITLE, sought + " Here" * bool(settings), (Line.listing(settings[1:]),) if settings else ())
        discount = f"{self.letter}^{{T}}" if self._is_discrete else f"e^{{-{self.letter} T}}"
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
        if str(claim) != "w(x, y)":
            settings.append((function("w")(x, y, *(each for each in (z, v) if claim.has(each))), EQUALS, claim))
        if self.given.get("cause") or self.given.get("oscillation") is not None:
            settings.append((words("by oscillation "), sp.Symbol("w"), EQUALS, oscillation))
        return settings

    @property
    def _meaning(self) -> str:
        given, key = self.given, getattr(self.given.get("law"), "__name__", self.recipe)
        amount, _, kind = key.rpartition("_")
        if "amounts" in given:
            amount = "joint" if len(given["amounts"]) > 1 else given["amounts"][0]
            kind = "mass function" if given["is_mass"] else "cdf"
        if given.get("survival"):
            meaning = "the probability of survival"
        elif key not in _MEANINGS and amount in _AMOUNTS:
            meaning = f"the {'distribution function' if kind == 'cdf' else kind} of {_AMOUNTS[amount]}"
        else:
            meaning = _MEANINGS.get(key, key.replace("_", " "))
        meaning += _CAUSES[given.get("cause")] + " up to a horizon" * (given.get("horizon") is not None)
        return meaning + ", given ruin" * bool(given.get("given_ruin"))

    @property
    def _link(self) -> str:
        if self._is_in_time:
            return "The law of $T$ has as its transform"
        if self.recipe == "ruin_time_moment":
            return f"It comes from derivatives in ${self.letter}$ of"
        is_direct = self.recipe in ("ruin_probability", "gerber_shiu", "ruin_time_transform")
        return "It is" if is_direct and not self.given.get("survival") else "It follows from"
