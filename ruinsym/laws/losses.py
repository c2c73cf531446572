"""Reading observed losses."""

import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ModelError

ROWS_NAMED = 5  # in the message of an error


def read_losses(losses: Any) -> np.ndarray:
    """A sequence, array or Series of amounts as floats, in their own order. Nothing is dropped or parsed.

    >>> read_losses([3, -1, 2.5])
    Traceback (most recent call last):
    ruinsym.errors.ModelError: losses must not be negative, but row 1 is -1. Correct or remove that row.
    """
    items = _column(losses)
    labels = losses.index if hasattr(losses, "iloc") else range(len(items))

    def refuse(is_bad: np.ndarray, rule: str, advice: str) -> None:
        if (rows := np.flatnonzero(is_bad)).size:
            shown = ", ".join(f"row {labels[row]} is {items[row : row + 1].tolist()[0]!r}" for row in rows[:ROWS_NAMED])
            more = f", and {len(rows) - ROWS_NAMED} more" if len(rows) > ROWS_NAMED else ""
            raise ModelError(
                f"losses must {rule}, but {shown}{more}. {advice} {'those rows' if rows[1:].size else 'that row'}."
            )

    if items.dtype.kind not in "iuf":
        is_plain = items.dtype == object and set(map(type, items)) <= {int, float}
        if not is_plain:
            refuse(np.array([not _is_real(item) for item in items]), "be numbers", "Convert, fill in or remove")
    values = items.astype(float)
    refuse(np.isnan(values), "not be missing", "Fill in or remove")
    refuse(np.isinf(values), "be finite", "Correct or remove")
    refuse(values < 0, "not be negative", "Correct or remove")
    return values


def _column(losses: Any) -> np.ndarray:
    if isinstance(losses, np.ma.MaskedArray):
        items = np.ma.filled(losses.astype(float), np.nan)
    elif hasattr(losses, "__array__"):
        items = np.asarray(losses)
    elif isinstance(losses, str | bytes | Mapping) or not hasattr(losses, "__iter__"):
        raise ModelError(f"losses must be a list, an array or a Series of amounts, but is {losses!r}.")
    else:
        items = np.fromiter(losses, dtype=object)
    if items.ndim == 2 and items.shape[1] == 1:
        items = items[:, 0]
    if items.ndim != 1:
        raise ModelError(f"losses must be one column of amounts, but has the shape {items.shape}. Select a column.")
    if not items.size:
        raise ModelError("losses is empty, but needs at least one amount.")
    return items


def _is_real(item: object) -> bool:
    if isinstance(item, sp.Expr):
        return bool(item.is_number and item.is_real)
    return isinstance(item, numbers.Real | Decimal) and not isinstance(item, bool | np.timedelta64)
