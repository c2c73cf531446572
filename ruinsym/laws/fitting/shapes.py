"""The choice of the components and their shapes. Weights and rates always maximise the likelihood, given the shapes.

Likelihood alone spends its phases on the many small losses, while ruin comes from the few large ones. So the search
first adds components by likelihood, and then moves phases between them until the ruin probability is right too.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .likelihood import PHASE_COST, Erlangs, Groups, maximised
from .ruin_gap import RuinGap

# These limits trade the quality of the fit against the time of the search.
_MAX_COMPONENTS = 12
_MAX_MOVES = 12
_STARTS = 3
_FINALISTS = 3  # of the candidates of one step, so many are run on to convergence
_TRIAL_ROUNDS, _FULL_ROUNDS = 20, 120
_NEW_SHAPES = (3, 8, 20)  # tried for a component that is split off one of the two with the largest means
_HARMLESS_GAP = 0.03  # a relative gap in the ruin probability that costs nothing in the score
_RARE_GAP_WEIGHT = 0.4  # the gap at rare ruin counts less, since it rests on few losses

_score = attrgetter("score")


class _Scored(NamedTuple):
    score: float
    mixture: Erlangs


def best_mixture(losses: np.ndarray, phases: int) -> Erlangs:
    """A mixture with at most so many phases, for ascending positive losses in units of their mean."""
    search = _ShapeSearch(losses, phases)
    starts = sorted(search.grown(), key=_score)[:_STARTS]
    mixture = min(map(search.improved, starts), key=_score).mixture
    fine = Groups.of(losses, width=0.002)
    return maximised(fine, mixture.memberships(fine)[0], mixture.shapes, rounds=4 * _FULL_ROUNDS)


class _ShapeSearch:
    def __init__(self, losses: np.ndarray, phases: int) -> None:
        self._groups, self._gap = Groups.of(losses, width=0.03), RuinGap(losses, size=384)
        self._phases, self._count = phases, len(losses)

    def grown(self) -> Iterator[_Scored]:
        """The likeliest mixtures found with 1, 2, ... components, each by splitting one of the previous."""
        starts, criteria = np.ones((1, 1, len(self._groups.counts))), []
        for _ in range(min(self._phases, _MAX_COMPONENTS)):
            trials = maximised(self._groups, starts, self._phases, 2 * _TRIAL_ROUNDS)
            finalists = trials.row(np.argsort(self._criterion(trials), kind="stable")[:_FINALISTS])
            finalists = maximised(self._groups, self._memberships(finalists), self._phases, _FULL_ROUNDS)
            mixture = finalists.row(int(self._criterion(finalists).argmin()))
            yield self._scored(mixture)
            criteria.append(self._criterion(mixture))
            if len(criteria) - np.argmin(criteria) > 3:
                return
            starts = np.array([start for start, _ in self._splits(mixture)])

    def improved(self, best: _Scored) -> _Scored:
        """The end of a descent that changes one shape, or splits or drops one component, at a time."""
        for _ in range(_MAX_MOVES):
            trials = sorted(self._neighbours(best.mixture), key=_score)[:_FINALISTS]
            finalists = [self._scored(self._converged(trial.mixture)) for trial in trials]
            if (found := min([best, *finalists], key=_score)).score > best.score - 0.1:
                break
            best = found
        return best

    def _neighbours(self, mixture: Erlangs) -> Iterator[_Scored]:
        memberships, shapes = self._memberships(mixture), mixture.shapes
        reshaped = [
            (memberships, self._within_limit(np.where(np.arange(len(shapes)) == index, new, shapes), index))
            for index, shape in enumerate(shapes)
            for new in sorted({shape + 1, 2 * shape, 4 * shape + 4, max(2 * shape // 3, 1)} - {shape})
        ]
        split = [
            (start, self._within_limit(np.append(shapes, shape), len(shapes)))
            for start, index in (self._splits(mixture) if len(shapes) < min(self._phases, _MAX_COMPONENTS) else ())
            for shape in (_NEW_SHAPES if mixture.means[index] >= np.sort(mixture.means)[-2:][0] else ())
        ]
        rests = (Erlangs(*(np.delete(array, index) for array in mixture)) for index in range(len(shapes)))
        dropped = [(self._memberships(rest), rest.shapes) for rest in rests if rest.shapes.size]
        for alike in filter(None, (reshaped, split, dropped)):
            starts, new_shapes = map(np.array, zip(*alike))
            trials = maximised(self._groups, starts, new_shapes, _TRIAL_ROUNDS)
            yield from (self._scored(trials.row(index)) for index in range(len(alike)))

    def _splits(self, mixture: Erlangs) -> Iterator[tuple[np.ndarray, int]]:
        """Memberships in which a new component takes the upper half of an old one, or only its far end."""
        memberships, amounts = self._memberships(mixture), self._groups.features[1]
        for index, shares in enumerate(memberships):
            for power, kept_below in ((0, 0.05), (2, 1e-9)):
                middle = np.average(amounts, weights=shares * self._groups.counts * amounts**power)
                taken = np.where(amounts > middle, 0.95, kept_below)
                start = np.vstack([memberships, shares * taken])
                start[index] *= 1 - taken
                yield start, index

    def _within_limit(self, shapes: np.ndarray, favoured: int) -> np.ndarray:
        """Phases beyond the limit come off the largest of the other shapes, while there is one above 1."""
        shapes = shapes.copy()
        while shapes.sum() > self._phases:
            others = np.where(np.arange(len(shapes)) == favoured, 0, shapes)
            shapes[others.argmax() if others.max() > 1 else favoured] -= 1
        return shapes

    def _converged(self, mixture: Erlangs) -> Erlangs:
        return maximised(self._groups, self._memberships(mixture), mixture.shapes, _FULL_ROUNDS)

    def _memberships(self, mixtures: Erlangs) -> np.ndarray:
        return mixtures.memberships(self._groups)[0]

    def _criterion(self, mixtures: Erlangs) -> np.ndarray:
        """Schwarz's criterion for the weights and rates, and a price for each phase."""
        size = mixtures.shapes.shape[-1] * math.log(self._count + 1) + PHASE_COST * mixtures.shapes.sum(axis=-1)
        return 2 * (size - mixtures.memberships(self._groups)[1])

    def _scored(self, mixture: Erlangs) -> _Scored:
        """The criterion, plus a price on the gap that grows with the sample as the likelihood does."""
        common, rare = self._gap(mixture)
        excess = max(common - _HARMLESS_GAP, 0) + _RARE_GAP_WEIGHT * max(rare - 2 * _HARMLESS_GAP, 0)
        return _Scored(float(self._criterion(mixture)) + max(self._count, 1000) * excess, mixture)
