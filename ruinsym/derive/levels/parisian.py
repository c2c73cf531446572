"""Parisian ruin: the solutions below 0, while the delay of a stay there runs.

With j exponential phases of the rate g left, the value solves the model's equation at the force delta + g, with g times
the value for j - 1 phases as a forcing. So it is a constant, plus the modes that vanish far below 0 and their
derivatives in g. On the way up through 0 each of these values meets the one above. On the way down that one meets
their mixture.

The result for an exponential delay is g times the Laplace transform of the result for a fixed delay.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import factorial
from typing import NamedTuple

import sympy as sp

from ...algebra.exp_polynomial import UNIT, ExpPolynomial
from ...algebra.indexed import Block, listed, member
from ...algebra.poles import rate_key
from ...core.axes import Axis
from ...errors import ModelError, Unsupported
from ...measures.rational import RationalMeasure
from ...plan.leibniz import derivatives_in
from ...plan.steps import BromwichNodes, Circle, Let, Sampled
from ...process.normal_form import Process
from ...symbols import VARIABLES
from ..master import Master
from ..penalty import Penalty
from ..roughness import in_time
from .edges import Condition
from .families import AnchoredModes, Family

NOT_CONSTANT = (
    "Under a Parisian delay ruin comes during a stay below 0, with no one claim or cause. So the penalty must be one "
    "constant, and there are no laws at ruin."
)


def constant_of(process: Process, penalty: Penalty) -> sp.Expr:
    """The penalty, which must be the same for every ruin."""
    constants = {penalty.oscillation} if process.is_dual else {*penalty[: 1 + process.can_creep_down]}
    if len(constants) > 1 or penalty.claim.has(*VARIABLES):
        raise ModelError(NOT_CONSTANT)
    return constants.pop()


class Below(NamedTuple):
    """What the solutions below 0 need from the problem above."""

    master: Master
    modes: Callable[[sp.Expr, int], AnchoredModes | None]  # by a further force of interest, and the moment's order
    read: Callable[[Condition, Family], sp.Expr]
    count: Callable[[Condition], int]
    one: Family


class Stay(NamedTuple):
    """One with `phases` of this rate left. A stay begins so with that `chance`, which may be signed."""

    rate: sp.Expr
    phases: int
    chance: sp.Expr


class PhasedDelay:
    """For a delay with a rational transform."""

    def __init__(self, below: Below, delay: RationalMeasure) -> None:
        self.below, self._poles = below, delay.poles
        chances = {(rate_key(rate), n + 1): w * factorial(n) / rate ** (n + 1) for w, n, rate in delay.terms}
        phases = ((rate, n + 1) for rate, order in delay.poles for n in range(order))
        self.stays = [Stay(rate, n, chances.get((rate_key(rate), n), sp.S.Zero)) for rate, n in phases]
        self.count = len(self.stays)

    def columns(self, conditions: Sequence[Condition], order: int) -> Iterator[list[Block]]:
        """For each family of unknown weights, what it adds to the value below in each condition."""
        plan, why = self.below.master.plan, "This rate of the delay acts as a further force of interest."
        for rate, phases in self._poles:
            name = rate if phases == 1 else plan.add(Let(plan.name("gamma"), why, rate))
            if (modes := self.below.modes(name, order)) is None:
                continue
            values = [self.below.read(each, modes) if each.is_parisian else sp.S.Zero for each in conditions]
            slopes = derivatives_in(plan, name, values, phases - 1)
            for first in range(1, phases + 1):
                entries = (
                    sp.Add(
                        *(
                            share * (-rate) ** k / factorial(k) * own[k]
                            for stay, share in self._shares(condition)
                            if stay.rate == rate and (k := stay.phases - first) >= 0
                        )
                    )
                    for condition, own in zip(conditions, slopes)
                )
                yield [Block(entry, modes.axis, modes.count) for entry in entries]

    def ruin(self, condition: Condition) -> sp.Expr:
        """What a penalty of 1 adds to the value below."""
        delta, shares = self.below.master.delta, self._shares(condition)
        constant = sp.Add(*(share * (each.rate / (each.rate + delta)) ** each.phases for each, share in shares))
        return constant * self.below.read(condition, self.below.one)

    def _shares(self, condition: Condition) -> list[tuple[Stay, sp.Expr]]:
        if condition.stay is not None:
            return [(self.stays[condition.stay], sp.S.One)]
        return [(each, each.chance) for each in self.stays if condition.is_parisian]


class FixedDelay:
    """For Poisson claims, where the value at 0 is the one unknown."""

    count = 1

    def __init__(self, below: Below, delay: sp.Expr) -> None:
        self.below, self.delay, master = below, delay, below.master
        process = master.process.layers[0]
        if master.of(process).right_count != 1 or master.size > 1 or process.is_dual or process.gains:
            raise Unsupported(
                "A fixed Parisian delay needs one state, Poisson claims, no gains and a surplus that rises. An Erlang "
                "delay with that mean comes near it, or use simulate."
            )
        if any(isinstance(step, BromwichNodes | Circle) for step in master.plan.steps.values()):
            raise Unsupported(
                "With a fixed Parisian delay there are no horizons, and no probabilities of the number of claims. Use "
                "an Erlang delay, or simulate."
            )
        self._node, self._weight = (master.plan.name(label, Axis.OUTER_NODE) for label in ("gamma", "w"))
        why = "The result for an exponential delay is inverted in its rate, along a vertical line."
        scale, roughness = process.states[0].wait.moment(1), in_time(master.process)
        master.plan.add(BromwichNodes(self._node, why, self._weight, delay, scale, sp.S.Zero, roughness, None))
        # A name without the axis, so that the derivation sees one rate and the arrays carry all of them.
        self._rate = master.plan.add(Let(master.plan.name("gamma"), "It is solved at each of these rates.", self._node))
        self._modes = cache(below.modes)

    def columns(self, conditions: Sequence[Condition], order: int) -> Iterator[list[Block]]:
        def entry(condition: Condition) -> sp.Expr:
            if not condition.is_parisian or condition.stay is not None:
                return sp.Integer(condition.is_parisian)
            return self._inverted(condition, self._read(condition, order) / self._node)

        yield [Block(entry(each), "", 1) for each in conditions]

    def ruin(self, condition: Condition) -> sp.Expr:
        if condition.stay is not None:
            return sp.S.Zero
        lasts = self.below.read(condition, self.below.one) - self._read(condition, 1)
        return self._inverted(condition, lasts / (self._node + self.below.master.delta))

    def _read(self, condition: Condition, order: int) -> sp.Expr:
        modes = self._modes(self._rate, order)
        assert modes is not None
        return self.below.read(condition, modes)

    def _inverted(self, condition: Condition, transform: sp.Expr) -> sp.Expr:
        plan, values = self.below.master.plan, []
        for place in range(self.below.count(condition)):
            term = self._weight * member(transform, Axis.BASIS, place)
            expansion = ExpPolynomial.exponential(term, self._node * self.delay * UNIT)
            values.append(
                plan.add(Sampled(plan.name("h"), "It is inverted at the delay.", expansion, ((UNIT, sp.S.One),)))
            )
        return listed(Axis.BASIS, values)


def delay_of(below: Below) -> PhasedDelay | FixedDelay:
    delay = below.master.process.delay
    if isinstance(delay, sp.Expr):
        return FixedDelay(below, delay)
    if type(delay) is not RationalMeasure or delay.atom != 0:
        raise Unsupported(
            "A Parisian delay must be a number, or have a density with a rational transform. Use simulate."
        )
    return PhasedDelay(below, delay)
