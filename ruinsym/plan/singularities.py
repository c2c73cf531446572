"""What is known of a function before its Laplace transform is inverted: its kinks, its ripples and any lattice.

A function of two variables has an outer one, whose transform is inverted last, and an inner one. `slopes` are the
derivatives of a linear form in the outer variable and in the inner one.

`LatticeJumps` is a process that rises steadily and falls by jumps on a lattice, as data for a recursion in place of the
inversion.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..core.arithmetic import Arithmetic, Array
from ..core.kernel import Operation

_MAX_CELLS = 10**7  # floats cannot tell a finer lattice from none


class Kink(NamedTuple):
    """The function or a derivative may jump where `form` is a multiple of `span`, or just 0 if the span is oo."""

    form: sp.Expr
    span: sp.Expr
    slopes: tuple[sp.Expr, sp.Expr]


class Ripple(NamedTuple):
    """A law whose repeated convolutions enter the function, along a linear form with these slopes.

    The function oscillates at each frequency at which the modulus of the law's transform returns towards 1.
    """

    transform: sp.Expr  # in s
    size: sp.Expr  # of a typical draw
    span: sp.Expr  # of a lattice that holds the law's atoms and jumps; oo or NaN if there is none
    slopes: tuple[sp.Expr, sp.Expr]


class Roughness(NamedTuple):
    """The kinks and ripples of a function.

    If any `kinks` are listed then all are, and the function has no other feature narrower than `finest`.
    """

    kinks: tuple[Kink, ...] = ()
    ripples: tuple[Ripple, ...] = ()
    finest: sp.Expr = sp.oo
    drift: sp.Expr = sp.S.Zero  # the sharpest kinks lie where inner + drift * outer is constant


class Convergence(NamedTuple):
    """The real points at which a transform converges: where `matrix` is a regular M-matrix and `margins` are positive.

    They are expressions in s and in any outer node. The set is convex, and holds s = 0 with any positive node.
    """

    matrix: tuple[tuple[sp.Expr, ...], ...]
    margins: tuple[sp.Expr, ...]
    scale: sp.Expr  # a typical size of 1 / s
    is_heavy: bool  # a tail that the margins leave out needs s >= 0, unless it is cut off
    allows_negative_nodes: bool = False


class Span(Operation):
    """The span of the coarsest lattice that holds the arguments."""

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return arithmetic.array(
            lattice_span(np.array([arithmetic.floats(each).real.item() for each in operands], float))
        )


def lattice_span(points: np.ndarray) -> float:
    """The largest number of which all points are multiples, to rounding: inf if all are 0, NaN if there is none.

    >>> lattice_span(np.array([0, 0.75, 1.25])), lattice_span(np.array([1, np.pi]))
    (0.25, nan)
    """
    if not (largest := abs(points).max(initial=0)):
        return np.inf
    shares, cells = abs(points) / largest, 1
    while (is_off := abs(shares * cells - np.rint(shares * cells)) > 1e-15 * cells).any():
        fraction = Fraction(shares[is_off.argmax()] * cells).limit_denominator(_MAX_CELLS // cells)
        if fraction.denominator == 1:
            return np.nan
        cells *= fraction.denominator
    return float(largest / cells)


class Jump(NamedTuple):
    """A transition from one state to another: a wait with a rational transform, and then a fall by a lattice amount."""

    source: int
    target: int
    wait: sp.Expr  # its transform in s
    mass: sp.Expr  # of the sizes
    tail: sp.Expr  # the mass of the sizes above x


class LatticeJumps(NamedTuple):
    """The law of the time t at which the process first falls below 0, if it starts at u and rises at `speed`."""

    span: sp.Expr  # of the lattice
    speed: sp.Expr
    rates: tuple[tuple[sp.Expr, ...], ...]  # by state: the negatives of its waits' poles, with repeats
    start: tuple[sp.Expr, ...]  # the probabilities of the first state
    jumps: tuple[Jump, ...]
    is_cumulative: bool  # or the density, from the right
