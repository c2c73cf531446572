"""Linear algebra on NumPy arrays of `Fraction` or `Decimal`, which is many times quicker than mpmath's."""

import math
from decimal import Decimal, getcontext
from fractions import Fraction

import numpy as np

from .estimate import OutOfReach


def exact(number: object) -> Fraction:
    """A float stands for the decimal that it prints as."""
    return number if isinstance(number, Fraction) else Fraction(str(number))


def _decimal(number: object) -> Decimal:
    if isinstance(number, Decimal):
        return number
    fraction = exact(number)
    return Decimal(fraction.numerator) / fraction.denominator


fractions = np.vectorize(exact, otypes=[object])
decimals = np.frompyfunc(_decimal, 1, 1)


def identity(size: int) -> np.ndarray:
    return np.eye(size, dtype=int).astype(object)


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    size = len(matrix)
    rows = np.column_stack([matrix, right])
    for i in range(size):
        pivot = i + np.argmax(abs(rows[i:, i]))
        rows[[i, pivot]] = rows[[pivot, i]]
        used, below = i + np.flatnonzero(rows[i, i:]), i + 1 + np.flatnonzero(rows[i + 1 :, i])
        rows[i, used] /= rows[i, i]
        rows[np.ix_(below, used)] -= np.outer(rows[below, i], rows[i, used])
    for i in reversed(range(size)):
        above = np.flatnonzero(rows[:i, i])
        rows[above, size:] -= np.outer(rows[above, i], rows[i, size:])
    return rows[:, size:].reshape(right.shape)


def norm(matrix: np.ndarray) -> Decimal:
    return abs(matrix).sum(axis=1).max()


def exponential(matrix: np.ndarray) -> np.ndarray:
    """By a Taylor series and squaring. It keeps about 40 digits or more."""
    digits = min(getcontext().prec, 90)
    halvings = 12 + max(0, math.ceil(math.log2(float(norm(matrix)) + 1e-300)))
    small, result = matrix / Decimal(2) ** halvings, identity(len(matrix))
    for order in range(digits // 6, 0, -1):
        result = identity(len(matrix)) + small @ result / order
    for _ in range(halvings):
        result = result @ result
    return result


def sign(matrix: np.ndarray) -> np.ndarray:
    """The matrix with the same eigenvectors and the signs of the eigenvalues' real parts, by Newton's iteration."""
    change, goal = Decimal(1), Decimal(10) ** -(getcontext().prec // 3)
    for _ in range(200):
        inverse = solve(matrix, identity(len(matrix)))
        scale = (norm(inverse) / norm(matrix)).sqrt() if change > Decimal("0.01") else Decimal(1)
        before, matrix = matrix * scale, (matrix * scale + inverse / scale) / 2
        if change < goal:
            return matrix
        change = norm(matrix - before) / norm(matrix)
    raise OutOfReach("the sign iteration did not converge")
