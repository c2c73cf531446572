"""A table's transform near 0 to many digits, at little more than the cost of floats.

The far tail of an inverse transform hides behind the Taylor polynomial of the transform at 0. So only that polynomial
needs many digits. What remains is s**k times the transform of the k-fold integrated tail, for which floats will do.
"""

from functools import cached_property

import numpy as np

from ..arithmetic import EXTENDED, Array
from .panels import Panels

MOST_DIGITS = 44  # an arithmetic with more digits gets the exact transform, which is a hundred times slower
_ORDERS = 7


class Remainders:
    """The same measure in many digits and in extended floats."""

    def __init__(self, precise: Panels, rough: Panels) -> None:
        self.arithmetic, self._precise, self._tails = precise.arithmetic, precise, [rough]

    @cached_property
    def _moments(self) -> Array:
        return self._precise.scaled_moments(_ORDERS)

    def transform(self, at: Array) -> Array:
        points, result = EXTENDED.array(at), at * 0
        if (is_zero := points == 0).any():
            result[is_zero] = self._precise.transform(at[is_zero])
            if not is_zero.all():
                result[~is_zero] = self.transform(at[~is_zero])
            return result
        with np.errstate(all="ignore"):
            sizes = np.log(abs(EXTENDED.array(self._moments))) + np.arange(_ORDERS) * np.log(abs(points))[:, None]
        orders = sizes.argmin(1)
        for order in np.unique(orders):
            while len(self._tails) <= order:
                self._tails.append(self._tails[-1].integrated_tail())
            chosen = orders == order
            value, factor = self.arithmetic.array(self._tails[order].transform(points[chosen])), -at[chosen]
            for moment in self._moments[:order][::-1]:
                value = value * factor + moment
            result[chosen] = value
        return result
