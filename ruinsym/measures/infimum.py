"""The infimum of a ratio of two exponential polynomials."""

import numpy as np
import sympy as sp

from ..algebra.exp_terms import Terms
from ..core.arithmetic import EXTENDED, Arithmetic, Array
from ..errors import Unsupported
from ..symbols import t
from .integrals import Numerical

# Times, in units of 1 / the slowest rate. Up to 1e4 they are 0.6% apart; more would see narrower dips.
_GRID = np.concatenate([[0], np.geomspace(1e-6, 1e4, 4000), np.geomspace(1e4, 1e20, 200)])


class LeastRatio(Numerical):
    """The infimum over t >= 0 of a ratio of two sums of weight * t**power * exp(-rate t).

    It has four arguments for each term: the power, the rate, and the weights in the numerator and the denominator.
    """

    @classmethod
    def of(cls, numerator: Terms, denominator: Terms) -> sp.Expr:
        above, below = ({(power, rate): weight for weight, power, rate in terms} for terms in (numerator, denominator))
        rows = [(*key, above.get(key, sp.S.Zero), below.get(key, sp.S.Zero)) for key in above | below]
        return cls(*(entry for row in rows for entry in row))

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        table = EXTENDED.array(np.stack(np.broadcast_arrays(*map(arithmetic.array, operands)), -1))
        least = [_least(*row.reshape(-1, 4).T[:, :, None]) for row in table.reshape(-1, table.shape[-1])]
        return arithmetic.array(np.reshape(least, table.shape[:-1]))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        raise Unsupported(f"An infimum over time cannot be differentiated in {symbol}. Take a difference.")

    def as_integral(self) -> sp.Expr:
        shapes = [t**power * sp.exp(-rate * t) for power, rate in zip(self.args[::4], self.args[1::4])]
        above, below = (sp.Add(*(a * b for a, b in zip(self.args[first::4], shapes))) for first in (2, 3))
        return sp.Function("inf_t")(above / below)


def _least(powers: np.ndarray, rates: np.ndarray, above: np.ndarray, below: np.ndarray) -> float:
    """The best point of a grid, refined between its neighbours. Each argument is a column with a row for each term."""
    from scipy.optimize import minimize_scalar

    slowest = rates.real.min()

    def ratio(at: Array) -> np.ndarray:
        logs = powers.real * np.log(np.maximum(at, 1e-300)) - (rates - slowest) * at
        shapes = np.exp(logs - logs.real.max(0))
        ratios = (above * shapes).sum(0).real / (below * shapes).sum(0).real
        return np.where(np.isnan(ratios), np.inf, ratios)  # where the denominator touches 0, so does the numerator

    ratios = ratio(_GRID / slowest)
    if not np.isfinite(ratios).any():
        return np.nan
    around = _GRID[np.clip(ratios.argmin() + np.array([-1, 1]), 0, len(_GRID) - 1)]
    found = minimize_scalar(lambda at: ratio(at / slowest)[0], bounds=around, options={"xatol": 1e-12})
    return min(found.fun, ratios.min())
