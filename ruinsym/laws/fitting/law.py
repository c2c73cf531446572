"""From losses to a law with exact weights and rates, and a report on how well it matches them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp

from ...errors import ModelError, optional_module
from ...symbols import exact
from ...typing import ArrayLike
from ..checks import ROWS_NAMED, read_losses, within_order
from ..discrete import Empirical
from ..mixture import Mixture
from ..phase_type import Erlang
from .search import COMMON, LOADING, RARE, Erlangs, Groups, RuinGap, best_mixture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_PHASES = 60  # a closed form has a term for each phase, and so many still fit into an Excel cell
MAX_PHASES = 300

_DIGITS = 5  # of the weights and scales: formulas stay short, and the rounding is far below the sampling error
_WIDEST_RANGE = 1e50  # the ratio of the largest loss to the smallest

_LEVELS = (0.5, 0.9, 0.95, 0.99, 0.995, 0.999, 0.9999)
_POOR_GAP = 0.1  # above this relative gap in the ruin probability, the report warns
_MAX_MARKERS = 2000  # in a plot; more would only overlap


def fit_claims(losses: ArrayLike, phases: int | None = None) -> Mixture:
    """Fit a mixture of Erlang laws to observed losses. Its transform is rational, so it gives closed forms.

    Each component has its own shape and rate, and the mixture has exactly the mean of the losses. The weights and
    rates maximise the likelihood. The shapes are chosen for the likelihood and for a ruin probability near that of
    the losses themselves.

    Parameters
    ----------
    losses : array_like
        One column of positive amounts. Their order does not matter.
    phases : int, optional
        The most that the shapes may sum to: 60 by default, and at most 300. A closed form has a term for each
        phase.

    Returns
    -------
    Mixture
        The fitted law. Its attribute ``fit`` reports on the match, and ``fit.plot()`` draws it.

    Examples
    --------
    >>> import ruinsym as rs
    >>> law = rs.fit_claims([1, 2, 2, 3, 4, 6])
    >>> law.mean(), law.fit.count
    (3, 6)
    >>> rs.fit_claims([1, 2, 2, 3, 4, 6], phases=1).pdf()
    exp(-x/3)/3
    """
    amounts = np.sort(_positive_losses(losses))
    mean = Empirical(amounts).mean()
    found = best_mixture(amounts / float(mean), _read_phases(phases))
    weights, laws = _rounded(found.row(np.argsort(found.means)), mean)
    law = Mixture(list(zip(weights, laws)))
    shapes, means = np.array([int(part.shape) for part in laws]), np.array([float(part.mean()) for part in laws])
    law._attach(Fit(amounts, Erlangs(np.array(weights, dtype=float), shapes, means)))
    return law


def _positive_losses(losses: Any) -> np.ndarray:
    amounts = read_losses(losses)
    if (zeros := np.flatnonzero(amounts == 0)).size:
        labels = losses.index if hasattr(losses, "iloc") else range(len(amounts))
        rows = ", ".join(str(labels[row]) for row in zeros[:ROWS_NAMED]) + (", ..." if zeros[ROWS_NAMED:].size else "")
        raise ModelError(
            f"losses must be positive for a fit, but are 0 in row{'s' if len(zeros) > 1 else ''} {rows}. Remove those "
            "claims, from the count of claims too, which leaves the surplus as it is; or use Empirical(losses)."
        )
    if amounts.max() / _WIDEST_RANGE > amounts.min():
        raise ModelError(
            f"losses range from {amounts.min():g} to {amounts.max():g}, but a fit takes a ratio of at most "
            f"{_WIDEST_RANGE:g}. Check whether one of those is a code for a missing value."
        )
    return amounts


def _read_phases(phases: Any) -> int:
    if phases is None:
        return DEFAULT_PHASES
    number = exact(phases, "phases")
    if not (number.is_Integer and number > 0):
        raise ModelError(f"phases must be None or one of the numbers 1, 2, 3, ..., but is {phases}.")
    within_order(int(number), "phases", MAX_PHASES)
    return int(number)


def _rounded(mixture: Erlangs, mean: sp.Expr) -> tuple[list[sp.Expr], list[Erlang]]:
    """Short decimals for the weights and for 1/rate. One of each absorbs the rounding, to keep the mass and mean."""
    shapes = mixture.shapes.tolist()
    weights = [_short(weight) for weight in mixture.weights]
    weights[mixture.weights.argmax()] += 1 - sum(weights)
    scales = [_short(scale) for scale in float(mean) * mixture.means / mixture.shapes]
    costliest = (mixture.weights * mixture.means).argmax()
    missing = mean - sum(weight * shape * scale for weight, shape, scale in zip(weights, shapes, scales))
    scales[costliest] += missing / (weights[costliest] * shapes[costliest])
    return weights, [Erlang(shape, rate=1 / scale) for shape, scale in zip(shapes, scales)]


def _short(value: float) -> sp.Expr:
    return sp.Rational(f"{value:.{_DIGITS}g}")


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
