"""Evaluates a plan that ends in integrals, by double-exponential rules that are refined until two results agree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from math import prod

import numpy as np
import sympy as sp

from ..algebra.families import Quantity
from ..algebra.quadrature import divergence
from ..algebra.regions import EVERYWHERE
from ..errors import AccuracyError, ModelError
from ..kernel import evaluate
from ..plan import Expand, Integrand, Integrate, Plan
from ..symbols import u
from .evaluator import Evaluator, inaccurate
from .points import Points
from .pointwise import UNDERFLOW
from .terms import Terms

Axis = tuple[dict[sp.Symbol, np.ndarray], np.ndarray]  # the values of some variables, and the weights

_FIRST_STEPS = (1, 1 / 32, 1 / 16, 1 / 6, 1 / 4)  # by the number of variables
_MOST_POINTS, _MOST_NODES, _AT_ONCE = 3e7, 2**17, 2**18
_WIDENING, _MOST_WIDENINGS = 0.55, 5  # from 40 decay lengths to 625, just short of underflow
_NEGLIGIBLE = 1e-9  # a smaller share that rises at an end may be rounding
_MOST_CANCELLATION = 1e3  # beyond it an integral counts as crossing 0, where errors are relative to its parts


@dataclass(frozen=True)
class Rule:
    """The trapezoidal rule on (low, high), mapped to (0, length), or else to a half line with that unit of length."""

    variable: sp.Symbol
    length: float
    is_bounded: bool
    low: float
    high: float
    step: float

    @property
    def size(self) -> int:
        return int((self.high - self.low) / self.step) + 2

    def widened(self, below: bool, above: bool) -> "Rule":
        return replace(self, low=self.low - _WIDENING * below, high=self.high + _WIDENING * above)

    def nodes(self) -> Axis:
        t, step = np.linspace(self.low, self.high, self.size, retstep=True)
        if not self.is_bounded:
            at = self.length * np.exp(t - np.exp(-t))
            return {self.variable: at}, step * at * (1 + np.exp(-t))
        share, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(t))) for sign in (-1, 1))
        weights = step * self.length * np.pi * np.cosh(t) * share * rest
        return {self.variable: self.length * share, u: self.length * rest}, weights


class Integrator:
    """A plan whose last step is `Integrate`, at one parameter point."""

    def __init__(self, plan: Plan) -> None:
        *constants, step = plan.steps
        assert isinstance(step, Integrate)
        self.step, self._parts = step, {Quantity(f"part{k}"): part for k, part in enumerate(step.parts)}
        densities = (Expand(name, "", part.density) for name, part in self._parts.items())
        self._evaluator = Evaluator(Plan((*constants, *densities), plan.demands))

    def __call__(self, points: Points, tolerance: float) -> np.ndarray:
        """Flat values within the relative tolerance."""
        starts = points.flattened(evaluate(self.step.argument, points.variables))
        distinct, firsts, index = np.unique(starts, return_index=True, return_inverse=True)
        with np.errstate(all="ignore"):
            values = [self._value(start, tolerance, points.chosen(k[None])) for start, k in zip(distinct, firsts)]
        return np.array(values)[index]

    def _value(self, start: float, tolerance: float, where: Points) -> float:
        """Refines whichever part has the largest error."""
        names = (name for name, part in self._parts.items() if start or not part.is_bounded)
        parts, reached = [self._refinements(name, start, tolerance) for name in names], np.inf
        results = np.array([next(part) for part in parts]).reshape(-1, 3)
        while True:
            value, size, error = results.sum(0)
            reached = min(reached, error / max(abs(value), size / _MOST_CANCELLATION))
            if reached <= tolerance or size + error < UNDERFLOW:
                return value
            worst = results[:, 2].argmax()
            if (better := next(parts[worst], None)) is None:
                raise inaccurate(tolerance, reached, where)
            results[worst] = better

    def _refinements(self, name: Quantity, start: float, tolerance: float) -> Iterator[tuple[float, float, float]]:
        """Ever better values of one integral, each with the integral of the absolute value and an error."""
        listed = (each.terms[name][EVERYWHERE] for each in self._evaluator.estimates())
        part, rungs = self._parts[name], (terms for terms in listed if np.isfinite(terms.rates).all())
        if (terms := next(rungs, None)) is None:
            raise AccuracyError("The terms of this formula's density did not settle.")
        rules, fixed = _first_rules(part, terms, start), [({u: np.array([start])}, np.ones(1))]
        aim, before, widenings, growing = tolerance / 20, np.inf, 0, list[str]()
        while True:
            axes = [rule.nodes() for rule in rules] + ([] if part.is_bounded else fixed)
            (value, size, noise), margins = self._sums(terms, part.factor, axes)
            if not noise <= aim * size + UNDERFLOW and (finer := next(rungs, None)):
                terms = finer
                continue
            if not np.isfinite(size):
                growing = growing if widenings else ["amounts at which it is infinite"]
                break
            # Every other node makes a coarser rule, and the last node stands for what lies beyond it.
            gaps = [abs(signed[::2].sum() - signed[1::2].sum()) for signed, _ in margins[: len(rules)]]
            ends = np.reshape([sizes[[0, -1, 1, -2]] / rule.step for rule, (_, sizes) in zip(rules, margins)], (-1, 4))
            tails, rises = ends[:, :2], ends[:, :2] > ends[:, 2:]
            diverges = (rises & (tails > _NEGLIGIBLE * size)).any(1)
            growing = [f"the extremes of {rule.variable}" for rule in compress(rules, diverges)]
            is_short = (tails > aim * size) | ((rises | (size == 0)) & [False, True])
            if is_short.any() and widenings < _MOST_WIDENINGS:
                rules, widenings = [rule.widened(*which) for rule, which in zip(rules, is_short)], widenings + 1
                continue
            if growing:
                break
            yield value, size, (error := max(sum(gaps), abs(value - before) if rules else 0) + tails.sum() + noise)
            is_coarse = [gap >= max(gaps) / 30 for gap in gaps]
            factor = 4 ** (1 / max(sum(is_coarse), 2))
            rules = [replace(rule, step=rule.step / factor**coarse) for rule, coarse in zip(rules, is_coarse)]
            aim, before, counts = min(aim, error / size / 20), value, [rule.size for rule in rules]
            if not rules or prod(counts) > _MOST_POINTS or max(counts) > _MOST_NODES:
                return
        if growing:
            raise divergence(self.step.subject, growing[0])
        yield 0, 0, np.inf

    def _sums(self, terms: Terms, factor: sp.Expr, axes: list[Axis]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The sums of the values, their sizes and their rounding errors; and the first two at each axis's nodes."""
        cores, bases = _separated(terms, axes)
        shape = np.array([len(weights) for _, weights in axes])
        totals, margins, longest = np.zeros(3), [np.zeros((2, size)) for size in shape], shape.argmax()
        for block in np.array_split(np.arange(shape.max()), min(1 + shape.prod() // _AT_ONCE, shape.max())):
            kept = [block if axis == longest else np.arange(size) for axis, size in enumerate(shape)]
            grid = {name: at[index] for (nodes, _), index in zip(axes, np.ix_(*kept)) for name, at in nodes.items()}
            factors, (values, errors) = evaluate(factor, grid), cores
            if np.isnan(factors).any():
                raise ModelError(f"Some values of {self.step.subject} are NaN. It must be a real number everywhere.")
            for basis, index in zip(bases, kept):
                values = np.tensordot(values, basis[:, index], (0, 0))
                errors = np.tensordot(errors, abs(basis[:, index]), (0, 0))
            both = np.stack([values := values.real * factors, abs(values)])
            totals += values.sum(), both[1].sum(), abs(errors * factors).sum()
            for axis, (margin, index) in enumerate(zip(margins, kept)):
                margin[:, index] += np.einsum(both, range(both.ndim), [0, axis + 1])
        return totals, margins


def _separated(terms: Terms, axes: list[Axis]) -> tuple[tuple[np.ndarray, np.ndarray], list[np.ndarray]]:
    """Arrays of the coefficients and of their errors, by the distinct factors on each axis; and those, weighted.

    A thousand terms have only a few such factors, so a grid costs little more than its number of points.
    """
    assert terms.coefficient_errors is not None and terms.rate_errors is not None
    bases, labels, drift = [], [], 0
    for nodes, weights in axes:
        places = [place for place, variable in enumerate(terms.variables) if variable in nodes]
        rates, powers = terms.rates[:, places, 0], terms.powers[:, places]
        at = np.reshape([nodes[terms.variables[place]] for place in places], (len(places), len(weights)))
        keys = np.column_stack([rates.real, rates.imag, powers, np.zeros(len(rates))])
        _, firsts, label = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        bases.append(weights * np.exp(rates[firsts] @ at) * (at ** powers[firsts, :, None]).prod(1))
        labels.append(label.ravel())
        drift += terms.rate_errors[:, places, 0] @ at.max(1)
    cores = np.zeros((2, *map(len, bases)), complex)
    np.add.at(cores[0], tuple(labels), terms.coefficients[:, 0])
    np.add.at(cores[1], tuple(labels), terms.coefficient_errors[:, 0] + drift * abs(terms.coefficients[:, 0]))
    return (cores[0], cores[1].real), bases


def _first_rules(part: Integrand, terms: Terms, start: float) -> list[Rule]:
    """On a half line, they span the lengths on which the density's terms decay."""
    step = _FIRST_STEPS[len(part.variables)]
    rules = [Rule(part.variables[0], start, True, -2.7, 2.7, step)] if part.is_bounded else []
    for variable in part.variables[len(rules) :]:
        rates = -terms.rates[:, terms.variables.index(variable), 0].real
        rules.append(Rule(variable, 1 / rates.max(), False, -3, np.log(40 * rates.max() / rates.min()), step))
    return rules
