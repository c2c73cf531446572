"""Many values of a costly, smooth function from a few."""

from collections.abc import Callable

import numpy as np

from ...errors import AccuracyError
from ..points import Points

_DEGREE = 24  # of the series; its upper half measures the error


def interpolated(
    function: Callable[[Points, float], np.ndarray], points: Points, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Values and their errors, from a Chebyshev series for the logarithm of `function(points, tolerance)`.

    The errors are infinite unless there are many points along one variable, and the function keeps its sign.
    """
    from numpy.polynomial import Chebyshev

    unknown = np.zeros(points.size), np.full(points.size, np.inf)
    varying = [variable for variable, values in points.flat.items() if np.ptp(values)]
    if len(varying) != 1 or points.size <= 2 * _DEGREE:
        return unknown
    at = points.flat[varying[0]]
    nodes = at.min() + np.ptp(at) * (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
    try:
        values = function(Points({**points.chosen(np.zeros(len(nodes), int)).flat, varying[0]: nodes}), tolerance / 4)
    except AccuracyError:
        return unknown
    if not (values * values[0] > 0).all():
        return unknown
    series = Chebyshev.fit(nodes, np.log(abs(values)), _DEGREE)
    sizes = np.exp(series(at))
    return np.sign(values[0]) * sizes, 10 * np.abs(series.coef[_DEGREE // 2 :]).max() * sizes
