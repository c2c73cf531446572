"""A smooth function of one variable whose error is bounded once for the whole half-line, and so needs no checks."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..core.kernel import kernel
from ..core.precision import accepted
from ..plan.steps import Expand, Let
from .exp_sums.terms import BLOCK, Terms
from .points import Points
from .pointwise import Estimate

_PLAIN_NUMBERS = (float, int, np.float64, np.int64)


class FastPath:
    """Plain float sums of an estimate's terms. `error` bounds the relative error at all values of the variable."""

    def __init__(self, estimate: Estimate, variable: sp.Symbol, error: float) -> None:
        self.estimate, self.variable, self.error = estimate, variable, error
        self._sums = {name: terms for name, regions in estimate.terms.items() for terms in regions.values()}
        self._lets = [(step.name, kernel(step.value)) for step in estimate.plan.pointwise if isinstance(step, Let)]
        self._constants = {name: values[0] for name, values in estimate.constants.items()}
        self._result = estimate.plan.result

    @staticmethod
    def of(estimate: Estimate) -> "FastPath | None":
        """None unless the plan is a smooth function of one variable that keeps its sign.

        The error bound varies slowly, so a dense geometric grid covers the whole half-line.
        """
        steps, listed = estimate.plan.pointwise, [[*regions.items()] for regions in estimate.terms.values()]
        if any(len(regions) != 1 or regions[0][0] or not regions[0][1].variables for regions in listed):
            return None
        sums = [regions[0][1] for regions in listed]
        variables = {variable for terms in sums for variable in terms.variables}
        read = set().union(*(step.symbols for step in steps)) - {*estimate.solution, *(step.name for step in steps)}
        if len(variables) != 1 or read - variables or estimate.plan.steps[-1] not in steps:
            return None
        if any(isinstance(step, Expand) and step.arguments for step in steps):
            return None
        rates = np.concatenate([abs(terms.rates.real).ravel() for terms in sums])
        if not np.isfinite(rates).all() or not rates.any():
            return None
        scales = np.exp(np.linspace(np.log(1e-3 / rates.max()), np.log(800 / rates[rates > 0].min()), 150))
        grid = np.concatenate([[0, 1e-20 * scales[0], 1e-8 * scales[0]], scales, [1e8 * scales[-1]]])
        values, errors = estimate.bounded(Points({(variable := variables.pop()): grid}))
        signs = np.sign(values.real[abs(values) > errors])
        if abs(signs.sum()) != len(signs):
            return None  # next to a zero no relative error holds
        with np.errstate(all="ignore"):
            relative = np.where(accepted(values, errors, 0), 0, errors / abs(values))
        return FastPath(estimate, variable, 4 * float(relative.max()))

    def covers(self, values: object) -> bool:
        """Whether this is a plain number or array of floats, and each value is valid and safe from overflow."""
        if type(values) in _PLAIN_NUMBERS:
            return bool(0 <= values < self._largest)  # type: ignore[operator]
        if type(values) is not np.ndarray or values.dtype != float or not (values.ndim and values.size):
            return False
        # Read as unsigned integers, negative floats and NaN are larger than any positive float.
        return bool(values.view(np.uint64).max() < np.float64(self._largest).view(np.uint64))

    def __call__(self, values: Any) -> Any:
        """The function at values that it `covers`: a float for a number, and else an array."""
        if type(values) is not np.ndarray:
            return self._at(float(values))
        flat = values.reshape(1, -1)
        known = {name: _summed(terms, flat) for name, terms in self._sums.items()}
        return self._finished(known, flat[0]).reshape(values.shape)

    def _at(self, value: float) -> float | complex:
        known = {}
        for name, coefficients, rates, powers in self._columns:
            shapes = np.exp(rates * value)
            known[name] = coefficients.dot(shapes if powers is None else shapes * value**powers).real
        return self._finished(known, value).item()

    @cached_property
    def _largest(self) -> float:
        if any((terms.rates.real > 0).any() for terms in self._sums.values()):
            return 0.0
        return 10.0 ** (150 / max(1, *(terms.powers.max() for terms in self._sums.values())))

    @cached_property
    def _columns(self) -> list[tuple[sp.Symbol, np.ndarray, np.ndarray, np.ndarray | None]]:
        """Each sum's name, coefficients, rates and any powers, as contiguous vectors for a call at one number."""
        columns = []
        for name, terms in self._sums.items():
            powers = terms.powers[:, 0] if terms.powers.any() else None
            columns.append((name, terms.coefficients[:, 0].copy(), terms.rates[:, 0, 0].copy(), powers))
        return columns

    def _finished(self, known: dict[sp.Symbol, np.ndarray], values: np.ndarray | float) -> np.ndarray:
        if self._lets:
            known.update(self._constants)
            known[self.variable] = np.asarray(values)
            for name, function in self._lets:
                known[name] = np.asarray(function(self.estimate.arithmetic, known)[0])
        return known[self._result]


def _summed(terms: Terms, values: np.ndarray) -> np.ndarray:
    sums = []
    for part in terms.in_floats:
        blocks, first = [], 0
        while first < values.size:
            alive = part.significant(values[:, first : first + BLOCK])
            last = first + max(16, BLOCK // len(alive.amplitudes))
            blocks += alive.summed(values[:, first:last])
            first = last
        sums.append(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))
    return sum(sums[1:], sums[0])
