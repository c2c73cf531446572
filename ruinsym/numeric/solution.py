"""Runs the steps of a plan that do not depend on the variables, in one precision."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
import sympy as sp

from ..algebra.indexed import AXES, PlanSymbol, axes_of, dimension, full_rank
from ..core.arithmetic import DOUBLE, EXTENDED, Arithmetic, Array, multiprecision
from ..core.kernel import NOISE_FACTORS, kernel, noisy_kernel
from ..plan.steps import PERTURBATION, Equation, LeadingRoot, Let, Roots, Solve, Step
from .linear import LARGE, null_vectors, solve
from .roots.determinant import Determinant
from .roots.gathering import gathered
from .roots.leading import Bracket, bracket, leading_root
from .roots.search import Found, find_roots


class Rung(NamedTuple):
    """One level of the ladder of precisions."""

    arithmetic: Arithmetic
    perturbation_digits: int = 0  # the perturbation is about 10**-perturbation_digits; floats run without it
    noise_sign: int = 1  # the sign of the rounding-sized noise on every result, which makes instability show

    @property
    def perturbation(self) -> Array:
        size = sp.Rational(3 + self.noise_sign, 4 * 10**self.perturbation_digits)
        return self.arithmetic.constant(size if self.perturbation_digits else sp.S.Zero)

    def with_noise(self, values: Array) -> Array:
        values = np.asarray(values)
        if values.size > 2**14 and len(values) == 1 and values.shape[1:2] > (1,):
            return values  # many nodes, which move from run to run anyway
        factors = _noise(self.arithmetic, self.noise_sign)
        repeated = factors if values.size <= len(factors) else np.tile(factors, -(-values.size // len(factors)))
        with_noise = values * repeated[: values.size].reshape(values.shape)
        return np.where(with_noise == with_noise, with_noise, values)  # complex products make NaN of inf

    def doubt(self, coarser: "Rung") -> float:
        """This rung's error, as a multiple of its distance from a coarser one. All factors leave a wide margin."""
        if self.perturbation_digits:
            # The perturbation errs by as much as its square root, so a rung without it can be the better one.
            return (
                2
                if not coarser.perturbation_digits or self.perturbation_digits < coarser.perturbation_digits + 4
                else 1 / 30
            )
        gain = self.arithmetic.digits - coarser.arithmetic.digits
        if gain >= 30:
            return 1e-6
        return 1 / 30 if gain > 2 else 100


def ladder(digits: int, order: int) -> list[Rung]:
    """Rungs for results with that many digits, from a plan that holds derivatives of that order.

    A root that the perturbation splits costs up to twice the perturbation's digits, and each derivative costs them once more.
    The higher rungs have digits to spare, for worse.
    """
    floats = [Rung(DOUBLE), Rung(EXTENDED, noise_sign=-1), Rung(EXTENDED)] if digits <= 15 else []
    first = max(20, digits + 5)
    perturbations = [first, first + 12, *(2**doublings * (first + 12) for doublings in (1, 2, 3))]
    return floats + [
        Rung(multiprecision((3 + order + max(k - 1, 0)) * perturbation), perturbation)
        for k, perturbation in enumerate(perturbations)
    ]


