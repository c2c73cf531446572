"""The steps of a plan that read the variables, at given points."""

from collections.abc import Mapping
from functools import lru_cache, reduce

import numpy as np
import sympy as sp

from ..algebra.regions import Region
from ..core.arithmetic import DOUBLE, REAL, Arithmetic, Array
from ..core.kernel import Kernel, kernel
from ..plan.steps import Expand, Let, Plan, Step
from .exp_sums.merging import with_errors
from .exp_sums.terms import Terms
from .points import Points
from .solution import Solution


class Pointwise:
    """Sums a plan's exponential polynomials with the constants of one solution, in that solution's arithmetic."""

    def __init__(self, plan: Plan, solution: Solution) -> None:
        self.plan, self.solution = plan, solution
        self.arithmetic: Arithmetic = solution.arithmetic
        expansions = [step for step in plan.pointwise if isinstance(step, Expand)]
        self.terms = {step.name: Terms.by_region(step.expansion, solution) for step in expansions}
        read = {plan.result}.union(*(step.symbols for step in plan.pointwise if isinstance(step, Let)))
        read.update(*(bound.form.free_symbols for terms in self.terms.values() for region in terms for bound in region))
        read.update(*(form.free_symbols for step in expansions for _, form in step.arguments))
        self.constants = {name: np.reshape(solution[name], -1) for name in read if name in solution}

    def __call__(self, points: Points) -> np.ndarray:
        """The flat values of the result."""
        known = self._inputs(points)
        with np.errstate(all="ignore"):
            for step in self.plan.pointwise:
                if isinstance(step, Let):
                    known[step.name] = kernel(step.value)(self.arithmetic, known)[0]
                else:
                    values = self.arithmetic.array(self._expanded(step, points)[0])
                    known[step.name] = self.solution.level.with_noise(values).reshape(points.shape)
        return points.flattened(known[self.plan.result])

    def _inputs(self, points: Points) -> dict[sp.Symbol, Array]:
        variables = {name: self.arithmetic.array(values) for name, values in points.variables.items()}
        return variables | {name: points.by_parameter(values) for name, values in self.constants.items()}

    def _expanded(self, step: Step, points: Points, bounded: bool = False) -> np.ndarray:
        """A row with the flat values of an expansion; if `bounded`, a second row bounds their errors."""
        assert isinstance(step, Expand)
        if step.arguments:
            variables, forms = zip(*step.arguments)
            points = points.moved(dict(zip(variables, kernel(*forms)(REAL, self._in_floats(points)))))
        parts = [
            terms.summed(self.arithmetic, points, self._inside(region, points), bounded)
            for region, terms in self.terms[step.name].items()
        ]
        return sum(parts[1:], parts[0]) if parts else np.zeros((1 + bounded, points.size))

    def _inside(self, region: Region, points: Points) -> np.ndarray | bool:
        if not region:
            return True
        return np.asarray(membership(region)(REAL, self._in_floats(points))[0])

    def _in_floats(self, points: Points) -> dict[sp.Symbol, np.ndarray]:
        known = {name: points.by_parameter(DOUBLE.array(values).real) for name, values in self.constants.items()}
        return {**known, **points.variables}


class Estimate(Pointwise):
    """Float64 terms from two runs of a plan, whose distance gives each coefficient and each rate an error bound."""

    def __init__(self, coarse: Pointwise, fine: Pointwise) -> None:
        self.plan, self.solution = fine.plan, fine.solution
        precise, error_factor = fine.arithmetic, fine.solution.level.error_factor(coarse.solution.level)
        self.terms, self.constants, self._errors = {}, {}, dict[sp.Symbol, np.ndarray]()
        with np.errstate(all="ignore"):
            for name, regions in fine.terms.items():
                before = coarse.terms[name]
                self.terms[name] = {
                    key: with_errors(before[key], terms, precise, error_factor) for key, terms in regions.items()
                }
            for name, values in fine.constants.items():
                earlier = precise.array(coarse.constants[name])
                rounded = self.constants[name] = values.astype(complex)
                distance = np.where(values == earlier, 0, abs(values - earlier)).astype(float)
                rounding = np.where(np.isinf(rounded), 0, DOUBLE.epsilon * abs(rounded))
                self._errors[name] = error_factor * distance + rounding
        noise = {name: self._errors[name] + 1e-14 * abs(values) for name, values in self.constants.items()}
        is_real = not any((abs(self.constants[name].imag) > noise[name]).any() for name in self.constants)
        self.arithmetic = REAL if is_real else DOUBLE
        self.constants = {name: self.arithmetic.array(values) for name, values in self.constants.items()}

    def bounded(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The flat values of the result, and bounds on their errors."""
        known = self._inputs(points)
        errors = {name: points.by_parameter(values) for name, values in self._errors.items()}
        with np.errstate(all="ignore"):
            for step in self.plan.pointwise:
                if isinstance(step, Let):
                    known[step.name], errors[step.name] = propagated(self.arithmetic, step.value, known, errors)
                else:
                    known[step.name], errors[step.name] = self._expanded(step, points, True).reshape(2, *points.shape)
        values, bounds = points.flattened(known[self.plan.result]), points.flattened(errors[self.plan.result])
        if np.iscomplexobj(values) and not (abs(values.imag) > bounds + 1e-14 * abs(values)).any():
            values = values.real  # of complex constants that cancel
        return values, bounds


def propagated(
    arithmetic: Arithmetic, expression: sp.Expr, known: Mapping[sp.Symbol, Array], errors: Mapping[sp.Symbol, Array]
) -> tuple[Array, Array]:
    """The value of an expression, and how far the errors of its names move it."""
    function = kernel(expression)
    (value,) = function(arithmetic, known)
    # An infinite value counts only if it was put in, and did not come from dividing by an underflow.
    infinite_inputs = (abs(known[name]) == np.inf for name in function.symbols)
    is_stated = reduce(np.logical_or, infinite_inputs, expression.has(sp.oo, -sp.oo))
    rounding = 2 * (arithmetic if arithmetic.dtype == object else DOUBLE).epsilon
    error = np.where((abs(value) == np.inf) & is_stated, 0, abs(value) * rounding)
    for name in errors.keys() & function.symbols:
        (moved,) = function(arithmetic, {**known, name: known[name] + errors[name]})
        error = error + np.where(moved == value, 0, abs(moved - value))
    return value, error


@lru_cache(maxsize=1024)
def membership(region: Region) -> Kernel:
    """The kernel that tells which points lie in the region."""
    return Kernel([sp.And(*(bound.condition for bound in region))])
