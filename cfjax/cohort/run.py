"""The phase of a whole cohort, as one call that can be stopped and repeated."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from cfjax.circadian.settings import Settings
from cfjax.circadian.phase.stored import configure
from cfjax.cohort.dispatch import dispatch
from cfjax.cohort.store import open_store
from cfjax.cohort.tables import write_tables
from cfjax.cohort.worker import Outcome, failure, people_per_task, process
from cfjax.core.devices import local_cores
from cfjax.errors import InputError
from cfjax.io.people.everyone import Person, find_people

# Raise this whenever the same data and settings would give other phases, so they are redone.
_METHOD_VERSION = 1
_MOST_THREADS = 4  # beyond this, Python's share of the work leaves nothing to gain
_ESTIMATION = {field.name for field in dataclasses.fields(Settings)} | {"params"}


@dataclass(frozen=True, eq=False)
class CohortResult:
    """A cohort's phases. `subjects` is subjects.csv, and `reused` counts those already done."""

    subjects: pl.DataFrame
    folder: Path
    reused: int
    settings: Settings
    parameters: dict[str, float]

    @property
    def failed(self) -> int:
        return len(self.subjects.filter(status="failed"))

    @property
    def table(self) -> pl.DataFrame:
        """Everyone's rows, read from phase.parquet."""
        return pl.read_parquet(self.folder / "phase.parquet", glob=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why each person failed, and then what reading warned of."""
        failures = self.subjects.filter(status="failed").select("subject", "reason").iter_rows()
        warned = self.subjects.select("subject", "warnings").drop_nulls().iter_rows()
        return (*(f"{s} failed. {why}" for s, why in failures), *(f"{s}: {w}" for s, w in warned))

    def describe(self) -> dict[str, Any]:
        """The settings and the count of people, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "parameters": self.parameters,
            "read": {"people": len(self.subjects), "failed": self.failed},
        }


def estimate_cohort(
    source: Any,
    out: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    workers: int | Callable[[], int] | None = None,
    progress: Callable[[int, int | None], object] = lambda done, total: None,
    finish: Callable[[CohortResult], object] = lambda result: None,
    **options: Any,
) -> CohortResult:
    """Estimate everyone's phase into the folder `out`, going on from whatever it holds.

    - `source`: a folder with a file, archive or folder for each person; several such paths; a
      table or frame with a subject column; a manifest; or a mapping from subject to paths or a
      `Recording`.
    - `executor`: where the tasks run; local threads by default. `workers` is how many it can run
      at once, or a function that says so.
    - `progress`: called with the people done, and their total if that is known.
    - `finish`: called with the result while the folder is still locked, to add files to it.
    - `options`: those of `estimate_phase` and of `read`.
    """
    out = Path(out)
    settings, parameters = configure(**{k: v for k, v in options.items() if k in _ESTIMATION})
    reading = {k: v for k, v in options.items() if k not in _ESTIMATION}
    people, total = find_people(source, reading, out)
    numbers = parameters.as_numbers()
    recipe = json.dumps([_METHOD_VERSION, dataclasses.asdict(settings), numbers], sort_keys=True)
    fingerprints: dict[str, str] = {}
    reused = done = 0

    def submit(executor: Executor, task: list[Person]) -> Future[list[Outcome]]:
        return executor.submit(process, task, settings, parameters)

    with ExitStack() as stack:
        store = stack.enter_context(open_store(out, hashlib.sha256(recipe.encode()).hexdigest()))
        workers = workers or (local_cores() if executor else min(local_cores(), _MOST_THREADS))
        count = workers if callable(workers) else lambda fixed=workers: fixed
        if executor is None:
            executor = ThreadPoolExecutor(count())
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)

        def unfinished() -> Iterator[Person]:
            nonlocal reused
            for person in people:
                person = person._replace(subject=person.subject.encode(errors="replace").decode())
                if person.subject in fingerprints:
                    raise InputError(
                        f"Two people are named {person.subject}. Rename one, or give a manifest."
                    )
                fingerprints[person.subject] = person.fingerprint()
                if store.has(person.subject, fingerprints[person.subject]):
                    reused += 1
                    progress(reused + done, total)
                else:
                    yield person

        progress(0, total)
        size = people_per_task()
        tasks = dispatch(executor, submit, unfinished(), size, lambda: 2 * max(count(), 1))
        for finished in stack.enter_context(closing(tasks)):
            store.save(
                (fingerprints[p.subject], o if isinstance(o, Outcome) else failure(p.subject, o))
                for p, o in finished
            )
            done += len(finished)
            progress(reused + done, total)
        if not fingerprints:
            raise InputError(f"{source}: holds no people. Give a folder, a table or a manifest.")
        subjects = write_tables(store, list(fingerprints), out)
        result = CohortResult(subjects, out, reused, settings, numbers)
        finish(result)
    return result
