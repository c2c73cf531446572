"""How well a fitted law matches the losses."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import optional_module
from .likelihood import Erlangs, Groups
from .ruin_gap import COMMON, LOADING, RARE, RuinGap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.5, 0.9, 0.95, 0.99, 0.995, 0.999, 0.9999)
_POOR_GAP = 0.1  # above this relative gap in the ruin probability, the report warns
_MAX_MARKERS = 2000  # in a plot; more would only overlap


class Quantile(NamedTuple):
    level: float
    fitted: float
    observed: float


class Fit:
    """How well a law from `fit_claims` matches the losses. Printing it gives a report.

    Parameters
    ----------
    losses : ndarray
        The losses, in ascending order.
    mixture : Erlangs
        The fitted weights, shapes and means.

    Attributes
    ----------
    loglik, aic : float
        The log-likelihood, and Akaike's criterion with a weight, a shape and a rate for each component.
    ks : float
        The Kolmogorov-Smirnov distance: the largest difference between the fitted and the observed cdf.
    quantiles : tuple
        Triples (level, fitted, observed), as far into the tail as the sample reaches.
    ruin_gaps : dict
        For the levels 0.05 and 0.005, the largest relative difference from the losses' own ruin probability
        where that is above the level, with Poisson claims and a loading of 20%.
    count, components, phases : int
        The number of losses, the number of Erlang laws, and the sum of their shapes.

    Examples
    --------
    >>> import ruinsym as rs
    >>> fit = rs.fit_claims([1, 2, 2, 3, 4, 6], phases=1).fit
    >>> fit.count, fit.phases, round(fit.loglik, 2)
    (6, 1, -12.59)
    """

    def __init__(self, losses: np.ndarray, mixture: Erlangs) -> None:
        self._losses, self._mixture = losses, mixture
        self.count, self.components, self.phases = len(losses), len(mixture.shapes), int(mixture.shapes.sum())
        each_alone = Groups(np.array([np.ones(self.count), losses, np.log(losses)]), np.ones(self.count))
        self.loglik = float(mixture.memberships(each_alone)[1])
        self.aic = 2 * (3 * self.components - 1) - 2 * self.loglik
        excess = 1 - mixture.tail(losses) - np.arange(self.count) / self.count
        self.ks = float(max(excess.max(), 1 / self.count - excess.min()))
        levels = [level for level in _LEVELS if level == _LEVELS[0] or (1 - level) * self.count > 0.999]
        self.quantiles = tuple(Quantile(p, self._quantile(p), float(np.quantile(losses, p))) for p in levels)
        unit = losses.mean()
        gaps = RuinGap(losses / unit, size=4096)(mixture._replace(means=mixture.means / unit))
        self.ruin_gaps = dict(zip((COMMON, RARE), gaps))

    def _quantile(self, level: float) -> float:
        from scipy.optimize import brentq

        # By Markov's inequality the quantile lies below mean / (1 - level).
        top = np.log(2 * self._losses.mean() / (1 - level))
        return float(np.exp(brentq(lambda log: self._mixture.tail(np.exp(log)) - (1 - level), top - 1400, top)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the fitted and the observed P(X > x) on logarithmic axes. It needs Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import ruinsym as rs
        >>> ax = rs.fit_claims([1, 2, 2, 3, 4, 6], phases=1).fit.plot()  # doctest: +SKIP
        """
        if ax is None:
            ax = optional_module("matplotlib.pyplot", "plot").subplots()[1]
        ranks = np.unique(np.geomspace(1, self.count, _MAX_MARKERS).round().astype(int))
        ax.loglog(self._losses[-ranks], (ranks - 0.5) / self.count, ".", markersize=4, label="observed")
        amounts = np.geomspace(self._losses[0] / 1.5, 1.5 * self._losses[-1], 400)
        ax.loglog(amounts, self._mixture.tail(amounts), label=f"fitted, {self.phases} phases")
        ax.set(xlabel="loss x", ylabel="P(X > x)", ylim=(0.1 / self.count, 1.5))
        ax.legend()
        return ax

    def __repr__(self) -> str:
        gaps = ", ".join(f"{gap:.1%} down to {level}" for level, gap in self.ruin_gaps.items())
        lines = [
            f"Mixture of Erlangs for {self.count:,} losses (components: {self.components}, phases: {self.phases})",
            f"loglik = {self.loglik:.2f}, aic = {self.aic:.2f}, ks = {self.ks:.4f}",
            f"{'quantile':>8} {'fitted':>12} {'observed':>12}",
            *(f"{level:>8} {fitted:>12.6g} {observed:>12.6g}" for level, fitted, observed in self.quantiles),
            f"Ruin probability at a {LOADING:.0%} loading, against the losses' own: within {gaps}",
        ]
        if self.ruin_gaps[COMMON] > _POOR_GAP:
            lines.append("That is a poor match. Allow more phases, or use Empirical(losses).")
        return "\n".join(lines)
