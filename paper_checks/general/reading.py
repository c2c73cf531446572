"""Reads a general formula as a person would: concrete laws and orders go into what is written, and quadrature follows.

Only `expr` and `definitions` come from ruinsym. Roots are handed in, and must solve their written equations.
"""

import operator
import re
from collections.abc import Callable, Mapping
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from scipy import special
from sympy.core.function import AppliedUndef

import ruinsym as rs
from paper_checks.general import grids

Point = dict[sp.Symbol, Any]

ROOT_RESIDUAL = 1e-7  # relative to the largest term of the equation
_FEW_POINTS = 64  # at which a defined function is computed afresh; more are read from a table
_FOLDS = {"Add": operator.add, "Mul": operator.mul, "Pow": np.float_power, "And": operator.and_, "Or": operator.or_}
_OF_REALS = {
    "Max": np.maximum,
    "Min": np.minimum,
    "KroneckerDelta": lambda first, second: 1.0 * (first == second),
    "binomial": special.binom,
    "factorial": special.factorial,
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": operator.eq,
    "Unequality": operator.ne,
}
_OF_COMPLEX = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "Abs": np.abs, "re": np.real}


class Misread(Exception):
    """What is written does not fix a value, or not the one that the concrete model has."""


def of_laws(**laws: rs.Law) -> dict[str, Any]:
    """For a `Reader`: the density, the tail and the mean of each law, under the names of a `GenericLaw`."""
    given: dict[str, Any] = {}
    for name, law in laws.items():
        letters, mark, index = name.partition("_")
        given[name], given[f"{letters.capitalize()}bar{mark}{index}"] = (_on_arrays(each) for each in (law.pdf, law.sf))
        given[f"mu_{name}"] = float(law.mean())
    return given


def of_roots(roots: Any) -> dict[str, np.ndarray]:
    """For a `Reader`: the finite sides of a concrete model's `lundberg_roots`, under the letters of a formula."""
    given = {}
    for side in roots._finite_sides:
        values = getattr(roots, side)
        given |= {"rho": values} if side == "right" else {"R": -values, "r": 1 / np.where(values == 0, 1, values)}
    return given


