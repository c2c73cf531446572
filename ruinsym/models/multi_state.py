"""Models with several states."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from numbers import Number
from typing import Any

import sympy as sp

from ..algebra.constants import is_zero
from ..core.value import Value
from ..errors import ModelError, TooLarge
from ..laws import Constant, Coupled, Exponential, JointDensity, Law, as_law, probabilities
from ..laws.checks import ROUNDING, Boolean, equals_one, listed, nonnegative, required
from ..process.declaration import Declaration, Move, State
from ..symbols import exact
from .continuous import ContinuousModel

MAX_STATES = 60


class Regime(Value):
    """One state's Poisson `rate`, `premium` and `volatility`.

    In a threshold model `waits` may replace the rate; in a Markov-modulated one the state has its own `claims`.
    """

    rate: sp.Expr | None
    waits: Law | None
    premium: sp.Expr
    claims: Law | None
    volatility: sp.Expr

    def __init__(
        self, *, rate: Any = None, waits: Any = None, premium: Any, claims: Any = None, volatility: Any = 0
    ) -> None:
        required((rate is None) != (waits is None), "A Regime takes exactly one of rate and waits.")
        if rate is not None:
            nonnegative(rate := exact(rate, "rate"), "rate")
        nonnegative(volatility := exact(volatility, "volatility"), "volatility")
        self._define(
            rate=rate,
            waits=None if waits is None else as_law(waits, "waits"),
            premium=exact(premium, "premium"),
            claims=None if claims is None else as_law(claims, "claims"),
            volatility=volatility,
        )

    def _repr_latex_(self) -> str:
        from ..display.narrative.model_description import as_mathematics

        return as_mathematics(self)


class ThresholdModel(ContinuousModel):
    """Each claim is compared with a fresh draw of `threshold`, a law or a number.

    A larger claim leads to the state "above", and any other to "below".
    """

    claims: Law
    threshold: Law
    above: Regime
    below: Regime

    def __init__(self, *, claims: Any, threshold: Any, above: Regime, below: Regime) -> None:
        for name, regime in (("above", above), ("below", below)):
            _need_regime(regime, name)
            required(regime.claims is None, f"{name} has claims of its own, but a ThresholdModel has one claim law.")
            required(regime.rate != 0, f"The rate of {name} must be positive, but is 0.")
        is_amount = isinstance(threshold, Number) or (isinstance(threshold, sp.Expr) and not _is_random(threshold))
        threshold = Constant(threshold) if is_amount else as_law(threshold, "threshold")
        required(not threshold.depends_on_wait, "threshold must not depend on the wait t.")
        self._define(claims=as_law(claims, "claims"), threshold=threshold, above=above, below=below)

    @cached_property
    def _declaration(self) -> Declaration:
        def state(name: str, regime: Regime) -> State:
            law = Coupled(regime.waits or Exponential(rate=regime.rate), self.claims)
            return State(name, regime.premium, regime.volatility, (Move(sp.S.One, law, 0, self.threshold, 1),))

        return Declaration((state("above", self.above), state("below", self.below)), start=None)


class MarkovModulated(ContinuousModel):
    """A Markov chain with this `generator` switches between `regimes`, a dict by name, in that dict's order."""

    generator: tuple[tuple[sp.Expr, ...], ...]
    regimes: Mapping[Hashable, Regime]

    def __init__(self, *, generator: Any, regimes: Mapping[Hashable, Regime]) -> None:
        if not isinstance(regimes, Mapping) or not regimes:
            raise ModelError(f"regimes must be a dict from each state's name to its Regime, but is {regimes!r}.")
        _within_limit(len(regimes))
        for name, regime in regimes.items():
            _need_regime(regime, f"regimes[{name!r}]")
            required(
                regime.waits is None, f"regimes[{name!r}] needs a Poisson rate, not waits. For those, use SemiMarkov."
            )
            required(regime.claims is not None or regime.rate == 0, f"regimes[{name!r}] needs claims=, a law.")
            if regime.claims is not None and regime.claims.depends_on_wait:
                raise ModelError(f"The claims of regimes[{name!r}] depend on the wait t. For that, use SemiMarkov.")
        if hasattr(generator, "columns") and set(generator.index) == set(generator.columns) == set(regimes):
            generator = generator.loc[list(regimes), list(regimes)]
        self._define(generator=_read_generator(generator, len(regimes)), regimes=dict(regimes))

    @cached_property
    def _declaration(self) -> Declaration:
        states = []
        for index, (name, regime) in enumerate(self.regimes.items()):
            rates = {
                target: regime.rate if target == index else rate for target, rate in enumerate(self.generator[index])
            }
            events = [
                (rate, regime.claims if target == index else None, target)
                for target, rate in rates.items()
                if rate != 0
            ]
            events = events or [(sp.S.One, None, index)]  # a state in which nothing happens switches to itself
            total = sp.Add(*(rate for rate, _, _ in events))
            wait = Exponential(rate=total)
            moves = tuple(Move(rate / total, Coupled(wait, claims), target) for rate, claims, target in events)
            states.append(State(name, regime.premium, regime.volatility, moves))
        return Declaration(tuple(states), start=(sp.S.One,) if len(states) == 1 else None)

    @property
    def _own_assumptions(self) -> list[Boolean]:
        return [equals_one(1 + sp.Add(*row)) for row in self.generator]


