"""The compound binomial model with random income."""

from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ..errors import ModelError
from ..laws import Constant, Law, as_law
from ..laws.checks import required
from ..process.lattice import LatticeLaw
from ..symbols import exact
from .decisions import CapitalMethods
from .discrete.base import within_unit_interval
from .discrete.equations import EquationMethods
from .discrete.quantities import QuantityMethods
from .discrete.verifying import VerifyingMethods

if TYPE_CHECKING:
    from ..simulation import Simulation


class CompoundBinomial(QuantityMethods, EquationMethods, VerifyingMethods, CapitalMethods):
    """In each period a premium arrives with `premium_probability`, and then a claim with `claim_probability`.

    `claims` is a law on the whole numbers, and `premium` a whole number or such a law. Ruin is a surplus below 0 at the
    end of a period; `ruin_at_zero` counts a surplus of 0 too. The attribute `premium` is the mean income of a period,
    and `premiums` the law of one premium. See Bao and Wang, "On the compound binomial risk model with stochastic
    income".

    >>> import ruinsym as rs
    >>> model = rs.CompoundBinomial(claim_probability=0.25, claims=rs.Geometric(p=0.5))
    >>> model.loading, model.ruin_probability()([0, 1]).round(6)
    (1, array([0.333333, 0.222222]))
    """

    claim_probability: sp.Expr
    claims: Law
    premium_probability: sp.Expr
    premiums: Law

    def __init__(
        self,
        *,
        claim_probability: Any,
        claims: Any,
        premium: Any = 1,
        premium_probability: Any = 1,
        ruin_at_zero: bool = False,
    ) -> None:
        if not isinstance(ruin_at_zero, bool | np.bool_):
            raise ModelError(f"ruin_at_zero must be True or False, but is {ruin_at_zero!r}.")
        claim_probability = exact(claim_probability, "claim_probability")
        premium_probability = exact(premium_probability, "premium_probability")
        self._assume(*within_unit_interval(claim_probability, "claim_probability"))
        self._assume(*within_unit_interval(premium_probability, "premium_probability"))
        claims, premium = as_law(claims, "claims"), _read_premium(premium)
        premiums = premium if isinstance(premium, Law) else Constant(premium)
        vars(self).update(
            premiums=premiums,
            _income=LatticeLaw.of(premiums, premium_probability, "premium"),
            _claims=LatticeLaw.of(claims, claim_probability, "claims"),
        )
        self._assume(*claims.assumptions, *premiums.assumptions, *self._shape_conditions)
        self._define(
            claim_probability=claim_probability,
            claims=claims,
            premium=premium,
            premium_probability=premium_probability,
            ruin_at_zero=bool(ruin_at_zero),
        )

    def simulate(self, u: Any, *, horizon: Any, paths: Any, seed: Any = None, executor: Any = None) -> "Simulation":
        """Sample paths from the surplus `u` for `horizon` periods. One seed gives one result, on any executor."""
        from ..simulation import Simulation
        from ..simulation.discrete import DiscreteStepper, Payments

        if self.parameters:
            raise ModelError(f"A simulation needs a value for {', '.join(map(str, self.parameters))}. Use subs first.")
        premiums = Payments.of(self.premiums, float(self.premium_probability))
        claims = Payments.of(self.claims, float(self.claim_probability))
        return Simulation(DiscreteStepper(premiums, claims, int(self.ruin_at_zero), u, horizon), paths, seed, executor)


def _read_premium(premium: Any) -> Law | sp.Expr:
    from ..laws.adapters.convert import from_foreign

    if isinstance(premium, Law | type):
        return as_law(premium, "premium")
    if (law := from_foreign(premium, "premium")) is not None:
        return law
    amount = exact(premium, "premium")
    required(
        amount.is_Integer and amount >= 0,
        f"premium must be one of the whole numbers 0, 1, 2, ..., or a law on them, but is {premium}. Choose a unit of "
        "money in which it is whole; only probabilities can be symbols.",
    )
    return amount
