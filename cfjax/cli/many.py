"""Running a command on many people: its options, its workers and what it prints."""

import importlib
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfjax import report
from cfjax.cli.options import option
from cfjax.cli.output import Output
from cfjax.cli.runtime import keep_programs, people_bar, prepare_jax, warn
from cfjax.cohort.applications import ApplicationName
from cfjax.cohort.dispatch import MOST_WORKERS
from cfjax.cohort.processes import Processes, may_have_an_accelerator
from cfjax.errors import InputError, SeveralPeople
from cfjax.processors import local_cores

if TYPE_CHECKING:
    from cfjax.cohort.result import CohortResult

_CONNECT_SECONDS, _MOST_WARNINGS = 15, 8


def _many(help: str, *names: str, **more: Any) -> Any:
    return option("Many people", help, *names, **more)


Each = Annotated[bool, _many("Each file, folder or subject is a person.", "--each")]
Labels = Annotated[
    Path | None, _many("Measured phases: subject, and dlmo or cbt_min.", metavar="FILE")
]


@dataclass(frozen=True)
class Many:
    groups: Annotated[
        Path | None, _many("Compare groups: a table of subject and group.", metavar="FILE")
    ] = None
    pages: Annotated[bool, _many("Write everyone's own page, into pages/.", "--pages")] = False
    page: Annotated[
        list[str] | None,
        _many("Write this person's page; may be repeated.", metavar="ID", show_default=False),
    ] = None
    workers: Annotated[
        int | None, _many("Local processes.", min=1, show_default="the cores, up to 4")
    ] = None
    scheduler: Annotated[str | None, _many("Use this running Dask cluster.", metavar="ADDRESS")] = (
        None
    )

    @property
    def is_asked_for(self) -> bool:
        return any(vars(self).values())


def require_no_subject(subject: str | None) -> None:
    if subject:
        raise InputError("--subject picks one person. Leave it out, or the options for many.")


def done_for_one(one: Callable[[], None], is_many: bool, subject: str | None) -> bool:
    """Run the command for one person, unless its input is, or turns out to be, of many."""
    if is_many:
        require_no_subject(subject)
    if not is_many:
        with suppress(*[SeveralPeople] * (not subject)):
            one()
            return True
    return False


def run_many(
    name: ApplicationName,
    options: dict[str, Any],
    many: Many,
    output: Output,
    inputs: Sequence[Path | None],
    summarise: Callable[["CohortResult"], None] = lambda _: None,
) -> None:
    """`options` are the library's keywords, with `source` among them."""
    output.check("subjects.csv", "subjects.parquet", inputs=[*inputs, many.groups])
    prepare_jax()
    options = options | {"seed": output.seed, "groups": many.groups}
    source = options.pop("source") or ()

    def finish(result: "CohortResult") -> None:
        from cfjax.io.privacy import anonymous

        details = result.describe()
        if not result.remarks:
            reading = result.application.reading.items()
            details["read"] |= {
                "paths": [anonymous(path.name) for path in source],
                "options": {k: anonymous(v.name) if isinstance(v, Path) else v for k, v in reading},
            }
        command = "cohort" if name == "phase" else name
        output.finish(command, details, lambda: report.cohort_report(result))

    try:
        with _workers(many.scheduler, many.workers) as where, people_bar() as progress:
            from cfjax.cohort.run import estimate_cohort

            if many.pages or many.page:
                page = getattr(report, f"{name}_report")
                options |= {"page": page, "pages_of": None if many.pages else many.page}
            options |= {"application": name, "progress": progress, "finish": finish, **where}
            result = estimate_cohort(source or None, output.out, **options)
    except KeyboardInterrupt:
        warn("Stopped. What had finished is kept: run the same command to go on.")
        raise typer.Exit(130) from None
    _warn(result)
    if result.failed < len(result.subjects):
        summarise(result)
    more = ["groups.csv"] * (result.groups is not None) + ["pages"] * bool(result.pages)
    output.announce(*result.written, "subjects.csv", *more)
    people = len(result.subjects)
    kept = f" ({result.reused} kept from an earlier run)" if result.reused else ""
    print(f"{people - result.failed} of {people} people done{kept}, {result.failed} failed.")
    if result.failed == people:
        raise typer.Exit(2)


def _warn(result: "CohortResult") -> None:
    warnings = result.warnings
    for warning in warnings[:_MOST_WARNINGS]:
        warn(warning)
    if len(warnings) > _MOST_WARNINGS:
        warn(f"subjects.csv lists {len(warnings) - _MOST_WARNINGS} more failures or warnings.")


@contextmanager
def _workers(scheduler: str | None, workers: int | None) -> Iterator[dict[str, Any]]:
    if scheduler is None:
        count = workers or min(local_cores(), MOST_WORKERS)
        if count == 1 or may_have_an_accelerator():
            keep_programs()
            yield {"workers": count}
        else:
            with closing(Processes(count, [prepare_jax, keep_programs])) as executor:
                yield {"executor": executor, "workers": count}
        return
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    lost = (
        f"{scheduler}: no Dask scheduler answers there. Check the address, start it with "
        "`dask scheduler`, and run the same command again."
    )
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(lost) from error

    def threads() -> int:
        try:
            return sum(client.nthreads().values())
        except Exception as error:  # Dask has many ways to say that the scheduler is gone
            raise InputError(lost) from error

    with client:
        if not threads():
            warn("The cluster has no workers yet. Waiting for some.")
        client.register_worker_callbacks(prepare_jax)
        yield {"executor": client.get_executor(pure=False), "workers": threads}
