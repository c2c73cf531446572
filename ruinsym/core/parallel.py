"""Work in pieces: here, on any `concurrent.futures` executor, or on a Dask client."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sized
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from ..errors import ModelError

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0  # work that ends sooner shows no progress bar
_TASKS_PER_WORKER = 4  # submitted ahead; more keep workers busier, and hold more results in memory


def mapped(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Any = None, description: str = "Working"
) -> Generator[Result, None, None]:
    """The results for the items, in their order. Long work shows a progress bar, if tqdm is installed.

    Only a few items per worker are under way at once, so results do not pile up in memory. An error or an
    interruption cancels those that have not started. Processes and Dask need a picklable function and items.

    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(2) as pool:
    ...     list(mapped(abs, [-1, 2, -3], pool))
    [1, 2, 3]
    """
    if executor is None:
        results = (function(item) for item in items)
    elif isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise ModelError(
            "executor must be None, a concurrent.futures executor such as ProcessPoolExecutor(), or a Dask client, "
            f"but is {executor!r}."
        )
    else:
        results = _submitted(function, items, executor)
    return _with_progress(results, len(items) if isinstance(items, Sized) else None, description)


def _submitted(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Any
) -> Generator[Result, None, None]:
    """The results in order, with a bounded number of tasks submitted ahead."""
    if hasattr(executor, "scheduler_info"):
        # Dask would otherwise hash the arguments of each task, and let equal tasks of different runs cancel each other.
        submit, workers = partial(executor.submit, pure=False), sum(executor.nthreads().values())
    else:
        submit, workers = executor.submit, getattr(executor, "_max_workers", 0)
    most_pending = _TASKS_PER_WORKER * (workers or os.cpu_count() or 1)
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(function, item))
            if len(pending) >= most_pending:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _with_progress(
    results: Generator[Result, None, None], total: int | None, description: str
) -> Generator[Result, None, None]:
    with closing(results):
        if total == 1 or (progress_bar := _progress_bar()) is None:
            yield from results
            return
        pace = {"delay": _QUIET_SECONDS, "mininterval": 0.2 if sys.stderr.isatty() else _QUIET_SECONDS}
        with progress_bar(total=total, desc=description, unit="chunk", leave=False, **pace) as bar:
            for result in results:
                bar.update()
                yield result


def _progress_bar() -> Any:
    """tqdm's class, or None if that is not installed."""
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    # The monitor is a thread that would outlive the call, and make a later fork unsafe.
    return type("ProgressBar", (tqdm,), {"monitor_interval": 0})
