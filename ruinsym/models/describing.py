"""A model as displayed lines: its surplus, and then its arguments in words and mathematics."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp

from ..declaration import Declaration
from ..formula.writing.layout import Layout
from ..formula.writing.lines import COMMA, EQUALS, Item, Line, Words
from ..formula.writing.notation import function
from ..formula.writing.printers import Latex, Text
from ..formula.writing.showing import in_one_environment
from ..latex import escaped
from ..laws import Copula, JointDensity, Law
from ..symbols import t, u
from ..value import Value

_MOST_LISTED, _LARGEST_MATRIX = 12, 6
_LABELS = {"rate": "Poisson rate", "dependence": "copula", "law": "joint density", "price": "premium"}
_CHANGES = {
    "starting_in": "start",
    "delayed": "delayed first step",
    "stationary": "stationary, seen from a random",
    "dual": "dual: the premium is an expense, and the claims are gains",
}


def as_mathematics(value: Value) -> str:
    """For Jupyter."""
    lines = model_lines(value) if hasattr(value, "states") else tuple(_argument_lines(value))
    return rf"$\displaystyle {in_one_environment(Layout(Latex(), Text(), 'Z').rows(lines))}$"


def words(text: object) -> Words:
    return Words(rf"\text{{{escaped(text)}}}", str(text))


def model_lines(model: Any) -> tuple[Line, ...]:
    return _surplus_line(getattr(model, "_declaration", None)), *_argument_lines(model)


def _surplus_line(declaration: Declaration | None) -> Line:
    if declaration is None:
        return Line(function("U")(sp.Symbol("n")), (EQUALS, u, Words(r"+ \sum_{i=1}^{n} (P_i - X_i)")))
    premiums, volatilities = (
        {getattr(state, name) for state in declaration.states} for name in ("premium", "volatility")
    )
    premium, volatility = (each.pop() if len(each) == 1 else None for each in (premiums, volatilities))
    sign, minus = (-1, "+") if declaration.is_dual else (1, "-")
    parts: list[Item] = (
        [u + sign * premium * t] if premium is not None else [u, Words(rf"{'-+'[sign > 0]} \int_0^t c_{{J(r)}}\,dr")]
    )
    parts.append(Words(rf"{minus} \sum_{{i=1}}^{{N(t)}} X_i", f"{minus} (X_1 + ... + X_N(t))"))
    if volatility is None:
        parts.append(Words(r"+ \int_0^t \sigma_{J(r)}\,dB(r)"))
    elif volatility != 0:
        parts += [Words("+"), volatility * function("B")(t)]
    return Line(function("U")(t), (EQUALS, *parts))


def _argument_lines(value: Value) -> Iterator[Line]:
    arguments = dict(value.arguments)
    if "base" in arguments:
        is_replaced = ("premium:", "loading:") if "price" in arguments else ()
        yield from (line for line in _argument_lines(arguments.pop("base")) if line.head.text not in is_replaced)
    if "change" in arguments:
        name, options = arguments["change"].__name__, arguments["options"]
        shown = options.get("state", options.get("at", options))
        shown = next(iter(shown)) if name == "starting_in" and len(shown) == 1 else shown
        label = _CHANGES.get(name, name) + ":" * (bool(options) and name != "stationary")
        yield Line(
            words(label),
            (
                Words(r"\ ", ""),
                *([words(shown)] if name == "starting_in" and not isinstance(shown, Mapping) else _items(shown)),
            ),
        )
        return
    for name, argument in _given(arguments):
        if isinstance(argument, Mapping) and name in ("regimes", "steps"):
            for key, member in list(argument.items())[:_MOST_LISTED]:
                yield _labelled(f"state {key}" if name == "regimes" else f"from {key[0]} to {key[1]}", member)
            yield from [Line(Words(r"\vdots", "..."), ())] * (len(argument) > _MOST_LISTED)
        elif name in ("above", "below"):
            yield _labelled(f"state {name}", argument)
        elif name == "generator" and len(argument) > _LARGEST_MATRIX:
            yield from (_labelled(f"generator, row {k}", row) for k, row in enumerate(argument[:_MOST_LISTED], 1))
        else:
            yield _labelled(_LABELS.get(name, name.replace("_", " ")), argument)


def _labelled(label: str, argument: Any) -> Line:
    return Line(words(f"{label}:"), (Words(r"\ ", ""), *_items(argument)))


def _given(arguments: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Without the arguments that say nothing."""
    for name, argument in arguments.items():
        values = list(argument.values()) if isinstance(argument, Mapping) else [argument]
        if name in ("premium", "volatility") and len(set(values)) == 1:
            argument = values[0]
        if not (
            argument is None or argument is False or (name, argument) in (("volatility", 0), ("premium_probability", 1))
        ):
            yield name, argument


def _items(argument: Any) -> list[Item]:
    """Pieces between which a line may be broken."""
    if isinstance(argument, sp.Basic):
        return [argument]
    if isinstance(argument, JointDensity):
        return [argument.pdf]
    if isinstance(argument, Copula):
        own = [sp.Eq(sp.Function("C")(*sp.symbols("a b")), argument._polynomial, evaluate=False)]
        return _called("FGM", [argument.theta]) if hasattr(argument, "theta") else own
    if isinstance(argument, Law):
        return _law(argument)
    if isinstance(argument, Value | Mapping):
        pairs = _given(argument.arguments) if isinstance(argument, Value) else argument.items()
        return _joined([[words(f"{name} "), *_items(each)] for name, each in pairs], COMMA)
    if isinstance(argument, tuple | list):
        if 0 < len(argument) <= _LARGEST_MATRIX and all(
            isinstance(row, tuple) and len(row) == len(argument) for row in argument
        ):
            return [sp.ImmutableMatrix(argument)]
        return [Words("("), *_joined([*map(_items, argument)], Words(r",\ ", ",")), Words(")")]
    return [words("yes" if argument is True else argument)]


def _law(law: Law) -> list[Item]:
    name, arguments = type(law).__name__, law.arguments
    if type(law)._latex is not Law._latex:
        return [Words(law._latex(), repr(law))]
    if "components" in arguments:
        weighted = [
            [*([Words("("), weight, Words(")")] if weight.is_Add else [weight]), Words(r"\,", ""), *_law(part)]
            for weight, part in arguments["components"]
        ]
        return _joined(weighted, Words("+"))
    if "masses" in arguments:
        masses = [[sp.Eq(function("P")(amount), mass, evaluate=False)] for amount, mass in arguments["masses"]]
        return _joined(masses, COMMA)
    parts = [[words(f"{key} "), *_items(value)] for key, value in _given(arguments)]
    return _called(name, _joined(parts, Words(r",\ ", ",")))


def _called(name: str, items: list[Item]) -> list[Item]:
    return [Words(rf"\operatorname{{{escaped(name)}}}(", f"{name}("), *items, Words(")")]


def _joined(groups: list[list[Item]], joint: Item) -> list[Item]:
    shown = groups if len(groups) <= _MOST_LISTED else [*groups[: _MOST_LISTED // 2], [Words(r"\ldots")], groups[-1]]
    return [item for group in shown for item in (joint, *group)][1:]
