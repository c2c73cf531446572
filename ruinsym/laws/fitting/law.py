"""From losses to a law with exact weights and rates."""

from typing import Any

import numpy as np
import sympy as sp

from ...errors import ModelError
from ...symbols import exact
from ...typing import ArrayLike
from ..checks import within_order
from ..discrete import Empirical
from ..erlang import Erlang
from ..losses import ROWS_NAMED, read_losses
from ..mixture import Mixture
from .likelihood import Erlangs
from .report import Fit
from .shapes import best_mixture

DEFAULT_PHASES = 60  # a closed form has a term for each phase, and so many still fit into an Excel cell
MAX_PHASES = 300

_DIGITS = 5  # of the weights and scales: formulas stay short, and the rounding is far below the sampling error
_WIDEST_RANGE = 1e50  # the ratio of the largest loss to the smallest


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
