"""The equation that conditioning on the first step gives, with its right side by quadrature.

For the states i, and the terms k from i with wait a_k, claim g_k and target j:

    m_i(u) = oscillation E[exp(-delta T); the surplus reaches 0 at a time T before the wait ends]
             + sum over k of the integral of exp(-delta t) H_k(x) P(the surplus at t is x, above 0 so far) a_k(dt)

    H_k(x) = integral over claims c <= x of m_j(x - c) g_k(dc) + integral over c > x of penalty(x, c - x) g_k(dc)

In a dual model H_k(x) is the integral of m_j(x + c) g_k(dc).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..algebra.breakpoints import jumps_in
from ..core.kernel import evaluate
from ..measures.densities import number
from ..process.normal_form import Process
from ..symbols import x, y
from .functions import Function
from .quadrature import Atoms, Bisection, NumericMeasure, RowIntegrand, TabulatedDensity, geometric_edges, pieces_of

NEGLIGIBLE = 1e-20  # a share of the mass

_DEVIATIONS = np.array([10, 4, 0, -4, -10])  # of a normal law, at which panels start
_FINE = 1e-24  # the normal density makes 1 / sqrt(t) of short waits
_NARROW = 1e-3  # a spread, relative to the distance covered, within which times in floats lose too many digits

_ROUNDING = 1e-13  # a claim that equals the surplus but for this share of it does not ruin
# Bisection finds kinks by itself. Naming them is faster only while they are few.
_MAX_KINKS, _MAX_KINK_LINES = 200, 6


class Leg(NamedTuple):
    """One term of the law of the surplus after a wait: from u it moves to side * u + direction * r > 0.

    The distance r has the measure `distances`, times `factor`. A side of -1 is the method of images.
    """

    distances: NumericMeasure
    side: int
    direction: int
    factor: Callable[[np.ndarray, np.ndarray], np.ndarray | float]  # of u and r


@dataclass(frozen=True)
class Drift:
    """A Brownian motion, or a straight line, in which each time t counts with the factor `weight(t)`."""

    speed: float
    variance: float  # per unit time
    weight: Function
    bisection: Bisection
    lifetime: float = np.inf  # of the weight: later times count for nothing

    def legs(self, wait: NumericMeasure) -> Iterator[Leg]:
        """The terms of the law of the surplus at the end of the wait, on the paths that have stayed above 0."""
        if isinstance(wait, TabulatedDensity):
            wait = replace(wait, high=min(wait.reach(NEGLIGIBLE), wait.low + self.lifetime))
        pace, forward = abs(self.speed), -1 if self.speed < 0 else 1
        if self.variance:
            # Going against the drift costs a factor, and the paths that touch 0 are those of the mirror image of u.
            distances, cost = self._free_distances(wait), 2 * pace / self.variance
            yield Leg(distances, 1, forward, lambda u, r: 1.0)
            yield Leg(distances, 1, -forward, lambda u, r: np.exp(-cost * r))
            yield Leg(distances, -1, 1, lambda u, r: -np.exp(-cost * (u if forward > 0 else np.maximum(r - u, 0))))
        elif pace:
            yield Leg(wait.scaled(pace), 1, forward, lambda u, r: self.weight(r / pace))
        else:
            mass = wait.integrals(self.bisection, lambda _, at: self.weight(at), np.empty((1, 0)))
            yield Leg(Atoms(np.zeros(1), mass), 1, 1, lambda u, r: 1.0)

    def reaches_zero(self, waits: Sequence[NumericMeasure], u: np.ndarray) -> np.ndarray:
        """The weighted chance of reaching 0 from each u > 0 before the wait ends."""

        def lasts(time: np.ndarray) -> np.ndarray:
            return self.weight(time) * sum(wait.tail(time) for wait in waits)

        if not self.variance:
            return lasts(u / -self.speed) if self.speed < 0 else np.zeros(len(u))

        def passage(rows: np.ndarray, logs: np.ndarray) -> np.ndarray:
            time = np.exp(logs)
            return lasts(time) * u[rows] * self._normal(u[rows] + self.speed * time, time)

        own = np.concatenate([[wait.reach(0.5), *wait.corners] for wait in waits])
        times, last = self._likely_times(u), max(wait.reach(NEGLIGIBLE) for wait in waits)
        edges = np.clip(np.hstack([times, np.tile([*own, last], (len(u), 1))]), times[:, :1], last)
        if (is_narrow := self._is_narrow(u) & (self.speed < 0)).any():
            edges[is_narrow] = last
        chances = self.bisection.integrals(passage, np.log(np.sort(edges)))
        if (near := u[is_narrow]).size:
            chances[is_narrow] = self._by_deviation(lambda rows, time: lasts(time) * near[rows] / time, near, own)
        return chances

    def _free_distances(self, wait: NumericMeasure) -> TabulatedDensity:
        """The density of the distance covered along the drift, if nothing stops the motion."""
        pace = abs(self.speed)

        def density(r: np.ndarray) -> np.ndarray:
            is_narrow, values = self._is_narrow(r) & isinstance(wait, TabulatedDensity), np.zeros(len(r))

            def at_time(rows: np.ndarray, time: np.ndarray) -> np.ndarray:
                return typical * self.weight(time) * self._normal(wide[rows] - pace * time, time)

            if (wide := r[~is_narrow]).size:
                values[~is_narrow] = wait.integrals(self.bisection, at_time, self._likely_times(wide), _FINE)
            if isinstance(wait, TabulatedDensity) and is_narrow.any():
                values[is_narrow] = self._by_deviation(
                    lambda _, time: typical * self.weight(time) * wait.density(time), r[is_narrow], wait.corners
                )
            return values / typical

        def distance(time: np.ndarray, deviations: np.ndarray | float) -> np.ndarray:
            return pace * time + deviations * np.sqrt(self.variance * time)

        short, typical = (float(distance(np.array(wait.reach(share)), 1)) for share in (0.9, 0.5))
        last = float(distance(np.array(wait.reach(NEGLIGIBLE)), _DEVIATIONS[0]))
        marks = distance(wait.corners[wait.corners > 0, None], _DEVIATIONS).ravel()
        table = self.bisection.table(density, geometric_edges(short / 4, last, marks), is_density=True)
        return TabulatedDensity(table, 0, last)

    def _is_narrow(self, distances: np.ndarray) -> np.ndarray:
        """Whether the time to cover each distance is nearly certain, so that it is a poor variable to integrate in."""
        return self.variance < _NARROW**2 * abs(self.speed) * distances

    def _by_deviation(self, function: RowIntegrand, distances: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """The integral over time of the function times each distance's density, with the normal score as variable."""
        pace, spread = abs(self.speed), np.sqrt(self.variance)

        def at_deviation(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
            root = np.sqrt((spread * z) ** 2 + 4 * pace * distances[rows])
            root_of_time = 2 * distances[rows] / (spread * z + root)
            return function(rows, root_of_time**2) * 2 * root_of_time / root * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

        marks = (distances[:, None] - pace * corners) / (spread * np.sqrt(corners))
        edges = np.hstack([np.tile(_DEVIATIONS, (len(distances), 1)), marks])
        return self.bisection.integrals(at_deviation, np.sort(np.clip(edges, _DEVIATIONS[-1], _DEVIATIONS[0])))

    def _likely_times(self, distances: np.ndarray) -> np.ndarray:
        """For each distance the ascending times at which it is so many deviations ahead of the drift."""
        r, ahead = distances[:, None], _DEVIATIONS * np.sqrt(self.variance)
        return (2 * r / (ahead + np.sqrt(ahead**2 + 4 * abs(self.speed) * r))) ** 2

    def _normal(self, deviation: np.ndarray, time: np.ndarray) -> np.ndarray:
        variance = self.variance * time
        return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@dataclass(frozen=True)
class FirstStepEquation:
    """The equation of E[exp(-delta T) penalty; T finite], in a process without parameters."""

    process: Process
    penalty: sp.Expr  # in x and y, for ruin by a claim
    oscillation: float  # the penalty for reaching 0 without one
    delta: float

    def speed(self, state: int) -> float:
        return (-1 if self.process.is_dual else 1) * number(self.process.states[state].premium)

    def variance(self, state: int) -> float:
        return 2 * number(self.process.states[state].diffusion)

    def reach(self, start: float) -> float:
        """A surplus that one step from `start` passes only with a negligible probability."""
        rises = [0.0]
        for term in self.process.terms:
            wait, claim = (max(piece.reach(NEGLIGIBLE) for piece in pieces_of(m)) for m in (term.wait, term.claim))
            speed, variance = max(self.speed(term.source), 0), self.variance(term.source)
            rises.append(speed * wait + 10 * np.sqrt(variance * wait) + self.process.is_dual * claim)
        return start + max(rises)

    @cached_property
    def kinks(self) -> np.ndarray:
        """Surpluses above 0 at which a solution bends: claims with a mass of their own, and the penalty's jumps."""
        pieces = [piece for term in self.process.terms for piece in pieces_of(term.claim)]
        atoms = [piece.corners for piece in pieces if isinstance(piece, Atoms) and not self.process.is_dual]
        jumps = [c / (a + b) for a, b, c in self._penalty_lines if a + b]
        kinks = np.unique(np.concatenate([jumps, *(each for each in atoms if len(each) <= _MAX_KINKS)]))
        return kinks[kinks > 0]

    @cached_property
    def lines(self) -> np.ndarray:
        """Rows (a, b, c) for the lines a surplus + b claim = c, across which the integrand is not smooth."""
        left = [0, *(self.kinks if len(self.kinks) <= _MAX_KINK_LINES else ())]
        return np.array(
            [(1, 0, 0), *((1, -1, each) for each in left if not self.process.is_dual), *self._penalty_lines]
        )

    @cached_property
    def _penalty_lines(self) -> np.ndarray:
        forms = [y - point for point in jumps_in(self.penalty, y)]
        forms += [x - point for point in jumps_in(self.penalty, x) if not point.has(y)]
        rows = ((f.diff(x) - f.diff(y), f.diff(y), -f.xreplace({x: 0, y: 0})) for f in forms)
        return np.array([row for row in rows if all(sp.S(item).is_number for item in row)], dtype=float)

    def right_side(
        self, state: int, u: np.ndarray, after: Sequence[Function], bisection: Bisection, power: int, pays: bool
    ) -> np.ndarray:
        """The right side at each u, with `after[j]` in place of m_j and a further factor t**power for the wait t.

        The penalty for ruin in this step is included only if `pays`.
        """
        speed, variance = self.speed(state), self.variance(state)
        lifetime = (5 * power - np.log(NEGLIGIBLE)) / self.delta if self.delta else np.inf
        drift = Drift(speed, variance, lambda time: time**power * np.exp(-self.delta * time), bisection, lifetime)
        # A surplus that can creep down is ruined at once from 0.
        moves = u > 0 if variance or speed < 0 else np.ones(len(u), dtype=bool)
        totals = np.where(moves, 0.0, self.oscillation * (pays and power == 0))
        if pays and self.oscillation:
            totals[moves] += self.oscillation * drift.reaches_zero(pieces_of(self.process.states[state].wait), u[moves])
        for term in self.process.terms_from(state):
            outcome = _Outcome(after[term.target], self.penalty if pays else sp.S.Zero, self.process.is_dual)
            # Only the product of a term's measures is a probability, but each integral is judged as if it were one.
            size = sum(piece.size for piece in pieces_of(term.claim))
            all_claims = [piece.scaled(1, 1 / size) for piece in pieces_of(term.claim)]
            for leg in (leg for wait in pieces_of(term.wait) for leg in drift.legs(wait.scaled(1, size))):
                for claims in all_claims:
                    totals[moves] += _double_integrals(outcome, self.lines, leg, claims, u[moves], bisection)
        return totals


@dataclass(frozen=True)
class _Outcome:
    """The value after a claim that meets a surplus: the solution at what is left, or the penalty if it ruins."""

    after: Function
    penalty: sp.Expr
    is_dual: bool

    def __call__(self, surplus: np.ndarray, claim: np.ndarray) -> np.ndarray:
        left = surplus + claim if self.is_dual else surplus - claim
        ruins, values = left < -_ROUNDING * claim, np.empty(left.shape)
        values[~ruins] = self.after(np.maximum(left[~ruins], 0))
        values[ruins] = evaluate(self.penalty, {x: surplus[ruins], y: -left[ruins]})
        return values


def _double_integrals(
    outcome: _Outcome, lines: np.ndarray, leg: Leg, claims: NumericMeasure, u: np.ndarray, bisection: Bisection
) -> np.ndarray:
    """For each u, the integral of the outcome over the distance r and the claim."""
    a, b, c = lines.T
    # The same lines, as slopes[0] * outer + slopes[1] * inner = levels. Atoms go outside, where they make no jumps.
    is_swapped = isinstance(leg.distances, Atoms) and isinstance(claims, TabulatedDensity)
    outer, inner = (leg.distances, claims) if is_swapped else (claims, leg.distances)
    order = slice(None, None, -1 if is_swapped else 1)
    slopes = (b, a * leg.direction)[order]
    levels = c - a * leg.side * u[:, None]

    def over_inner(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        owners, fixed = np.broadcast_to(rows, points.shape).ravel(), points.ravel()

        def value(pairs: np.ndarray, at: np.ndarray) -> np.ndarray:
            start, (claim, r) = u[owners[pairs]], (np.broadcast_to(fixed[pairs], at.shape), at)[order]
            surplus, values = leg.side * start + leg.direction * r, np.zeros(at.shape)
            factors = np.broadcast_to(leg.factor(start, r), at.shape)
            counts = (surplus >= 0) & (abs(factors) > NEGLIGIBLE)
            values[counts] = factors[counts] * outcome(surplus[counts], claim[counts])
            return values

        marks = (levels[owners] - slopes[0] * fixed[:, None]) / slopes[1]
        return inner.integrals(bisection, value, marks).reshape(points.shape)

    # The inner integral bends where two lines cross, or one meets an end of its range.
    i, j = np.triu_indices(len(lines), 1)
    crossings = levels[:, i] * slopes[1][j] - levels[:, j] * slopes[1][i]
    marks = [crossings / (slopes[0][i] * slopes[1][j] - slopes[0][j] * slopes[1][i])]
    marks += [
        (levels - slopes[1] * end) / slopes[0] for end in (inner.corners if isinstance(inner, TabulatedDensity) else ())
    ]
    return outer.integrals(bisection, over_inner, np.hstack(marks))