class Solution(Mapping[sp.Symbol, Array]):
    """The values of a plan's names, as arrays with the axes of `algebra.families`."""

    dividing_line = 0.0  # see Determinant

    def __init__(
        self, rung: Rung, parameters: Mapping[sp.Symbol, np.ndarray], earlier: "Solution | None" = None
    ) -> None:
        self.rung, self.arithmetic = rung, rung.arithmetic
        self._values: Any = {PERTURBATION: rung.perturbation}
        self._found: dict[Equation, tuple[Found, tuple[int, ...]]] = {}
        self._singular: dict[PlanSymbol, tuple[Roots, Solve]] = {}  # for a null vector: its roots and its partner
        self._branches: dict[Rung, dict[sp.Symbol, Array]] = {}
        self._earlier = earlier._found if earlier else {}
        self._brackets: dict[Step, Bracket] = dict(earlier._brackets) if earlier else {}
        for parameter, values in parameters.items():
            self.fix(parameter, self.arithmetic.array(values).reshape((-1,) + (1,) * len(AXES)))

    def __getitem__(self, symbol: sp.Symbol) -> Array:
        return symbol.arranged(self._values[symbol.home]) if isinstance(symbol, PlanSymbol) else self._values[symbol]

    def __iter__(self) -> Any:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @property
    def has_all_roots(self) -> bool:
        """Whether every search for roots converged, so that none is repeated."""
        return all(found.converged.all() for found, _ in self._found.values())

    def seed_from(self, earlier: "Solution") -> None:
        """Searches for roots start from those of a solution in fewer digits."""
        self._earlier = earlier._found

    def branch(self, rung: Rung) -> "Solution":
        """A solution on another rung that starts from this one's values."""
        if rung not in self._branches:
            start = Solution(rung, {})
            with np.errstate(all="ignore"):
                for name in self._values.keys() - {PERTURBATION}:
                    start.fix(name, rung.arithmetic.array(self._values[name]))
            self._branches[rung] = start._values
        other = Solution(rung, {})
        other._values = dict(self._branches[rung])
        return other

    def evaluate(self, *expressions: sp.Basic) -> list[np.ndarray]:
        return [full_rank(value) for value in kernel(*expressions)(self.arithmetic, self)]

    def evaluate_with_noise(self, *expressions: sp.Basic) -> list[np.ndarray]:
        """Values with this rung's noise in every sum."""
        values = ChainMap({NOISE_FACTORS: _noise(self.arithmetic, self.rung.noise_sign)}, self)  # type: ignore[arg-type]
        if self.arithmetic.dtype == object:
            expressions = tuple(map(gathered, expressions))
        return [full_rank(value) for value in noisy_kernel(*expressions)(self.arithmetic, values)]

    def fix(self, name: sp.Symbol, values: Array, exactly: bool = False) -> None:
        values = full_rank(values).astype(self.arithmetic.dtype, copy=False)
        self._values[name] = values if exactly else self.rung.with_noise(values)

    def run(self, steps: Iterable[Step]) -> "Solution":
        with np.errstate(all="ignore"):
            for step in steps:
                self.fix(step.name, self._value_of(step), exactly=isinstance(step, Let) and step.value.is_Integer)
        return self

    def _value_of(self, step: Step) -> Array:
        match step:
            case Let():
                return self.evaluate_with_noise(step.value)[0]
            case Solve() if step.name in self._singular:
                return self._null_vectors(step, *self._singular[step.name])
            case Solve():
                return self._solved(step)
            case LeadingRoot():
                determinant = self._determinant(step.equation)
                self._brackets[step] = bracket(step, determinant, self._brackets.get(step))
                return leading_root(step, determinant, self._brackets[step]).reshape(determinant.shape)
            case Roots():
                return self._roots(step)
        raise TypeError(f"A {type(step).__name__} step is not a constant.")

    def _determinant(self, equation: Equation) -> Determinant:
        determinant = Determinant(
            equation, self.arithmetic, self, bool(self.rung.perturbation_digits), self.rung.noise_sign
        )
        determinant.dividing_line = self.dividing_line
        return determinant

    def _roots(self, step: Roots) -> np.ndarray:
        equation = step.equation
        if len(equation.matrix) >= LARGE:
            left, right = cast(tuple[Solve, Solve], step.null_vectors[0])
            self._singular |= {left.name: (step, right), right.name: (step, left)}
        if equation not in self._found:
            determinant = self._determinant(equation)
            earlier = self._earlier[equation][0] if equation in self._earlier else None
            self._found[equation] = find_roots(determinant, earlier), determinant.shape
        found, shape = self._found[equation]
        roots = np.where(found.converged[:, None], found.roots, self.arithmetic.constant(sp.nan))
        family = roots[:, : equation.right_count] if step.side == "right" else -roots[:, equation.right_count :]
        return family.reshape(*shape[:-1], -1).swapaxes(-1, dimension(step.name.axes or AXES[-1]))

    def _null_vectors(self, step: Solve, roots: Roots, partner: Solve) -> np.ndarray:
        """What the step's bordered system gives, without the border, whose rounding would fill a sparse matrix."""
        determinant, (points, norm) = self._determinant(roots.equation), self.evaluate(roots.point, partner.right_side)
        along = dimension(roots.name.axes or AXES[-1])
        points = points.swapaxes(-1, along)
        shape = np.broadcast_shapes(points.shape, determinant.shape)
        matrices = determinant.matrices(np.broadcast_to(points, shape).reshape(determinant.rows, -1))[0]
        matrices = matrices if step.row == "a" else matrices.swapaxes(-1, -2)
        vectors = null_vectors(self.arithmetic, matrices, norm.ravel()).reshape(*shape, -1)
        vectors = vectors.swapaxes(-2, along - 1).swapaxes(-1, dimension(step.column) - 1)[..., 0]
        is_finite = np.isfinite(self.arithmetic.floats(vectors))
        is_known = np.isfinite(self.arithmetic.floats(points)).all()
        return np.where(is_finite, vectors, self._solved(step)) if is_known and not is_finite.all() else vectors

    def _solved(self, step: Solve) -> np.ndarray:
        matrix, right_side = self.evaluate(step.matrix, step.right_side)
        row, column = dimension(step.row), dimension(step.column)
        # Right sides that share a matrix are solved together.
        shared = sorted(axes_of(step.right_side) - axes_of(step.matrix))
        side = dimension(shared[0]) if shared else column
        matrix, right_side = (
            np.moveaxis(a, (row, column), (-2, -1)) for a in (matrix, right_side.swapaxes(side, column))
        )
        solution = np.moveaxis(solve(self.arithmetic, matrix, right_side), (-2, -1), (row, column))
        return solution.swapaxes(side, column).swapaxes(row, column)


@cache
def _noise(arithmetic: Arithmetic, sign: int) -> np.ndarray:
    """Factors within a few rounding errors of 1. Each precision has its own order, and the two signs never agree."""
    turns = (np.arange(1, 212) + 7 * arithmetic.digits) ** 2 * 0.6180339887 % 1
    steps = np.where(turns < 0.5, 1 + 3 * turns, 0.5 - 3 * turns)
    return 1 + (steps if sign > 0 else -steps - 1.5 * np.sign(steps)) * np.asarray(arithmetic.epsilon)
