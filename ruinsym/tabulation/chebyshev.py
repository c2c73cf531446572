"""Chebyshev interpolation on panels, and their bisection: the steps that tabulation and quadrature share.

Arrays have a row for each panel, and a column for each node or coefficient.
"""

import numpy as np
from numpy.polynomial import chebyshev

SIZE = 20  # nodes in a panel; more would need fewer panels, but lose digits in the change to powers

# Chebyshev points on [0, 1], cut to ten bits so that on a dyadic panel they are exact floats. The ends are among them,
# so no jump can hide between a panel's edge and its outermost point.
NODES = np.round(512 * (1 - np.cos(np.pi * np.arange(SIZE) / (SIZE - 1)))) / 1024


TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, SIZE - 1).T)  # from a row of values at the nodes
TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(np.eye(SIZE)[k]), (0, SIZE - 1 - k)) for k in range(SIZE)])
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


def bisected(is_open: np.ndarray, left: np.ndarray, right: np.ndarray, *inherited: np.ndarray) -> list[np.ndarray]:
    """The edges of the open panels' halves, all left halves first, and the entries that each takes from its parent."""
    left, right = left[is_open], right[is_open]
    middle = left + (right - left) / 2
    return [np.append(left, middle), np.append(middle, right), *(np.tile(each[is_open], 2) for each in inherited)]
