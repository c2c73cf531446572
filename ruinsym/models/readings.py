"""Each quantity that `verify` knows, read as a Gerber-Shiu function or one of its moments in the ruin time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ..derive import at_ruin
from ..derive.gerber_shiu import Penalty
from ..errors import Unsupported
from ..formula.formula import Formula
from ..query.nodes import Query
from ..symbols import u, x, y
from ..verification import Candidate, Function, integrated, typical_claim
from . import recipes

VERIFIABLE = (
    "verify works on ruin and survival probabilities without a horizon, ruin_time_transform, ruin_time_moment, "
    "gerber_shiu with a penalty in x and y, and the joint, surplus, deficit and ruin_claim cdfs and closed-form "
    "densities, each as the model gives it or after subs of parameters. Check anything else with simulate."
)

# What each variable of a law at ruin stands for.
_CDFS = {
    at_ruin.joint_cdf: {x: x, y: y},
    at_ruin.surplus_cdf: {x: x},
    at_ruin.deficit_cdf: {y: y},
    at_ruin.ruin_claim_cdf: {x: x + y},
}
_DENSITIES = {
    at_ruin.joint_density: {x: x, y: y},
    at_ruin.surplus_density: {x: x},
    at_ruin.deficit_density: {y: y},
    at_ruin.ruin_claim_density: {x: x + y},
}
# Values of the variables in turn, in typical claims: the points of a cdf, and the far corners of a density's boxes.
_CORNERS = (("0.613", "0.859"), ("2.371", "0.431"))
_BOX = sp.Rational(3, 4)  # the near corner, as a share of the far one
_RAREST = 1e-200


def values_of(formula: Formula, fixed: Mapping[str, float] | None = None) -> Function:
    """The formula as a function of u that does not warn of certain ruin."""
    return lambda at: _values(formula, {"u": at, **(fixed or {})})


@dataclass(frozen=True)
class Reading:
    """`convert` turns the quantity's formula into E[T**order exp(-delta T) penalty; T finite]."""

    penalty: sp.Expr
    oscillation: sp.Expr | None
    delta: sp.Expr = sp.S.Zero
    order: int = 0
    convert: Callable[[Formula], Function] = values_of
    least_size: float = 0  # of the numbers in which the formula was computed

    def candidate(self, query: Query) -> Candidate:
        values = self.convert(Formula(query))
        if query.arguments.get("given_ruin"):
            cause = query.arguments.get("cause", "claim")
            mass = values_of(query.model._ask(recipes.ruin_time_transform, delta=self.delta, cause=cause))
            values = partial(times_mass, values, mass)
        return Candidate(values, query.derived.plan.inverts)


def readings_of(query: Query) -> list[Reading]:
    """One reading; or for a law at ruin, one for each of a few events."""
    recipe, given = query.recipe, query.arguments
    causes = Penalty.of_cause(given.get("cause"))
    if recipe is recipes.gerber_shiu:
        return [Reading(given["penalty"], given["oscillation"], given["delta"])]
    if recipe is recipes.ruin_time_transform:
        return [Reading(*causes, given["delta"])]
    if recipe is recipes.ruin_time_moment:
        if np.isinf(values_of(Formula(query))(np.ones(1))).any():
            raise Unsupported("This moment of the ruin time is infinite, so it has no residual.")
        return [Reading(*causes, order=given["order"])]
    if recipe is recipes.ruin_probability and given["horizon"] is None:
        return [Reading(*causes, convert=_complement, least_size=1) if given.get("survival") else Reading(*causes)]
    if recipe is recipes.distribution and given["law"] in _CDFS:
        return [_event(query, _CDFS[given["law"]], corner, is_density=False) for corner in _CORNERS]
    if recipe is recipes.distribution and given["law"] in _DENSITIES and _has_plain_densities(query):
        return [_event(query, _DENSITIES[given["law"]], corner, is_density=True) for corner in _CORNERS]
    raise Unsupported(VERIFIABLE)


def _has_plain_densities(query: Query) -> bool:
    """Whether they are cheap to integrate, and hold all the mass."""
    moves = all(state.premium != 0 or state.diffusion != 0 for state in query.model._started.states)
    return moves and not query.derived.plan.inverts


def _event(query: Query, forms: dict[sp.Symbol, sp.Expr], corner: tuple[str, ...], is_density: bool) -> Reading:
    """The penalty is the indicator of the amounts below a corner, or of a box there."""
    unit = sp.Rational(f"{typical_claim(query.model._started):.4g}")
    highs = {variable: unit * sp.Rational(share) for variable, share in zip(forms, corner)}
    conditions = [forms[variable] <= high for variable, high in highs.items()]
    convert = partial(values_of, fixed={variable.name: float(high) for variable, high in highs.items()})
    if is_density:
        conditions += [forms[variable] > _BOX * high for variable, high in highs.items()]
        convert = partial(_over_box, {each.name: (float(_BOX * high), float(high)) for each, high in highs.items()})
    indicator = sp.Piecewise((1, sp.And(*conditions)), (0, True))
    return Reading(indicator, sp.S.Zero, query.arguments["delta"], convert=convert)


def _over_box(box: dict[str, tuple[float, float]], density: Formula) -> Function:
    return integrated(lambda *at: _values(density, dict(zip([u.name, *box], at))), list(box.values()))


def _complement(formula: Formula) -> Function:
    return lambda at: 1 - values_of(formula)(at)


def times_mass(conditional: Function, mass: Function, at: np.ndarray) -> np.ndarray:
    """Where ruin is too rare for floats, its conditional law is not asked for."""
    masses, values = mass(at), np.zeros(len(at))
    matters = ~(masses < _RAREST)
    values[matters] = masses[matters] * conditional(at[matters])
    return values


def _values(formula: Formula, named: dict[str, Any]) -> np.ndarray:
    arrays = {variable: np.asarray(named[variable.name], dtype=float) for variable in formula.variables}
    return np.broadcast_to(formula._numbers(arrays, {})[0], np.broadcast_shapes(*map(np.shape, named.values())))
