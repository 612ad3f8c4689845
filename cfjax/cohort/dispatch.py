"""Feeding tasks to any `concurrent.futures` executor, a few at a time."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from typing import Any, TypeVar

from cfjax.errors import InputError

_Item = TypeVar("_Item")
MOST_WORKERS = 4  # by default: more threads gain nothing, and each process takes 500 MB


def dispatch(
    executor: Executor,
    submit: Callable[[Executor, list[_Item]], Future[list[Any]]],
    items: Iterator[_Item],
    task_size: int,
    tasks_at_once: Callable[[], int],
) -> Generator[list[tuple[_Item, Any]], None, None]:
    """Each finished task's items with their results, or with the exception that one caused.

    A task that fails as a whole is tried again one item at a time, to find whose fault it is.
    """
    running: dict[Future[list[Any]], list[_Item]] = {}
    again: deque[list[_Item]] = deque()
    try:
        while True:
            while len(running) < tasks_at_once():
                task = again.popleft() if again else list(itertools.islice(items, task_size))
                if not task:
                    break
                running[submit(executor, task)] = task
            if not running:
                return
            # The time-out lets new workers get work, and Ctrl-C through on any platform.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                task, error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor | CancelledError):
                    raise error
                if error is None:
                    yield list(zip(task, future.result(), strict=True))
                elif len(task) > 1:
                    again.extend([item] for item in task)
                else:
                    yield [(task[0], error)]
    except (BrokenExecutor, CancelledError) as error:
        raise InputError(
            f"The workers were lost ({type(error).__name__}). What had finished is kept: start "
            "them again, and run the same command."
        ) from error
    finally:
        for future in running:
            future.cancel()
