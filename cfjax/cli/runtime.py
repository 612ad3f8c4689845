"""Setting up the command's own process: compile cache, progress bars and messages."""

import gc
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from cfjax.cli.compile_cache import heal_when_read
from cfjax.cli.terminal import filtered_output, printable
from cfjax.progress import Progress as Stages

_MESSAGES = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
# Lets XLA compile a loop of small steps into one CPU kernel: ten times as fast for a single series.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
# For arithmetic on long vectors. Unrolling its loops only slows the compiler.
_LONG_VECTORS = ",xla_cpu_disable_loop_unrolling=1 --xla_cpu_prefer_vector_width=512"
_GPU_MEMORY_SETTINGS = (
    "XLA_CLIENT_MEM_FRACTION",
    "XLA_PYTHON_CLIENT_ALLOCATOR",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "XLA_PYTHON_CLIENT_PREALLOCATE",
)


def prepare_jax(long_vectors: bool = False) -> None:
    """Tune XLA and cache its programs. Call before importing JAX; the user's settings win."""
    # Importing and tracing make millions of small objects, and collecting often finds no garbage.
    gc.set_threshold(200_000)
    share_gpu_memory()
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{_WHOLE_LOOPS}{_LONG_VECTORS * long_vectors} {flags}".strip()
    folder = _cache_folder() / "compiled"
    with suppress(OSError):  # without a cache, each run compiles afresh
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
            heal_when_read(folder)


def share_gpu_memory() -> None:
    """Take a GPU's memory as needed. By default each process takes three quarters at its start."""
    if not any(name in os.environ for name in _GPU_MEMORY_SETTINGS):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def keep_programs() -> None:
    """Let later commands skip tracing too. It imports JAX, so call it when the work begins."""
    from cfjax.backend.programs import PROGRAMS
    from cfjax.cli.shelf import FolderShelf

    PROGRAMS.shelf = PROGRAMS.shelf or FolderShelf(_cache_folder() / "programs")


def _cache_folder() -> Path:
    return Path(os.environ.get("CFJAX_CACHE_DIR") or user_cache_path("cfjax"))


def warn(message: str) -> None:
    _MESSAGES.print(printable(f"Warning: {message}"), style="yellow")


@contextmanager
def progress_bars() -> Iterator[Stages]:
    """A function of a stage's name and its share done: bars on a terminal, and lines elsewhere."""
    spinner = SpinnerColumn("dots" if _MESSAGES.encoding.startswith("utf") else "line")
    label = TextColumn("{task.description}", markup=False)
    columns = spinner, label, BarColumn(), TimeElapsedColumn()
    terminal, tasks = _MESSAGES.is_terminal, {}
    bars = Progress(*columns, console=_MESSAGES, transient=True, disable=not terminal)
    with bars, filtered_output():  # the bars take over standard output

        def report(stage: str, done: float) -> None:
            stage = printable(stage)
            if stage not in tasks:
                for task in tasks.values():
                    bars.update(task, completed=1)
                tasks[stage] = bars.add_task(stage, total=1)
                if not terminal:
                    _MESSAGES.print(f"{stage}...")
            bars.update(tasks[stage], completed=done)

        yield report


@contextmanager
def people_bar() -> Iterator[Callable[[int, int | None], None]]:
    """A function of the people done and their total: a bar with time left, or occasional lines."""
    columns = TextColumn("People"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    terminal, last_line = _MESSAGES.is_terminal, time.monotonic()
    with Progress(
        *columns, console=_MESSAGES, transient=True, disable=not terminal, speed_estimate_period=120
    ) as bar:
        task = bar.add_task("", total=None)

        def report(done: int, total: int | None) -> None:
            nonlocal last_line
            bar.update(task, completed=done, total=total)
            if not terminal and time.monotonic() - last_line > 20:
                left, last_line = bar.tasks[0].time_remaining, time.monotonic()
                estimate = "" if left is None else f", about {timedelta(seconds=round(left))} left"
                _MESSAGES.print(f"{done}{f' of {total}' if total else ''} people done{estimate}")

        yield report
