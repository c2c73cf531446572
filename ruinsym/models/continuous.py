"""A continuous-time model with all its methods, and the variations that make one model from another."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..errors import ModelError
from ..laws import as_law
from ..laws.checks import Boolean, equals_one, nonnegative, positive_if_free
from ..process.declaration import Declaration
from ..symbols import exact
from . import variants
from .at_ruin import AtRuinMethods
from .decisions import DecisionMethods
from .equations import EquationMethods
from .large_surplus import LargeSurplusMethods
from .lundberg import LundbergMethods
from .quantities import QuantityMethods
from .verifying import VerifyingMethods

if TYPE_CHECKING:
    from ..simulation import Simulation


class ContinuousModel(
    LundbergMethods,
    EquationMethods,
    LargeSurplusMethods,
    QuantityMethods,
    AtRuinMethods,
    VerifyingMethods,
    DecisionMethods,
):
    """The surplus gains premiums and a Brownian term, and loses claims."""

    def starting_in(self, state: Hashable | Mapping[Hashable, Any]) -> "ContinuousModel":
        """The model with that start: a state, or a dict of the states' probabilities."""
        if not isinstance(state, Mapping | Hashable):
            raise ModelError(f"The start must be one of {list(self.states)} or a dict of them, but is {state!r}.")
        weights = state if isinstance(state, Mapping) else {state: 1}
        exactly = {name: exact(weight, f"The probability of {name!r}") for name, weight in weights.items()}
        return Variant(self, variants.starting_in, {"state": exactly})

    def delayed(
        self, *, elapsed: Any = None, first_wait: Any = None, first_claim: Any = None, dependence: Any = None
    ) -> "ContinuousModel":
        """The model seen when the time `elapsed` has passed since the last claim, or with a first step of its own.

        After `elapsed`, the first claim depends on the whole wait. Of a first step, an omitted law is the model's own,
        and the model's copula does not carry over.
        """
        laws = {"first_wait": first_wait, "first_claim": first_claim}
        first = {name: as_law(law, name) for name, law in laws.items() if law is not None}
        options: dict[str, Any] = first if dependence is None else {**first, "dependence": dependence}
        if (elapsed is None) != bool(options):
            raise ModelError("delayed takes either elapsed, or any of first_wait, first_claim and dependence.")
        return Variant(self, variants.delayed, options or {"elapsed": exact(elapsed, "elapsed")})

    def stationary(self, at: str = "time") -> "ContinuousModel":
        """The model seen from a random `"time"` of the long run, or from just after a random `"claim"`."""
        return Variant(self, variants.stationary, {"at": at})

    def dual(self) -> "ContinuousModel":
        """The mirrored model: the premium is an expense, and the claims are gains."""
        return Variant(self, variants.dual, {})

    def reinsured(self, *, share: Any = None, retention: Any = None, loading: Any) -> "ContinuousModel":
        """The model that keeps `share` times each claim, or at most `retention` of it.

        In every state the premium falls by (1 + loading) times the long-run average of the ceded claims. Thresholds
        and copulas see the gross claim.
        """
        if (share is None) == (retention is None):
            raise ModelError("reinsured takes exactly one of share and retention. For both, call it twice.")
        if isinstance(retention, float | sp.Expr) and retention in (float("inf"), sp.oo):
            share, retention = 1, None
        cover = {"share": share} if retention is None else {"retention": retention}
        options = {name: exact(value, name) for name, value in {**cover, "loading": loading}.items()}
        return Variant(self, variants.reinsured, options)

    def simulate(self, u: Any, *, horizon: Any, paths: Any, seed: Any = None, executor: Any = None) -> "Simulation":
        """Sample paths from the surplus `u` up to `horizon`. One seed gives one result, on any executor."""
        from ..simulation import simulate

        if self.parameters:
            raise ModelError(f"A simulation needs a value for {', '.join(map(str, self.parameters))}. Use subs first.")
        self._started  # noqa: B018 - refuses a model without a start
        return simulate(self._declaration, u, horizon, paths, seed, executor)


class Variant(ContinuousModel):
    """A model that a function of `variants` makes from another."""

    base: ContinuousModel
    change: Callable[..., Declaration]
    options: Mapping[str, Any]

    def __init__(self, base: ContinuousModel, change: Callable[..., Declaration], options: Mapping[str, Any]) -> None:
        self._define(base=base, change=change, options=options)
        self._process  # noqa: B018 - bad arguments are refused now

    @cached_property
    def _declaration(self) -> Declaration:
        return self.change(self.base, **self.options)

    @property
    def _own_assumptions(self) -> list[Boolean]:
        options, conditions = self.options, [*self.base._own_assumptions]
        if start := list(options.get("state", {}).values()):
            conditions += [*positive_if_free(start), equals_one(sp.Add(*start))]
        conditions += positive_if_free(options[name] for name in ("elapsed", "share", "retention") if name in options)
        if "loading" in options:
            conditions += [
                nonnegative(1 + options["loading"], "1 + loading"),
                nonnegative(1 - options.get("share", sp.S.One), "share"),
            ]
        if self.change is variants.dual and (loading := self.base._declared_loading) is not None:
            conditions += positive_if_free([-loading])
        return conditions

    @property
    def _declared_loading(self) -> sp.Expr | None:
        return None if self.change in (variants.dual, variants.reinsured) else self.base._declared_loading

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{self.base!r}.{self.change.__name__}({shown})"
