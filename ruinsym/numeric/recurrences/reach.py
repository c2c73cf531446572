"""After how many terms a plan's infinite sums may be cut. That number is their reach."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, TooLarge

MAX_REACH = 2**20
NO_MEAN = (
    "The penalty has no finite mean: it is not real and finite wherever ruin can happen, or it grows about as fast as "
    "the claims' tail falls. Cap it, or slow its growth."
)


class Cut(NamedTuple):
    """Where the sums were cut, and what that leaves out at each point."""

    reach: int
    remainders: np.ndarray  # what the terms beyond it are estimated to add to each value
    errors: np.ndarray  # of those estimates


def holds_the_mass(masses: np.ndarray) -> bool:
    """Whether the first masses of a law are nearly all of it; or most of it, and the rest follows on from them."""
    missing = 1 - masses.sum()
    follows_on = 1000 * masses[len(masses) // 2 :].sum() > missing
    return bool(missing < (1e-10 if not follows_on else 1e-9 if len(masses) < 2**10 else 1e-5))


def settled(
    run: Callable[[int], tuple[np.ndarray, bool]], first: int, farthest: int, tolerance: float, rounding: Any
) -> tuple[np.ndarray, Cut]:
    """Doubles the reach until the values settle. `run` gives them for a reach, and says whether that cut any sum.

    A value of 0 counts as settled only from the reach `farthest` on.
    """
    values, is_open = run(first)
    cut = Cut(first, np.zeros(len(values)), np.zeros(len(values)))
    change, growth = np.full(len(values), np.inf), 0
    while is_open and (cut.reach == first or cut.reach < MAX_REACH):
        try:
            longer = run(2 * cut.reach)[0]
        except TooLarge:
            if cut.reach == first:
                raise
            break
        step = np.where(longer == values, 0, longer - values)
        ratio, change = step.astype(float) / change, step.astype(float)
        growth = growth + 1 if ((ratio > 0.99) & (abs(change) > 1e-3 * abs(longer.astype(float)))).any() else 0
        # Under a tail that falls like a power, each doubling adds a fixed share of what the last one did.
        remainders = np.where((ratio > 0) & (ratio < 0.9), change * ratio / (1 - ratio), 0)
        errors = abs(step + remainders - cut.remainders) * np.where(ratio < 0.9, 1 + 1 / (1 - ratio), 100).clip(1)
        values, cut = longer, Cut(2 * cut.reach, remainders, np.where(step == 0, 0, errors))
        is_open = bool(np.any(cut.errors > max(0.2 * tolerance, 1e3 * rounding) * abs(values) + 1e-300))
        is_open |= cut.reach < farthest and not values.all()
    if is_open and growth > 2:
        raise ModelError(NO_MEAN)
    return values, cut
