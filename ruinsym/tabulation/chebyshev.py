"""The interpolation rule of one panel, shared by tabulation and quadrature."""

from collections.abc import Callable

import numpy as np

SIZE = 20

# Chebyshev points on [0, 1], cut to ten bits so that on a dyadic panel they are exact floats. The ends are among them,
# so no jump can hide between a panel's edge and its outermost point.
NODES = np.round(512 * (1 - np.cos(np.pi * np.arange(SIZE) / (SIZE - 1)))) / 1024


def _by_recurrence(first: np.ndarray, times_x: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The Chebyshev polynomials in rows. numpy.polynomial would add a tenth to the time of importing ruinsym."""
    rows = [first, times_x(first)]
    while len(rows) < SIZE:
        rows.append(2 * times_x(rows[-1]) - rows[-2])
    return np.array(rows)


TO_CHEBYSHEV = np.linalg.inv(_by_recurrence(np.ones(SIZE), lambda values: values * (2 * NODES - 1)))
TO_POWERS = _by_recurrence(np.eye(SIZE)[0], lambda coefficients: np.roll(coefficients, 1))
WEIGHTS = TO_CHEBYSHEV[:, ::2] @ (1 / (1 - np.arange(0, SIZE, 2) ** 2))  # they give the mean over the panel


def series(values: np.ndarray) -> np.ndarray:
    """The Chebyshev coefficients of each row of values; exact for a constant."""
    middle = values[:, SIZE // 2, None]
    coefficients = (values - middle) @ TO_CHEBYSHEV
    coefficients[:, :1] += middle
    return coefficients


def truncation(coefficients: np.ndarray) -> np.ndarray:
    """An estimate of the largest error of each series."""
    return np.abs(coefficients[:, -2:]).sum(axis=1)
