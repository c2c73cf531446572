"""The steps of a plan that read no node, in ever higher precisions."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from ...core.arithmetic import DOUBLE, EXTENDED, REAL, Array, multiprecision
from ...core.kernel import kernel
from ...core.precision import PrecisionLevel
from ...plan.steps import BromwichNodes, Frozen, Plan
from ...tabulation.precise_transform import MAX_DIGITS
from ..solution import Solution, schedule_for
from .truncation import BLUR, TABLE_ERROR, TRUNCATION


class ConstantSteps:
    """A plan's steps that read no node, solved at each precision level of `schedule` when it is first needed.

    That schedule is apart from the nodes', so that a double root among the constants costs no digits at the many nodes.
    Methods take an index into it.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.nodes = nodes = [step for step in plan.steps if isinstance(step, BromwichNodes)]
        at_nodes = plan.depending_on(step.name for step in nodes)
        self.frozen = [step for step in plan.steps if isinstance(step, Frozen)]
        after_frozen = plan.depending_on(step.name for step in self.frozen)
        steps = [step for step in plan.steps if not isinstance(step, BromwichNodes | Frozen)]
        steps = [step for step in steps if step not in at_nodes and step not in plan.pointwise]
        self.after_frozen = [step for step in steps if step in after_frozen]
        self._fixed = [step for step in steps if step not in after_frozen]
        read = set().union(*(step.symbols for step in plan.steps if step not in self._fixed and step not in nodes))
        self._read = [step.name for step in self._fixed if step.name in read]
        self._placing = {name for step in nodes for name in step.abscissa.free_symbols}
        # Tables are quick up to MAX_DIGITS. No two levels have the same digits, or they could share a rounding error.
        middle = [
            PrecisionLevel(multiprecision(MAX_DIGITS - fewer), perturbation)
            for fewer, perturbation in ((4, 0), (2, 11), (0, 13))
        ]
        perturbed = [level for level in schedule_for(plan) if level.perturbation_digits]
        self.schedule = [PrecisionLevel(DOUBLE), PrecisionLevel(EXTENDED, noise_sign=-1), *middle, *perturbed]
        self._solutions: dict[int, Solution] = {}
        self._lock = threading.RLock()

    def solution(self, index: int) -> Solution:
        """The constants at that level of the schedule."""
        with self._lock:
            if index not in self._solutions:
                solution = Solution(self.schedule[index], {}, self.solution(index - 1) if index else None)
                solution.run(self._fixed)
                if all(demand.negative.free_symbols <= set(solution) for demand in self.plan.preconditions):
                    solution.check_preconditions(self.plan)
                self._solutions[index] = solution
            return self._solutions[index]

    def change(self, index: int) -> float:
        """The largest relative change that this level makes to a constant that later steps read."""
        # A line's place needs no digits, but it must exist.
        changes = [0 * each for name, each in scalars(self.solution(index)).items() if name in self._placing]
        for name in self._read:
            before, after = (each.arithmetic.floats(each[name]) for each in map(self.solution, (index - 1, index)))
            with np.errstate(all="ignore"):
                changes.append(np.where(before == after, 0, abs(after - before) / abs(after)).max())
        return float(np.max(changes, initial=0))

    def error_factor(self, index: int) -> float:
        return self.schedule[index].error_factor(self.schedule[index - 1])


@dataclass(frozen=True)
class NodeSettings:
    """What the steps at the nodes start from, and the precision `level` at which they run."""

    constants: ConstantSteps
    constants_level: int  # an index into their schedule
    frozen: tuple[float, ...]  # the values of the plan's `Frozen` steps
    level: PrecisionLevel
    dividing_line: float = 0.0  # between the right and the left roots at the nodes
    truncation: float = np.inf  # of heavy tails
    tilt: float = 0.0  # the real part of s at the saddle point

    def start(self) -> Solution:
        """A solution that lacks only the nodes and the steps that read them."""
        solution = self.constants.solution(self.constants_level).branch(self.level)
        for step, value in zip(self.constants.frozen, self.frozen):
            solution.fix(step.name, self.level.arithmetic.array(value), exactly=True)
        solution.run(self.constants.after_frozen)
        solution.fix(TRUNCATION, self.level.arithmetic.array(self.truncation), exactly=True)
        solution.fix(BLUR, self.level.arithmetic.array(TABLE_ERROR * (self.level.noise_sign < 0)), exactly=True)
        solution.dividing_line = self.dividing_line
        return solution

    @cached_property
    def floats(self) -> dict[sp.Symbol, Array]:
        frozen = {step.name: np.float64(each) for step, each in zip(self.constants.frozen, self.frozen)}
        return scalars(self.constants.solution(self.constants_level)) | frozen

    def number(self, expression: sp.Basic) -> float:
        """An expression in the constants alone."""
        return float(self.at(expression, {}))

    def at(self, expression: sp.Basic, variables: Mapping[sp.Symbol, Array]) -> Array:
        """An expression in the constants and these variables, in floats."""
        return kernel(expression)(DOUBLE if expression.has(sp.I) else REAL, {**self.floats, **variables})[0].real


def scalars(solution: Solution) -> dict[sp.Symbol, Array]:
    """The real parts of the names that have one value."""
    values = {name: solution[name] for name in solution}
    return {name: np.float64(complex(np.ravel(each)[0]).real) for name, each in values.items() if np.size(each) == 1}
