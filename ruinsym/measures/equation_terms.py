"""Integrals against a measure in plain SymPy terms, for equations that people read."""

from collections.abc import Callable

import sympy as sp

from .base import Measure
from .integrals import as_integrals
from .rational import RationalMeasure

Integrand = Callable[[sp.Expr], sp.Expr]


def written_integral(
    measure: Measure, integrand: Integrand, variable: sp.Symbol, low: sp.Expr = sp.S.Zero, high: sp.Expr = sp.oo
) -> sp.Expr:
    """The integral over (low, high], and over an atom at 0 if `low` is 0.

    >>> x, b = sp.symbols("x b")
    >>> written_integral(RationalMeasure.from_poles([(sp.S(2), 1)]), sp.Function("m"), x, high=b)
    Integral(2*m(x)*exp(-2*x), (x, 0, b))
    """

    def at_atom(position: sp.Expr) -> sp.Expr:
        above = low == 0 or (position != 0 and position > low)
        below = high == sp.oo or position == 0 or position <= high
        return sp.Piecewise((integrand(position), sp.And(above, below)), (0, True))

    density = measure.density(variable)
    parts = [] if density == 0 else [sp.Integral(integrand(variable) * density, (variable, low, high))]
    if isinstance(measure, RationalMeasure):
        parts.append(measure.atom * at_atom(sp.S.Zero) if measure.atom != 0 else 0)
    elif measure.general().has_atoms:
        parts += [mass * at_atom(position) for position, mass in measure.general().atoms]
        parts += [
            part.weight * part.source.integral(at_atom(part.scale * variable), variable, part.low, part.high)
            for part in measure.general().parts
            if part.is_atomic
        ]
    return as_integrals(sp.Add(*parts))
