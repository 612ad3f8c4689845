"""`cfjax cohort`."""

import dataclasses
import importlib
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cfjax import report
from cfjax.cli.groups import with_option_groups
from cfjax.cli.output import Output
from cfjax.cli.phase import Estimation
from cfjax.cli.reading import Reading
from cfjax.cli.runtime import keep_programs, people_bar, prepare_jax, warn
from cfjax.cohort.dispatch import MOST_WORKERS
from cfjax.cohort.processes import Processes, may_have_an_accelerator
from cfjax.errors import InputError
from cfjax.processors import local_cores

if TYPE_CHECKING:
    from cfjax.cohort.run import CohortResult

_CONNECT_SECONDS, _MOST_WARNINGS = 15, 8


@with_option_groups
def cohort(
    reading: Reading,
    estimation: Estimation,
    output: Output,
    labels: Annotated[
        Path | None,
        typer.Option(help="Measured phases: subject, and dlmo or cbt_min.", metavar="FILE"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Use this running Dask cluster.", metavar="ADDRESS")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.", min=1, show_default="the cores, up to 4")
    ] = None,
) -> None:
    """Estimate the phase of many people. Run it again to go on after a stop."""
    reading_options = reading.keywords()
    source = reading_options.pop("source")
    signals = ("steps", "heart_rate", "light", "sleep", "core_temperature")
    by_signal = [reading_options.pop(name) for name in signals]
    if not source or reading.subject or any(by_signal):
        raise InputError(
            "cohort takes a folder, a table with a subject column, or a manifest. --subject and "
            "the files for one signal belong to `cfjax phase`."
        )
    output.check(
        "phase.csv",
        "subjects.csv",
        "phase.parquet",
        "subjects.parquet",
        inputs=[*reading.inputs, estimation.params, labels],
    )
    prepare_jax()

    def finish(result: "CohortResult") -> None:
        from cfjax.io.privacy import anonymous

        details = result.describe()
        details["read"] |= {
            "paths": [anonymous(path.name) for path in source],
            "options": reading_options,
        }
        output.finish("cohort", details, lambda: report.cohort_report(result))

    options: dict[str, Any] = (
        reading_options | dataclasses.asdict(estimation) | {"seed": output.seed}
    )
    try:
        with _workers(scheduler, workers) as where, people_bar() as progress:
            from cfjax.cohort.run import estimate_cohort

            result = estimate_cohort(
                source,
                output.out,
                labels=labels,
                progress=progress,
                finish=finish,
                **where,
                **options,
            )
    except KeyboardInterrupt:
        warn("Stopped. What had finished is kept: run the same command to go on.")
        raise typer.Exit(130) from None
    _summarise(result, output)


def _summarise(result: "CohortResult", output: Output) -> None:
    people, warnings = len(result.subjects), result.warnings
    for warning in warnings[:_MOST_WARNINGS]:
        warn(warning)
    if len(warnings) > _MOST_WARNINGS:
        warn(f"subjects.csv lists {len(warnings) - _MOST_WARNINGS} more failures or warnings.")
    output.announce(*["phase.csv"][: people - result.failed], "subjects.csv")
    kept = f" ({result.reused} kept from an earlier run)" if result.reused else ""
    print(f"{people - result.failed} of {people} people done{kept}, {result.failed} failed.")
    if result.failed == people:
        raise typer.Exit(2)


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