def _on_arrays(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return sp.lambdify(rs.x, function(rs.x), [{"Mod": np.mod}, "scipy", "numpy"])


class Reader:
    """Evaluates expressions in the names of `definitions`.

    `given` has, by name, each parameter, each open function, and each family of roots as an array.
    """

    def __init__(
        self, definitions: Mapping[sp.Expr, sp.Eq], given: Mapping[str, Any], is_discrete: bool = False
    ) -> None:
        self.given, self.is_discrete = dict(given), is_discrete
        self._functions = {name.name: (name.args, each.rhs) for name, each in definitions.items() if name.is_Function}
        self._constants = {_stem(name): (name, each) for name, each in definitions.items() if not name.is_Function}
        self._constant, self._table, self._powers = (
            cache(each) for each in (self._constant, self._table, self._powers)
        )
        self._at_integers = cache(self._call)

    def __call__(self, expression: sp.Basic, **at: Any) -> Any:
        """The value at variables that are given by name, one number each."""
        with np.errstate(all="ignore"):
            return complex(self.value(expression, {sp.Symbol(name): value for name, value in at.items()}))

    def value(self, node: sp.Basic, at: Point) -> Any:
        kind = type(node).__name__
        if node.is_Symbol:
            return at[node] if node in at else self._constant(node.name)
        if node.is_Indexed:
            return self._constant(_stem(node), *(self._whole(each, at) for each in node.indices))
        if node.is_Atom:
            return bool(node) if node.is_Boolean else complex(node) if node is sp.I else float(node)
        if method := getattr(self, f"_of_{kind}", None):
            return method(at, *node.args)
        values = [self.value(each, at) for each in node.args]
        if isinstance(node, AppliedUndef):
            return self._function(node.name, *values)
        if kind in _FOLDS:
            return reduce(_FOLDS[kind], values)
        return _OF_COMPLEX[kind](*values) if kind in _OF_COMPLEX else _OF_REALS[kind](*map(np.real, values))

    def _whole(self, node: sp.Expr, at: Point) -> int:
        return round(self.value(node, at).real)

    def _constant(self, stem: str, *indices: int) -> complex:
        if stem not in self._constants:
            return self.given[stem]
        name, equation = self._constants[stem]
        at = dict(zip(name.indices, indices)) if indices else {}
        if not hasattr(equation, "rank"):
            if equation.lhs != name:
                raise Misread(f"{name} is not explicit.")
            return self.value(equation.rhs, at)
        roots = self.given[re.match("rho|R|r", stem)[0]]
        if isinstance(equation.region, sp.StrictGreaterThan | sp.StrictLessThan):
            roots = roots[abs(roots) < 1 - 1e-12 if self.is_discrete else roots.real > 0]
        root = roots[(indices[0] if indices else equation.rank) - 1]
        sides = (side.xreplace({name: rs.s}) for side in (equation.lhs, -equation.rhs))
        terms = [self.value(term, at | {rs.s: root}) for side in sides for term in sp.Add.make_args(side)]
        if not abs(sum(terms)) <= ROOT_RESIDUAL * max(1, *map(abs, terms)):
            raise Misread(f"{root} does not solve {equation}.")
        return root

    def _function(self, name: str, *values: Any) -> Any:
        if name not in self._functions:
            return self.given[name](*map(np.real, values))
        if self.is_discrete:
            return np.vectorize(partial(self._at_integers, name), [complex])(*map(np.real, values))
        body = self._functions[name][1]
        is_costly = body.has(sp.Integral, sp.Lambda) and np.broadcast(*values, 0).size > _FEW_POINTS
        if not is_costly or sum(map(np.ndim, values)) == 0 or sum(np.ndim(each) > 0 for each in values) > 2:
            return self._call(name, *values)
        fixed = tuple(None if np.ndim(each) else complex(each) for each in values)
        return self._table(name, fixed)(*(np.real(each) for each in values if np.ndim(each)))

    def _call(self, name: str, *values: Any) -> Any:
        variables, body = self._functions[name]
        return self.value(body, dict(zip(variables, values))) + np.zeros(np.broadcast(*values, 0).shape)

    def _table(self, name: str, fixed: tuple[complex | None, ...]) -> Callable[..., Any]:
        """The function of the arguments that are not fixed, by interpolation."""

        def of_free(*free: np.ndarray) -> Any:
            remaining = iter(free)
            return self._call(name, *(next(remaining) if each is None else each for each in fixed))

        return grids.interpolated(of_free, fixed.count(None))

    def _of_Piecewise(self, at: Point, *cases: Any) -> Any:
        value = 0
        for case in reversed(cases):
            value = np.where(self.value(case.cond, at), self.value(case.expr, at), value)
        return value[()]

    def _of_Derivative(self, at: Point, call: sp.Expr, order: sp.Tuple) -> Any:
        return self._table(call.name, (None,))(at[order[0]], int(order[1]))

    def _of_Subs(self, at: Point, slope: sp.Derivative, variables: sp.Tuple, points: sp.Tuple) -> Any:
        """The slope of an analytic function at a point, by Cauchy's formula."""
        point, turns = self.value(points[0], at), np.exp(2j * np.pi * np.arange(16) / 16)
        steps = turns / 1000
        return np.mean([self.value(slope.expr, at | {variables[0]: point + each}) / each for each in steps])

    def _of_Determinant(self, at: Point, matrix: sp.Matrix) -> Any:
        return np.linalg.det([[self.value(each, at) for each in row] for row in matrix.tolist()])

    def _of_Product(self, at: Point, factor: sp.Expr, limits: sp.Tuple) -> Any:
        return reduce(operator.mul, (self.value(factor, at | {limits[0]: k}) for k in self._range(at, limits)), 1)

    def _of_Sum(self, at: Point, term: sp.Expr, *limits: sp.Tuple) -> Any:
        *inner, (index, _, _) = limits
        term = sp.Sum(term, *inner) if inner else term
        if powers := [each for each in term.atoms(sp.Function) if _is_power(each) and each.args[1] == index]:
            return self._series(at, term, index, *powers)
        indices = self._range(at, limits[-1])
        if self.is_discrete and not term.has(sp.Sum, sp.Indexed) and not any(map(np.ndim, at.values())):
            return np.sum(self.value(term, at | {index: np.array(indices, float)}) * np.ones(len(indices)))
        return sum(self.value(term, at | {index: k}) for k in indices)

    def _range(self, at: Point, limits: sp.Tuple) -> range:
        low = self._whole(limits[1], at)
        return range(low, low + grids.TERMS if limits[2] == sp.oo else self._whole(limits[2], at) + 1)

    def _series(self, at: Point, term: sp.Expr, index: sp.Symbol, power: sp.Expr) -> Any:
        """A geometric series that is linear in a power of a function, so that the powers can be summed first."""
        scales = {each for each in term.atoms(sp.Pow) if each.exp.has(index)}
        ratio = sp.Mul(*scales).subs(index, 1)
        (function, _, *points), weight = power.args, complex(self.value(ratio, at))
        name = f"the sum of the powers of {weight} {function.expr.name}"
        self.given[name] = self._powers(function.expr.name, weight, len(points))
        return self.value(term.xreplace({power: sp.Function(name)(*points)} | dict.fromkeys(scales, 1)), at)

    def _powers(self, name: str, weight: complex, dimension: int) -> Callable[..., Any]:
        return grids.sum_of_powers(lambda *at: weight * self._function(name, *at), dimension, self.is_discrete)

    def _of_Integral(self, at: Point, integrand: sp.Expr, *limits: sp.Tuple) -> Any:
        *inner, (variable, low, high) = limits
        integrand = sp.Integral(integrand, *inner) if inner else integrand
        ends = (np.real(self.value(each, at)) for each in (low, high))
        borders = (each.lhs - each.rhs for each in integrand.atoms(sp.Rel) if each.has(variable))
        fixed = (each for each in borders if all(name.name in self.given for name in each.free_symbols - {variable}))
        jumps = [self.value(sp.solve(each, variable)[0], at) for each in fixed]
        return _integral(at, lambda wider, points: self.value(integrand, wider | {variable: points}), *ends, *jumps[:1])

    def _of_DicksonHipp(self, at: Point, function: sp.Lambda, point: sp.Expr, *roots: sp.Expr) -> Any:
        start = sp.Dummy()
        return self._operated(at | {start: self.value(point, at)}, function, start, roots)

    def _operated(self, at: Point, function: sp.Lambda, start: sp.Dummy, roots: tuple[sp.Expr, ...]) -> Any:
        if not roots:
            return self.value(function.expr, at | {function.variables[0]: at[start]})

        def integrand(wider: Point, step: np.ndarray) -> Any:
            moved = self._operated(wider | {start: wider[start] + step}, function, start, roots[1:])
            return moved * np.exp(-self.value(roots[0], wider) * step)

        return _integral(at, integrand, 0, np.inf)

    def _of_Transform(self, at: Point, function: sp.Lambda, point: sp.Expr) -> Any:
        return self._of_DicksonHipp(at, function, sp.S.Zero, point)

    def _of_GeneratingFunction(self, at: Point, function: sp.Lambda, point: sp.Expr) -> Any:
        amounts = np.arange(1.0, 4 * grids.TERMS)
        masses = self.value(function.expr, {function.variables[0]: amounts})
        return np.sum(np.where(masses == 0, 0, masses * np.float_power(self.value(point, at), amounts)))


def _integral(at: Point, integrand: Callable[[Point, np.ndarray], Any], low: Any, high: Any, jump: Any = None) -> Any:
    """By Gauss's rule on panels, along a new last axis. One edge is at the jump, or else at u, where kinks are."""
    wider = {name: each[..., None] if np.ndim(each) else each for name, each in at.items()}
    kink = at.get(rs.u) if jump is None else jump
    kink = low if kink is None or np.ndim(kink) else np.clip(np.real(kink), low, high)
    edges, total = [low, *(np.minimum(kink + each, high) for each in grids.PANELS)], 0
    for start, end in pairwise(edges):
        if np.any(half := np.asarray(end - start)[..., None] / 2):
            points = np.asarray(start)[..., None] + half * (1 + grids.NODES)
            total = total + (integrand(wider, points) * half * grids.WEIGHTS).sum(-1)
    return total


def _is_power(node: sp.Expr) -> bool:
    return type(node).__name__.endswith(("ConvolutionPower", "KernelPower"))


def _stem(name: sp.Expr) -> str:
    return name.base.name if name.is_Indexed else name.name
