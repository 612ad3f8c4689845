"""Writing a cohort's tables from its store, in little memory."""

import tempfile
from pathlib import Path

import polars as pl

from cfjax.cohort.store import Store
from cfjax.cohort.worker import SUMMARY
from cfjax.io.output import as_plain_text
from cfjax.io.ownership import OutputFolder

_PEOPLE_AT_ONCE = 250
TABLES = ("phase.csv", "phase.parquet", "subjects.csv", "subjects.parquet")


def write_tables(store: Store, subjects: list[str], out: Path) -> pl.DataFrame:
    """In the order of the subjects' names, whatever the order of the work. Returns subjects.csv."""
    folder = OutputFolder(out)
    folder.remove_partial()
    summary = pl.from_dicts([store.summary(subject) for subject in sorted(subjects)], SUMMARY)
    done = summary.filter(status="ok")["subject"].to_list()
    if done:
        _write_phases(store, done, folder)
    else:
        for name in TABLES[:2]:  # an earlier run's phases would pass for this one's
            folder.remove(name)
    for name in TABLES[2:]:
        folder.write_table(name, summary)
    return summary


def _write_phases(store: Store, subjects: list[str], folder: OutputFolder) -> None:
    with (
        folder.replacing("phase.csv") as csv,
        folder.replacing("phase.parquet") as parquet,
        tempfile.TemporaryDirectory(dir=folder.path, prefix=".parts") as scratch,
        csv.open("wb") as file,
    ):
        parts = []
        for first in range(0, len(subjects), _PEOPLE_AT_ONCE):
            rows = pl.concat(map(store.rows, subjects[first : first + _PEOPLE_AT_ONCE])).rechunk()
            file.write(as_plain_text(rows).write_csv(include_header=first == 0).encode())
            parts.append(Path(scratch, f"{first}.arrow"))
            rows.write_ipc(parts[-1], compression="zstd")
        try:
            pl.scan_ipc(parts, glob=False).sink_parquet(parquet)
        except pl.exceptions.PolarsError as error:  # how Polars reports a full disk
            raise OSError(str(error)) from error
