"""Sums of terms in hardware floats, in real arithmetic."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .terms import Terms

SMALLEST = 5e-324  # positive float


class FloatTerms:
    """Terms as amplitude * exp(decay . variables) * cos(frequency . variables + phase), times powers."""

    def __init__(self, terms: "Terms") -> None:
        self.terms, self.oscillates = terms, bool(terms.rates.imag.any())
        self.amplitudes = abs(terms.coefficients) if self.oscillates else terms.coefficients.real.copy()
        self.decays = terms.rates.real.copy()
        if self.oscillates:
            self.half_frequencies, self.half_phases = terms.rates.imag / 2, np.angle(terms.coefficients) / 2
        self.powered = np.flatnonzero(terms.powers.any(0)).tolist()
        self.is_batch = terms.coefficients.shape[1] > 1
        self._subsets: dict[int, FloatTerms] = {}

    def significant(self, values: np.ndarray) -> "FloatTerms":
        """Without the terms that are lost in rounding at all these points."""
        if self._lifetimes is None or len(values[0]) < 16:
            return self
        alive = self._lifetimes > values[0].min()
        if (count := int(alive.sum())) not in self._subsets:
            self._subsets[count] = FloatTerms(self.terms.chosen(alive))
        return self._subsets[count]

    def summed(self, values: np.ndarray, columns: Any = None, bounded: bool = False) -> list[np.ndarray]:
        """The sum at points with one row for each variable; if `bounded`, also a bound on its error.

        In a batch, `columns` gives each point's parameter point.
        """
        envelopes = self._linear(self.decays, values, columns)
        np.exp(envelopes, out=envelopes)
        for place in self.powered:
            powers, index = np.unique(self.terms.powers[:, place], return_inverse=True)
            envelopes *= (values[place] ** powers[:, None])[index]
        waves = envelopes
        if self.oscillates:
            # NumPy's tangent is several times faster than its cosine, which is 2 / (1 + tan(half)**2) - 1.
            waves = self._linear(self.half_frequencies, values, columns)
            waves += self.half_phases[:, columns] if self.is_batch else self.half_phases
            np.square(np.tan(waves, out=waves), out=waves)
            waves += 1
            np.divide(2, waves, out=waves)
            waves -= 1
            waves *= envelopes
        total = self._weighted(self.amplitudes, waves, columns)
        return [total, self._error(values, envelopes, columns)] if bounded else [total]

    def _error(self, values: np.ndarray, envelopes: np.ndarray, columns: Any) -> np.ndarray:
        weights, floor = self._error_weights
        if self.is_batch:
            rows = np.einsum("tep,tp->ep", weights[..., columns], envelopes)
        else:
            rows = weights[..., 0].T @ envelopes
        for place in self.powered:
            floor = floor * np.maximum(values[place], 1) ** self.terms.powers[:, place].max()
        return rows[0] + (rows[1:] * values).sum(0) + floor

    @cached_property
    def _error_weights(self) -> tuple[np.ndarray, float]:
        """Of each envelope: alone, and times each variable. Then what envelopes that underflow may hide."""
        terms, sizes = self.terms, abs(self.amplitudes)
        assert terms.coefficient_errors is not None and terms.rate_errors is not None
        weights = np.concatenate([terms.coefficient_errors[:, None], sizes[:, None] * terms.rate_errors], 1)
        return weights, SMALLEST * float(1 + sizes[np.isfinite(sizes)].sum())

    def _linear(self, slopes: np.ndarray, values: np.ndarray, columns: Any) -> np.ndarray:
        if self.is_batch:
            return (slopes[..., columns] * values).sum(1)
        return slopes[:, 0] * values if len(values) == 1 else slopes[..., 0] @ values

    def _weighted(self, weights: np.ndarray, shapes: np.ndarray, columns: Any) -> np.ndarray:
        return np.einsum("tp,tp->p", weights[:, columns], shapes) if self.is_batch else weights[:, 0] @ shapes

    @cached_property
    def _lifetimes(self) -> np.ndarray | None:
        """For a plain sum of exponentials: from where on each term is lost in the rounding of the slowest."""
        terms = self.terms
        if terms.rates.shape[1:] != (1, 1) or self.powered or len(self.amplitudes) < 4:
            return None
        decays, sizes = self.decays[:, 0, 0], abs(self.amplitudes[:, 0])
        errors = 0 if terms.coefficient_errors is None else terms.coefficient_errors[:, 0]
        slowest = decays.argmax()
        if not (decays < decays[slowest]).any():
            return None
        negligible = sizes[slowest] * np.finfo(sizes.dtype).eps / len(sizes)
        with np.errstate(all="ignore"):
            lifetimes = np.log((sizes + errors) / negligible) / (decays[slowest] - decays)
        return np.where(decays < decays[slowest], np.nan_to_num(lifetimes, nan=np.inf), np.inf)
