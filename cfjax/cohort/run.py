"""The phase of a whole cohort, as one call that can be stopped and repeated."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.phase.estimate import require_room_for_labels
from cfjax.circadian.phase.evidence.base import Readings, for_everyone
from cfjax.circadian.phase.stored import configure, retired_warnings
from cfjax.circadian.settings import Settings
from cfjax.cohort.dispatch import MOST_WORKERS, dispatch
from cfjax.cohort.store import key_of, open_store
from cfjax.cohort.tables import TABLES, write_tables
from cfjax.cohort.worker import Job, PersonRows, failure, people_per_task, process
from cfjax.errors import InputError, require_path
from cfjax.io.log import Log, listed
from cfjax.io.ownership import OutputFolder
from cfjax.io.people.everyone import People, find_people
from cfjax.io.people.labels import Label, read_labels
from cfjax.io.privacy import anonymous
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import same_form
from cfjax.processors import local_cores

# Raise this whenever the same data and settings would give other phases, so they are redone.
_METHOD_VERSION = 4
_METHOD_CHANGED = (
    "The method has changed since this folder was begun, so everyone was computed anew. The "
    "earlier results stay in cohort.sqlite, and are not in the tables."
)
_ESTIMATION = {field.name for field in dataclasses.fields(Settings)} | {"params"}


@dataclass(frozen=True, eq=False)
class CohortResult:
    """A cohort's phases.

    Attributes:
        subjects: subjects.csv, with a row for each person.
        folder: Where the tables are.
        reused: How many people an earlier run had already done.
        settings: The options of the run.
        parameters: The numbers of the model, by name.
        notices: What the user should know of the run as a whole.
        computed_by: Each set of package `versions`, with the number of `people` that it computed.
    """

    subjects: pl.DataFrame
    folder: Path
    reused: int
    settings: Settings
    parameters: dict[str, float]
    notices: tuple[str, ...] = ()
    computed_by: tuple[dict[str, Any], ...] = ()

    @property
    def failed(self) -> int:
        return len(self.subjects.filter(status="failed"))

    @property
    def table(self) -> pl.DataFrame:
        """Everyone's rows, read from phase.parquet."""
        return pl.read_parquet(self.folder / "phase.parquet", glob=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notices, why each person failed, and then each person's warnings."""
        failures = self.subjects.filter(status="failed").select("subject", "reason").iter_rows()
        warned = self.subjects.select("subject", "warnings").drop_nulls().iter_rows()
        return (
            *self.notices,
            *(f"{s} failed. {why}" for s, why in failures),
            *(f"{s}: {w}" for s, w in warned),
        )

    def describe(self) -> dict[str, Any]:
        """The settings and the count of people, ready for JSON."""
        return {
            "settings": dataclasses.asdict(self.settings),
            "parameters": self.parameters,
            "read": {"people": len(self.subjects), "failed": self.failed},
            "computed_by": list(self.computed_by),
            "warnings": list(self.notices),
        }


def estimate_cohort(
    source: People,
    out: str | os.PathLike[str],
    *,
    labels: TableSource | None = None,
    evidence: Mapping[str, Sequence[Readings]] | None = None,
    executor: Executor | None = None,
    workers: int | Callable[[], int] | None = None,
    progress: Callable[[int, int | None], object] = lambda done, total: None,
    finish: Callable[[CohortResult], object] = lambda result: None,
    **options: Any,
) -> CohortResult:
    """Estimate everyone's phase into the folder `out`, going on from whatever it holds.

    Args:
        source: A folder with a file, archive or folder for each person; several such paths; a
            table or frame with a subject column; a manifest; or a mapping from subject to paths or
            a `Recording`.
        out: The folder for the tables, and for the store that lets a stopped run go on.
        labels: Measured phases, as a file or frame with the columns `subject`, and `dlmo` or
            `cbt_min`. A person whose labels have changed is done again.
        evidence: For each subject who has any, readings of further kinds, of your own.
        executor: Where the tasks run. The default is local threads.
        workers: How many tasks the executor can run at once, or a function that says so.
        progress: Called with the people done, and their total if that is known.
        finish: Called with the result while the folder is still locked, to add files to it.
        **options: Those of `estimate_phase` and of `read`.

    Returns:
        A row for each person, and the folder. One person's failure is a row, and stops no one else.

    Raises:
        InputError: If there are no people, two have one name, the folder is in use, or a file
            that cfjax did not write would be replaced.
    """
    require_path(out, "out")
    out = Path(out)
    OutputFolder(out).require_free(TABLES)
    settings, parameters = configure(**{k: v for k, v in options.items() if k in _ESTIMATION})
    reading = {k: v for k, v in options.items() if k not in _ESTIMATION}
    people, total = find_people(source, reading, out)
    numbers, log = parameters.as_numbers(), Log()
    measured = _by_subject(labels, settings, reading, log)
    readings_of = for_everyone(evidence)
    if evidence:
        require_room_for_labels(settings)
    recipe = json.dumps([_METHOD_VERSION, dataclasses.asdict(settings), numbers], sort_keys=True)
    fingerprints: dict[str, str] = {}
    reused = done = 0

    def submit(executor: Executor, task: list[Job]) -> Future[list[PersonRows]]:
        return executor.submit(process, task, settings, parameters)

    with ExitStack() as stack:
        store = stack.enter_context(open_store(out, key_of(_METHOD_VERSION, recipe)))
        outdated = store.is_of_another_method()
        workers = workers or (local_cores() if executor else min(local_cores(), MOST_WORKERS))
        count = workers if callable(workers) else lambda fixed=workers: fixed
        if executor is None:
            executor = ThreadPoolExecutor(count())
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)

        def unfinished() -> Iterator[Job]:
            nonlocal reused
            for person in people:
                person = person._replace(subject=person.subject.encode(errors="replace").decode())
                if person.subject in fingerprints:
                    raise InputError(
                        f"Two people are named {person.subject}. Rename one, or give a manifest."
                    )
                own = tuple(measured.get(same_form(person.subject), ()))
                fingerprints[person.subject] = person.fingerprint() + "".join(
                    [*sorted(map(repr, own)), *map(_digest, readings_of(person.subject))]
                )
                if store.has(person.subject, fingerprints[person.subject]):
                    reused += 1
                    progress(reused + done, total)
                else:
                    yield Job(person, own, readings_of(person.subject))

        progress(0, total)
        size = people_per_task()
        tasks = dispatch(executor, submit, unfinished(), size, lambda: 2 * max(count(), 1))
        for finished in stack.enter_context(closing(tasks)):
            store.save(
                (fingerprints[p.subject], o if isinstance(o, PersonRows) else failure(p.subject, o))
                for (p, *_), o in finished
            )
            done += len(finished)
            progress(reused + done, total)
        if not fingerprints:
            raise InputError(f"{source}: holds no people. Give a folder, a table or a manifest.")
        subjects = write_tables(store, list(fingerprints), out)
        known = set(map(same_form, fingerprints))
        if strangers := [subject for subject in measured if subject not in known]:
            log.warn(f"The labels of {listed(strangers)} match no one's name, and were left out.")
        if strangers := [subject for subject in evidence or () if subject not in fingerprints]:
            log.warn(
                f"The evidence of {listed(strangers)} matches no one's name, and was left out."
            )
        if personal := sum(anonymous(subject) != subject for subject in fingerprints):
            log.warn(
                "Subjects whose names hold an address or an account, which the tables show: "
                f"{personal:,}. To give them other names, use a manifest."
            )
        notices = *[_METHOD_CHANGED] * outdated, *retired_warnings(parameters), *log.warnings
        computed_by = store.computed_by(fingerprints)
        result = CohortResult(subjects, out, reused, settings, numbers, notices, computed_by)
        finish(result)
    return result


def _digest(readings: Readings) -> str:
    numbers = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(readings)]
    return hashlib.sha256(repr((type(readings.kind).__qualname__, numbers)).encode()).hexdigest()


def _by_subject(
    labels: TableSource | None, settings: Settings, reading: dict[str, Any], log: Log
) -> dict[str, list[Label]]:
    if labels is None:
        return {}
    require_room_for_labels(settings)
    style, found = Style(reading.get("day_first"), encoding=reading.get("encoding")), {}
    for label in read_labels(labels, style, log):
        found.setdefault(label.subject, []).append(label)
    return found
