"""The laws at ruin by a claim. They are defective and discounted; `given_ruin` divides them by their total mass."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from ..derive import at_ruin
from ..formula.formula import Formula
from ..symbols import t, v, x, y, z
from . import recipes
from .arguments import read_delta
from .base import Declared


class AtRuinMethods(Declared):
    def joint_density(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the surplus before ruin x and the deficit y, in u, x and y."""
        return self._law(at_ruin.joint_density, (x, y), "f", delta, given_ruin)

    def joint_cdf(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the surplus before ruin x and the deficit y, in u, x and y."""
        return self._law(at_ruin.joint_cdf, (x, y), "F", delta, given_ruin)

    def surplus_density(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the surplus just before ruin, in u and x."""
        return self._law(at_ruin.surplus_density, (x,), "f_{X}", delta, given_ruin)

    def surplus_cdf(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the surplus just before ruin, in u and x."""
        return self._law(at_ruin.surplus_cdf, (x,), "F_{X}", delta, given_ruin)

    def deficit_density(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the deficit at ruin, in u and y."""
        return self._law(at_ruin.deficit_density, (y,), "f_{Y}", delta, given_ruin)

    def deficit_cdf(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the deficit at ruin, in u and y."""
        return self._law(at_ruin.deficit_cdf, (y,), "F_{Y}", delta, given_ruin)

    def ruin_claim_density(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the claim that causes ruin, in u and x."""
        return self._law(at_ruin.ruin_claim_density, (x,), "f_{X+Y}", delta, given_ruin)

    def ruin_claim_cdf(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the claim that causes ruin, in u and x."""
        return self._law(at_ruin.ruin_claim_cdf, (x,), "F_{X+Y}", delta, given_ruin)

    def last_ladder_density(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the lowest surplus before ruin plus the deficit, in u and y."""
        return self._law(at_ruin.last_ladder_density, (y,), "f_{L}", delta, given_ruin)

    def last_ladder_cdf(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the lowest surplus before ruin plus the deficit, in u and y."""
        return self._law(at_ruin.last_ladder_cdf, (y,), "F_{L}", delta, given_ruin)

    def last_wait_density(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the wait before the claim that causes ruin, in u and t."""
        return self._law(at_ruin.last_wait_density, (t,), "f_{W}", delta, given_ruin)

    def last_wait_cdf(self, delta: Any = 0, given_ruin: bool = False) -> Formula:
        """Of the wait before the claim that causes ruin, in u and t."""
        return self._law(at_ruin.last_wait_cdf, (t,), "F_{W}", delta, given_ruin)

    def pre_ruin_density(self, delta: Any = 0, given_ruin: bool = False) -> dict[tuple[bool, bool], Formula]:
        """Of x, y, the lowest surplus z and the surplus v after the second-last claim, in four parts.

        The key says whether z = u and whether v = z; each part lacks the variables that its key fixes. If the first
        claim causes ruin, v is u.
        """
        parts = {(True, True): (x, y), (True, False): (x, y, v), (False, True): (x, y, z), (False, False): (x, y, z, v)}
        return {
            key: self._law(at_ruin.pre_ruin_density, variables, "h", delta, given_ruin, part=key)
            for key, variables in parts.items()
        }

    def visit_density(self, delta: Any = 0) -> Formula:
        """The discounted density of the surplus v just after a claim, summed over claims before ruin; in u and v."""
        return self._law(at_ruin.visit_density, (v,), r"\tau", delta, False)

    def _law(
        self,
        law: Callable[..., sp.Expr],
        variables: tuple[sp.Symbol, ...],
        name: str,
        delta: Any,
        given_ruin: bool,
        **more: Any,
    ) -> Formula:
        arguments = {"law": law, "variables": variables, "name": name, "delta": read_delta(delta), **more}
        return self._ask(recipes.distribution, given_ruin=bool(given_ruin), **arguments)
