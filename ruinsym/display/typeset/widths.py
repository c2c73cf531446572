"""How wide a piece of displayed LaTeX is, in points at ten-point size. It errs a little on the wide side."""

import re
from functools import lru_cache

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|.", re.DOTALL)
_SCRIPT = 0.8  # the scale of subscripts and superscripts
_SIGNS = {
    **dict.fromkeys(["+", "-", r"\times", r"\pm"], (7.8, 4.5)),
    **dict.fromkeys(["=", "<", ">", r"\le", r"\ge", r"\leq", r"\geq", r"\ne", r"\neq", r"\sim"], (7.8, 5.6)),
    r"\cdot": (2.8, 4.5),
    ",": (2.8, 1.7),
}  # the glyph, and the space round it on the main line
_WIDTHS = {
    **dict.fromkeys("0123456789/", 5.0),
    **dict.fromkeys(".'|;:", 2.9),
    **dict.fromkeys("()[]ijlt", 4.0),
    **dict.fromkeys([r"\left", r"\right"], 4.5),
    **dict.fromkeys([r"\sum", r"\prod", r"\sin", r"\cos", r"\det", r"\exp", r"\cdots", r"\ldots"], 16.0),
    **dict.fromkeys([r"\min", r"\max", r"\qquad"], 21.0),
    **dict.fromkeys([r"\quad", r"\infty", r"\int", r"\sqrt", r"\ln", r"\Pr", r"\to", "m", "M", "W", "N"], 10.5),
    **dict.fromkeys([" ", r"\mathrm", r"\mathit", r"\mathbf", r"\mathcal", r"\mathbb", r"\operatorname"], 0.0),
    **dict.fromkeys(
        [r"\dot", r"\ddot", r"\tilde", r"\bar", r"\hat", r"\check", r"\breve", r"\limits", r"\widehat", r"\big", r"\!"],
        0.0,
    ),
    r"\,": 1.7,
    "\\ ": 3.4,
}


@lru_cache(maxsize=4096)
def width(latex: str) -> float:
    r"""The width of one line.

    >>> round(width(r"\frac{1}{1 + x}"))
    26
    """
    return _group(_TOKEN.findall(latex)[::-1], 1.0)


def _group(tokens: list[str], scale: float, is_text: bool = False) -> float:
    """Takes tokens off the end of the list up to the close of the group. An array is as wide as its columns."""
    columns, column, current = [0.0], 0, 0.0
    while tokens and (token := tokens.pop()) != "}" and not token.startswith(r"\end"):
        if token in ("&", r"\\"):
            columns[column] = max(columns[column], current)
            column, current = column + 1 if token == "&" else 0, 0.0
            columns += [0.0] * (column == len(columns))
        else:
            current += 5.3 * scale if is_text and token != "{" else _item(token, tokens, scale)
    columns[column] = max(columns[column], current)
    return sum(columns) + 10 * (len(columns) - 1)


def _item(token: str, tokens: list[str], scale: float) -> float:
    if token == "{":
        return _group(tokens, scale)
    if token.startswith(r"\begin"):
        return _group(tokens, scale) + 20
    if token == r"\text":
        tokens.pop()
        return _group(tokens, scale, is_text=True)
    if token in (r"\frac", r"\tfrac"):
        return max(_item(tokens.pop(), tokens, scale), _item(tokens.pop(), tokens, scale)) + 2.5
    if token in ("^", "_"):
        first = _item(tokens.pop(), tokens, _SCRIPT)
        has_both = bool(tokens) and tokens[-1] in ("^", "_")
        return max(first, _item(tokens.pop(), tokens, scale) if has_both else 0) + 0.5
    if token in _SIGNS:
        glyph, space = _SIGNS[token]
        return scale * glyph + (space if scale == 1 else 0)
    return scale * _WIDTHS.get(token, 8.3 if token.lstrip("\\")[:1].isupper() else 5.9)
