"""The number of claims a year, from their dates."""

import calendar
import numbers
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import ModelError
from ..laws.checks import one_column, rows_as_text

_YEAR_OR_MONTH = re.compile(r"(\d{4})(?:-(\d\d))?")
_DAY_AND_MONTH_FIRST = re.compile(r"\d\d?[/.\- ]\d\d?[/.\- ]\d{2,4}\b")

# Each fault: the rule that it breaks, and what to do.
_MISSING = ("not be missing", "Fill them in, or remove them together with their losses.")
_AMBIGUOUS = (
    "not be ambiguous between day and month",
    "Write them year first, as in '1985-04-03', or convert them with pandas.to_datetime(dates, format=...).",
)
_UNREADABLE = (
    "be dates, datetimes, ISO strings such as '1985-04-03' or whole years",
    "Correct them, or convert them with pandas.to_datetime(dates, format=...).",
)
_Fault = tuple[str, str]


class _Days(NamedTuple):
    """The days that a date may mean: one, or those of a month or a year."""

    first: date
    last: date


def claim_rate(dates: Any, count: int, period: Any = None) -> sp.Rational:
    """The exact number of claims a year, for `count` losses with these `dates`, in any order.

    `period=(start, end)` is the time of observation, by default the whole calendar years that the dates span. It holds
    all of its last day, month or year, except that from a day to its anniversary is a whole number of years.

    >>> claim_rate(["1985-04-03", date(1983, 1, 9), 1984, 1984], 4)
    4/3
    >>> claim_rate(["1985-04-03"], 1, period=(1980, 1989))
    1/10
    """
    items = _column(dates)
    if len(items) != count:
        lonely = "losses have no date" if count > len(items) else "dates have no loss"
        raise ModelError(
            f"dates has {len(items)} rows, but losses has {count}: from row {min(count, len(items))} on, the {lonely}. "
            "Give one date for each loss."
        )
    if not items:
        raise ModelError("dates is empty, but needs at least one date.")

    def refuse(rows: list[int], rule: str, advice: str) -> None:
        if rows:
            shown = rows_as_text(dates, rows, lambda row: _shown(items[row]))
            raise ModelError(f"dates must {rule}, but {shown}. {advice}")

    readings = [_read(item) for item in items]
    for fault in (_MISSING, _AMBIGUOUS, _UNREADABLE):
        refuse([row for row, reading in enumerate(readings) if reading is fault], *fault)
    spans = [reading for reading in readings if isinstance(reading, _Days)]
    if period is None:
        return sp.Rational(count, max(span.last.year for span in spans) - min(span.first.year for span in spans) + 1)
    start, end = _read_period(period)
    outside = [row for row, span in enumerate(spans) if span.last < start.first or span.first > end.last]
    refuse(outside, f"lie in the period from {start.first} to {end.last}", "Widen the period, or remove those claims.")
    is_anniversary = start.first.year < end.first.year and _anniversary(start.first, end.first.year) == end.last
    return count / _years_between(start.first, end.last, last_day=0 if is_anniversary and end.first == end.last else 1)


def _column(dates: Any) -> list[Any]:
    if isinstance(dates, str | bytes | Mapping | set) or not hasattr(dates, "__iter__"):
        raise ModelError(f"dates must be a list, an array or a Series of dates, but is {dates!r}.")
    if not hasattr(dates, "__array__"):
        return list(dates)
    items = one_column(np.asanyarray(dates), "dates", "dates")
    if items.dtype.kind == "M" and np.datetime_data(items.dtype)[0] not in ("Y", "M"):
        return list(items.astype("datetime64[D]").tolist())
    return list(items if items.dtype.kind in "Mm" else items.tolist())


def _read_period(period: Any) -> tuple[_Days, _Days]:
    is_pair = isinstance(period, Sequence | np.ndarray) and not isinstance(period, str | bytes) and len(period) == 2
    if not is_pair:
        raise ModelError(f"period must be a pair (start, end), such as (1980, 1990), but is {period!r}.")
    ends = []
    for name, item in zip(("start", "end"), period):
        if not isinstance(reading := _read(item), _Days):
            raise ModelError(
                f"The {name} of period must be a date, an ISO string such as '1985-04-03' or a whole year, "
                f"but is {_shown(item)}."
            )
        ends.append(reading)
    if ends[0].first > ends[1].last:
        raise ModelError(f"period must not end before it starts, but is {period!r}. Swap the two.")
    return ends[0], ends[1]


def _read(item: Any) -> _Days | _Fault:
    # pandas is optional, so its markers are known by name.
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return _MISSING
    if isinstance(item, date):
        day = item.date() if isinstance(item, datetime) else item
        return _Days(day, day)
    if isinstance(item, str | np.datetime64):
        return _read_text(str(item).strip())
    if isinstance(item, numbers.Real) and not isinstance(item, bool | np.timedelta64):
        year = float(item)
        if np.isnan(year):
            return _MISSING
        return _read_text(f"{int(year):04}") if year.is_integer() and 1 <= year <= date.max.year else _UNREADABLE
    if hasattr(item, "start_time") and hasattr(item, "end_time"):
        return _Days(item.start_time.date(), item.end_time.date())
    return _UNREADABLE


@lru_cache(maxsize=2**14)
def _read_text(text: str) -> _Days | _Fault:
    if text.lower() in ("", "nat", "nan", "na"):
        return _MISSING
    try:
        if match := _YEAR_OR_MONTH.fullmatch(text):
            year, first, last = int(match[1]), int(match[2] or 1), int(match[2] or 12)
            return _Days(date(year, first, 1), date(year, last, calendar.monthrange(year, last)[1]))
        day = datetime.fromisoformat(text).date()
    except ValueError:
        return _AMBIGUOUS if _DAY_AND_MONTH_FIRST.match(text) else _UNREADABLE
    return _Days(day, day)


def _years_between(first: date, last: date, last_day: int) -> sp.Rational:
    """Whole years up to an anniversary, and the days left as a share of the year that follows it."""
    year = last.year if _anniversary(first, last.year) <= last else last.year - 1
    length = 365 + calendar.isleap(year if (first.month, first.day) <= (2, 29) else year + 1)
    return year - first.year + sp.Rational((last - _anniversary(first, year)).days + last_day, length)


def _anniversary(day: date, year: int) -> date:
    is_missing = (day.month, day.day) == (2, 29) and not calendar.isleap(year)
    return date(year, 3, 1) if is_missing else day.replace(year=year)


def _shown(item: Any) -> str:
    return repr(item) if isinstance(item, str) else str(item)
