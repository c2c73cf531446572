"""A limit on the processor time of work in multiprecision, which can otherwise take minutes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

from ..errors import AccuracyError

_deadline: ContextVar[tuple[float, str]] = ContextVar("deadline", default=(inf, ""))


class OverBudget(AccuracyError):
    """Raised when the time of the enclosing `budget` is spent."""


@contextmanager
def budget(seconds: float, message: str) -> Iterator[None]:
    """Inside, `check_budget` raises with the message once this thread has worked that long."""
    token = _deadline.set(min(_deadline.get(), (time.thread_time() + seconds, message)))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_budget() -> None:
    deadline, message = _deadline.get()
    if deadline < inf and time.thread_time() > deadline:
        raise OverBudget(message, inf)
