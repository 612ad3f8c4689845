"""The parts from which a maker's export is described: headers, databases, devices and nights."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import headers, sleep_track
from cfjax.io.tables import Table, Times, key, read_numbers
from cfjax.io.track import Context, Mask, Track

IN_BED = "the time in bed"


def header_like(head: str, *patterns: str) -> tuple[str, ...] | None:
    """The first name that fits each pattern, in a header that has them all, as `key` spells it."""
    for _, names in headers(head):
        found = [next((n for n in names if re.fullmatch(p, n)), "") for p in patterns]
        if all(found):
            return tuple(found)
    return None


def column_like(table: Table, pattern: str) -> str | None:
    """The first column whose name, as `key` spells it, fits a pattern."""
    return next((column for column in table.columns if re.fullmatch(pattern, key(column))), None)


def is_database(file: File) -> bool:
    return file.head.startswith(b"SQLite format 3")


@contextmanager
def database_of(file: File) -> Iterator[tuple[sqlite3.Connection, list[str]]]:
    """A copy in memory of an SQLite file, and the names of its tables."""
    content = bytearray(file.content())
    content[18:20] = b"\x01\x01"  # a database in memory cannot be in write-ahead mode
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content)
            # A view or a virtual table could compute without end.
            query = "SELECT name FROM sqlite_master WHERE sql LIKE 'CREATE TABLE%'"
            yield database, [str(name) for (name,) in database.execute(query)]
    except InputError:
        raise
    except (sqlite3.Error, ValueError, MemoryError) as error:
        raise InputError(f"{file.name}: is a damaged database. Export it again.") from error


def numbers_from(cursor: sqlite3.Cursor, name: str, context: Context) -> Table:
    """The table of a query that gives only numbers."""
    names = [column[0] for column in cursor.description]
    blocks = [np.array(rows, float) for rows in iter(lambda: cursor.fetchmany(2**16), [])]
    rows = np.concatenate([np.zeros((0, len(names))), *blocks])
    cells = pl.DataFrame(rows, names, orient="row", nan_to_null=True)
    return Table(name, cells, log=context.log, first_line=None)


def by_device(track: Track, table: Table, column: str) -> list[Track]:
    """A track for each device that a column names, if the table has that column."""
    devices = table.find([column])
    return track.split(device=table.text(devices).fill_null("?")) if devices else [track]


def wrists_first(tracks: list[Track], phones: frozenset[str] = frozenset()) -> list[Track]:
    """Of devices that count the same steps, the one that takes a pulse is on the wrist."""
    wrists = {track.device for track in tracks if "heart_rate" in track.values} - phones
    return sorted(
        tracks, key=lambda t: (t.device in phones, t.device not in wrists, -len(t), t.device)
    )


def without_copies(track: Track) -> Track:
    """A track of steps with each stamp once, by its largest count."""
    order = np.lexsort([-np.nan_to_num(track.values["steps"]), track.times.instants])
    return track[order[np.diff(track.times.instants[order], prepend=np.nan) != 0]]


def summed_by_minute(track: Track) -> Track:
    """A track of steps with one row for each minute, which adds up the rows that start in it."""
    minutes, firsts, which = np.unique(
        track.times.instants // 60, return_index=True, return_inverse=True
    )
    steps = track.values["steps"]
    sums = np.bincount(which, np.nan_to_num(steps), len(minutes)).astype(float)
    sums[np.bincount(which, ~np.isnan(steps), len(minutes)) == 0] = np.nan
    times = track.times[firsts].later(-(track.times.seconds[firsts] % 60))
    return replace(track[firsts], times=times, values={"steps": sums}, epoch_s=60)


def has_no_sleep(table: Table, stages: str) -> Mask:
    """The rows in which the lengths of sleep, in the columns that fit a pattern, are all 0."""
    lengths = [read_numbers(table, c) for c in table.columns if re.fullmatch(stages, key(c))]
    if not lengths:
        return np.zeros(table.cells.height, bool)
    return np.fmax.reduce(lengths) == 0


def measured_nights(
    table: Table, starts: Times, ends: Times, guessed: Mask, kind: str = ""
) -> Track:
    """Whole sleeps, less those that the maker only `guessed`. `kind` says what a window is."""
    table.log.warn(
        f"{table.name}: windows in which the device measured no sleep, set aside: {{n}}.",
        np.sum(guessed & (ends.instants > starts.instants)),
    )
    track = sleep_track(table.name, starts[~guessed], ends[~guessed])
    return replace(track, stands_for_sleep=kind or track.stands_for_sleep)
