"""A law's functions on NumPy arrays, to a relative 1e-10 even where their terms cancel or overflow."""

from typing import Literal

import numpy as np
import sympy as sp

from ..algebra.constants import generic_value, is_real
from ..core.arithmetic import DOUBLE, Arithmetic, Array, multiprecision
from ..core.double_double import WIDE, Wide
from ..core.kernel import kernel
from ..core.random_rounding import SHAKEN_FLOATS, SHAKEN_WIDE
from ..errors import AccuracyError
from ..measures.rational import RationalMeasure

Kind = Literal["pdf", "cdf", "sf"]

_TOLERANCE = 1e-11
_MAX_CANCELLATION = 1e3  # that a sum of floats is trusted with
_PRECISIONS = (30, 60, 120, 240, 480, 960)


def accurate_values(expression: sp.Expr, variable: sp.Symbol, points: np.ndarray) -> np.ndarray:
    """Complex values at a flat array of points, in whatever precision each of them needs."""
    summands = kernel(*sp.Add.make_args(expression))

    def run(arithmetic: Arithmetic, at: np.ndarray) -> tuple[Array, Array]:
        values = summands(arithmetic, {variable: arithmetic.array(at)})
        return np.broadcast_to(sum(values), at.shape), np.broadcast_to(sum(map(abs, values)), at.shape)

    def run_wide(arithmetic: Arithmetic, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = summands(arithmetic, {variable: arithmetic.array(at)})
        total, size = (Wide.of(sum(each)).broadcast(at.shape).floats() for each in (values, map(abs, values)))
        return total, size

    with np.errstate(all="ignore"):
        result, size = run(DOUBLE, points)
        result = result.astype(complex)
        pending = np.flatnonzero(~_is_settled(result, run(SHAKEN_FLOATS, points)[0], size))
        if pending.size and not points[pending].imag.any() and is_real(expression):
            (values, size), (other, _) = (run_wide(each, points[pending].real) for each in (WIDE, SHAKEN_WIDE))
            result[pending] = values
            pending = pending[~_is_settled(values, other, size * (WIDE.epsilon / DOUBLE.epsilon))]
        for digits in _PRECISIONS:
            if not pending.size:
                return result
            arithmetic = multiprecision(digits)
            total, size = run(arithmetic, points[pending])
            values, noise = total.astype(complex), (size * arithmetic.epsilon).astype(float)
            values[abs(values) <= 1e3 * noise] = 0
            agree = np.isclose(values, result[pending], rtol=_TOLERANCE, atol=0)
            result[pending] = values
            pending = pending[~(agree & (noise <= _TOLERANCE * abs(values)))]
    if pending.size:
        raise AccuracyError(f"The law could not be evaluated at {points[pending[0]]}, even with {digits} digits.")
    return result


def _is_settled(values: np.ndarray, shaken: np.ndarray, size: np.ndarray) -> np.ndarray:
    agree = abs(values - shaken) <= _TOLERANCE * abs(values)
    return agree & (size <= _MAX_CANCELLATION * abs(values)) & np.isfinite(values)


def gamma_sum(measure: RationalMeasure, kind: Kind, points: np.ndarray) -> np.ndarray:
    """The function as a weighted sum of gamma laws' at positive points; NaN where floats cannot give it."""
    from scipy import special

    if not all(is_real(rate) for rate, _ in measure.poles):
        return np.full(points.shape, np.nan)
    total = np.full(points.shape, float(measure.atom) if kind == "cdf" else 0.0)
    size = abs(total)
    with np.errstate(all="ignore"):
        for weight, power, exact_rate in measure.terms:
            rate = generic_value(exact_rate).real
            mass = float((generic_value(weight) * generic_value(sp.factorial(power)) / rate ** (power + 1)).real)
            scaled = float(rate) * points
            if kind == "pdf":
                part = float(rate) * np.exp(special.xlogy(power, scaled) - scaled - special.gammaln(power + 1))
            else:
                part = (special.gammainc if kind == "cdf" else special.gammaincc)(power + 1, scaled)
            total, size = total + mass * part, size + abs(mass) * part
        return np.where(np.isfinite(size) & (size <= _MAX_CANCELLATION * abs(total)), total, np.nan)
