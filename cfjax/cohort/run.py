"""Any application on many people, as one call that can be stopped and repeated."""

import json
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.settings import SALIVA_THRESHOLD
from cfjax.cohort.applications import ApplicationName, application_named
from cfjax.cohort.applications.base import Application, Job
from cfjax.cohort.dispatch import MOST_WORKERS, dispatch
from cfjax.cohort.listings import Listings, fingerprint_of
from cfjax.cohort.result import CohortResult, analysed
from cfjax.cohort.statistics import compare, units_of
from cfjax.cohort.store import SKETCH, PersonRows, Store, key_of, open_store
from cfjax.cohort.tables import with_parquet, write_pages, write_tables
from cfjax.cohort.worker import PAGE, PageWriter, failure, process, subjects_table
from cfjax.errors import InputError, require_path
from cfjax.io.log import Log, listed
from cfjax.io.ownership import OutputFolder
from cfjax.io.people.everyone import People, as_key
from cfjax.io.privacy import anonymous
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import same_form
from cfjax.processors import local_cores

MOST_SKETCHES = 5000
_METHOD_CHANGED = (
    "The method has changed since this folder was begun, so everyone was computed anew. The "
    "earlier results stay in cohort.sqlite, and are not in the tables."
)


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
    application: ApplicationName = "phase",
    melatonin: TableSource | None = None,
    melatonin_threshold: float = SALIVA_THRESHOLD,
    groups: TableSource | None = None,
    page: PageWriter | None = None,
    pages_of: Collection[str] | None = None,
    **options: Any,
) -> CohortResult:
    """Run an application on everyone, into the folder `out`, going on from whatever it holds.

    Args:
        source: A folder with a file, archive or folder for each person; several such paths; a
            table or frame with a subject column; a manifest; or a mapping from subject to paths or
            a `Recording`. Glucose takes paths only.
        out: The folder for the tables, and for the store that lets a stopped run go on.
        labels: Measured phases, as a file or frame with the columns `subject`, and `dlmo` or
            `cbt_min`. A person whose labels have changed is done again.
        evidence: For each subject who has any, readings of further kinds, of your own.
        executor: Where the tasks run. The default is local threads.
        workers: How many tasks the executor can run at once, or a function that says so.
        progress: Called with the people done, and their total if that is known.
        finish: Called with the result while the folder is still locked, to add files to it.
        application: `phase`, `plan`, `shift`, `period` or `glucose`.
        melatonin: Raw samples, with the columns `subject`, `time` and `melatonin` in pg/mL.
        melatonin_threshold: The level in pg/mL whose crossing is the onset.
        groups: A table of `subject` and `group`. Each group is compared with the first.
        page: Writes a person's own page into pages/, as `cfjax.report.phase_report` does.
        pages_of: The subjects who get one. The default is everyone.
        **options: Those of the application's function for one person, and of `read`.

    Returns:
        A row for each person, and the folder. One person's failure is a row, and stops no one else.

    Raises:
        InputError: If there are no people, two have one name, the folder is in use, or a file
            that cfjax did not write would be replaced.
    """
    require_path(out, "out")
    out, log, task = Path(out), Log(), application_named(application, options)
    names = with_parquet([*task.tables, "subjects.csv"]) + ["groups.csv"] * (groups is not None)
    OutputFolder(out).require_free(names)
    people, total = task.people(source, out)
    pages_of = pages_of if page else ()
    given = Listings.of(
        task, labels, melatonin, melatonin_threshold, evidence, groups, pages_of, log
    )
    recipe = json.dumps(as_key(task.recipe()), sort_keys=True)
    fingerprints: dict[str, str] = {}
    files, paged, reused, done = set(), set(), 0, 0

    def submit(executor: Executor, jobs: list[Job]) -> Future[list[PersonRows]]:
        return executor.submit(process, task, jobs, page)

    with ExitStack() as stack:
        store = stack.enter_context(open_store(out, key_of(task.version, recipe, task.name)))
        log.warn(_METHOD_CHANGED, store.is_of_another_method())
        workers = workers or (local_cores() if executor else min(local_cores(), MOST_WORKERS))
        count = workers if callable(workers) else lambda fixed=workers: fixed
        if executor is None:
            executor = ThreadPoolExecutor(count())
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)

        def unfinished() -> Iterator[Job]:
            nonlocal reused
            for person in people:
                subject = person.subject.encode(errors="replace").decode()
                if subject in fingerprints:
                    raise InputError(
                        f"Two people are named {subject}. Rename one, or give a manifest."
                    )
                job = given.job(person._replace(subject=subject))
                fingerprints[subject] = fingerprint_of(job)
                files.update(person.files())
                paged.update([subject] * job.wants_page)
                is_kept = store.has(subject, fingerprints[subject])
                if not is_kept or (job.wants_page and not store.part(subject, PAGE)):
                    yield job
                else:
                    reused += 1
                    progress(reused + done, total)

        progress(0, total)
        size = task.people_per_task()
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
        inputs = {"files": len(files), **given.counts()}
        result = _written(task, store, sorted(fingerprints), given, paged, out, log, reused, inputs)
        finish(result)
    return result


def _written(
    application: Application,
    store: Store,
    names: list[str],
    given: Listings,
    paged: Collection[str],
    out: Path,
    log: Log,
    reused: int,
    inputs: dict[str, Any],
) -> CohortResult:
    """In the order of the subjects' names, whatever the order of the work."""
    folder, summaries = OutputFolder(out), [store.summary(name) for name in names]
    folder.remove_partial()
    subjects = given.with_groups(subjects_table(application, summaries))
    done = subjects.filter(status="ok")["subject"].to_list()
    written = write_tables(store, done, application.tables, folder)
    for name in with_parquet(["subjects.csv"]):
        folder.write_table(name, subjects)
    groups = None
    if given.groups:
        order = given.groups_among(analysed(subjects), log)
        groups = compare(analysed(subjects), order, application.measures)
        folder.write_table("groups.csv", groups)
    for column, measure in application.measures.items():
        if len(units := units_of(analysed(subjects), column, measure)) > 1:
            log.warn(f"`{column}` has no mean, since people's units differ: {listed(units)}.")
    for notice in application.notices():
        log.warn(notice)
    given.warn_of_strangers(names, log)
    if personal := sum(anonymous(name) != name for name in names):
        log.warn(
            "Subjects whose names hold an address or an account, which the tables show: "
            f"{personal:,}. To give them other names, use a manifest."
        )
    described = application.describe()
    return CohortResult(
        subjects,
        out,
        reused,
        application.settings or described["settings"],
        described.get("parameters", {}),
        log.warnings,
        store.computed_by(names),
        groups,
        write_pages(store, [name for name in done if name in paged], folder),
        application,
        tuple(written),
        inputs,
        {row["subject"]: row for row in summaries if "read" in row},
        tuple(x for name in done for x in given.labels.get(same_form(name), ()) if x.profile),
        {name: own for name in done[:MOST_SKETCHES] if (own := store.part(name, SKETCH))},
    )
