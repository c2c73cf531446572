"""The types of public arguments."""

from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from sympy.stats.rv import RandomSymbol

    from .laws.base import Law

__all__ = ["ArrayLike", "ExprLike", "LawLike"]


class ScipyDistribution(Protocol):
    """A frozen distribution of scipy.stats, or one of its newer random variables."""

    def cdf(self, x: Any, /) -> Any: ...

    def support(self) -> Any: ...


ExprLike: TypeAlias = int | float | Fraction | Decimal | np.integer | np.floating | sp.Expr
"""A number or a SymPy expression. Strings are never parsed."""

LawLike: TypeAlias = "Law | ScipyDistribution | RandomSymbol"
"""A law of ruinsym, a frozen distribution of scipy.stats, or a random variable of sympy.stats."""
