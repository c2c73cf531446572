"""A process that rises steadily and falls by jumps on a lattice, as data for a recursion in place of an inversion."""

from typing import NamedTuple

import sympy as sp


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
