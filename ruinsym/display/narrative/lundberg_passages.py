"""The passages of a derivation on its Lundberg equation, with the count and the values of the roots."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from ...core.arithmetic import multiprecision
from ...core.axes import ranking
from ...errors import AccuracyError
from ...numeric.evaluator import Evaluator
from ...plan.builder import PlanBuilder
from ...plan.steps import Equation, LeadingRoot, Roots
from ...symbols import s
from ..expression.indexed_writer import IndexedWriter
from ..expression.numbers import complex_decimal
from ..expression.root_equations import polynomial_factors
from ..expression.tidying import Tidier, size
from ..expression.written import Written
from ..typeset.as_latex import Latex
from ..typeset.lines import COMMA, EQUALS, Item, Line, Words
from .document import LUNDBERG, Passage
from .sentences import counted, typeset

# How much is still worth reading: listed roots and matrix entries; the order of a matrix and the sizes of its factors.
_MAX_VALUES, _MAX_ENTRIES = 6, 16
_LARGEST_FACTORED, _LONGEST_POLYNOMIAL, _LONGEST_PRODUCT = 3, 120, 24
_DIGITS = 9


def lundberg_passages(writer: IndexedWriter, written: Written) -> Iterator[Passage]:
    by_equation: dict[Equation, list[Roots]] = {}
    for step in writer.plan.steps:
        if isinstance(step, Roots):
            by_equation.setdefault(step.equation, []).append(step)
    for equation, steps in by_equation.items():
        yield _equation(writer, equation)
        yield from _cleared(writer, equation)
        values = (
            _listed(writer.root_name(step), written.roots.get(step.name) or _numbers(writer, step)) for step in steps
        )
        yield Passage(LUNDBERG, _count(writer, steps), tuple(line for line in values if line))


def _equation(writer: IndexedWriter, equation: Equation) -> Passage:
    rows, function = writer.matrix(equation), writer.matrix_function(equation)
    name = _latex(sp.Symbol(function.name))
    if len(rows) == 1:
        line = Line(function(s), (EQUALS, rows[0][0]))
        return Passage(LUNDBERG, f"The Lundberg equation is ${name}(s) = 0$, where", (line,))
    places = [(i, k) for i, row in enumerate(rows) for k, entry in enumerate(row) if entry != 0]
    has = "has the entries" if len(places) == len(rows) ** 2 else "has the nonzero entries"
    if len(places) > _MAX_ENTRIES:
        places, has = places[: min(len(rows) + 2, _MAX_ENTRIES)], "begins with"
    lines = tuple(Line(function(i + 1, k + 1, s), (EQUALS, rows[i][k])) for i, k in places)
    return Passage(LUNDBERG, rf"The Lundberg equation is $\det {name}(s) = 0$, where the matrix {has}", lines)


def _cleared(writer: IndexedWriter, equation: Equation) -> Iterator[Passage]:
    """The equation as a factored polynomial, if that is short."""
    factors = polynomial_factors(tuple(map(tuple, writer.matrix(equation)))) if len(equation.matrix) <= _LARGEST_FACTORED else []
    polynomials = []
    for factor in factors:
        sign = -1 if factor[0].could_extract_minus_sign() else 1
        coefficients = (Tidier()(sign * each) for each in reversed(factor))
        polynomials.append(sp.Add(*(each * s**power for power, each in enumerate(coefficients))))
    if not polynomials or size(product := sp.Mul(*polynomials)) > _LONGEST_POLYNOMIAL:
        return
    longest, words = max(polynomials, key=size), "Cleared of its denominators"
    if size(product) > _LONGEST_PRODUCT and len(polynomials) > 1 and size(product / longest) < 6:
        product, words = longest, f"{words} and of the factor ${_latex(product / longest)}$"
    yield Passage(LUNDBERG, f"{words}, it reads", (Line(product, (EQUALS, sp.S.Zero)),))


def _count(writer: IndexedWriter, steps: Sequence[Roots]) -> str:
    """The sentence that says how many roots lie on each side, and what they are called."""
    equation = steps[0].equation
    if isinstance(leading := steps[0], LeadingRoot):
        rest = f"{_count(writer, steps[1:])} " if steps[1:] else ""
        return f"{rest}{typeset(leading.why)} Call it ${_latex(-writer.root_name(leading))}$."
    on_disc, names = equation.chart is not None, {step.side: _latex(writer.root_name(step)) for step in steps}
    places = {"right": "to the right of the imaginary axis", "left": "to its left"}
    if on_disc:
        places = {"right": "inside the unit circle", "left": "outside it"}
    elif equation.domain == "left":
        places["left"] = "to the left of the imaginary axis"
    counts = {"right": equation.right_count, "left": equation.left_count}
    written = {"right": "{}", "left": "1/{}" if on_disc else "-{}"}
    parts = [
        f"{counted(count, 'root')} {places[side]}"
        + (f", written ${written[side].format(names[side])}$" if side in names else "")
        for side, count in counts.items()
        if equation.domain in ("plane", side)
    ]
    sentence = f"It has {', and '.join(parts)}."
    if sp.sympify(writer.of(equation.shift)) == 0:
        border = "$1$ counts as inside" if on_disc else "$0$ counts as a right one"
        sentence += f" The root {border} if the loading is positive."
    return sentence


@np.errstate(all="ignore")
def _numbers(writer: IndexedWriter, step: Roots) -> list[sp.Expr]:
    """The first roots as decimals; none if they depend on a parameter or on the variable of a transform."""
    builder = PlanBuilder(writer.plan)
    builder.preconditions.clear()
    plan = builder.finish(step.name)
    if plan.parameters or plan.inverts:
        return []
    shown = step.name if step.equation.chart is None else step.equation.chart.xreplace({s: step.name})
    try:
        (keys, found), _ = Evaluator(plan, _DIGITS).constants(step.name, shown)
    except AccuracyError:
        return []
    values = multiprecision(2 * _DIGITS).array(found)[np.argsort(ranking(keys.astype(complex)))]
    return [complex_decimal(value, _DIGITS) for value in values[: _MAX_VALUES + 1]]


def _listed(name: sp.Expr, values: Sequence[sp.Expr]) -> Line | None:
    items: list[Item] = []
    for place, value in enumerate(values[:_MAX_VALUES], 1):
        items += [COMMA, sp.Eq(name.base[place] if isinstance(name, sp.Indexed) else name, value, evaluate=False)]
    if len(values) > _MAX_VALUES:
        items += [COMMA, Words(r"\ldots")]
    return Line.listing(items[1:]) if items else None


def _latex(expression: sp.Expr) -> str:
    return Latex().doprint(expression)
