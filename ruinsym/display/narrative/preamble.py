"""How a derivation begins: the model, the quantity, its equation and the transform of that equation."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ...derive.discrete.difference_equation import difference_equation
from ...derive.integro_differential import integro_differential_equations
from ...derive.lundberg import Lundberg
from ...errors import Unsupported
from ...process.normal_form import Process
from ...query.nodes import Query
from ...symbols import u, v, z
from ..typeset.lines import COMMA, EQUALS, Line, Words, words
from ..typeset.notation import function
from .document import LUNDBERG, TRANSFORM, Passage
from .model_description import model_lines
from .wording import Wording

_MODEL, _FIRST_CLAIM, _FIRST_PERIOD = "The model", "The first claim", "The first period"
# Past these sizes the equation with the laws written out is too long to read.
_MAX_ROOTS, _MAX_STATES, _MAX_OUTCOMES = 8, 4, 8
_MAX_NUMBERED = 12


def preamble(query: Query, size: int) -> Iterator[Passage]:
    """`size` is the order of the matrix in the plan's Lundberg equation, or 0 if it has none."""
    passages = _in_discrete_time if query.model._is_discrete else _in_continuous_time
    return passages(query.model, Wording(query), size)


def _in_continuous_time(model: Any, wording: Wording, size: int) -> Iterator[Passage]:
    process = model._process.started
    several, claim = len(model.states) > 1, "gain" if process.is_dual else "claim"
    sentence = f"The surplus starts at $u$, and $N(t)$ counts the {claim}s $X_i$ up to time $t$"
    sentence += ", when the state is $J(t)$." if several else "."
    if any(state.diffusion != 0 for state in process.states):
        sentence += " $B$ is a Brownian motion."
    yield Passage(_MODEL, sentence, model_lines(model))
    if several or size > 1:
        yield Passage(_MODEL, "Indices number the states:", (_numbered(process, several),))
    yield wording.passage
    if not wording.is_of_roots:
        yield from _first_claim(process, wording)
    if size == 1 and not process.can_creep_down:
        mean = rf"\mathbb{{E}}\big[e^{{(cs - {wording.letter})W - sX}}\big] = 1"
        exponent = "-su" if process.is_dual else "su"
        sentence = f"With the premium $c$, a wait $W$ and its {claim} $X$, the exponential $e^{{{exponent}}}$"
        yield Passage(LUNDBERG, f"{sentence} keeps its discounted mean over a step if ${mean}$.")
    if size and not wording.is_of_roots:
        yield _transform(process)


def _in_discrete_time(model: Any, wording: Wording, size: int) -> Iterator[Passage]:
    sentence = (
        "The surplus starts at $u$. Period $i$ brings the income $P_i$ and then the claims $X_i$; each may be $0$."
    )
    yield Passage(_MODEL, sentence, model_lines(model))
    yield wording.passage
    if not wording.is_of_roots:
        parts = r"\mathbb{E}\big[v\,w;\ T = 1\big]", r"+ \mathbb{E}\big[v\,m(u + P_1 - X_1);\ T > 1\big]"
        line = Line(function("m")(u), (EQUALS, *map(Words, parts)))
        yield Passage(_FIRST_PERIOD, "Conditioning on the first period gives", (line,))
        if (len(model._claims.atoms) + 1) * (len(model._income.atoms) + 1) <= 2 * _MAX_OUTCOMES:
            with suppress(Unsupported):
                equation = difference_equation(
                    model._income, model._claims, int(model.ruin_at_zero), wording.penalty.claim, wording.rate
                )
                yield Passage(_FIRST_PERIOD, "With the laws written out, this is", (Line.of(equation),))
    if size:
        mean = r"v\,\mathbb{E}\big[s^{X_1 - P_1}\big] = 1"
        yield Passage(LUNDBERG, f"The sequence $s^{{-u}}$ keeps its discounted mean over a period if ${mean}$.")
    if size and not wording.is_of_roots:
        sentence = (
            r"The generating function $\hat{m}(s)$, the sum of $s^u m(u)$, solves the equation below, where $b$ comes "
            r"from the penalty. The unknown first values of $m$ make up $p$, and are fixed because $\hat{m}$ has no "
            "pole inside the unit circle."
        )
        yield Passage(TRANSFORM, sentence, (_MASTER_EQUATION,))


