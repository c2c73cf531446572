"""Counts of poles and roots. They are expressions where an order is a symbol, such as the n of Erlang(n)."""

import sympy as sp

from ..errors import Unsupported


def is_free(count: float | sp.Expr) -> bool:
    return isinstance(count, sp.Expr) and not count.is_number


def exceeds(count: float | sp.Expr, limit: float) -> bool:
    """Whether the count is above the limit, or can be."""
    return is_free(count) or bool(count > limit)


def larger(first: int | sp.Expr, second: int | sp.Expr) -> int | sp.Expr:
    """The larger of two orders.

    >>> n = sp.Symbol("n")
    >>> larger(n, n + 1), larger(1, n), larger(2, n)
    (n + 1, n, Max(2, n))
    """
    if not is_free(first - second):
        return first if first - second >= 0 else second
    return first if second in (0, 1) else second if first in (0, 1) else sp.Max(first, second)


def whole(count: int | sp.Expr) -> int:
    """The count as a number, for a step that lists what it counts."""
    if is_free(count):
        raise needs_number(count)
    return int(count)


def needs_number(count: sp.Expr) -> Unsupported:
    names = " and ".join(sorted(map(str, count.free_symbols)))
    return Unsupported(
        f"This has no written form while {names} is a symbol. Put in a whole number with subs, or call the formula."
    )
