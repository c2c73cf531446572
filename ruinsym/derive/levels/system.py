"""One linear system for the weights of all the layers' solutions.

The moment of order n of a discounted amount solves the model's equation at the force n delta. Dividends at the rate d
add a forcing, and in such a layer

    V_n = sum over k of binomial(n, k) (d / delta)**(n - k) H_k

where H_0 = 1, and H_k is a sum of the modes at the force k delta. A Gerber-Shiu function is H_1 alone.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from math import comb
from operator import methodcaller
from typing import NamedTuple

import sympy as sp

from ...algebra.exp_polynomial import ExpPolynomial, Monomial
from ...algebra.indexed import Block, joined, listed, section, total
from ...core.axes import Axis
from ...symbols import u, y
from ..master import Master
from ..modes import Ages
from ..penalty import Penalty
from ..phases import Phase, Phases
from ..residues import combined, mean_over_deficit
from .any_law import TransformedLayer, require_one_layer, right_modes
from .edges import Condition, Edges, End, Kind, conditions, gain_conditions, layers_of, with_delay
from .families import AnchoredModes, Family, One, modes_of
from .parisian import Below, constant_of, delay_of

_MAX_DERIVATIVES = 2  # of F in the age that are printed; a transform of F is shorter than more
_SOME_DISCOUNT = 1e-8  # a force of interest far above rounding
_WHY = "The conditions at the edges fix the weights of the solutions in all layers."

Part = tuple[Family, sp.Expr]  # with its weights
Side = dict[Monomial, sp.Expr]  # of a condition: a family along BASIS for each monomial in the other variables


class Solution(NamedTuple):
    """By layer, a weighted sum of families."""

    parts: list[list[Part]]

    def read(self, layer: int, functional: Callable[[Family], sp.Expr]) -> sp.Expr:
        return sp.Add(*(total(weights * functional(family), family.axis) for family, weights in self.parts[layer]))


class Problem:
    """A process with what happens at 0 and at its top. With `counts_dividends`, those of its layers are the amount."""

    def __init__(self, master: Master, bottom: End, top: End, counts_dividends: bool = False) -> None:
        process = self.process = master.process
        require_one_layer(process)
        self.master, self.plan, self.top = master, master.plan, top
        self.layers = layers_of(process, counts_dividends)
        self.near, self.far = (top, bottom) if process.is_dual else (bottom, top)
        self.phases = Phases(process) if process.has_rational_claims else None
        self.ages, self.modes = cache(self._ages), cache(self._modes)
        self._unknown, self._matrix = cache(self._families), cache(self._new_matrix)
        self._transformed, one = cache(self._by_transform), One(process, self.phases)
        self._moments = [Solution([[(one, sp.S.One)] for _ in self.layers])]
        self._homogeneous = [self._moments[0]]
        self.delay, self._penalty = None, sp.S.Zero
        if process.delay is not None and not bottom.reflects:
            self._penalty = constant_of(process, bottom.penalty if bottom.functional is None else Penalty(y))
            assert self.phases is not None
            self.delay = delay_of(Below(master.of(process.layers[0]), self.phases, self._at_zero, self._count))
        self.conditions = self._listed_conditions()
        master.plan.notes.append(Edges(tuple(self.layers), self.near, tuple(self.conditions)))

    def moment(self, order: int = 1) -> ExpPolynomial:
        """The moment of that order of the amount, in u and any variable that an end's functional leaves."""
        if self.process.is_stopped_at_once:
            return self._beyond_top(order)
        for lower in range(1, order):
            self._moments.append(self._solutions(lower)[Monomial()])
        solved = self._solutions(order)
        self.add_witness()
        inside = combined((shape, self.function(each)) for shape, each in solved.items())
        return inside + self._beyond_top(order)

    def solved(
        self, sides: Sequence[sp.Expr], order: int = 1, along: tuple[str, str] = ("", ""), label: str = "A"
    ) -> Solution:
        """The sum of the layers' families that gives each condition its side. A further axis of those moves `along`."""
        families = [(k, each) for k in range(len(self.layers)) for each in self._unknown(k, order)]
        parts: list[list[Part]] = [[] for _ in self.layers]
        if not (families or self.delay) or all(side == 0 for side in sides):
            return Solution(parts)
        rows = joined(Axis.ROW, [Block(side, Axis.BASIS, self._count(c)) for side, c in zip(sides, self.conditions)])
        unknowns, first = self.plan.solve(label, self._matrix(order), rows, Axis.ROW, Axis.COLUMN, _WHY), 0
        unknowns = unknowns.reindexed(*along) if along[0] else unknowns
        for layer, family in families:
            parts[layer].append((family, section(unknowns, Axis.COLUMN, first, family.count, family.axis)))
            first += family.count
        return Solution(parts)

    def add_witness(self) -> None:
        """Without discounting, a barrier or a layer that drifts down can put ruin off for an astronomical time."""
        delta, can_trap = self.master.delta, self.top.reflects or len(self.layers) > 1
        if not can_trap or delta != self.master.real_delta or (delta.is_number and delta > _SOME_DISCOUNT):
            return
        # The sides are arbitrary, but in no pattern that a constant could solve.
        solution = self.solved([sp.Rational(3, k * k + 7) for k in range(len(self.conditions))], label="Y")
        states, edges = range(self.master.size), [each.near if each.far == sp.oo else each.far for each in self.layers]
        values = [
            solution.read(k, methodcaller("value", state, edge)) for k, edge in enumerate(edges) for state in states
        ]
        if any(each != 0 for each in values):
            self.plan.witness(listed(Axis.BASIS, values))

    def functional(self, condition: Condition, layer: int, family: Family) -> sp.Expr:
        """What a family in that layer adds to the left side of a condition."""
        if layer not in condition.layers:
            return sp.S.Zero
        sign, level = 1 if layer == condition.layers[0] else -1, self.level(condition.edge)
        if condition.gain:
            factor = family.after_gain(condition.gain) - int(bool(condition.end and condition.end.reflects))
            return sign * factor * family.at_every_age(self.ages(condition.state), level)
        if condition.kind is not Kind.CLAIM:
            return sign * family.at_every_age(self.ages(condition.state), level, condition.kind is Kind.SLOPE)
        if condition.end and condition.end.reflects:
            assert self.phases
            at_edge = self.phases.summed([family.value(phase.target, level) for phase in self.phases.listed])
            return family.after_phases(level) - listed(Axis.BASIS, at_edge)
        return sign * family.after_phases(level)

    def level(self, edge: int) -> sp.Expr:
        return self.layers[edge].near if edge < len(self.layers) else self.layers[-1].far

    def region(self, layer: int, at: sp.Symbol = u) -> sp.Basic:
        """The condition that an amount lies in the layer. A level belongs to the layer above it, a barrier below."""
        low, high = self.layers[layer][1:3][:: -1 if self.process.is_dual else 1]
        holds_top = layer == self._top_layer and self.top.reflects
        return (sp.true if low == 0 else at >= low) & (
            sp.true if high == sp.oo else at <= high if holds_top else at < high
        )

    def function(self, solution: Solution) -> ExpPolynomial:
        """The solution from the start, in u; above a barrier its value there."""
        start, pieces = self.master.start, []
        for layer, parts in enumerate(solution.parts):
            pieces += [family.function(weights, start).where(self.region(layer)) for family, weights in parts]
        return self.apart(ExpPolynomial.sum(pieces)) + self._held(solution, sp.S.One)

    def at_barrier(self, solution: Solution) -> sp.Expr:
        """The solution's value there, from the start."""
        starts = [(state, weight) for state, weight in enumerate(self.master.start) if weight != 0]
        value = solution.read(self._top_layer, lambda f: sp.Add(*(p * f.value(k, self._top_level) for k, p in starts)))
        return self.plan.let("J", value, "This is the value at the barrier.")

    def apart(self, function: ExpPolynomial) -> ExpPolynomial:
        """The same function, in the form that keeps floats in range."""
        return function if self.plan.for_print else function.with_constants_in_exponents()

    def _listed_conditions(self) -> list[Condition]:
        poles, states = self.master.gains.poles if self.process.gains else (), range(self.master.size)
        gains = [Phase(state, rate, n + 1) for state in states for rate, order in poles for n in range(order)]
        found = [*conditions(self.layers, self.near, self.far, self.process.has_rational_claims)]
        found += gain_conditions(self.layers, self.top, gains)
        found = [*with_delay(found, self.layers, gains, self.delay.count)] if self.delay else found
        return [each for each in found if each.kind is not Kind.CLAIM or self.phases]

    def _at_zero(self, condition: Condition, family: Family) -> sp.Expr:
        return self.functional(condition, condition.layers[0], family)

    def _solutions(self, order: int) -> dict[Monomial, Solution]:
        """The moment, as one solution for each monomial in the other variables. It needs the lower ones."""
        known = Solution([list(self._known(layer, order)) for layer in range(len(self.layers))])
        sides: dict[Monomial, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(self.conditions))
        for place, condition in enumerate(self.conditions):
            for shape, target in self._target(condition, order).items():
                sides[shape][place] += target
            for layer in condition.layers:
                sides[Monomial()][place] -= known.read(layer, partial(self.functional, condition, layer))  # type: ignore[misc]
        for place, part in enumerate(self.delay.ruin(self.conditions) if self.delay and self._penalty != 0 else ()):
            sides[Monomial()][place] += self._penalty * part
        solutions = {shape: self.solved(each, order) for shape, each in sides.items()}
        self._homogeneous.append(own := solutions.get(Monomial(), Solution([[] for _ in self.layers])))
        return solutions | {Monomial(): Solution([a + b for a, b in zip(known.parts, own.parts)])}

    def _known(self, layer: int, order: int) -> Iterator[Part]:
        """The parts of a moment that no condition fixes: those of the dividends, and of a near end without phases."""
        if (payout := self.layers[layer].payout) != 0:
            for lower, solution in enumerate(self._homogeneous):
                factor = comb(order, lower) * (payout / self.master.delta) ** (order - lower)
                yield from ((family, factor * weights) for family, weights in solution.parts[layer])
        if self._is_transformed:
            yield from self._transformed(order).bounded([each.parts[0] for each in self._moments])

    def _target(self, condition: Condition, order: int) -> Side:
        """The right side of a condition."""
        end, level, (layer, *_) = condition.end, self.level(condition.edge), condition.layers
        if condition.kind is Kind.SLOPE:
            ages = self.ages(condition.state)
            before = self._moments[-1].read(layer, lambda f: f.at_every_age(ages, level)) if condition.payout else 0
            return {Monomial(): order * condition.payout * before}
        if end is None:
            return {}
        functional = end.functional or mean_over_deficit(self.master, self._power(end, order))
        if gain := condition.gain:
            at_edge = methodcaller("at_every_age", self.ages(condition.state), level)
            due = functional.of_density(gain.density).expression * at_edge(One(self.process))
            return {Monomial(): due + self._paid(end, gain, order, layer, at_edge)}
        if condition.kind is Kind.WAIT:
            return {
                Monomial(): functional.oscillation * One(self.process).at_every_age(self.ages(condition.state), level)
            }
        phases = self.phases
        assert phases
        means: dict[Monomial, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * len(phases.listed))
        for place, phase in enumerate(phases.listed):
            for shape, mean in functional.of_density(phase.density).terms:
                means[shape][place] += mean
            means[Monomial()][place] += self._paid(end, phase, order, layer, methodcaller("value", phase.target, level))
        return {shape: listed(Axis.BASIS, phases.summed(each)) for shape, each in means.items()}

    def _paid(self, end: End, jump: Phase, order: int, layer: int, at_edge: Callable[[Family], sp.Expr]) -> sp.Expr:
        """What the overshoot of a jump adds to the moment at an end that pays it, by the binomial theorem."""
        overshoot = (sp.rf(jump.count, order - lower) / jump.rate ** (order - lower) for lower in range(order))
        moments = enumerate(zip(overshoot, self._moments if end.pays else ()))
        return sp.Add(*(comb(order, lower) * power * each.read(layer, at_edge) for lower, (power, each) in moments))

    def _beyond_top(self, order: int) -> ExpPolynomial:
        """What a start above the top adds to the moment's value there."""
        if not self.top.reflects:
            return self._payoff(self.top._replace(penalty=self._power(self.top, order)))
        excess = u - self._top_level
        lower = enumerate(self._moments if self.top.pays else ())
        return ExpPolynomial.sum(self._held(each, comb(order, k) * excess ** (order - k)) for k, each in lower)

    def _payoff(self, end: End) -> ExpPolynomial:
        if (top := self._top_level) == sp.oo or end.penalty.claim == 0:
            return ExpPolynomial()
        return ExpPolynomial.of(end.penalty.claim.xreplace({y: u - top})).where(u >= top)

    def _held(self, solution: Solution, factor: sp.Expr) -> ExpPolynomial:
        """Above a barrier, the factor times the solution's value on it."""
        if not self.top.reflects:
            return ExpPolynomial()
        return ExpPolynomial.of(factor).where(u > self._top_level) * self.at_barrier(solution)

    @staticmethod
    def _power(end: End, order: int) -> Penalty:
        return Penalty(end.penalty.claim**order, end.penalty.oscillation**order)

    @property
    def _top_level(self) -> sp.Expr:
        return self.process.levels.top if self.process.levels else sp.oo

    @property
    def _top_layer(self) -> int:
        return 0 if self.process.is_dual else len(self.layers) - 1

    @property
    def _is_transformed(self) -> bool:
        return not self.process.has_rational_claims and self.layers[0].near != sp.oo

    def _count(self, condition: Condition) -> int:
        return len(self.phases or ()) if condition.kind is Kind.CLAIM else self.ages(condition.state).count

    def _ages(self, state: int) -> Ages:
        ages = Ages.of(self.master, state, by_derivatives=False)
        is_short = ages.count <= (_MAX_DERIVATIVES if self.plan.for_print and self.process.has_rational_claims else 1)
        if is_short or not self.process.has_rational_claims:
            return Ages.of(self.master, state, by_derivatives=is_short)
        why = "The transform of the value in the age of the wait is fixed by its values at any such points."
        return ages._replace(points=(self.plan.let("eta", listed(Axis.BASIS, ages.points), why),))

    def _master(self, layer: int, order: int) -> Master:
        master = self.master
        return Master(
            self.layers[layer].process, order * master.delta, self.plan, master.order, order * master.real_delta
        )

    def _modes(self, layer: int, order: int = 1) -> list[AnchoredModes]:
        """The layer's modes, each side anchored at the edge towards which it grows. That may be oo."""
        master, own = self._master(layer, order), self.layers[layer]
        sides = right_modes(master) if self.phases is None else modes_of(master, self.phases)
        return [AnchoredModes(each, own.far if each.roots.side == "right" else own.near, self.phases) for each in sides]

    def _families(self, layer: int, order: int) -> Sequence[Family]:
        """Those whose weights are unknown. An unbounded layer keeps the modes that stay bounded."""
        if self._is_transformed:
            return self._transformed(order).growing()
        bounded = (each for each in self.modes(layer, order) if each.anchor != sp.oo)
        return [each.at(sp.S.Zero) if self.plan.for_print else each for each in bounded]

    def _by_transform(self, order: int) -> TransformedLayer:
        near = self.near._replace(penalty=self._power(self.near, order))
        return TransformedLayer(self._master(0, order), self.layers[0], near)

    def _new_matrix(self, order: int) -> sp.Expr:
        families = [(k, each) for k in range(len(self.layers)) for each in self._unknown(k, order)]

        below = [*self.delay.columns(self.conditions, order)] if self.delay else []

        def row(place: int, condition: Condition) -> Block:
            blocks = [Block(self.functional(condition, k, each), each.axis, each.count) for k, each in families]
            blocks += [each[place]._replace(family=-each[place].family) for each in below]
            return Block(joined(Axis.COLUMN, blocks), Axis.BASIS, self._count(condition))

        return joined(Axis.ROW, [row(*each) for each in enumerate(self.conditions)])
