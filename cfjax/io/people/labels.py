"""Measured phases: a table with the columns `subject`, and `dlmo` or `cbt_min`."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.files import find_files
from cfjax.io.log import Log
from cfjax.io.recording.recording import Recording
from cfjax.io.tables import Style, Table, from_frame, key, read_tables, read_times
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.times import holds_clocks

LabelKind = Literal["dlmo", "cbt_min"]
Moment = str | datetime | np.datetime64
SUBJECT = "subject", "id", "subject id", "participant", "participant id", "patient", "patient id"
DATE = "date", "sample date", "collection date", "datum"
_COLUMNS: dict[LabelKind, tuple[str, ...]] = {
    "dlmo": ("dlmo", "onset", "dlmo time"),
    "cbt_min": ("cbt min", "cbtmin", "cbt minimum"),
}
_WORDS = {"dlmo": "melatonin onset", "cbt_min": "temperature minimum"}


RAISED_HOURS, LOW_HOURS = 10.0, 14.0  # of each day, for which melatonin is up, and is not
_BOUND = r"(?i)^(?P<date>.*?)\s*(?P<sign>[<>≤≥]=?|before|after)\s*(?P<rest>.*)$"
_TYPED_SPAN = 9.0  # hours past a typed bound, within which the phase is taken to lie


class Profile(NamedTuple):
    """One night's melatonin in pg/mL, at times that are counted as a label's is."""

    seconds: tuple[float, ...]
    levels: tuple[float, ...]
    threshold: float


class Label(NamedTuple):
    subject: str
    seconds: float  # what the clock read, since 1970
    offset_minutes: float  # east of UTC; NaN for the wearer's own clock
    kind: LabelKind = "dlmo"
    span: float = (
        0.0  # of a bound: the phase lies within these hours after it, or if negative before
    )
    sd: float = 0.0  # hours of error, beyond the usual
    profile: Profile | None = None

    @property
    def side(self) -> str:
        return "of" if not self.span else "after" if self.span > 0 else "before"

    def __str__(self) -> str:
        time = datetime.fromtimestamp(round(self.seconds), UTC)
        return f"The {_WORDS[self.kind]} {self.side} {time:%Y-%m-%d %H:%M}"

    def hours_into(self, recording: Recording) -> float:
        offset = self.offset_minutes
        if recording.clock.zone is None and not recording.clock.offsets:
            offset = 0.0  # the recording is a wall clock, so the reading counts as it stands
        elif np.isnan(offset):
            near = self.seconds - 60 * recording.clock.offsets_at(np.array([self.seconds]))
            offset = recording.clock.offsets_at(near)[0]
        start = recording.start.astype("datetime64[s]").astype(float)
        return float(self.seconds - 60 * offset - start) / 3600


def labels_of(
    kind: LabelKind, moments: Moment | Sequence[Moment] | None, style: Style
) -> list[Label]:
    """From times as a user gives them. One without an offset is on the wearer's own clock."""
    if moments is None:
        return []
    labels, flag = [], f"--{kind.replace('_', '-')}"
    for moment in [moments] if isinstance(moments, Moment) else moments:
        text = moment.isoformat() if isinstance(moment, datetime) else str(moment)
        table = from_frame(pl.DataFrame({"subject": ["wearer"], kind: [text]}), style, Log())
        try:
            (label,) = _labels_in(table, "subject", kind, kind)
        except (InputError, ValueError) as error:
            raise InputError(
                f"{flag} {text}: is not one clear date with a time of day. Write it as "
                f"{flag} 2021-03-04T21:30, or a bound as {flag} '>2021-03-04T23:00'."
            ) from error
        labels.append(label)
    return labels


def read_labels(source: TableSource, style: Style, log: Log) -> list[Label]:
    """From a path or a data frame. Rows without a time are left out."""
    marks = [name for names in _COLUMNS.values() for name in names]
    table = one_table(source, style, log, [*SUBJECT, *marks], marks, "`subject` and `dlmo`")
    subject, columns = (
        table.find(SUBJECT),
        {kind: table.find(names) for kind, names in _COLUMNS.items()},
    )
    if subject is None or not any(columns.values()):
        raise InputError(
            f"{table.name}: has the columns {', '.join(table.columns[:8])}. Labels need `subject`, "
            "and `dlmo` or `cbt_min` with a date and a time, such as 2021-03-04 21:30."
        )
    labels = [
        label
        for kind in _COLUMNS
        if (column := columns[kind]) and table.text(column).is_not_null().any()
        for label in _labels_in(table, subject, column, kind)
    ]
    given = sum(table.text(column).count() for column in columns.values() if column)
    if not labels:
        log.warn(
            f"{table.name}: no row has both a subject and a time, so no label is used. Write "
            "rows such as p01,2021-03-04 21:30."
        )
    elif given > len(labels):
        log.warn(
            f"{table.name}: labels with no subject or no clear time, left out: {{n}}.",
            given - len(labels),
        )
    return labels


def _labels_in(table: Table, subject: str, column: str, kind: LabelKind) -> list[Label]:
    parts = table.text(column).str.extract_groups(_BOUND).struct.unnest()
    spans = [
        0.0 if sign is None else -_TYPED_SPAN if sign[0] in "<≤bB" else _TYPED_SPAN
        for sign in parts["sign"]
    ]
    if any(spans):
        bare = (parts["date"] + " " + parts["rest"]).str.strip_chars().fill_null(table.text(column))
        table = replace(table, cells=table.cells.with_columns(bare.alias(column)))
    seconds, offsets = times_of_day(table, column, _WORDS[kind])
    rows = zip(table.text(subject), seconds.tolist(), offsets.tolist(), spans, strict=True)
    return [
        Label(name, second, offset, kind, span)
        for name, second, offset, span in rows
        if name is not None and np.isfinite(second)
    ]


def times_of_day(table: Table, column: str, what: str) -> tuple[Floats, Floats]:
    """What the clock read in seconds since 1970, and any offset in minutes."""
    times = read_times(table, column, table.find(DATE) if holds_clocks(table, column) else None)
    dates_only = ~table.text(column).str.contains(r"\d[:h]\d|[aApP][mM]").fill_null(True).to_numpy()
    midnights = times.seconds % 86400 == 0
    # Among a spreadsheet's day numbers with fractions, a whole one is midnight.
    has_fractions = np.any(dates_only & ~midnights & np.isfinite(times.seconds))
    for row in np.flatnonzero(dates_only & midnights & ~has_fractions):
        raise InputError(
            f"{table.place(int(row))}: the {what} has no time of day. Write it as 2021-03-04 21:30."
        )
    offsets = np.full(len(times.seconds), np.nan) if times.offsets is None else times.offsets
    return times.seconds, offsets


def one_table(
    source: TableSource,
    style: Style,
    log: Log,
    known: Sequence[str],
    marks: Sequence[str],
    needs: str,
) -> Table:
    """The frame, or the file's table that has one of the `marks` among its `known` columns."""
    if not isinstance(source, str | os.PathLike):
        return from_frame(source, style, log)
    names = set(map(key, known))
    with ExitStack() as stack:
        files = find_files(source, stack)
        tables = (
            read_tables(files[0], style, log, lambda n: key(n) in names) if len(files) == 1 else []
        )
    if not tables:
        raise InputError(f"{source}: is not one table. Give a file with {needs}.")
    return next((table for table in tables if table.find(marks)), tables[0])
