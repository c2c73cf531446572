"""Transforms on the negative real axis, up to the rate at which a density decays.

A table ends where its density underflows. Near that rate, exp(-s x) gives weight to what lies beyond.
"""

from typing import TypeVar

import numpy as np
import sympy as sp

from ..core.arithmetic import Arithmetic, Array
from .densities import Atomic, BaseMeasure
from .integrals import Laplace

_TOLERANCE = 1e-9  # relative; where two fits of the tail give values further apart, the result is NaN

Expression = TypeVar("Expression", bound=sp.Basic)


class Continued(Laplace):
    """A `Laplace` integral at real points, with the fitted tail in place of what the table lacks."""

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        at, power, *settings = operands

        def transform(source: BaseMeasure, points: Array, origin: Array, low: Array, high: Array) -> Array:
            def up_to(end: Array) -> Array:
                return Laplace.of(source, *self.args[:5]).run(arithmetic, points, power, origin, low, end)

            shape = source.falloff()
            if isinstance(source, Atomic) or not shape.fits or high < np.inf or low >= shape.start:
                return up_to(high)
            rough = arithmetic.floats(points).real.astype(float)
            first, second = (fit.transform(rough, int(self.args[1]), float(origin)) for fit in shape.fits)
            values = up_to(arithmetic.array(shape.start)[()]) + arithmetic.array(first)
            is_sure = abs(first - second) <= _TOLERANCE * abs(arithmetic.floats(values))
            return np.where(is_sure, values, arithmetic.array(np.nan))

        return self._by_case(arithmetic, at, tuple(settings), transform)


def continued(expression: Expression) -> Expression:
    """An expression that is read at real points only, with the transforms of its tables continued."""
    return expression.xreplace({node: Continued(*node.args) for node in expression.atoms(Laplace)})
