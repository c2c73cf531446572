"""How a derivation begins: the model, the quantity, its equation and the transform of that equation."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..derive.equations import integro_differential_equations
from ..derive.gerber_shiu import Penalty
from ..derive.lundberg import Lundberg
from ..errors import Unsupported
from ..formula.derivation.document import Passage
from ..formula.derivation.narration import TRANSFORM
from ..formula.derivation.roots import TITLE as LUNDBERG
from ..formula.source import Question
from ..formula.writing.lines import COMMA, EQUALS, Item, Line, Words
from ..formula.writing.notation import function
from ..formula.writing.showing import name_of
from ..symbols import u, v, x, y, z
from .describing import model_lines, words

_MODEL, _QUANTITY, _EQUATION = "The model", "The quantity", "The first claim"
_MOST_ROOTS, _MOST_STATES = 8, 4  # past these the equation is too long to read
_OF_ROOTS = ("lundberg_root", "adjustment_coefficient", "lundberg_bound")
_MEANINGS = {
    "ruin_probability": "the probability of ruin",
    "gerber_shiu": "the Gerber--Shiu function",
    "ruin_time_transform": "the transform of the time of ruin",
    "ruin_time_moment": "a moment of the time of ruin",
    "ruin_time_density": "the density of the time of ruin",
    "lundberg_root": "a root of the Lundberg equation",
    "adjustment_coefficient": "the adjustment coefficient",
    "lundberg_bound": "Lundberg's bound on the probability of ruin",
    "renewal_weight": "the weight of the defective renewal equation",
    "ladder_density": "the density of the ladder heights",
    "renewal_forcing": "the forcing term of the defective renewal equation",
    "by_one_claim": "the probability of ruin by one large claim",
    "visit_density": "the discounted density of the surplus $v$ just after a claim, before ruin",
    "joint": "the surplus before ruin and the deficit",
    "surplus": "the surplus before ruin",
    "deficit": "the deficit at ruin",
    "ruin_claim": "the claim that causes ruin",
    "claim": "the claim that causes ruin",
    "last_ladder": "the last ladder height",
    "last_wait": "the wait before the claim that causes ruin",
    "pre_ruin": "the surplus before ruin, the deficit, the lowest surplus and the surplus after the second-last claim",
}


def opening(model: Any, question: Question, has_roots: bool) -> Iterator[Passage]:
    """`has_roots` says whether the plan goes on through the Lundberg equation."""
    return (_in_continuous_time if hasattr(model, "_declaration") else _in_discrete_time)(model, question, has_roots)


def _in_continuous_time(model: Any, question: Question, has_roots: bool) -> Iterator[Passage]:
    process = model._process.started
    several, claims = len(model.states) > 1, "gains" if process.is_dual else "claims"
    sentence = f"The surplus starts at $u$, and $N(t)$ counts the {claims} $X_i$ up to time $t$"
    sentence += ", when the state is $J(t)$" * several + "."
    sentence += " $B$ is a Brownian motion." * any(state.diffusion != 0 for state in process.states)
    yield Passage(_MODEL, sentence, model_lines(model))
    if len(process.states) > 1:
        labels = [f"{state.name}" * several + " (first step)" * state.is_entry for state in process.states]
        labels = [label.strip(" ()") if not several else label for label in labels]
        numbered = [
            item for k, label in enumerate(labels[:12], 1) for item in (COMMA, words(f"{k}: {label or 'later steps'}"))
        ]
        yield Passage(_MODEL, "Indices number the states:", (Line(numbered[1], tuple(numbered[2:])),))
    penalty, delta = _penalty(question), _rate(question, "delta", sp.S.Zero, "delta")
    yield from _quantity(question, penalty, ("delta", delta), r"e^{-\delta T}")
    if question.recipe.__name__ not in _OF_ROOTS:
        yield from _first_claim(process, penalty, delta)
    if has_roots and len(process.states) == 1 and not process.creeps:
        mean = r"\mathbb{E}\big[e^{(cs - \delta)W - sX}\big] = 1"
        yield Passage(
            LUNDBERG,
            f"For a wait $W$, its claim $X$ and the premium $c$, exponentials in $u$ need ${mean}$.".replace(
                "claim", claims[:-1]
            ),
        )
    if has_roots and question.recipe.__name__ not in _OF_ROOTS:
        yield _transform(process)


def _in_discrete_time(model: Any, question: Question, has_roots: bool) -> Iterator[Passage]:
    sentence = "The surplus starts at $u$. Period $i$ brings the income $P_i$ and then the claims $X_i$, either of which may be $0$."
    yield Passage(_MODEL, sentence, model_lines(model))
    penalty, discount = _penalty(question), _rate(question, "discount", sp.S.One, "nu")
    yield from _quantity(question, penalty, ("nu", discount), r"\nu^{T}")
    if question.recipe.__name__ in _OF_ROOTS:
        return
    step = r"\mathbb{E}\big[\nu\, w;\ T = 1\big] + \mathbb{E}\big[\nu\, m(u + P_1 - X_1);\ T > 1\big]"
    yield Passage(
        "The first period", "Conditioning on the first period gives", (Line(function("m")(u), (EQUALS, Words(step))),)
    )
    if has_roots:
        lundberg = r"The sequence $s^{-u}$ solves the equation without its penalty if $\nu\,\mathbb{E}\big[s^{X_1 - P_1}\big] = 1$."
        yield Passage(LUNDBERG, lundberg)
        sentence = (
            r"Summing against $s^u$ gives $L(s)\,\hat{m}(s) = b(s) + p(s)$, where $b$ comes from the penalty and $p$ "
            r"holds the first values of $m$. Those are fixed because $\hat{m}$ has no pole inside the unit circle."
        )
        yield Passage(TRANSFORM, sentence)


def _penalty(question: Question) -> Penalty:
    """The penalties of the Gerber-Shiu function that the quantity is read from. An open one is w(x, y)."""
    given = question.arguments
    if "penalty" in given:
        return Penalty(given["penalty"], given.get("oscillation"))
    if "law" in given or "amounts" in given or question.recipe.__name__ == "ladder_density":
        return Penalty(sp.Function("w")(x, y), sp.S.Zero)
    return Penalty.of_cause(given.get("cause"))


def _rate(question: Question, name: str, default: sp.Expr, letter: str) -> sp.Expr:
    """The force of interest or the discount factor; a symbol where the quantity needs all its values."""
    given = question.arguments
    is_open = given.get("horizon") is not None or question.recipe.__name__ in ("ruin_time_moment", "ruin_time_density")
    taken = {parameter.name for parameter in question.parameters}
    return sp.Symbol(letter + "tilde" * (letter in taken)) if is_open else given.get(name, default)


def _quantity(question: Question, penalty: Penalty, rate: tuple[str, sp.Expr], discount: str) -> Iterator[Passage]:
    given, recipe = question.arguments, question.recipe.__name__
    name = name_of(question)
    sought = f"We derive ${name.func.latex}$, {_meaning(question)}."
    symbol, value = sp.Symbol(rate[0]), rate[1]
    settings: list[Item] = [] if value == symbol else [COMMA, sp.Eq(symbol, value, evaluate=False)]
    if recipe in _OF_ROOTS:
        yield Passage(_QUANTITY, sought + " Here" * bool(settings), (Line(settings[1], ()),) if settings else ())
        return
    if not isinstance(penalty.claim, AppliedUndef):
        settings += [
            COMMA,
            sp.Eq(
                sp.Function("w")(x, y, *sorted(penalty.claim.free_symbols & {z, v}, key=str)[::-1]),
                penalty.claim,
                evaluate=False,
            ),
        ]
    if penalty.oscillation is not None and (given.get("cause") or given.get("oscillation") is not None):
        settings += [COMMA, words("by oscillation "), sp.Eq(sp.Symbol("w"), penalty.oscillation, evaluate=False)]
    mean = Words(rf"\mathbb{{E}}\big[{discount}\,w;\ T < \infty \mid U(0) = u\big]")
    sentence = "Let $T$ be the time of ruin, and $w$ a penalty on the surplus $x$ just before it and the deficit $y$."
    lines = (Line(function("m")(u), (EQUALS, mean, *settings)),)
    yield Passage(_QUANTITY, f"{sought} {sentence} {_link(question, symbol)}", lines)


def _meaning(question: Question) -> str:
    given, key = question.arguments, getattr(question.arguments.get("law"), "__name__", question.recipe.__name__)
    if "amounts" in given:
        key = ("joint" if len(given["amounts"]) > 1 else given["amounts"][0]) + (
            "_density" if given["is_mass"] else "_cdf"
        )
    meaning, (amount, _, kind) = _MEANINGS.get(key), key.rpartition("_")
    if meaning is None and amount in _MEANINGS:
        kind = "distribution function" if kind == "cdf" else "mass function" if "amounts" in given else kind
        meaning = f"the {kind} of {_MEANINGS[amount]}"
    meaning = "the probability of survival" if given.get("survival") else meaning or key.replace("_", " ")
    cause = {"claim": " by a claim", "oscillation": " by oscillation", None: ""}[given.get("cause")]
    return (
        meaning
        + cause
        + " up to a horizon" * (given.get("horizon") is not None)
        + ", given ruin" * bool(given.get("given_ruin"))
    )


def _link(question: Question, rate: sp.Symbol) -> str:
    """How the quantity follows from the Gerber-Shiu function m."""
    given, recipe = question.arguments, question.recipe.__name__
    if given.get("horizon") is not None or recipe == "ruin_time_density":
        return "The law of $T$ has the transform"
    if recipe == "ruin_time_moment":
        return rf"The moments are derivatives in $\{rate}$ of"
    if "law" in given or "amounts" in given:
        return "The law is found as the weight that it has in"
    return (
        "It equals"
        if recipe in ("ruin_probability", "gerber_shiu", "ruin_time_transform") and not given.get("survival")
        else "It follows from"
    )


def _first_claim(process: Any, penalty: Penalty, delta: sp.Expr) -> Iterator[Passage]:
    several = len(process.states) > 1
    own, after = ("m_i(u)", "m_{J(W)}") if several else ("m(u)", "m")
    parts = (
        r"\mathbb{E}\big[e^{-\delta T} w;\ T \le W\big]",
        rf"+ \mathbb{{E}}\big[e^{{-\delta W}} {after}(U(W));\ T > W\big]",
    )
    sentence = f"Conditioning on the first wait $W$ and what ends it gives{', from the state $i$,' * several}"
    yield Passage(_EQUATION, sentence, (Line(Words(own), (EQUALS, *map(Words, parts))),))
    if (
        len(process.states) > _MOST_STATES
        or Lundberg(process, delta).right_count > _MOST_ROOTS
        or penalty.claim.has(z, v)
    ):
        return
    with suppress(Unsupported):
        equations = list(integro_differential_equations(process, penalty.claim, delta).values())
        lines = _with_named_integrals(equations)
        kind = (
            "an integral equation"
            if not process.has_rational_waits
            else "integro-differential equations"
            if several
            else "an integro-differential equation"
        )
        how = (
            "With the laws written out, this is"
            if not process.has_rational_waits
            else "The density of the wait solves a linear differential equation, which turns this into"
        )
        yield Passage(_EQUATION, f"{how} {kind}:", lines)


def _with_named_integrals(equations: list[sp.Eq]) -> tuple[Line, ...]:
    """What is differentiated is called sigma, as in the papers."""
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


def _transform(process: Any) -> Passage:
    if process.is_dual:
        sentence = r"Gains only move the surplus up, so $m$ is a sum of exponentials $e^{-\rho u}$ over the roots on the right."
        return Passage(TRANSFORM, sentence)
    if not process.has_rational_waits:
        sentence = r"The Laplace transform $\hat{m}(s)$ is rational, as that of the claims is. Its poles are the roots on the left."
        return Passage(TRANSFORM, sentence)
    sentence = (
        r"The Laplace transform $\hat{m}$ solves the equation below, where $b$ is the transform of the penalty's terms. "
        r"The polynomial $p$ holds the unknown values at $u = 0$, which are fixed because $\hat{m}$ has no pole on the right."
    )
    return Passage(TRANSFORM, sentence, (Line(Words(r"L(s)\,\hat{m}(s)"), (EQUALS, Words("b(s) + p(s)"))),))
