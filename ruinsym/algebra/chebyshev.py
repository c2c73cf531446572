"""The interpolation rule of one panel, shared by tabulation and quadrature."""

import numpy as np
from numpy.polynomial import chebyshev

SIZE = 20

# Chebyshev points on [0, 1], cut to ten bits so that on a dyadic panel they are exact floats. The ends are among them,
# so no jump can hide between a panel's edge and its outermost point.
NODES = np.round(512 * (1 - np.cos(np.pi * np.arange(SIZE) / (SIZE - 1)))) / 1024

TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, SIZE - 1)).T
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, SIZE - 1 - k)) for k in range(SIZE)])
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
