"""The equations that the Gerber-Shiu function of a continuous-time model satisfies."""

from collections.abc import Hashable
from typing import Any

import sympy as sp

from ..derive.defective_renewal import Renewal
from ..derive.integro_differential import integro_differential_equations
from ..errors import ModelError
from ..formula.renewal_equation import RenewalEquation
from ..laws.checks import nonnegative
from ..measures.unspecified import opened
from ..query.nodes import DerivedPlan
from ..symbols import exact, y
from .arguments import read_delta, read_penalty
from .base import Declared
from .recipes import both_penalties, derived, master_of


class EquationMethods(Declared):
    def integro_differential_equation(self, penalty: Any = 1, delta: Any = 0) -> dict[Hashable, sp.Eq]:
        """By state, the equation for u > 0 of the Gerber-Shiu function m, or of m_1, m_2, ... in the order of `states`.

        A delayed first step has the function m_d, under the key "delayed", or ("delayed", state) if there are several.
        Waits without a rational transform leave an integral equation.

        >>> import ruinsym as rs
        >>> model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
        >>> model.integro_differential_equation()["ordinary"]
        Eq(m(u) - 2*Derivative(m(u), u), Integral(m(u - x)*exp(-x), (x, 0, u)) + exp(-u))
        """
        nonnegative(delta := read_delta(delta), "delta")
        return integro_differential_equations(self._process, read_penalty(penalty), delta)

    def renewal_equation(self, penalty: Any = 1, delta: Any = 0, oscillation: Any = None) -> RenewalEquation:
        """m = weight * (the convolution of m and ladder_density) + forcing: those three Formulas, and `.equation`.

        With one state and no volatility, they describe the first drop below the initial surplus. In a delayed model the
        convolved m is the ordinary model's. With volatility or two states, they are those of Li, "Risk models with
        dependence and perturbation", Theorems 2.3 and 3.7: all starts share one density, which can be signed.

        >>> import ruinsym as rs
        >>> renewal = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2).renewal_equation()
        >>> round(float(renewal.weight), 12), round(renewal.ladder_density(0), 12), round(renewal.forcing(0), 12)
        (0.5, 1.0, 0.5)
        """
        penalty, delta = opened(read_penalty(penalty)), read_delta(delta)
        oscillation = None if oscillation is None else exact(oscillation, "oscillation")
        return RenewalEquation(
            self._ask(renewal_weight, delta=delta),
            self._ask(ladder_density, delta=delta),
            self._ask(renewal_forcing, penalty=penalty, delta=delta, oscillation=oscillation),
            is_delayed=self._started.has_entry,
        )


def renewal_weight(model: Declared, delta: sp.Expr) -> DerivedPlan:
    master = master_of(model._started, delta)
    return derived(master, Renewal(master).weight, r"\kappa_{\delta}", ())


def ladder_density(model: Declared, delta: sp.Expr) -> DerivedPlan:
    renewal = Renewal(master := master_of(model._started, delta))
    if (weight := renewal.weight) == 0:
        raise ModelError("This model has no claims, so it has no ladder heights and no renewal equation.")
    return derived(master, renewal.kernel() / weight, r"\eta_{\delta}", (y,), "Dividing by the mass leaves a density.")


def renewal_forcing(model: Declared, penalty: sp.Expr, delta: sp.Expr, oscillation: sp.Expr | None) -> DerivedPlan:
    master = master_of(model._started, delta)
    value = Renewal(master).forcing(both_penalties(master.process, penalty, oscillation))
    return derived(master, value, r"v_{\delta}", why="Each right root leaves a Dickson-Hipp operator on gamma.")
