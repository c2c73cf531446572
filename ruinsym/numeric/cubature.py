"""Values of an Integrate step, by double-exponential rules that are refined until two results agree."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
import sympy as sp

from ..algebra.indexed import PlanSymbol
from ..algebra.regions import EVERYWHERE
from ..core.kernel import evaluate
from ..core.precision import MAX_CANCELLATION, UNDERFLOW, Pending, to_tolerance
from ..errors import AccuracyError
from ..measures.overshoot import divergence
from ..plan.steps import Expand, Integrand, Integrate, Plan
from ..symbols import u
from ..tabulation.black_box import penalty_forms
from ..tabulation.growth import outgrows
from ..tabulation.landmarks import projected
from .double_exponential import ProductRule, Rule
from .evaluator import Evaluator
from .exp_sums.terms import Terms
from .points import Points

# By the number of variables; coarse where a finer rule costs a high power of it.
_FIRST_STEPS = (1, 1 / 32, 1 / 16, 1 / 6, 1 / 4)
_MAX_NODES = 2**17  # along one axis; more would take longer than a few seconds
_MAX_WIDENINGS = 5  # from 40 decay lengths to 625, just short of underflow
_NEGLIGIBLE = 1e-9  # of the integral; a smaller part that rises at an end may be rounding, and not divergence


class Integrator:
    """A plan whose last step is `Integrate`, at one parameter point."""

    def __init__(self, plan: Plan) -> None:
        *constants, step = plan.steps
        assert isinstance(step, Integrate)
        self.step, self._parts = step, {PlanSymbol(f"part{k}"): part for k, part in enumerate(step.parts)}
        densities = (Expand(name, "", part.density) for name, part in self._parts.items())
        self._evaluator = Evaluator(Plan((*constants, *densities), plan.preconditions))

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        """Flat values within the relative tolerance."""
        starts = points.flattened(evaluate(self.step.argument, points.variables))
        distinct, firsts, index = np.unique(starts, return_index=True, return_inverse=True)
        values = []
        with np.errstate(all="ignore"):
            for start, first in zip(distinct, firsts):
                place = points.chosen(first[None]).place
                values.append(to_tolerance(partial(self._ever_better, start, tolerance), 1, tolerance, place))
        return np.concatenate(values)[index]

    def _ever_better(self, start: float, tolerance: float, _: Pending) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The sum of the integrals at one value of u. Whichever has the largest error is refined next."""
        names = (name for name, part in self._parts.items() if start or not part.is_bounded)
        parts = [self._refinements(name, start, tolerance) for name in names]
        results = np.array([next(part) for part in parts]).reshape(-1, 3)
        while True:
            value, size, error = results.sum(0)
            is_cancelled = MAX_CANCELLATION * abs(value) < size and error < np.inf
            yield value[None], (error * MAX_CANCELLATION * abs(value) / size if is_cancelled else error)[None]
            if (better := next(parts[worst := results[:, 2].argmax()], None)) is None:
                return
            results[worst] = better

    def _refinements(self, name: PlanSymbol, start: float, tolerance: float) -> Iterator[tuple[float, float, float]]:
        """Ever better values of one integral, each with the integral of the absolute value and an error."""
        listed = (each.terms[name][EVERYWHERE] for each in self._evaluator.estimates())
        part, levels = self._parts[name], (terms for terms in listed if np.isfinite(terms.rates).all())
        if (terms := next(levels, None)) is None:
            raise AccuracyError("The terms of this formula's density did not settle.")
        rules, fixed = _first_rules(part, terms, start), {} if part.is_bounded else {u: start}
        self._refuse_growth(part.factor, rules, start)
        rules = self._with_forms(part.factor, rules)
        aim, before, widenings, growing = tolerance / 20, np.inf, 0, list[str]()
        while True:
            if (sums := ProductRule(terms, rules, fixed).sums(part.factor, self.step.subject)) is None:
                break
            value, size, noise, margins = sums
            if not noise <= aim * size + UNDERFLOW and (finer := next(levels, None)):
                terms = finer
                continue
            if not np.isfinite(size):
                growing = growing if widenings else ["amounts at which it is infinite"]
                break
            # Every other node makes a coarser rule, and the last node stands for what lies beyond it.
            gaps = [abs(signed[::2].sum() - signed[1::2].sum()) for signed, _ in margins]
            ends = np.reshape([sizes[[0, -1, 1, -2]] / rule.step for rule, (_, sizes) in zip(rules, margins)], (-1, 4))
            tails, rises = ends[:, :2], ends[:, :2] > ends[:, 2:]
            diverges = (rises & (tails > _NEGLIGIBLE * size)).any(1)
            growing = [f"the extremes of {rule.variable}" for rule in compress(rules, np.ravel(diverges))]
            is_short = (tails > aim * size) | ((rises | (size == 0)) & [False, True])
            if is_short.any() and widenings < _MAX_WIDENINGS:
                rules, widenings = [rule.widened(*which) for rule, which in zip(rules, is_short)], widenings + 1
                continue
            if growing:
                break
            yield value, size, (error := max(sum(gaps), abs(value - before) if rules else 0) + tails.sum() + noise)
            is_coarse = [gap >= max(gaps) / 30 for gap in gaps]
            factor = 4 ** (1 / max(sum(is_coarse), 2))
            rules = [replace(rule, step=rule.step / factor**coarse) for rule, coarse in zip(rules, is_coarse)]
            aim, before = min(aim, error / size / 20), value
            if not rules or max(rule.size for rule in rules) > _MAX_NODES:
                return
        if growing:
            raise divergence(self.step.subject, growing[0])
        if before == np.inf:
            yield 0, 0, np.inf

    def _refuse_growth(self, factor: sp.Expr, rules: list[Rule], start: float) -> None:
        """Raises if the factor outgrows the density along one half line, or along all at once."""
        infinite = [rule for rule in rules if not rule.is_bounded]
        for along in [*([rule] for rule in infinite), *[infinite] * (len(infinite) > 1)]:
            ray = {rule.variable: (rule.length / 2, rule.longest * (rule in along) / len(along)) for rule in rules}
            if outgrows(factor, ray | {u: (start, 0.0)}, lambda steps: -steps.floats(), 1.0):
                raise divergence(self.step.subject, f"the extremes of {along[0].variable}")

    def _with_forms(self, factor: sp.Expr, rules: list[Rule]) -> list[Rule]:
        """The rules, each with the forms that locate the jumps and peaks of the integral over the later variables."""
        if not rules:
            return rules
        forms, changed = penalty_forms(factor, *self._amounts, follows_curves=len(rules) <= 2), []
        for rule in reversed(rules):
            changed.append(replace(rule, forms=tuple(form for form in forms if form.expression.has(rule.variable))))
            forms = projected(forms, rule.variable)
        return changed[::-1]

    @cached_property
    def _amounts(self) -> tuple[float, float]:
        """A typical amount, and one that hardly any exceeds."""
        estimate = next(iter(self._evaluator.estimates()))
        rates = np.concatenate([abs(estimate.terms[name][EVERYWHERE].rates.real).ravel() for name in self._parts])
        rates = rates[rates > 1e-9 * np.nanmax(rates, initial=0)].astype(float)
        return (1 / np.sqrt(rates.min() * rates.max()), 256 / rates.min()) if rates.size else (1.0, np.inf)


def _first_rules(part: Integrand, terms: Terms, start: float) -> list[Rule]:
    """Coarse rules for an integrand's variables. On a half line they span the lengths on which its terms decay."""
    step = _FIRST_STEPS[len(part.variables)]
    rules = [Rule(part.variables[0], start, True, -2.7, 2.7, step)] if part.is_bounded else []
    for variable in part.variables[len(rules) :]:
        rates = -terms.rates[:, terms.variables.index(variable), 0].real
        high = np.log(40 * rates.max() / rates.min())  # 40 of the longest decay lengths, where exp(-40) is left
        rules.append(Rule(variable, 1 / rates.max(), False, -3, high, step, 1 / rates.min()))
    return rules
