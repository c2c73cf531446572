"""The search for the excess-of-loss retention that needs least capital."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .continuous import ContinuousModel

Capital = Callable[[float, float], float]  # at a retention, to a relative accuracy

_ROUGH = 1e-3  # the accuracy of capitals in the scan
_CLOSE = 1e-5  # and while the best retention is refined; a smaller saving does not count
_FAR = 8  # times the capital without cover: the surplus seldom gets near a larger retention
_LARGEST = 2**30  # times the mean claim
_SMALLEST = 2**-7  # times the mean claim or the least capital so far
_PRECISION = 2e-3  # of the retention; the capital is flat there, and so least to about its square


@dataclass(frozen=True)
class OptimalRetention:
    """The `retention` that needs least `capital`, and the `model` with that cover."""

    retention: float
    capital: float
    model: "ContinuousModel"

    def __repr__(self) -> str:
        return f"OptimalRetention(retention={self.retention:.6g}, capital={self.capital:.6g})"


def best_retention(capital: Capital, cedes: Callable[[float], bool], mean_claim: float) -> float:
    """inf for no cover, which wins a tie, and 0 for full cover. `cedes` says if a retention changes anything."""
    gross = capital(math.inf, _CLOSE)
    if gross == 0:
        return math.inf
    if (ceded := capital(0, _CLOSE)) == 0:
        return 0.0
    top = mean_claim
    while top < min(_FAR * gross, _LARGEST * mean_claim) and cedes(top):
        top *= 2
    scanned = _scan(capital, top, mean_claim, gross)
    best, candidates = min(scanned, key=scanned.__getitem__), {math.inf: gross * (1 - _CLOSE), 0.0: ceded}
    if scanned[best] < math.inf and (best > min(scanned) or scanned[best] < ceded):
        retention, least = _refined(capital, best, scanned[best])
        candidates[retention] = least
    return min(candidates, key=candidates.__getitem__)


def _scan(capital: Capital, retention: float, mean_claim: float, gross: float) -> dict[float, float]:
    """Capitals at retentions that halve, until ruin is certain or the capital is past its valley."""
    scanned, least = {}, math.inf
    while retention >= _SMALLEST * min(mean_claim, least):
        scanned[retention] = latest = capital(retention, _ROUGH)
        # A high retention can cost more than it saves, so a rise counts only after a saving.
        if least < math.inf and (latest == math.inf or least * (1 + 2 * _ROUGH) < min(latest, gross)) or latest == 0:
            break
        retention, least = retention / 2, min(least, latest)
    return scanned


def _refined(capital: Capital, start: float, at_start: float) -> tuple[float, float]:
    """The best retention within a factor of 2, and its capital."""
    from scipy.optimize import minimize_scalar

    if at_start == 0:
        return start, 0.0

    def retention(power: float) -> float:
        return float(f"{start * 2**power:.6g}")  # a short fraction keeps the derivation quick

    def merit(power: float) -> float:
        """Falls with the capital, and stays finite where ruin is certain. There it leads back to higher retentions."""
        needed = capital(retention(power), _CLOSE)
        return 1 - power if needed == math.inf else -at_start / (needed + _CLOSE * at_start)

    power = minimize_scalar(merit, bounds=(-1, 1), method="bounded", options={"xatol": _PRECISION}).x
    return retention(power), capital(retention(power), _CLOSE)
