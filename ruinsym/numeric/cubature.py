"""Values of an Integrate step, by products of double-exponential rules that are refined until two results agree.

The rules are those of Takahasi and Mori, "Double exponential formulas for numerical integration", cut at the jumps and
peaks of the integrand. SciPy has them too, but only these exploit that the density is a short sum of products.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..algebra.indexed import PlanSymbol
from ..algebra.regions import EVERYWHERE
from ..core.kernel import evaluate
from ..core.precision import MAX_CANCELLATION, UNDERFLOW, Pending, to_tolerance
from ..errors import AccuracyError, ModelError
from ..measures.overshoot import divergence
from ..plan.steps import Expand, Integrand, Integrate, Plan
from ..symbols import u
from ..tabulation.landmarks import Form, landmarks, projected
from ..tabulation.penalties import outgrows, penalty_forms
from .evaluator import Evaluator
from .exp_sums import Terms
from .points import Points, chosen

Nodes = Mapping[sp.Symbol, np.ndarray]

_MAX_POINTS = 3e7  # of one product rule; more would take longer than a few seconds
_POINTS_CHUNK = 2**18  # bounds the memory
_WIDENING = 0.55  # of the transformed variable, which takes a half line's end 1.7 times as far
_FEW_CUTS, _NEAR, _FAR = 12, 36, 700  # in decay lengths: further cuts count only if near, and none if far

# By the number of variables; coarse where a finer rule costs a high power of it.
_FIRST_STEPS = (1, 1 / 32, 1 / 16, 1 / 6, 1 / 4)
_MAX_NODES = 2**17  # along one axis; more would take longer than a few seconds
_MAX_WIDENINGS = 5  # from 40 decay lengths to 625, just short of underflow
_NEGLIGIBLE = 1e-9  # of the integral; a smaller part that rises at an end may be rounding, and not divergence


@dataclass(frozen=True)
class Rule:
    """The trapezoidal rule on (low, high), mapped to (0, length), or else to a half line with that unit of length.

    Where its forms have landmarks, each piece between them gets a rule of the same size.
    """

    variable: sp.Symbol
    length: float
    is_bounded: bool
    low: float
    high: float
    step: float
    longest: float = 0.0  # of the lengths on which the density decays along a half line
    forms: tuple[Form, ...] = ()

    @property
    def size(self) -> int:
        return int((self.high - self.low) / self.step) + 2

    @property
    def reach(self) -> dict[sp.Symbol, float]:
        """The largest value of each of its variables."""
        if self.is_bounded:
            return {self.variable: self.length, u: self.length}
        return {self.variable: self.length * np.exp(self.high)}

    def widened(self, below: bool, above: bool) -> "Rule":
        return replace(self, low=self.low - _WIDENING * below, high=self.high + _WIDENING * above)

    def cuts(self, outer: Nodes) -> np.ndarray:
        """The landmarks along a last axis, for the nodes of the outer variables. Short rows repeat their last one."""
        given = {name: at for name, at in outer.items() if any(form.expression.has(name) for form in self.forms)}
        shape = np.broadcast_shapes(*(at.shape for at in given.values()))
        end = self.length if self.is_bounded else _FAR * self.longest
        columns = {name: np.broadcast_to(at, shape) for name, at in given.items()}
        marks = landmarks(self.forms, self.variable, self.length * 2.0**-40, end * (1 - 1e-14), columns)
        if not self.is_bounded:
            marks[:, _FEW_CUTS:][marks[:, _FEW_CUTS:] > _NEAR * self.longest] = np.nan
        marks = marks[:, np.isfinite(marks).any(axis=0)]
        return np.maximum.accumulate(np.nan_to_num(marks), axis=1).reshape(*shape, marks.shape[1])

    def nodes(self, cuts: np.ndarray) -> tuple[Nodes, np.ndarray]:
        """The values of its variables and the weights, piece after piece along the last axis."""
        edges = np.concatenate([np.zeros((*cuts.shape[:-1], 1)), cuts], axis=-1)[..., None]
        t, step = np.linspace(self.low, self.high, self.size, retstep=True)
        if self.is_bounded:
            ends = np.concatenate([edges[..., 1:, :], edges[..., :1, :] + self.length], axis=-2)
            share, rest, weights = _tanh_sinh(t, step)
            widths = ends - edges
            arrays = [edges + widths * share, (self.length - ends) + widths * rest, widths * weights]
        else:
            at, widths = self.length * np.exp(t - np.exp(-t)), np.diff(edges, axis=-2)
            share, _, weights = _tanh_sinh(*np.linspace(self.low + 0.3, -self.low - 0.3, self.size, retstep=True))
            # A piece without length has its nodes where the factor is sure to be defined.
            inner = np.where(widths > 0, edges[..., :-1, :] + widths * share, edges[..., -1:, :] + self.length)
            last = np.broadcast_to(step * at * (1 + np.exp(-t)), (*cuts.shape[:-1], 1, self.size))
            pairs = [(inner, edges[..., -1:, :] + at), (widths * weights, last)]
            arrays = [np.concatenate(pair, axis=-2) for pair in pairs]
        *values, weights = (array.reshape(*cuts.shape[:-1], -1) for array in arrays)
        return dict(zip([self.variable, u], values)), weights


def _tanh_sinh(t: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On (0, 1): the nodes, what they leave of 1, and the weights."""
    share, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(t))) for sign in (-1, 1))
    return share, rest, step * np.pi * np.cosh(t) * share * rest


class RuleSums(NamedTuple):
    value: float
    size: float  # the sum of the absolute values
    noise: float  # their rounding errors
    margins: list[np.ndarray]  # for each rule, the values and their sizes by the place of a node in its piece


