"""A model as displayed lines: its surplus, and then its arguments in words and mathematics."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from ...core.safe_latex import GREEK, text_latex
from ...core.value import Value
from ...laws import FGM, Copula, JointDensity, Law
from ...process.declaration import Declaration
from ...symbols import t, u
from ..typeset.arranging import is_decimal
from ..typeset.as_text import Text
from ..typeset.lines import EQUALS, Item, Line, Words
from ..typeset.notation import function
from ..typeset.showing import for_a_notebook

_MAX_LISTED, _LARGEST_MATRIX = 12, 5
_LABELS = {"rate": "Poisson rate", "dependence": "copula", "law": "joint density", "price": "premium"}
_CHANGES = {"starting_in": "start", "delayed": "delayed first step", "reinsured": "reinsurance"}
_SAYS_NOTHING = (("volatility", 0), ("premium_probability", 1))
_AND = Words(r",\;", ",")


def as_mathematics(value: Value) -> str:
    """A model or a regime, for Jupyter."""
    lines = model_lines(value) if hasattr(value, "states") else tuple(_argument_lines(value.arguments))
    return for_a_notebook(lines)


def words(text: object) -> Words:
    return Words(text_latex(text), str(text))


def model_lines(model: Any) -> tuple[Line, ...]:
    return _surplus_line(getattr(model, "_declaration", None)), *_argument_lines(model.arguments)


def _surplus_line(declaration: Declaration | None) -> Line:
    """A model in discrete time has no declaration."""
    if declaration is None:
        return Line(function("U")(sp.Symbol("n")), (EQUALS, u, Words(r"+ \sum_{i=1}^{n} (P_i - X_i)")))
    premiums, volatilities = zip(*((state.premium, state.volatility) for state in declaration.states))
    up, down = "-+" if declaration.is_dual else "+-"
    gained = [u, Words(rf"{up} \int_0^t c_{{J(r)}}\,dr")]
    parts = gained if len(set(premiums)) > 1 else [u + premiums[0] * (-t if declaration.is_dual else t)]
    parts.append(Words(rf"{down} \sum_{{i=1}}^{{N(t)}} X_i", f"{down} (X_1 + ... + X_N(t))"))
    if len(set(volatilities)) > 1:
        parts.append(Words(r"+ \int_0^t \sigma_{J(r)}\,dB(r)"))
    elif volatilities[0] != 0:
        parts += [Words("+"), volatilities[0] * function("B")(t)]
    return Line(function("U")(t), (EQUALS, *parts))


def _argument_lines(arguments: Mapping[str, Any]) -> Iterator[Line]:
    if "base" in arguments:
        replaced = {"premium", "loading"} if "price" in arguments else set()
        yield from _argument_lines({k: each for k, each in arguments["base"].arguments.items() if k not in replaced})
    if "change" in arguments:
        yield _change_line(arguments["change"].__name__, arguments["options"])
    for name, argument in _given(arguments):
        if name in ("regimes", "steps"):
            labels = (f"state {key}" if name == "regimes" else f"from {key[0]} to {key[1]}" for key in argument)
            yield from _at_most([_labelled(label, each) for label, each in zip(labels, argument.values())])
        elif name == "generator" and len(argument) > _LARGEST_MATRIX:
            yield from _at_most([_labelled(f"generator, row {k}", row) for k, row in enumerate(argument, 1)])
        elif name not in ("base", "change", "options"):
            label = f"state {name}" if name in ("above", "below") else _LABELS.get(name, name.replace("_", " "))
            yield _labelled(label, argument)


def _change_line(change: str, options: Mapping[str, Any]) -> Line:
    if change == "dual":
        return Line.listing([words("dual: the premium is an expense, and the claims are gains")])
    if change == "stationary":
        return Line.listing([words(f"stationary, seen from a random {options['at']}")])
    start = options.get("state", options)
    return _labelled(_CHANGES.get(change, change), words(*start) if start is not options and len(start) == 1 else start)


def _at_most(lines: list[Line]) -> list[Line]:
    return lines[:_MAX_LISTED] + [Line.listing([Words(r"\ldots")])] * (len(lines) > _MAX_LISTED)


def _labelled(label: str, argument: Any) -> Line:
    return Line.listing([words(f"{label}: "), *_items(argument)])


def _given(arguments: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Without the arguments that say nothing."""
    for name, argument in arguments.items():
        if name in ("premium", "volatility") and isinstance(argument, Mapping) and len(set(argument.values())) == 1:
            argument = next(iter(argument.values()))
        if not (argument is None or argument is False or (name, argument) in _SAYS_NOTHING):
            yield name, argument


def _items(argument: Any) -> list[Item]:
    """Pieces between which a line may be broken."""
    match argument:
        case sp.Basic() | Words():
            return [argument]
        case JointDensity():
            return [argument.pdf]
        case FGM():
            return _called("FGM", [argument.theta])
        case Copula():
            return [function("C")(*sp.symbols("a b")), EQUALS, argument._polynomial]
        case Law():
            return _law(argument)
        case Value():
            return _named(dict(_given(argument.arguments)))
        case Mapping():
            return _named(argument)
        case tuple() if _is_small_matrix(argument):
            return [sp.ImmutableMatrix(argument)]
        case tuple():
            return [Words("("), *_joined([*map(_items, argument)], _AND), Words(")")]
    return [words("yes" if argument is True else argument)]


def _law(law: Law) -> list[Item]:
    arguments = law.arguments
    if type(law)._latex is not Law._latex:
        return [Words(law._latex(), repr(law))]
    if "components" in arguments:
        weights = (
            [Words("("), weight, Words(")")] if weight.is_Add else [weight] for weight, _ in arguments["components"]
        )
        parts = [[*weight, Words(r"\,"), *_law(part)] for weight, (_, part) in zip(weights, arguments["components"])]
        return _joined(parts, Words("+"))
    if "masses" in arguments:
        return _joined(
            [
                [sp.Eq(function("Pr", latex=r"\Pr")(amount), mass, evaluate=False)]
                for amount, mass in arguments["masses"]
            ],
            _AND,
        )
    given = dict(_given(arguments))
    is_plain = list(given) in (["p"], ["value"], ["pdf"], ["expr"])
    return _called(type(law).__name__, _items(*given.values()) if is_plain else _named(given))


def _named(values: Mapping[Any, Any]) -> list[Item]:
    labels = (Words(f"{GREEK[name]} =") if name in ("mu", "sigma") else words(f"{name} ") for name in values)
    return _joined([[label, *_items(value)] for label, value in zip(labels, values.values())], _AND)


def _called(name: str, items: list[Item]) -> list[Item]:
    """Fractions take a slash, which fits between plain brackets."""
    inside = (
        Words(Text().doprint(each)) if isinstance(each, sp.Rational) and not is_decimal(each) else each
        for each in items
    )
    shown = rf"\operatorname{{{name}}}" if name.isascii() and name.isalnum() else text_latex(name)
    return [Words(f"{shown}(", f"{name}("), *inside, Words(")")]


def _joined(groups: list[list[Item]], joint: Item) -> list[Item]:
    shown = groups if len(groups) <= _MAX_LISTED else [*groups[: _MAX_LISTED // 2], [Words(r"\ldots")], groups[-1]]
    return [item for group in shown for item in (joint, *group)][1:]


def _is_small_matrix(rows: Sequence[Any]) -> bool:
    return 0 < len(rows) <= _LARGEST_MATRIX and all(isinstance(row, tuple) and len(row) == len(rows) for row in rows)
