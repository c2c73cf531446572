"""What a model in discrete time knows from the laws of one period, and the reading of its arguments."""

from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from itertools import combinations
from typing import Any, NoReturn, TypeVar

import sympy as sp

from ...errors import ModelError, Unsupported
from ...laws.checks import Boolean, open_conditions, positive_if_free, required
from ...process.lattice import LatticeLaw, LatticeProcess
from ...symbols import exact
from ..base import Model

Method = TypeVar("Method", bound=Callable[..., Any])

STATE = "ordinary"


def without_delta(method: Method) -> Method:
    """Makes a method explain itself to a caller who passes the `delta` of continuous time."""

    @wraps(method)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if "delta" in keywords:
            raise ModelError(
                f"In discrete time {method.__name__} takes discount_factor in the place of delta. A force of interest "
                "delta per period is discount_factor=exp(-delta)."
            )
        return method(*arguments, **keywords)

    return checked  # type: ignore[return-value]


def read_discount(discount_factor: Any) -> sp.Expr:
    return exact(discount_factor, "discount_factor")


def within_unit_interval(value: sp.Expr, name: str) -> list[Boolean]:
    """Refuses a value outside [0, 1]. Of a symbol it assumes the inside, since the ends change a derivation."""
    is_outside = value.is_negative or (1 - value).is_negative
    required(not is_outside, f"{name} must lie between 0 and 1, but is {value}.")
    return positive_if_free([value, 1 - value])


def _unsupported(name: str, advice: str) -> Callable[..., NoReturn]:
    def method(self: Any, *arguments: Any, **keywords: Any) -> NoReturn:
        raise Unsupported(f"{name} is not available in discrete time. {advice}")

    method.__name__, method.__doc__ = name, f"Not available in discrete time. {advice}"
    return method


_MEMORYLESS = "Its periods are independent, so the model is the same from any moment."


class DiscreteTimeModel(Model):
    """A subclass states the laws of one period's `_income` and `_claims`; the rest follows."""

    ruin_at_zero: bool
    _income: LatticeLaw
    _claims: LatticeLaw

    @cached_property
    def _walk(self) -> LatticeProcess:
        return LatticeProcess.of(self._income, self._claims, int(self.ruin_at_zero))

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The name of the one state."""
        return (STATE,)

    @property
    def premium(self) -> sp.Expr:
        """The mean income of a period."""
        return self._income.mean

    @property
    def expected_claims(self) -> sp.Expr:
        """The mean claims of a period."""
        return self._claims.mean

    @property
    def loading(self) -> sp.Expr:
        """The ratio of the mean income to the mean claims, less 1."""
        required(self.expected_claims != 0, "This model has no claims, so it has no loading.")
        loading = self.premium / self.expected_claims - 1
        return sp.factor_terms(sp.together(loading)) if self.parameters else loading

    @property
    def _typical_sizes(self) -> tuple[sp.Expr, sp.Expr]:
        chance = 1 - self._claims.mass(0)
        return (sp.S.One, sp.S.One) if chance == 0 else (self._claims.mean / chance, 1 / chance)

    @property
    def _shape_conditions(self) -> tuple[Boolean, ...]:
        """Where they hold, no part of a law vanishes or meets another."""
        conditions = []
        for law in (self._income, self._claims):
            conditions += positive_if_free(mass for _, mass in law.atoms[:1] + law.atoms[-1:])
            conditions += [
                sp.Ne(a, b, evaluate=False) for (_, a), (_, b) in combinations(law.geometric, 2) if (a - b).free_symbols
            ]
        return open_conditions(conditions)

    starting_in = _unsupported("starting_in", "The model has one state, and starts in it.")
    state_probabilities = _unsupported("state_probabilities", "The model has one state.")
    delayed = _unsupported("delayed", _MEMORYLESS)
    stationary = _unsupported("stationary", _MEMORYLESS)
    dual = _unsupported("dual", "Swap the laws and the probabilities of the premium and the claims instead.")
    reinsured = _unsupported("reinsured", "Declare the model with the net claims and the net premium.")
    optimal_retention = _unsupported("optimal_retention", "Compare the required_capital of models with capped claims.")
    required_premium = _unsupported("required_premium", "Compare the ruin_probability of several whole premiums.")
    de_vylder = _unsupported("de_vylder", "Use ruin_probability, which is exact.")
    last_ladder_density = _unsupported("last_ladder_density", "Use the lowest and deficit of simulate.")
    last_ladder_cdf = _unsupported("last_ladder_cdf", "Use the lowest and deficit of simulate.")
    last_wait_density = _unsupported("last_wait_density", "Use the last_wait of simulate.")
    last_wait_cdf = _unsupported("last_wait_cdf", "Use the last_wait of simulate.")
    pre_ruin_density = _unsupported("pre_ruin_density", "Use joint_density, or simulate.")
    visit_density = _unsupported("visit_density", "Use surplus_density, or simulate.")
