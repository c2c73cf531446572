"""Maximum likelihood for mixtures of Erlang laws, by the EM algorithm on many starts at once."""

from typing import NamedTuple

import numpy as np

PHASE_COST = 0.5  # the log-likelihood that one more phase must gain

_MAX_GROUPS = 600  # more follow the losses more closely, and slow every round of EM


class Groups(NamedTuple):
    """Nearly equal losses taken together. An Erlang law's log-likelihood needs only these means of each group."""

    features: np.ndarray  # three rows: 1, the mean loss and the mean logarithm
    counts: np.ndarray

    @classmethod
    def of(cls, losses: np.ndarray, width: float) -> "Groups":
        """Ascending losses in groups of about this relative width."""
        logs = np.log(losses)
        width = max(width, (logs[-1] - logs[0]) / _MAX_GROUPS)
        _, firsts, counts = np.unique((logs - logs[0]) // width, return_index=True, return_counts=True)
        sums = np.array([counts, np.add.reduceat(losses, firsts), np.add.reduceat(logs, firsts)])
        return cls(sums / counts, counts)


class Erlangs(NamedTuple):
    """A mixture of Erlang laws. The last axis of each array is the component; a first one holds several mixtures."""

    weights: np.ndarray
    shapes: np.ndarray
    means: np.ndarray

    def row(self, index: int | np.ndarray) -> "Erlangs":
        return Erlangs(*(array[index] for array in self))

    def memberships(self, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
        """The E step: posterior probabilities with the axes (..., component, group), and the log-likelihoods."""
        from scipy.special import gammaln

        rates = self.shapes / self.means
        constants = np.log(self.weights) + self.shapes * np.log(rates) - gammaln(self.shapes)
        logs = np.einsum("f...,fg->...g", np.array([constants, -rates, self.shapes - 1]), groups.features)
        peaks = logs.max(axis=-2, keepdims=True)
        # The floor keeps every component alive, and the arithmetic clear of slow subnormal numbers.
        densities = np.exp(np.maximum(logs - peaks, -200))
        totals = densities.sum(axis=-2, keepdims=True)
        return densities / totals, (np.log(totals) + peaks)[..., 0, :] @ groups.counts

    def tail(self, at: np.ndarray) -> np.ndarray:
        """P(X > at) of one mixture."""
        from scipy.special import gammaincc

        return gammaincc(self.shapes, at[..., None] * self.shapes / self.means) @ self.weights

    def stop_loss(self, at: np.ndarray) -> np.ndarray:
        """E[max(X - at, 0)] of one mixture."""
        from scipy.special import gammaincc

        scaled = at[:, None] * self.shapes / self.means
        return gammaincc(self.shapes + 1, scaled) @ (self.weights * self.means) - at * self.tail(at)


def maximised(groups: Groups, memberships: np.ndarray, shapes: np.ndarray | int, rounds: int) -> Erlangs:
    """The mixtures after some rounds of EM, each of which keeps the sample's mean.

    `shapes` are held fixed; an integer in their place is a limit on their sum, and they are then chosen too.
    """
    weighted = (groups.features * groups.counts).T
    for _ in range(rounds):
        counts, totals, log_totals = np.moveaxis(memberships @ weighted, -1, 0)
        means = totals / counts
        spreads = np.log(means) - log_totals / counts
        chosen = shapes if isinstance(shapes, np.ndarray) else _best_shapes(counts, spreads, shapes)
        mixtures = Erlangs(counts / groups.counts.sum(), chosen, means)
        memberships = mixtures.memberships(groups)[0]
    return mixtures


def _best_shapes(counts: np.ndarray, spreads: np.ndarray, phases: int) -> np.ndarray:
    """The likeliest shapes that sum to at most `phases`. `spreads` is each component's log(mean) - mean(log).

    A component gains less from each further phase, so the best shapes take the largest gains of all components.
    """
    spare = phases - counts.shape[-1]
    shapes = np.arange(1, spare + 2)
    gains = counts[..., None] * ((shapes + 1) * np.log1p(1 / shapes) - 1 - spreads[..., None])
    first_refused = -np.partition(-gains.reshape(*counts.shape[:-1], -1), spare)[..., spare]
    return 1 + (gains > np.maximum(first_refused, PHASE_COST)[..., None, None]).sum(axis=-1)
