"""What every signed measure on [0, oo) can do, whatever its representation."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import sympy as sp

if TYPE_CHECKING:
    from .general import GeneralMeasure


class Measure(ABC):
    """An immutable, hashable, picklable signed measure with exact SymPy content.

    Operations return a `RationalMeasure` wherever the result has a rational transform, else a `GeneralMeasure`.
    """

    @abstractmethod
    def transform(self, at: sp.Expr) -> sp.Expr:
        """The integral of exp(-at x), as an expression that a kernel can run at complex `at`."""

    @abstractmethod
    def moment(self, order: int) -> sp.Expr:
        """The integral of x**order: the mass for order 0, and oo where it diverges."""

    @abstractmethod
    def density(self, at: sp.Expr) -> sp.Expr:
        """The density of the continuous part, for `at` >= 0."""

    @abstractmethod
    def tail(self, at: sp.Expr, closed: bool = False) -> sp.Expr:
        """The mass of (at, oo), or of [at, oo) if `closed`, for `at` >= 0."""

    @abstractmethod
    def tail_measure(self) -> "Measure":
        """The measure whose density is this one's tail."""

    @abstractmethod
    def shifted(self, elapsed: sp.Expr) -> "Measure":
        """The part above `elapsed`, moved left by that much."""

    @property
    @abstractmethod
    def is_zero(self) -> bool:
        """Whether it is known to vanish."""

    @property
    @abstractmethod
    def decay(self) -> sp.Expr:
        """The supremum of the r with a finite integral of exp(r x): 0 for a heavy tail, oo for bounded support."""

    @abstractmethod
    def times(self, factor: sp.Expr) -> "Measure":
        """The measure multiplied by an expression in x, such as a constant or another law's cdf."""

    @abstractmethod
    def plus(self, other: "Measure") -> "Measure":
        """The sum of two measures."""

    @abstractmethod
    def distorted(self, polynomial: sp.Poly) -> "Measure":
        """d[P(F)], for the cdf F of a probability measure and a polynomial P with P(0) = 0."""

    @abstractmethod
    def scaled(self, factor: sp.Expr) -> "Measure":
        """The image under x -> factor * x."""

    @abstractmethod
    def general(self) -> "GeneralMeasure":
        """The same measure as pieces of density and atoms, which forgets that its transform may be rational."""
