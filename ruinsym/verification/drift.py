"""What becomes of the surplus during one wait: it reaches 0, or it is somewhere above when the wait ends."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .bisection import Bisection, RowIntegrand, geometric_edges
from .functions import Function
from .numeric_measures import Atoms, NumericMeasure, TabulatedDensity

NEGLIGIBLE = 1e-20  # a share of the mass

_DEVIATIONS = np.array([10, 4, 0, -4, -10])  # of a normal law, at which panels start
_FINE = 1e-24  # the normal density makes 1 / sqrt(t) of short waits
_NARROW = 1e-3  # a spread, relative to the distance covered, within which times in floats lose too many digits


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
