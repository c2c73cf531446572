"""Many values of a costly, smooth function from a few."""

from collections.abc import Callable

import numpy as np

from ..points import Points

_DEGREE = 24


def interpolated(function: Callable[[Points], np.ndarray], points: Points, tolerance: float) -> np.ndarray | None:
    """Values within the relative tolerance, or None unless one variable varies and the logarithm is smooth in it."""
    from numpy.polynomial import Chebyshev

    varying = [variable for variable, values in points.flat.items() if np.ptp(values)]
    if len(varying) != 1 or points.size <= 2 * _DEGREE:
        return None
    at = points.flat[varying[0]]
    nodes = at.min() + np.ptp(at) * (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
    values = function(Points({**points.chosen(np.zeros(len(nodes), int)).flat, varying[0]: nodes}))
    if not (values * values[0] > 0).all():
        return None
    series = Chebyshev.fit(nodes, np.log(abs(values)), _DEGREE)
    if np.abs(series.coef[_DEGREE // 2 :]).max() > tolerance / 10:
        return None
    return np.sign(values[0]) * np.exp(series(at))
