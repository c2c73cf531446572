"""A process that rises steadily and falls by jumps on a lattice, as data."""

from typing import NamedTuple

import sympy as sp


class Jump(NamedTuple):
    """From one state to another after a wait, by a size with a measure on the lattice."""

    source: int
    target: int
    wait: sp.Expr  # its transform in s
    mass: sp.Expr  # of the sizes
    tail: sp.Expr  # the mass of the sizes above x


class LatticeJumps(NamedTuple):
    """Stands for the law of the time t at which the process, started at u, first falls below 0."""

    span: sp.Expr
    speed: sp.Expr
    rates: tuple[tuple[sp.Expr, ...], ...]  # by state: the negatives of its waits' poles, with repeats
    start: tuple[sp.Expr, ...]
    jumps: tuple[Jump, ...]
    is_cumulative: bool  # or the density, from the right
