"""Arguments as laws. scipy.stats and sympy.stats are not imported unless the user's object comes from them."""

import sys
from collections.abc import Callable
from typing import Any

import sympy as sp

from ...errors import ModelError
from ...symbols import exact, x
from ..base import Law
from ..density import Density
from ..discrete import Discrete, Geometric, MassFunction
from ..erlang import Exponential
from ..parametric import Gamma, LogNormal, Lomax, Pareto, Uniform, Weibull
from .from_scipy import from_scipy, refuse_negative_support

# By the name of SymPy's class, in the order of its arguments.
_NATIVE: dict[str, Callable[..., Law]] = {
    "ExponentialDistribution": lambda rate: Exponential(rate=rate),
    "GammaDistribution": lambda shape, scale: Gamma(shape, scale=scale),
    "ChiSquaredDistribution": lambda freedom: Gamma(freedom / 2, scale=2),
    "LogNormalDistribution": lambda mu, sigma: LogNormal(mu=mu, sigma=sigma),
    "LomaxDistribution": lambda shape, scale: Lomax(shape=shape, scale=scale),
    "ParetoDistribution": lambda minimum, shape: Pareto(shape=shape, minimum=minimum),
    "WeibullDistribution": lambda scale, shape: Weibull(shape=shape, scale=scale),
    "UniformDistribution": Uniform,
    "GeometricDistribution": lambda p: Geometric(p=p),
}


def as_law(value: object, name: str) -> Law:
    """The argument called `name` as a law; sympy.stats variables and frozen scipy.stats distributions are converted."""
    if isinstance(value, Law):
        return value
    if isinstance(value, type) and issubclass(value, Law):
        raise ModelError(f"{name} is the class {value.__name__}, not a law. Call it with its parameters.")
    if (law := from_foreign(value, name)) is not None:
        return law
    raise ModelError(
        f"{name} must be a law, such as Exponential(rate=1), a sympy.stats variable or a frozen scipy.stats "
        f"distribution, but is {value!r}. For a density, use Density(pdf); for a fixed amount, Constant(value)."
    )


def from_foreign(value: object, name: str) -> Law | None:
    """The law of a frozen scipy.stats distribution or a sympy.stats variable, and None for anything else.

    >>> from scipy import stats
    >>> from_foreign(stats.pareto(3, loc=-2, scale=2), "claims")
    Lomax(shape=3, scale=2)
    """
    if any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__):
        return from_scipy(value, name)
    random = sys.modules.get("sympy.stats.rv")
    if random and isinstance(value, sp.Expr) and (variables := value.atoms(random.RandomSymbol)):
        return _from_sympy(value, variables, name)
    return None


def _from_sympy(value: sp.Expr, variables: set[sp.Expr], name: str) -> Law:
    variable, stand_in = next(iter(variables)), sp.Dummy()
    line = value.xreplace({variable: stand_in})
    slope, shift = line.diff(stand_in), line.xreplace({stand_in: sp.S.Zero})
    distribution: Any = getattr(variable.pspace, "distribution", None)
    is_simple = len(variables) == 1 and distribution is not None and not distribution.has(type(variable))
    if not is_simple or slope.has(stand_in) or not slope.is_positive:
        raise ModelError(
            f"{name} must be one sympy.stats variable with fixed parameters, at most scaled and shifted, but is "
            f"{value}. Give its density to Density instead."
        )
    slope, shift = exact(slope, name), exact(shift, name)
    if variable.pspace.is_Finite:
        masses = {slope * amount + shift: mass for amount, mass in distribution.dict.items()}
        for amount in masses:
            refuse_negative_support(amount, name)
        return Discrete(masses)
    # Floats become exact before SymPy computes with them.
    distribution = distribution.xreplace({number: exact(number, name) for number in distribution.atoms(sp.Float)})
    low, high = distribution.set.inf, distribution.set.sup
    if (kind := type(distribution).__name__) == "UniformDistribution":
        low, high = distribution.args
    refuse_negative_support(low if low == -sp.oo else slope * low + shift, name)
    if kind in _NATIVE and value == variable:
        return _NATIVE[kind](*distribution.args)
    pdf = distribution.pdf((x - shift) / slope)
    low, high = slope * low + shift, high if high == sp.oo else slope * high + shift
    if variable.pspace.is_Continuous:
        return Density(sp.Piecewise((pdf / slope, sp.And(low == 0 or x > low, high == sp.oo or x < high)), (0, True)))
    if slope != 1 or not low.is_integer:
        raise ModelError(f"{name} must take consecutive whole numbers, but is {value}. List its amounts in Discrete.")
    return MassFunction(pdf, low, high)
