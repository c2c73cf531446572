"""What the checks share: the points and the penalty that they use, and readers of ruinsym's formulas."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import Exponentials

Model = Any
Formula = Any

U = np.array([0.5, 1.0, 2.0, 5.0])  # surpluses, or other amounts of money
S = np.array([0.37, 0.9, 1.9])  # Laplace arguments, away from the poles of the typed formulas
DELTA = sp.Symbol("delta")

PENALTY = rs.y * sp.exp(-rs.x / 3)  # stands for a general w(x, y)
penalty = sp.lambdify((rs.x, rs.y), PENALTY)


def penalised(density: Exponentials) -> Exponentials:
    """The integral of PENALTY(u, x - u) density(x) over x > u, as a function of u."""
    return Exponentials(tuple((weight / rate**2, rate + 1 / 3) for weight, rate in density.terms))


def law(density: Exponentials) -> Any:
    """A mixture of exponential densities, declared to ruinsym."""
    parts = [(weight / rate, rs.Exponential(rate=rate)) for weight, rate in density.terms]
    return rs.Mixture(parts) if len(parts) > 1 else parts[0][1]


class Term(NamedTuple):
    """coefficient * u**power * wave(frequency * u) * exp(-decay * u), where the wave is "", "cos" or "sin"."""

    decay: float
    wave: str
    frequency: float
    power: int
    coefficient: float


def terms(formula: Formula) -> list[Term]:
    """The terms of a closed form in one variable, from the slowest decay to the fastest."""
    (variable,) = formula.variables
    coefficients: dict[tuple[float, str, float, int], float] = defaultdict(float)
    for term in sp.Add.make_args(sp.expand(formula.evalf(20))):
        coefficient, rest = term.as_independent(variable, as_Add=False)
        decay = -sum(float(factor.exp / variable) for factor in rest.atoms(sp.exp))
        waves = [(wave.func.__name__, float(wave.args[0] / variable)) for wave in rest.atoms(sp.cos, sp.sin)]
        wave, frequency = waves[0] if waves else ("", 0.0)
        coefficients[decay, wave, frequency, int(rest.as_powers_dict()[variable])] += float(coefficient)
    return [Term(*shape, coefficient) for shape, coefficient in sorted(coefficients.items())]


def coefficients(formula: Formula) -> list[float]:
    return [term.coefficient for term in terms(formula)]


def at_s(expression: Any, points: Iterable[float] = S) -> np.ndarray:
    """The values of an expression in the Laplace variable."""
    return np.array([complex(sp.sympify(expression, strict=True).evalf(20, subs={rs.s: s})) for s in points])
