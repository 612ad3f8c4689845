"""Writing a cohort's tables and pages from its store, in little memory."""

import hashlib
import re
import tempfile
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from cfjax.cohort.store import Store
from cfjax.cohort.worker import PAGE
from cfjax.io.output import as_plain_text
from cfjax.io.ownership import OutputFolder

_PEOPLE_AT_ONCE, _LONGEST_NAME = 250, 80


def with_parquet(names: Sequence[str]) -> list[str]:
    return [own for name in names for own in (name, name.replace(".csv", ".parquet"))]


def write_tables(
    store: Store, subjects: Sequence[str], names: Sequence[str], folder: OutputFolder
) -> list[str]:
    """The rows of these subjects, in this order. Returns the tables that anyone has."""
    written = []
    for index, name in enumerate(names):
        with tempfile.TemporaryDirectory(dir=folder.path, prefix=".parts") as scratch:
            parts = _parts(store, subjects, name if index else None, Path(scratch))
            if parts:
                _write(parts, name, folder)
                written.append(name)
        for stale in [] if parts else with_parquet([name]):  # it would pass for this run's
            folder.remove(stale)
    return written


def _parts(store: Store, subjects: Sequence[str], name: str | None, scratch: Path) -> list[Path]:
    parts = []
    for first in range(0, len(subjects), _PEOPLE_AT_ONCE):
        tables = [store.rows(own, name) for own in subjects[first : first + _PEOPLE_AT_ONCE]]
        if (rows := pl.concat(tables, how="diagonal_relaxed")).width > 1:
            parts.append(scratch / f"{first}.arrow")
            rows.rechunk().write_ipc(parts[-1], compression="zstd")
    return parts


def _write(parts: list[Path], name: str, folder: OutputFolder) -> None:
    scans = [pl.scan_ipc(part, glob=False) for part in parts]
    empty = pl.concat(scans, how="diagonal_relaxed").clear()
    scans = [pl.concat([empty, scan], how="diagonal_relaxed") for scan in scans]
    with (
        folder.replacing(name) as csv,
        folder.replacing(with_parquet([name])[1]) as parquet,
        csv.open("wb") as file,
    ):
        for index, scan in enumerate(scans):
            file.write(as_plain_text(scan.collect()).write_csv(include_header=not index).encode())
        try:
            pl.concat(scans).sink_parquet(parquet)
        except pl.exceptions.PolarsError as error:  # how Polars reports a full disk
            raise OSError(str(error)) from error


def write_pages(store: Store, subjects: Sequence[str], folder: OutputFolder) -> dict[str, str]:
    """Returns each subject's file, which lies in pages/ whatever their name holds."""
    plain = {subject: re.sub(r"[^\w-]", "_", subject)[:_LONGEST_NAME] for subject in subjects}
    uses, pages = Counter(name.casefold() for name in plain.values()), {}
    for subject, name in plain.items():
        if name != subject or uses[name.casefold()] > 1:
            name += "-" + hashlib.sha256(subject.encode()).hexdigest()[:6]
        pages[subject] = f"pages/{name}{PAGE}"
        folder.write(pages[subject], zlib.decompress(store.part(subject, PAGE) or b""))
        if calendar := store.part(subject, ".ics"):
            folder.write(f"pages/{name}.ics", calendar)
    return pages
