"""An executor of one process for each core, of which the command's own is one.

A person is many short calls to Python, Polars and XLA. Threads then wait for Python's lock, and
pools of threads spend longer waking than working.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from importlib.util import find_spec
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "PJRT_NPROC", "POLARS_MAX_THREADS")


def may_have_an_accelerator() -> bool:
    """Found without importing JAX. Processes cannot share a GPU or a TPU."""
    return os.environ.get("JAX_PLATFORMS") != "cpu" and any(
        map(find_spec, ("jax_plugins", "libtpu"))
    )


class Processes(ThreadPoolExecutor):
    """Make it before importing JAX, so that all the processes import it at once."""

    def __init__(self, count: int, setup: Sequence[Callable[[], None]]) -> None:
        super().__init__(count)
        for name in _ONE_THREAD:
            os.environ.setdefault(name, "1")
        context, self._children = multiprocessing.get_context("spawn"), []
        self._idle: SimpleQueue[Connection | None] = SimpleQueue()
        self._idle.put(None)
        for _ in range(count - 1):
            ours, theirs = context.Pipe()
            self._children.append(context.Process(target=_serve, args=(theirs, setup), daemon=True))
            self._children[-1].start()
            theirs.close()
            self._idle.put(ours)
        _prepare(setup)

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        return super().submit(self._call, fn, args, kwargs)

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        for child in self._children:
            child.kill()

    def _call(self, function: Callable[..., _Result], args: tuple, kwargs: dict) -> _Result:
        child = self._idle.get()
        try:
            if child is None:
                return function(*args, **kwargs)
            try:
                child.send((function, args, kwargs))
                result, error = child.recv()
            except (EOFError, OSError) as lost:
                raise BrokenExecutor("A worker process ended.") from lost
            if error:
                raise error
            return result
        finally:
            self._idle.put(child)


def _prepare(setup: Sequence[Callable[[], None]]) -> None:
    for call in setup:
        call()
    import jax

    import cfjax.cohort.worker  # noqa: F401

    jax.config.update("jax_cpu_enable_async_dispatch", False)


def _serve(parent: Connection, setup: Sequence[Callable[[], None]]) -> None:
    """Until the parent ends, however it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _prepare(setup)
    try:
        while True:
            function, args, kwargs = parent.recv()
            try:
                answer = function(*args, **kwargs), None
            except Exception as error:
                answer = None, error
            parent.send(answer)
    except (EOFError, OSError):
        return