def _numbered(process: Process, several: bool) -> Line:
    def label(name: object, is_entry: bool) -> str:
        if several:
            return f"{name}, first step" if is_entry else str(name)
        return "first step" if is_entry else "later steps"

    states = enumerate(process.states[:_MAX_NUMBERED], 1)
    items = [item for k, state in states for item in (COMMA, words(f"{k}: {label(state.name, state.is_entry)}"))]
    return Line.listing([*items[1:], *([COMMA, Words(r"\ldots")] if len(process.states) > _MAX_NUMBERED else [])])


def _first_claim(process: Process, wording: Wording) -> Iterator[Passage]:
    several, delta, penalty = len(process.states) > 1, wording.letter, wording.penalty.claim
    own, after = ("m_i(u)", "m_{J(W)}") if several else ("m(u)", "m")
    ruined = Words(rf"\mathbb{{E}}\big[e^{{-{delta} T}} w;\ T \le W\big]")
    going_on = Words(rf"+ \mathbb{{E}}\big[e^{{-{delta} W}} {after}(U(W));\ T > W\big]")
    sentence = f"Conditioning on the first wait $W$ and what ends it gives{', from the state $i$,' if several else ''}"
    yield Passage(_FIRST_CLAIM, sentence, (Line(Words(own), (EQUALS, ruined, going_on)),))
    order = Lundberg(process, wording.rate).right_count
    if len(process.states) > _MAX_STATES or order > _MAX_ROOTS or penalty.has(z, v):
        return
    if not process.has_rational_waits:
        sentence = "With the laws written out, this is"
    else:
        sentence = "The density of the wait solves a linear differential equation, which turns this into "
        sentence += "integro-differential equations" if several else "an integro-differential equation"
    sentence += ", where the subscript $d$ marks the first step:" if process.has_entry else ":"
    with suppress(Unsupported):
        equations = list(integro_differential_equations(process, penalty, wording.rate).values())
        yield Passage(_FIRST_CLAIM, sentence, _with_named_integrals(equations))


def _with_named_integrals(equations: list[sp.Eq]) -> tuple[Line, ...]:
    """The equations, with each integral under a derivative named sigma and defined below, as in the papers."""
    slopes = sorted(set().union(*(each.atoms(sp.Derivative) for each in equations)), key=sp.default_sort_key)
    inner = list(dict.fromkeys(slope.expr for slope in slopes if not isinstance(slope.expr, AppliedUndef)))
    taken = {symbol.name for each in equations for symbol in each.free_symbols}
    letter = "xi" if any(name.startswith("sigma") for name in taken) else "sigma"
    names = {part: function(f"{letter}_{k}" if len(inner) > 1 else letter)(u) for k, part in enumerate(inner, 1)}

    def named(side: sp.Expr) -> sp.Expr:
        terms = set(sp.Add.make_args(side))
        for part, name in names.items():
            if terms >= set(sp.Add.make_args(part)):
                terms = terms - set(sp.Add.make_args(part)) | {name}
        return sp.Add(*(term.xreplace(names) for term in terms))

    lines = (Line(each.lhs, (EQUALS, named(each.rhs))) for each in equations)
    return (*lines, *(Line(name, (EQUALS, part)) for part, name in names.items()))


def _transform(process: Process) -> Passage:
    if process.is_dual:
        sentence = (
            r"Gains only move the surplus up, so $m$ is a sum of terms $e^{-\rho u}$ over the roots on the right."
        )
        return Passage(TRANSFORM, sentence)
    if not process.has_rational_waits:
        sentence = (
            r"The Laplace transform $\hat{m}$ is rational, as the claims' is. Its poles are the roots on the left."
        )
        return Passage(TRANSFORM, sentence)
    sentence = (
        r"The Laplace transform $\hat{m}$ solves the equation below, where $b$ is the transform of the penalty's "
        r"terms. The polynomial $p$ holds the unknown values at $u = 0$, which are fixed because $\hat{m}$ has no pole "
        "on the right."
    )
    return Passage(TRANSFORM, sentence, (_MASTER_EQUATION,))


_MASTER_EQUATION = Line(Words(r"L(s)\,\hat{m}(s)"), (EQUALS, Words("b(s) + p(s)")))