class ProductRule:
    """One rule for each variable, applied to a density's terms.

    A thousand terms have only a few distinct factors along each axis, so a grid costs little more than its number of
    points.
    """

    def __init__(self, terms: Terms, rules: list[Rule], fixed: Mapping[sp.Symbol, float]) -> None:
        assert terms.coefficient_errors is not None and terms.rate_errors is not None
        self.terms, self.rules, self.fixed = terms, rules, {name: np.array(at) for name, at in fixed.items()}
        self._firsts, labels, drift = [], [], 0
        for reach in [fixed, *(rule.reach for rule in rules)]:
            places = self._places(reach)
            rates = terms.rates[:, places, 0]
            keys = np.column_stack([rates.real, rates.imag, terms.powers[:, places], np.zeros(len(rates))])
            _, firsts, label = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            self._firsts.append(firsts)
            labels.append(label.ravel())
            drift += terms.rate_errors[:, places, 0] @ np.array([reach[terms.variables[place]] for place in places])
        cores = np.zeros((2, *map(len, self._firsts)), complex)
        np.add.at(cores[0], tuple(labels), terms.coefficients[:, 0])
        np.add.at(cores[1], tuple(labels), terms.coefficient_errors[:, 0] + drift * abs(terms.coefficients[:, 0]))
        basis = self._basis(0, self.fixed, np.array(1.0))
        self._cores = np.tensordot(basis, cores[0], 1).ravel(), np.tensordot(abs(basis), cores[1].real, 1).ravel()
        self._cuts = [None if self._moves(rule) else rule.cuts(self.fixed) for rule in rules]

    def _moves(self, rule: Rule) -> bool:
        """Whether the rule's cuts depend on the variables of other rules."""
        return any(form.expression.free_symbols - {rule.variable, *self.fixed} for form in rule.forms)

    def _places(self, names: Mapping[sp.Symbol, object]) -> list[int]:
        return [place for place, variable in enumerate(self.terms.variables) if variable in names]

    def _basis(self, axis: int, nodes: Nodes, weights: np.ndarray) -> np.ndarray:
        """The weighted factors of one axis, along a new last dimension."""
        firsts, exponents, basis = self._firsts[axis], np.zeros(len(self._firsts[axis])), weights[..., None]
        for place in self._places(nodes):
            at, rates = nodes[self.terms.variables[place]][..., None], self.terms.rates[firsts, place, 0]
            exponents = exponents + at * (rates if rates.imag.any() else rates.real)
            basis = basis * at ** self.terms.powers[firsts, place]
        return basis * np.exp(exponents)

    def sums(self, factor: sp.Expr, subject: str) -> RuleSums | None:
        """The rule applied to the density times the factor; None if that would take too many points."""
        totals, margins = np.zeros(3), [np.zeros((2, rule.size)) for rule in self.rules]
        for indices, axes, expected in self._blocks():
            if expected > _MAX_POINTS:
                return None
            values, errors = self._cores
            for axis, (nodes, weights) in enumerate(axes):
                basis = self._basis(axis + 1, nodes, weights)
                values, errors = _contracted(values, basis), _contracted(errors, abs(basis))
            factors = evaluate(factor, self._grid(axes))
            if np.isnan(factors).any():
                raise ModelError(f"Some values of {subject} are NaN. It must be a real number everywhere.")
            both = np.stack([values := values[..., 0].real * factors, abs(values)])
            totals += values.sum(), both[1].sum(), abs(errors[..., 0] * factors).sum()
            for axis, margin in enumerate(margins):
                along = np.einsum(both, range(both.ndim), [0, axis + 1])
                places = (np.arange(along.shape[1]) if axis else indices) % margin.shape[1]
                margin += [np.bincount(places, row, margin.shape[1]) for row in along]
        value, size, noise = totals
        return RuleSums(value, size, noise, margins)

    def _grid(self, axes: list[tuple[Nodes, np.ndarray]]) -> Nodes:
        """The fixed variables and those of these axes, in shapes that broadcast to the product of the axes."""
        grid = dict(self.fixed)
        for axis, (nodes, _) in enumerate(axes):
            grid |= {name: at[(..., *[None] * (len(axes) - axis - 1))] for name, at in nodes.items()}
        return grid

    def _blocks(self) -> Iterator[tuple[np.ndarray, list[tuple[Nodes, np.ndarray]], float]]:
        """The product rule in pieces that fit in memory.

        Each has the indices of some nodes of the first rule, the nodes and weights of every axis for those, and an
        estimate of the number of points in all pieces.
        """
        if not self.rules:
            yield np.empty(0, int), [], 1
            return
        nodes, weights = self.rules[0].nodes(self.rules[0].cuts(self.fixed) if self._cuts[0] is None else self._cuts[0])
        start, count = 0, max(_POINTS_CHUNK // int(np.prod([4 * rule.size for rule in self.rules[1:]])), 1)
        while start < len(weights):
            indices = np.arange(start, min(start + count, len(weights)))
            axes: list[tuple[Nodes, np.ndarray]] = [(chosen(nodes, indices), weights[indices])]
            for rule, cuts in zip(self.rules[1:], self._cuts[1:]):
                axes.append(rule.nodes(rule.cuts(self._grid(axes)) if cuts is None else cuts))
            each = int(np.prod([own.shape[-1] for _, own in axes[1:]]))
            yield indices, axes, each * len(weights)
            start, count = start + count, max(_POINTS_CHUNK // each, 1)


def _contracted(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Trades the factors of the next axis, which lead in the last dimension of the values, for that axis's nodes."""
    values = values.reshape(*values.shape[:-1], basis.shape[-1], -1)
    if basis.ndim > 2:
        return basis @ values
    return np.tensordot(values, basis, (-2, 1)).swapaxes(-1, -2)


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
