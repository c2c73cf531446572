"""The search for the excess-of-loss retention that needs least capital."""

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..formula.formula import warn_of_certain_ruin
from ..formula.implicit import Least
from ..formula.solving import Solver

_ROUGH = 1e-3  # the accuracy of capitals in the first scan
_CLOSE = 1e-5  # and while the best retention is refined; a smaller saving does not count
_FAR = 8  # times the capital without cover: a retention that the surplus seldom gets near
_SMALLEST = 2**-10  # times the mean claim
_PRECISION = 2e-3  # of the retention; the capital is flat there, and so least to about its square


@dataclass(frozen=True)
class OptimalRetention:
    """The `retention` that needs least `capital`, and the `model` with that cover."""

    retention: float
    capital: float
    model: Any

    def __repr__(self) -> str:
        return f"OptimalRetention(retention={self.retention:.6g}, capital={self.capital:.6g})"

def optimal_retention(*a): pass