class SemiMarkov(ContinuousModel):
    """`steps[state, next_state]` is the defective joint density of the wait t and the claim x on that step.

    `premium` and `volatility` are one value, or a dict by state.
    """

    steps: Mapping[tuple[Hashable, Hashable], JointDensity]

    def __init__(self, *, steps: Mapping[tuple[Hashable, Hashable], Any], premium: Any, volatility: Any = 0) -> None:
        if not isinstance(steps, Mapping) or not steps or any(not isinstance(k, tuple) or len(k) != 2 for k in steps):
            raise ModelError(
                f"steps must be a dict from (state, next_state) to a density in t and x, but is {steps!r}."
            )
        names = list(dict.fromkeys([*(source for source, _ in steps), *(target for _, target in steps)]))
        _within_limit(len(names))
        laws = {key: pdf if isinstance(pdf, JointDensity) else JointDensity(pdf) for key, pdf in steps.items()}
        volatilities = _by_state(volatility, "volatility", names)
        for name, value in volatilities.items():
            nonnegative(value, f"The volatility of {name!r}")
        self._define(steps=laws, premium=_by_state(premium, "premium", names), volatility=volatilities)
        self._declaration  # noqa: B018 - steps that are no probability law are refused now

    @cached_property
    def _declaration(self) -> Declaration:
        premiums, volatilities = self.arguments["premium"], self.arguments["volatility"]
        names, states = list(premiums), []
        for name in names:
            laws = {target: law for (source, target), law in self.steps.items() if source == name and law.mass != 0}
            required(bool(laws), f"steps has no step from the state {name!r}. Each state needs a way on.")
            masses = probabilities([law.mass for law in laws.values()], f"The masses of the steps from {name!r}")
            moves = (
                Move(mass, law.normalised(), names.index(target)) for mass, (target, law) in zip(masses, laws.items())
            )
            states.append(State(name, premiums[name], volatilities[name], tuple(moves)))
        return Declaration(tuple(states), start=(sp.S.One,) if len(states) == 1 else None)

    @property
    def _own_assumptions(self) -> list[Boolean]:
        return [equals_one(sp.Add(*(move.probability for move in state.moves))) for state in self._declaration.states]


def _need_regime(regime: Any, name: str) -> None:
    required(isinstance(regime, Regime), f"{name} must be a Regime(rate=..., premium=...), but is {regime!r}.")


def _is_random(expression: sp.Expr) -> bool:
    return any(hasattr(node, "pspace") for node in sp.preorder_traversal(expression))


def _within_limit(count: int) -> None:
    if count > MAX_STATES:
        raise TooLarge(f"The model has {count} states, past the limit of {MAX_STATES}. Merge states that are alike.")


def _read_generator(generator: Any, size: int) -> tuple[tuple[sp.Expr, ...], ...]:
    rows = listed(generator.tolist() if hasattr(generator, "tolist") else generator, "generator")
    rows = [listed(row, f"generator[{index}]") for index, row in enumerate(rows)]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise ModelError(
            f"generator must be {size} by {size}, one row and column for each regime, but has rows of lengths "
            f"{[len(row) for row in rows]}."
        )
    result = []
    for i, row in enumerate(rows):
        rates = [exact(rate, f"generator[{i}][{j}]") for j, rate in enumerate(row)]
        for j, rate in enumerate(rates):
            if j != i:
                nonnegative(rate, f"generator[{i}][{j}], a rate of switching,")
        excess = sp.S.Zero if is_zero(excess := sp.Add(*rates)) else sp.expand(excess)
        if excess.is_number:
            size_of_row = abs(rates[i]) if rates[i].is_number else 1
            if abs(excess) > ROUNDING * size_of_row:
                raise ModelError(f"Each row of generator must sum to 0, but row {i} sums to {float(excess):.15g}.")
            rates[i] -= excess
        result.append(tuple(rates))
    return tuple(result)


def _by_state(value: Any, name: str, states: list[Hashable]) -> dict[Hashable, sp.Expr]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(states, exact(value, name))
    if unknown := [state for state in value if state not in states]:
        raise ModelError(f"{name} names the unknown state {unknown[0]!r}. The states are {states}.")
    if name == "premium" and (missing := [state for state in states if state not in value]):
        raise ModelError(f"{name} has no value for the state {missing[0]!r}.")
    return {state: exact(value.get(state, 0), f"{name}[{state!r}]") for state in states}
