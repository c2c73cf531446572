"""Densities that hold DiracDelta terms, each of which is an atom."""

import sympy as sp

from ..errors import ModelError, Unsupported
from ..symbols import x
from .base import Measure
from .general import GeneralMeasure
from .rational import UNIT_MASS, measure_of_density
from .restricted import Atom


def split_atoms(density: sp.Expr, variable: sp.Symbol = x) -> tuple[sp.Expr, list[Atom]]:
    """The density without its DiracDelta terms, and those as atoms.

    >>> split_atoms(sp.exp(-x) / 2 + x * sp.DiracDelta(4 * x - 8))
    (exp(-x)/2, [Atom(position=2, mass=1/2)])
    """
    impulses = sorted((each for each in density.atoms(sp.DiracDelta) if each.has(variable)), key=sp.default_sort_key)
    names = {impulse: sp.Dummy() for impulse in impulses}
    linear, atoms = density.xreplace(names), []
    for impulse, name in names.items():
        slope, weight = impulse.args[0].diff(variable), linear.diff(name)
        if slope.has(variable) or slope == 0 or any(impulse.args[1:]) or weight.has(*names.values()):
            raise Unsupported(
                f"An atom must be a term weight * DiracDelta({variable} - position), but the term with {impulse} has "
                "another form. Write each atom as a term of its own."
            )
        position = -impulse.args[0].xreplace({variable: sp.S.Zero}) / slope
        if position.is_negative:
            raise ModelError(f"{impulse} is an atom at {position}, but waits and claims cannot be negative.")
        if (mass := weight.xreplace({variable: position}) / abs(slope)).has(sp.nan, sp.zoo, sp.oo):
            raise ModelError(f"The factor of {impulse} has no finite value at {position}, so that atom has no mass.")
        atoms.append(Atom(position, mass))
    return linear.xreplace(dict.fromkeys(names.values(), sp.S.Zero)), atoms


def measure_with_atoms(density: sp.Expr) -> Measure:
    """The measure of a density in x. An atom at 0 keeps a rational transform rational."""
    continuous, atoms = split_atoms(density)
    measure = measure_of_density(continuous)
    for atom in atoms:
        is_at_zero = atom.position == 0
        measure = measure.plus(UNIT_MASS.times(atom.mass) if is_at_zero else GeneralMeasure(atoms=[atom]))
    return measure
