"""The Poisson model with exponential claims that matches three moments of another."""

from functools import cached_property
from typing import Any

import sympy as sp

from ..core.value import Substitution
from ..errors import Unsupported
from ..laws import Exponential
from ..laws.checks import Boolean, required
from ..measures.rational import RationalMeasure
from ..process.normal_form import Process
from .continuous import ContinuousModel
from .one_state import CramerLundberg


def de_vylder(model: ContinuousModel) -> ContinuousModel:
    if model._declaration.is_dual:
        return de_vylder(model.dual()).dual()
    cumulants = sp.Tuple(*(_claims_cumulant(model._process, order) for order in (1, 2, 3)))
    # A moment with parameters may be finite under a condition only.
    cases = {each: each.args[0] for each in cumulants.atoms(sp.Piecewise) if each.args[-1].expr.is_infinite}
    first, second, third = cumulants.xreplace({each: finite.expr for each, finite in cases.items()})
    required(third != sp.oo, "de_vylder matches three moments, but the claims' third moment is infinite.")
    required(third != 0, "de_vylder matches the claims' moments, but this model has no claims.")
    # Exponential claims of this mean at this rate have the cumulants rate * k! * mean**k.
    mean = _tidied(third / (3 * second))
    rate = _tidied(second / (2 * mean**2))
    (state,) = model._declaration.states
    arguments = {"rate": rate, "claims": Exponential(rate=1 / mean), "volatility": state.volatility}
    arguments["premium"] = state.premium + _tidied(rate * mean - first)
    if not model.parameters:
        return CramerLundberg(**arguments)
    return _Matched(model, [finite.cond for finite in cases.values()], **arguments)


class _Matched(CramerLundberg):
    """Remembers the model that it matches, so that values of its parameters meet that model's checks."""

    _source: ContinuousModel
    _conditions: list[Boolean]

    def __init__(self, source: ContinuousModel, conditions: list[Boolean], **arguments: Any) -> None:
        vars(self).update(_source=source, _conditions=conditions)
        super().__init__(**arguments)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return self._source.parameters

    def replaced(self, substitution: Substitution) -> Any:
        return de_vylder(self._source.replaced(substitution))

    @property
    def _own_assumptions(self) -> list[Boolean]:
        return [*self._source.assumptions, *self._conditions]

    def __reduce__(self) -> tuple[Any, ...]:
        return de_vylder, (self._source,)

    def __repr__(self) -> str:
        return repr(CramerLundberg(**self.arguments))


def _claims_cumulant(process: Process, order: int) -> sp.Expr:
    """That cumulant of the total claims in one unit of time, which must be compound Poisson."""
    states, terms = process.states, process.terms
    poles = {term.wait.poles if isinstance(term.wait, RationalMeasure) else () for term in terms}
    if len(states) > 1 or len(poles) > 1 or [count for _, count in poles.pop()] != [1]:
        raise Unsupported(
            "de_vylder needs claims that arrive by one Poisson process, independently of their sizes. For this "
            "model use ruin_probability or its asymptotic(), or fit_claims for a closed form."
        )
    if any(term.claim.moment(order) in (sp.oo, -sp.oo) for term in terms):
        return sp.oo
    return sp.Add(*(term.wait.moment(0) * term.claim.moment(order) for term in terms)) / states[0].wait.moment(1)


def _tidied(value: sp.Expr) -> sp.Expr:
    return sp.factor_terms(sp.together(value)) if value.free_symbols else value


ContinuousModel._match_moments = de_vylder
