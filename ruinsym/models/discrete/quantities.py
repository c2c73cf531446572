"""The Gerber-Shiu function of a model in discrete time, the time of ruin T, and the laws at ruin."""

from typing import Any

import sympy as sp

from ...errors import Unsupported
from ...formula.formula import Formula
from ...query.nodes import Query
from ..arguments import read_cause, read_horizon, read_order, read_penalty
from . import recipes
from .base import DiscreteTimeModel, read_discount, without_delta


class QuantityMethods(DiscreteTimeModel):
    """The laws at ruin are defective and discounted; `given_ruin` divides them by their total mass."""

    @without_delta
    def gerber_shiu(self, penalty: Any = 1, discount_factor: Any = 1) -> Formula:
        """E[discount_factor**T penalty; T finite], in u.

        The penalty is an expression, or a Python function of arrays, in the deficit y and the surplus x that the claim
        meets, which includes the premium of that period.

        >>> import ruinsym as rs
        >>> model = rs.CompoundBinomial(claim_probability=0.25, claims=rs.Geometric(p=0.5))
        >>> round(model.gerber_shiu(rs.y)(0), 12)
        0.666666666667
        """
        return self._ask(recipes.gerber_shiu, penalty=read_penalty(penalty), discount=read_discount(discount_factor))

    @without_delta
    def ruin_probability(self, horizon: Any = None, cause: str | None = None) -> Formula:
        """P(T <= horizon), or of ruin at any time, in u. `horizon=rs.t` adds the variable t."""
        _by_claims(cause)
        return self._ask(recipes.ruin_probability, horizon=read_horizon(horizon))

    @without_delta
    def survival_probability(self, horizon: Any = None) -> Formula:
        """One minus the ruin probability."""
        return self._ask(recipes.ruin_probability, horizon=read_horizon(horizon), survival=True)

    @without_delta
    def ruin_time_transform(self, discount_factor: Any, cause: str | None = None) -> Formula:
        """E[discount_factor**T; T finite], in u."""
        _by_claims(cause)
        return self._ask(recipes.ruin_time_transform, discount=read_discount(discount_factor))

    def ruin_time_moment(self, order: Any = 1, given_ruin: bool = False, cause: str | None = None) -> Formula:
        """E[T**order; T finite], in u. It is infinite at a loading of 0, and for claims that lack the next moment."""
        _by_claims(cause)
        return self._ask(recipes.ruin_time_moment, order=read_order(order), given_ruin=bool(given_ruin))

    def ruin_time_density(self, given_ruin: bool = False, cause: str | None = None) -> Formula:
        """P(T = t), in u and t."""
        _by_claims(cause)
        return self._ask(recipes.ruin_time_density, given_ruin=bool(given_ruin))

    @without_delta
    def joint_density(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """The mass function of the surplus before ruin x and the deficit y, in u, x and y."""
        return self._law(("surplus", "deficit"), True, discount_factor, given_ruin)

    @without_delta
    def joint_cdf(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """Of the surplus before ruin x and the deficit y, in u, x and y."""
        return self._law(("surplus", "deficit"), False, discount_factor, given_ruin)

    @without_delta
    def surplus_density(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """The mass function of the surplus just before ruin, in u and x."""
        return self._law(("surplus",), True, discount_factor, given_ruin)

    @without_delta
    def surplus_cdf(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """Of the surplus just before ruin, in u and x."""
        return self._law(("surplus",), False, discount_factor, given_ruin)

    @without_delta
    def deficit_density(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """The mass function of the deficit at ruin, in u and y."""
        return self._law(("deficit",), True, discount_factor, given_ruin)

    @without_delta
    def deficit_cdf(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """Of the deficit at ruin, in u and y."""
        return self._law(("deficit",), False, discount_factor, given_ruin)

    @without_delta
    def ruin_claim_density(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """The mass function of the claim that causes ruin, in u and x."""
        return self._law(("claim",), True, discount_factor, given_ruin)

    @without_delta
    def ruin_claim_cdf(self, discount_factor: Any = 1, given_ruin: bool = False) -> Formula:
        """Of the claim that causes ruin, in u and x."""
        return self._law(("claim",), False, discount_factor, given_ruin)

    def _for_large_surplus(self, query: Query) -> Query:
        recipe, given = query.recipe, query.arguments
        is_endless = recipe is recipes.ruin_probability and given["horizon"] is None
        if not (is_endless or recipe is recipes.ruin_time_transform) or self._claims.decay == 0:
            return query
        arguments = {"discount": given.get("discount", sp.S.One), "survival": given.get("survival", False)}
        return Query(self, recipes.leading_term, arguments)

    def _law(self, amounts: tuple[str, ...], is_mass: bool, discount_factor: Any, given_ruin: bool) -> Formula:
        arguments = {"amounts": amounts, "is_mass": is_mass, "discount": read_discount(discount_factor)}
        return self._ask(recipes.distribution, given_ruin=bool(given_ruin), **arguments)


def _by_claims(cause: Any) -> None:
    if read_cause(cause) == "oscillation":
        raise Unsupported("In discrete time there is no ruin by oscillation. Leave out cause.")
