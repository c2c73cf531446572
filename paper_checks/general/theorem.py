"""A paper's result, with the calls that derive it in general and the concrete cases in which they are read.

    theorems = Theorems()
    theorems.add("Theorem 1", lambda: model.gerber_shiu(w, delta), beside(CASE, theorem_1, "(5)", u=U))

`beside` puts the case's laws into the written formula. It compares the value with the row "(5)" of the check
`theorem_1`, which holds the paper's formula and the concrete model's value.
"""

import ast
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from paper_checks.common import Model
from paper_checks.figures import Figure
from paper_checks.framework import AsWritten, Comparisons, Result, Row
from paper_checks.general.reading import Reader, of_roots
from ruinsym.formula.renewal_equation import RenewalEquation

# What the reader's quadrature reaches: on integrals of smooth functions, and on series that it sums on a grid.
INTEGRALS, SERIES = 1e-7, 1e-4

DISCOUNTS = {"delta": 0, "V": 1}  # their values where a formula does not hold them

Reading = Callable[[Any], Comparisons]  # of what a call returns


@dataclass(frozen=True, eq=False)
class Case:
    """A concrete model, and the values that it gives to the open names. `arguments` go to the paper's checks."""

    name: str
    model: Model
    given: Mapping[str, Any]
    arguments: tuple[Any, ...] = ()

    def read(self, expression: sp.Basic, definitions: Mapping[sp.Expr, sp.Eq], **at: ArrayLike) -> np.ndarray:
        """The values at these points, with the concrete model's roots."""
        (discount,) = self.given.keys() & DISCOUNTS.keys()
        is_discounted = sp.Tuple(expression, *definitions.values()).has(sp.Symbol(discount))
        roots = self.model.lundberg_roots((self.given if is_discounted else DISCOUNTS)[discount])
        reader = Reader(definitions, {**self.given, **of_roots(roots)}, is_discrete=discount == "V")
        points = np.broadcast(*at.values())
        return np.reshape([reader(expression, **dict(zip(at, each))) for each in _points(at.values())], points.shape)

    def with_values(self, **more: Any) -> "Case":
        return Case(self.name, self.model, {**self.given, **more}, self.arguments)


def _points(arrays: Iterable[ArrayLike]) -> list[tuple[float, ...]]:
    return list(zip(*(each.ravel().astype(float) for each in np.broadcast_arrays(*arrays)))) or [()]


class TransformOf(NamedTuple):
    """`formula.transform`, which needs the formula's definitions."""

    formula: Any


def written(ours: Any) -> tuple[sp.Basic, Mapping[sp.Expr, sp.Eq]]:
    """What is to be read of a formula, a transform or an equation, and its definitions."""
    if isinstance(ours, TransformOf):
        return ours.formula.transform, ours.formula.definitions
    if isinstance(ours, RenewalEquation):
        return ours.equation.rhs, ours.definitions
    if isinstance(ours, sp.Eq):
        return (ours.lhs if ours.rhs == 1 else ours.rhs), {}
    return ours.expr, ours.definitions


@cache
def _rows(check: Callable[..., Comparisons], *arguments: Any) -> list[Row]:
    return list(check(*arguments))


def row_of(case: Case, check: Callable[..., Comparisons], label: str) -> Any:
    """The first row of the check whose label starts so."""
    return next(row for row in _rows(check, *case.arguments) if row.label.startswith(label))


def compared(case: Case, row: Result, ours: Any, tolerance: float = INTEGRALS, **at: ArrayLike) -> AsWritten:
    value = case.read(*written(ours), **at)
    return AsWritten(f"{row.label}; {case.name}", row.theirs, value, row.ours, tolerance)


def beside(
    cases: Case | Callable[[], Case | list[Case]],
    check: Callable[..., Comparisons],
    label: str,
    tolerance: float = INTEGRALS,
    **at: ArrayLike,
) -> Reading:
    """Reads in each case, at the points of the row with that label."""

    def reading(ours: Any) -> Comparisons:
        found = cases() if callable(cases) else cases
        for case in found if isinstance(found, list) else [found]:
            yield compared(case, row_of(case, check, label), ours, tolerance, **at)

    return reading


def along(table: Mapping[str, list[Figure]], case_at: Callable[[float], Case], u: np.ndarray) -> Reading:
    """Reads beside the sums of C exp(-R u) that a paper prints, one for each value of a parameter."""

    def reading(ours: Any) -> Comparisons:
        for value, row in table.items():
            weights, decays = np.reshape([float(figure.correct) for figure in row], (-1, 2)).T
            yield _on_curve(case_at(float(value)), ours, u, weights @ np.exp(-np.outer(decays, u)))

    return reading


def in_table(table: Mapping[str, list[Figure]], case_at: Callable[[float], Case]) -> Reading:
    """Reads beside the first column of a table, whose rows are labelled by a parameter and a surplus."""

    def reading(ours: Any) -> Comparisons:
        values, surpluses = np.array([label.split() for label in table], dtype=float).T
        correct = np.array([float(row[0].correct) for row in table.values()])
        for value in np.unique(values):
            yield _on_curve(case_at(value), ours, surpluses[values == value], correct[values == value])

    return reading


def _on_curve(case: Case, ours: Any, u: np.ndarray, theirs: np.ndarray) -> AsWritten:
    concrete = ours(u, **{each.name: case.given[each.name] for each in ours.parameters})
    return compared(case, Result("the printed values, put right", theirs, concrete), ours, u=u)


class Call(NamedTuple):
    derive: Callable[[], Any]
    readings: tuple[Reading, ...]

    @property
    def source(self) -> str:
        """As it stands in the code."""
        tree, line = _parsed(inspect.getsourcefile(self.derive)), self.derive.__code__.co_firstlineno
        own = next(each for each in ast.walk(tree) if isinstance(each, ast.Lambda) and each.lineno == line)
        return re.sub(r"^TransformOf\((.*)\)$", r"\1.transform", ast.unparse(own.body)).replace("'", '"')

    def check(self) -> Comparisons:
        ours = self.derive()
        for reading in self.readings:
            yield from reading(ours)


@cache
def _parsed(path: str) -> ast.Module:
    return ast.parse(Path(path).read_text(encoding="utf-8"))


@dataclass
class Theorems:
    """A paper's results by name. One that takes several calls is added several times."""

    calls: dict[str, list[Call]] = field(default_factory=dict)

    def add(self, name: str, derive: Callable[[], Any], *readings: Reading) -> None:
        self.calls.setdefault(name, []).append(Call(derive, readings))

    def check(self, name: str) -> Comparisons:
        for call in self.calls[name]:
            yield from call.check()

    def table(self) -> list[str]:
        """The lines of a Markdown table of the results and their calls."""
        cells = {name: ", ".join(f"`{call.source}`" for call in calls) for name, calls in self.calls.items()}
        return ["| Result | Call |", "|---|---|", *(f"| {name} | {cell} |" for name, cell in cells.items())]
