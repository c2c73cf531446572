"""Models with one state: Poisson claims and renewal claims."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from ..errors import ModelError
from ..laws import Coupled, Empirical, Exponential, JointDensity, JointLaw, as_law, fit_claims, read_losses
from ..laws.checks import ROUNDING, Boolean, equals_one, nonnegative, required
from ..process.declaration import Declaration, Move, State
from ..process.long_run import only_closed_class
from ..process.normal_form import Process
from ..symbols import exact
from .continuous import ContinuousModel

_STATE = "ordinary"


class OneState(ContinuousModel):
    """Waits and claims renew after each claim. The price is a `premium` or a `loading`."""

    volatility: sp.Expr

    @cached_property
    def _step(self) -> JointLaw:
        raise NotImplementedError

    def _priced(self, premium: Any, loading: Any, volatility: Any, **laws: Any) -> None:
        if (premium is None) == (loading is None):
            given = "both were" if loading is not None else "neither was"
            raise ModelError(f"Give exactly one of premium and loading, but {given} given.")
        price = {"premium": exact(premium, "premium")} if loading is None else {"loading": exact(loading, "loading")}
        nonnegative(volatility := exact(volatility, "volatility"), "volatility")
        self._define(**laws, **price, volatility=volatility)
        self._declaration  # noqa: B018 - bad arguments are refused now

    @cached_property
    def _declaration(self) -> Declaration:
        state = State(
            _STATE, self.arguments.get("premium", sp.S.Zero), self.volatility, (Move(sp.S.One, self._step, 0),)
        )
        declaration = Declaration((state,), start=(sp.S.One,))
        if (loading := self._declared_loading) is None:
            return declaration
        closed = only_closed_class(Process.of(declaration), "loading")
        for name, mean in (("claims", closed.claims), ("waits", closed.durations[0])):
            required(mean != sp.oo, f"The {name} have an infinite mean, so a loading gives no premium. Use premium=.")
        return replace(declaration, states=(replace(state, premium=(1 + loading) * closed.expected_claims),))

    @property
    def loading(self) -> sp.Expr:
        """The long-run ratio of premiums to claims, less 1."""
        return super().loading if self._declared_loading is None else self._declared_loading

    @property
    def _declared_loading(self) -> sp.Expr | None:
        return self.arguments.get("loading")


class CramerLundberg(OneState):
    """Claims arrive by a Poisson process with this `rate`. At a rate of 0 there are none.

    >>> import ruinsym as rs
    >>> rs.CramerLundberg(rate=3, claims=rs.Exponential(mean=2), loading=0.1).premium
    33/5
    """

    rate: sp.Expr
    claims: Any
    dependence: Any

    def __init__(
        self,
        *,
        rate: Any,
        claims: Any,
        premium: Any = None,
        loading: Any = None,
        dependence: Any = None,
        volatility: Any = 0,
    ) -> None:
        nonnegative(rate := exact(rate, "rate"), "rate")
        self._priced(premium, loading, volatility, rate=rate, claims=as_law(claims, "claims"), dependence=dependence)

    @staticmethod
    def from_data(
        dates: Any, losses: Any, period: Any = None, *, premium: Any = None, loading: Any = None, claims: str = "fit"
    ) -> "CramerLundberg":
        """The model of dated claims, with time in years.

        `period=(start, end)` is the time of observation, by default the whole calendar years that the dates span.
        `claims="fit"` fits a law with closed forms, and `claims="empirical"` takes the losses as they are.
        """
        from .from_data import claim_rate

        if not isinstance(claims, str) or claims not in ("fit", "empirical"):
            raise ModelError(f"claims must be 'fit' or 'empirical', but is {claims!r}.")
        amounts = read_losses(losses)
        rate = claim_rate(dates, len(amounts), period)
        labelled = losses if hasattr(losses, "iloc") else amounts  # errors name the rows of a Series by its index
        law = fit_claims(labelled) if claims == "fit" else Empirical(amounts)
        return CramerLundberg(rate=rate, claims=law, premium=premium, loading=loading)

    @cached_property
    def _step(self) -> JointLaw:
        step = Coupled(Exponential(rate=self.rate or 1), self.claims, self.dependence)
        return Coupled(step.wait, None) if self.rate == 0 else step  # without claims the state switches to itself


class SparreAndersen(OneState):
    """The `waits` between claims are independent, and each may be joined to the claim that ends it by a copula.

    >>> import ruinsym as rs
    >>> rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5).loading
    1/2
    """

    waits: Any
    claims: Any
    dependence: Any

    def __init__(
        self,
        *,
        waits: Any,
        claims: Any,
        premium: Any = None,
        loading: Any = None,
        dependence: Any = None,
        volatility: Any = 0,
    ) -> None:
        laws = {"waits": as_law(waits, "waits"), "claims": as_law(claims, "claims")}
        self._priced(premium, loading, volatility, **laws, dependence=dependence)

    @staticmethod
    def from_joint_density(pdf: Any, *, premium: Any = None, loading: Any = None, volatility: Any = 0) -> OneState:
        """The model with this joint density of the wait t and the claim x, a finite sum of products."""
        return _FromJointDensity(JointDensity(pdf), premium, loading, volatility)

    @cached_property
    def _step(self) -> JointLaw:
        return Coupled(self.waits, self.claims, self.dependence)


class _FromJointDensity(OneState):
    law: JointDensity

    def __init__(self, law: JointDensity, premium: Any = None, loading: Any = None, volatility: Any = 0) -> None:
        if not law.parameters and abs(law.mass.evalf() - 1) > ROUNDING:
            raise ModelError(f"The joint pdf must integrate to 1, but gives {law.mass.evalf(15)}. Divide it by that.")
        self._priced(premium, loading, volatility, law=law)

    @cached_property
    def _step(self) -> JointLaw:
        return self.law if self.law.parameters else self.law.normalised()

    @property
    def _own_assumptions(self) -> list[Boolean]:
        return [equals_one(self.law.mass)]

    def __repr__(self) -> str:
        rest = (f"{name}={value!r}" for name, value in self.arguments.items() if name != "law")
        return f"SparreAndersen.from_joint_density({self.law.pdf}, {', '.join(rest)})"
