"""The Lundberg equation of a plan, with the count and the values of its roots."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from ...algebra.families import ranking
from ...arithmetic import multiprecision
from ...errors import AccuracyError
from ...numeric.evaluator import Evaluator
from ...plan import Equation, LeadingRoot, Nodes, Roots
from ...planning import PlanBuilder
from ...symbols import s
from ..writing.indexed import Indexed
from ..writing.lines import COMMA, EQUALS, Item, Line, Words
from ..writing.numbers import complex_decimal
from ..writing.printers import Latex
from ..writing.roots import polynomial_factors
from ..writing.tidying import size, tidied
from .document import Passage
from .sentences import counted, typeset

TITLE = "The Lundberg equation"
_MOST_VALUES, _MOST_ENTRIES = 6, 16
_LARGEST_FACTORED, _LONGEST_POLYNOMIAL = 3, 120
_DIGITS = 9


def lundberg_passages(writer: Indexed) -> Iterator[Passage]:
    families: dict[Equation, list[Roots]] = {}
    for step in writer.plan.steps:
        if isinstance(step, Roots):
            families.setdefault(step.equation, []).append(step)
    for equation, steps in families.items():
        yield _equation(writer, equation)
        yield from _cleared(writer, equation)
        yield from (_roots(writer, step, steps) for step in steps)


def _equation(writer: Indexed, equation: Equation) -> Passage:
    rows, function = writer.matrix(equation), writer.matrix_function(equation)
    name = _latex(sp.Symbol(function.name))
    if len(rows) == 1:
        return Passage(
            TITLE, f"The Lundberg equation is ${name}(s) = 0$, where", (Line(function(s), (EQUALS, rows[0][0])),)
        )
    places = [(i, k) for i, row in enumerate(rows) for k, entry in enumerate(row) if entry != 0]
    words = rf"The Lundberg equation is $\det {name}(s) = 0$, where the matrix has the entries"
    if len(places) > _MOST_ENTRIES:
        places, words = places[: len(rows) + 1][:_MOST_ENTRIES], words.replace("has the entries", "begins with")
    elif len(places) < len(rows) ** 2:
        words = words.replace("the entries", "the nonzero entries")
    return Passage(TITLE, words, tuple(Line(function(i + 1, k + 1, s), (EQUALS, rows[i][k])) for i, k in places))


def _cleared(writer: Indexed, equation: Equation) -> Iterator[Passage]:
    factors = polynomial_factors(writer.matrix(equation)) if len(equation.matrix) <= _LARGEST_FACTORED else []
    polynomials = []
    for factor in factors:
        sign = -1 if factor[0].could_extract_minus_sign() else 1
        coefficients = (tidied(sign * each, lambda part: part.could_extract_minus_sign()) for each in reversed(factor))
        polynomials.append(sp.Add(*(each * s**power for power, each in enumerate(coefficients))))
    if not polynomials or size(product := sp.Mul(*polynomials)) > _LONGEST_POLYNOMIAL:
        return
    longest = max(polynomials, key=size)
    if size(product) <= 24 or len(polynomials) == 1:
        yield Passage(TITLE, "Cleared of its denominators, it reads", (Line(product, (EQUALS, sp.S.Zero)),))
    else:
        words = f"Cleared of its denominators and of the factor ${_latex(product / longest)}$, it reads"
        yield Passage(TITLE, words, (Line(longest, (EQUALS, sp.S.Zero)),))


def _roots(writer: Indexed, step: Roots, sought: list[Roots]) -> Passage:
    equation, name = step.equation, writer.root_name(step)
    count = writer.shape(step.name)[0] if step.name.axes else 1
    point = _latex(name if step.side == "right" or equation.chart is not None else -name)
    if isinstance(step, LeadingRoot):
        words = f"{typeset(step.why)} It is ${point}$."
    elif equation.chart is not None:
        where = "inside the unit circle, written" if step.side == "right" else "outside the unit circle, the reciprocal"
        where += "s" * (count > 1 and step.side == "left") + " of" * (step.side == "left")
        words = f"It has {counted(count, 'root')} {where} ${point}$."
    else:
        words = f"It has {counted(count, 'root')} to the {step.side} of the imaginary axis, written ${point}$."
    if len(sought) == 1 and equation.domain == "plane" and not isinstance(step, LeadingRoot):
        others = equation.left_count if step.side == "right" else equation.right_count
        words += f" The result does not need the {counted(others, 'root')} on the other side." * bool(others)
    if step is sought[-1] and writer.of(equation.shift) == 0 and not isinstance(step, LeadingRoot):
        border = "0" if equation.chart is None else "1"
        side = "on the right" if equation.chart is None else "inside"
        words += f" The root ${border}$ counts as {side} if the loading is positive."
    return Passage(TITLE, words, tuple(_values(writer, step, name)))


def _values(writer: Indexed, step: Roots, name: sp.Expr) -> Iterator[Line]:
    """Nothing where the roots move with a parameter or with the variable of a transform."""
    plan = PlanBuilder(writer.plan)
    plan.demands.clear()
    own = plan.finish(step.name)
    if own.parameters or any(isinstance(each, Nodes) for each in own.steps):
        return
    with suppress(AccuracyError):
        shown = step.name if step.equation.chart is None else step.equation.chart.xreplace({s: step.name})
        (keys, found), _ = Evaluator(own, _DIGITS).constants(step.name, shown)
        values = multiprecision(2 * _DIGITS).array(found)[np.argsort(ranking(np.conj(keys.astype(complex))))]
        items: list[Item] = []
        for place, value in enumerate(values[:_MOST_VALUES], 1):
            member = name.base[place] if isinstance(name, sp.Indexed) else name
            items += [COMMA, sp.Eq(member, complex_decimal(value, _DIGITS), evaluate=False)]
        first = items[1]
        yield Line(
            first.lhs,
            (EQUALS, first.rhs, *items[2:], *([COMMA, Words(r"\ldots")] if len(values) > _MOST_VALUES else [])),
        )


def _latex(expression: sp.Expr) -> str:
    return Latex().doprint(expression)
