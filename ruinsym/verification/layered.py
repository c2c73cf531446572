"""The first-step equation under rules of levels, with its right side by quadrature and collocation.

Given the mean value sigma just after a claim, let f_p be the value while p exponential phases of the rate r remain of
the wait. With the speed c and the diffusion D of the surplus where it is,

    (r + delta) f_p - c f_p' - D f_p'' = r f_(p-1) + what is paid per unit time,      f_0 = sigma

No claim enters these, so Chebyshev collocation solves them, with the rules as conditions at the levels. A rational wait
is a sum of such Erlang terms, and the same sum of the f_p must give the candidate back. Gains add their rate times f_p
less the mean h of f_p after one. While k of a gain's phases of the rate a remain, h_k - h_k' / a = h_(k-1).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from ..core.kernel import evaluate
from ..errors import Unsupported
from ..measures.densities import number
from ..measures.rational import RationalMeasure
from ..process.normal_form import Process, Term
from ..symbols import x, y
from .equation import FirstStepEquation
from .functions import Candidate, Function
from .quadrature import Bisection, pieces_of
from .residual import allowed_powers, residual_at_infinity, table_of, typical_claim

_DEGREE = 20  # on each panel. Panels double in width away from the levels, which this resolves to about 1e-11
_FINEST = 1 / 8  # of the least scale of the model: the width of the panels next to a level
_TESTED = 8  # typical claims above the last level, where the surplus is not bounded
_CLIMB = 32  # mean phases of a gain, which it passes with a chance below rounding
_INSIDE = 1e-13  # of a panel, by which its ends move in so that a jump counts on the right side

_Phases = dict[Any, list[np.ndarray]]  # by the rate of a wait's phases: f_0, f_1 and so on


@dataclass(frozen=True)
class Amount:
    """What is averaged. Its moment of order 0 is a Gerber-Shiu function, unless it `is_paid`; then that is 1.

    The higher moments are those of the time of ruin, or else of the dividends or the injections. Where claims are
    counted, `after_claim(n, k)` is the weight with which a claim leads from the function of order n to that of order k.
    """

    penalty: sp.Expr = sp.S.Zero  # in x and y
    oscillation: float = 0
    level: float = math.inf  # a stop at or above it pays 1
    is_paid: bool = False
    is_injected: bool = False
    after_claim: Callable[[int, int], float] | None = None


class LayeredEquation:
    """For a process without parameters, whose waits are rational."""

    def __init__(self, process: Process, amount: Amount, delta: float) -> None:
        self.process, self.amount, self.delta, levels = process, amount, delta, process.levels
        self.sign = -1 if process.is_dual else 1
        self.levels = np.array([*map(float, levels.bottoms), float(levels.top)] if levels else [0, math.inf])
        self.barrier, self.reflects = float(levels.barrier) if levels else math.inf, bool(levels and levels.has_barrier)
        if not np.diff(self.levels).all():
            raise Unsupported("verify needs room between the levels, but one is at 0. Compare with simulate.")
        self.top, self.pays = self.levels[-1], amount.is_paid and not amount.is_injected
        payouts = np.array([*map(float, levels.payouts)]) if levels else np.zeros(1)
        self.rates = payouts * self.pays if amount.is_paid else np.full(len(payouts), amount.after_claim is None, float)
        self.plain = FirstStepEquation(process.layers[-1], amount.penalty, amount.oscillation, delta)
        self._operator = cache(self._new_operator)

    def largest_residual(
        self, moments: Sequence[Sequence[Candidate]], started: Candidate | None, least_size: float
    ) -> float:
        """Relative to each moment's largest value. `moments[n][i]` is the candidate for the order n from state i."""
        points, worst = np.append(self.nodes[self.nodes <= self._last_tested][:: _DEGREE // 4], self._beyond), 0.0
        tables: list[list[Function]] = []
        sigmas: dict[Term, list[np.ndarray]] = {term: [] for term in self.process.terms}
        earlier: dict[Term, list[_Phases]] = {term: [] for term in self.process.terms}
        for order, candidates in enumerate(moments):
            left = np.array([each.values(points) for each in candidates])
            if not np.isfinite(left).all():
                return math.inf
            bisection = Bisection(size := max(abs(left).max(), least_size) or 1)
            tables.append([table_of(each, self._table_edges, bisection).density for each in candidates])
            right = np.zeros((len(candidates), self.nodes.size))
            for term in self.process.terms:
                sigmas[term].append(sigma := self._after_claim(term, tables, bisection))
                if self.amount.after_claim and term.is_claim:
                    sigma = sum(self.amount.after_claim(order, k) * each for k, each in enumerate(sigmas[term]))  # type: ignore[assignment]
                earlier[term].append(self._phases(term, order, sigma, earlier[term]))
                right[term.source] += self._over_wait(term, earlier[term][-1]).ravel()
            right = right[:, self.nodes.ravel() <= self._last_tested][:, :: _DEGREE // 4]
            right = np.hstack([right, [self._anywhere(tables, k, self._beyond) for k in range(len(right))]])
            if started is not None and order == len(moments) - 1:
                left = np.vstack([left, started.values(points)])
                right = np.vstack([right, np.array(self.process.start, dtype=float) @ right])
            worst = max(worst, np.nan_to_num(abs(left - right) / size, nan=math.inf).max())
            if self.top == math.inf and not (self.amount.is_paid and order == 0):
                powers = zip(candidates, allowed_powers(self.plain))
                worst = max(worst, *(residual_at_infinity(*each, self._last_tested, size) for each in powers))
        return float(worst)

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the panels."""
        climb = max((_CLIMB * count / rate.real for rate, count, _ in self._gains), default=0)
        end = min(self.top, self.plain.reach(self._last_tested) + climb)
        marks = np.unique([*self.levels[:-1], *self.plain.kinks[self.plain.kinks < end], end])
        finest, edges = _FINEST * min(self._scales()), [marks]
        for low, high in pairwise(marks):
            steps = finest * 2.0 ** np.arange(max(math.log2((high - low) / 2.5 / finest), 0))
            edges += [low + steps, high - steps, np.array([low + high]) / 2]
        return np.unique(np.concatenate(edges))

    @cached_property
    def nodes(self) -> np.ndarray:
        """With a row for each panel."""
        shares = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * shares.clip(_INSIDE, 1 - _INSIDE)

    @cached_property
    def _gains(self) -> list[tuple[complex, int, complex]]:
        """For each rate and number of phases, from 1 up, the rate at which such gains come."""
        gains = self.process.rational_gains
        terms = ((complex(weight), k, complex(rate)) for weight, k, rate in gains.terms)
        masses = {(rate, k + 1): weight * math.factorial(k) / rate ** (k + 1) for weight, k, rate in terms}
        phases = ((complex(rate), k + 1) for rate, order in gains.poles for k in range(order))
        return [(*each, masses.get(each, 0)) for each in phases]

    def _scales(self) -> Iterator[float]:
        yield from (1 / abs(rate) for rate, _, _ in self._gains)
        yield from (piece.reach(0.9) or math.inf for term in self.process.terms for piece in pieces_of(term.claim))
        yield typical_claim(self.process) * (1 if self.process.has_rational_claims else 1e-3)
        for state in (state for layer in self.process.layers for state in layer.states):
            speed, diffusion = abs(number(state.premium)), number(state.diffusion)
            rate = max(abs(complex(rate)) for rate, _ in _rational(state.wait).poles)
            rate += self.delta + sum(abs(mass) for *_, mass in self._gains)
            yield (
                min(diffusion / speed if speed else math.inf, math.sqrt(diffusion / rate))
                if diffusion
                else speed / rate or math.inf
            )

    @cached_property
    def _last_tested(self) -> float:
        return self.top if self.top < math.inf else self.levels[-2] + _TESTED * typical_claim(self.process)

    @cached_property
    def _beyond(self) -> np.ndarray:
        return self.top * np.array([1.01, 1.7, 3.1]) if self.top < math.inf else np.empty(0)

    @cached_property
    def _table_edges(self) -> np.ndarray:
        jumps_up = self.process.is_dual and self.top == math.inf
        return np.append(self.edges, [self.plain.reach(self.edges[-1])] if jumps_up else [])

    def _anywhere(self, tables: Sequence[Sequence[Function]], state: int, surplus: np.ndarray) -> np.ndarray:
        """The last of the moments at a surplus of at least 0: the candidate up to the top, and above it the rule."""
        order, inside = len(tables) - 1, np.minimum(surplus, self._table_edges[-1] * (1 - _INSIDE))
        excess = np.maximum(surplus - self.barrier, 0) * self.pays
        if self.reflects:
            lower = range(order + 1) if self.pays else [order]
            return sum(math.comb(order, k) * excess ** (order - k) * tables[k][state](inside) for k in lower)  # type: ignore[return-value]
        stopped = (
            excess**order if self.amount.is_paid else (np.minimum(surplus, self.barrier) >= self.amount.level) * 1.0
        )
        return np.where(surplus < self.top, tables[order][state](inside), stopped)

    def _after_claim(self, term: Term, tables: Sequence[Sequence[Function]], bisection: Bisection) -> np.ndarray:
        """sigma at the nodes, for the last of the moments."""
        order, surplus, amount = len(tables) - 1, self.nodes.ravel(), self.amount
        if amount.is_paid and order == 0:
            return np.full(self.nodes.shape, number(term.claim.moment(0)))

        def outcome(rows: np.ndarray, claims: np.ndarray) -> np.ndarray:
            before = np.broadcast_to(surplus[rows], claims.shape)
            left = before - self.sign * claims
            values, ruins = (
                self._anywhere(tables, term.target, np.maximum(left, 0).ravel()).reshape(left.shape),
                left < 0,
            )
            if amount.is_injected:
                return values - left * ruins
            values[ruins] = evaluate(amount.penalty, {x: before[ruins], y: -left[ruins]}) if order == 0 else 0
            return values

        levels = np.array([*self.levels, self.barrier, amount.level])
        lines = [(1, -self.sign, level) for level in levels[np.isfinite(levels)]]
        a, b, c = np.array([*lines, *(line for line in self.plain.lines if line[1])]).T
        marks = (c - a * surplus[:, None]) / b
        integrals = [piece.integrals(bisection, outcome, marks) for piece in pieces_of(term.claim)]
        return np.sum(integrals, axis=0).reshape(self.nodes.shape)

    def _phases(self, term: Term, order: int, sigma: np.ndarray, lower: list[_Phases]) -> _Phases:
        """`lower` has those of the moments before."""
        phases, mass, amount = {None: [sigma]}, number(term.claim.moment(0)), self.amount
        for rate, count in _rational(term.wait).poles:
            phases[rate] = values = [sigma]
            force = self.delta * (order if amount.is_paid else 1)
            solver, rates, is_equation, at_zero, at_top = self._operator(term.source, complex(rate) + force)
            for place in range(1, count + 1):
                side = np.where(is_equation, complex(rate) * values[-1], 0)
                if lower:
                    side += order * rates * lower[-1][rate][place]
                else:
                    side += mass * (at_zero * amount.oscillation + at_top * (self.top >= amount.level))
                sides = np.zeros((1 + len(self._gains), side.size), complex)
                sides[0] = side.ravel()
                sides[1:, -1] = [*self._past_top(mass, [each[rate][place][-1, -1] for each in lower])]
                solved = solver(sides.ravel())[: side.size].reshape(side.shape)
                values.append(sigma if amount.is_paid and order == 0 else solved)
        return phases

    def _past_top(self, mass: float, lower: list[complex]) -> Iterator[complex]:
        """What each gain from the top brings, beyond any value there. `lower` has the moments before, at the top."""
        order = len(lower)
        for rate, count, _ in self._gains:
            excess = partial(_erlang_excess, rate, count)
            if self.reflects:
                yield self.pays * sum(math.comb(order, k) * excess(0, order - k) * each for k, each in enumerate(lower))
            elif self.pays and self.top <= self.barrier < math.inf:
                yield mass * excess(self.barrier - self.top, order)
            else:
                reaches = order == 0 and self.barrier >= self.amount.level < math.inf
                yield mass * excess(self.amount.level - self.top, 0) if reaches else 0

    def _over_wait(self, term: Term, phases: _Phases) -> np.ndarray:
        wait = _rational(term.wait)
        by_value = {complex(rate): values for rate, values in phases.items() if rate is not None}
        erlangs = (
            complex(weight * math.factorial(k) / rate ** (k + 1)) * by_value[complex(rate)][k + 1]
            for weight, k, rate in wait.terms
        )
        return np.real(sum(erlangs, number(wait.atom) * phases[None][0]))

    def _new_operator(self, state: int, rate: complex) -> tuple[Any, ...]:
        """A solver, and four arrays by node.

        They hold the factor of the moment before, whether the equation applies, and whether the value is given at 0 and
        at the top.
        """
        from scipy.sparse import block_diag
        from scipy.sparse.linalg import factorized

        layer = np.searchsorted(self.levels, self.edges[:-1], "right") - 1
        speeds = self.sign * np.array([number(each.states[state].premium) for each in self.process.layers])[layer]
        diffusion, size = number(self.process.states[state].diffusion), _DEGREE + 1
        slopes = [_slope_matrix() / width for width in np.diff(self.edges)]
        blocks = [rate * np.eye(size) - speed * each - diffusion * each @ each for speed, each in zip(speeds, slopes)]
        matrix, rates = block_diag(blocks, "lil", complex), self.rates[layer, None] * np.ones(size)
        is_equation, (at_zero, at_top) = np.ones(rates.shape, bool), np.zeros((2, *rates.shape))

        def put(panel: int, end: int, parts: dict[int, np.ndarray], factor: float = 0, holds: bool = False) -> None:
            """Another equation for the node at an end of a panel, from its weights on some panels."""
            row = panel * size + end % size
            matrix[row, panel * size : (panel + 1) * size] = 0
            for other, weights in parts.items():
                matrix[row, other * size : (other + 1) * size] = weights
            rates[panel, end], is_equation[panel, end] = factor, holds

        first, last = np.eye(size)[[0, -1]]
        for k, (below, above) in enumerate(pairwise(speeds)):
            if diffusion or above < 0:
                put(k + 1, 0, {k: -last, k + 1: first})
            if diffusion:
                put(k, -1, {k: slopes[k][-1], k + 1: -slopes[k + 1][0]})
            elif below > 0 > above:  # it stands still there
                put(k, -1, {k: rate * last}, (rates[k + 1, 1] * below - rates[k, 1] * above) / (below - above), True)
            elif below > 0:
                put(k, -1, {k: last, k + 1: -first})
        if diffusion or speeds[0] < 0:
            put(0, 0, {0: -slopes[0][0] if self.amount.is_injected else first}, self.amount.is_injected)
            at_zero[0, 0] = 1
        if diffusion or speeds[-1] > 0:
            stops, k = self.top < math.inf and not self.reflects, len(speeds) - 1
            put(k, -1, {k: last if stops else slopes[k][-1]}, self.pays and self.reflects)
            at_top[k, -1] = stops
        matrix = self._with_gains(matrix, is_equation, slopes) if self._gains else matrix
        scales = 1 / abs(matrix := matrix.tocsr()).max(axis=1).toarray()
        solver = factorized(matrix.multiply(scales).tocsc())
        return lambda side: solver(side * scales.ravel()), rates, is_equation, at_zero, at_top

    def _with_gains(self, matrix: Any, is_equation: np.ndarray, slopes: list[np.ndarray]) -> Any:
        """The operator with further unknowns h_k. Each is continuous, and the rule gives it at the top."""
        from scipy.sparse import block_diag, bmat, diags

        inner, ends = np.ones(self.nodes.size), np.arange(_DEGREE, self.nodes.size, _DEGREE + 1)
        inner[ends], applies = 0, diags(is_equation.ravel().astype(float))
        joints = diags(1 - inner) - diags(1 - inner[:-1], 1)
        blocks: list[list[Any]] = [[None] * (1 + len(self._gains)) for _ in range(1 + len(self._gains))]
        blocks[0][0] = matrix + sum(mass for *_, mass in self._gains) * applies
        at_top = diags(np.arange(self.nodes.size) == ends[-1], dtype=float) * (self.reflects or self.top == math.inf)
        for place, (rate, count, mass) in enumerate(self._gains, 1):
            blocks[0][place], blocks[place][0] = -mass * applies, -at_top - diags(inner) * (count == 1)
            blocks[place][place] = diags(inner) - diags(inner) @ block_diag(slopes) / rate + joints
            if count > 1:
                blocks[place][place - 1] = -diags(inner)
        return bmat(blocks, dtype=complex)


def _erlang_excess(rate: complex, count: int, level: float, power: int) -> complex:
    """E[(Y - level)**power; Y > level] for an Erlang Y, by the number of its phases that lie below the level."""
    below = ((k, np.exp(-rate * level) * (rate * level) ** k / math.factorial(k)) for k in range(count))
    return sum(chance * math.perm(count - k + power - 1, power) for k, chance in below) / rate**power


@cache
def _slope_matrix() -> np.ndarray:
    """From a polynomial's values at the Chebyshev points of [0, 1] to its derivative's."""
    points, chebyshev = -np.cos(np.linspace(0, np.pi, _DEGREE + 1)), np.polynomial.chebyshev
    slopes = chebyshev.chebval(points, chebyshev.chebder(np.eye(_DEGREE + 1))).T
    return 2 * slopes @ np.linalg.inv(chebyshev.chebvander(points, _DEGREE))


def _rational(measure: object) -> RationalMeasure:
    assert isinstance(measure, RationalMeasure)
    return measure
