"""A continuous-time model in the user's own laws, as plain data.

The simulator samples it as it stands; `Process.of` turns it into the normal form that derivations use.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from ..laws import JointLaw, Law


@dataclass(frozen=True)
class Move:
    """One way to leave a state: a wait, then a claim, then the next state."""

    probability: sp.Expr
    law: JointLaw  # of the wait and the claim, given this move; a switch of regime has no claim
    target: int
    threshold: Law | None = None  # if given, a claim that does not exceed a fresh draw leads to `target_below`
    target_below: int = 0

    @property
    def is_claim(self) -> bool:
        return getattr(self.law, "claim", self) is not None


@dataclass(frozen=True)
class State:
    """Between claims the surplus gains `premium` per unit time, plus `volatility` times a Brownian motion."""

    name: Hashable
    premium: sp.Expr
    volatility: sp.Expr
    moves: tuple[Move, ...]
    # How much of the wait has passed already; "stationary" is the age at a random moment of the long run.
    age: sp.Expr | Literal["stationary"] = sp.S.Zero
    is_entry: bool = False  # the first step of a delayed model, which no move leads back to


@dataclass(frozen=True)
class Reinsurance:
    """Reinsurance that leaves the insurer with min(share * claim, retention)."""

    share: sp.Expr = sp.S.One
    retention: sp.Expr = sp.oo


@dataclass(frozen=True)
class Declaration:
    states: tuple[State, ...]
    start: tuple[sp.Expr, ...] | None  # the probability of starting in each state, if it is known
    cover: Reinsurance = Reinsurance()  # thresholds and copulas see the claim before it
    is_dual: bool = False  # the premium is an expense and the claims are gains
