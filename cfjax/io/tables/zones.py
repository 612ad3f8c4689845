"""Offsets or zones that stand in a column of their own, beside the times."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.tables.dates import read_clock
from cfjax.io.tables.table import Table, words
from cfjax.io.tables.times import Times

_OFFSET = re.compile(
    r"(?i)z|(utc|gmt)z?|(utc|gmt)? ?[-+](\d\d?:\d\d(:00)?|[01]\d[034][05])|(utc|gmt) ?[-+]\d\d?"
)
_MOST_MARKS = 100
_FARTHEST = 14 * 60  # minutes from UTC
# Minutes in an hour, a minute, a second and a millisecond. No offset but 0 fits two of them.
_UNITS = (60, 1, 1 / 60, 1 / 60_000)


def holds_zones(table: Table, column: str) -> bool:
    """Whether a column's first cells are offsets such as +01:00, or zones."""
    cells = table.cells[column]
    marks = cells.head(50).drop_nulls().unique().to_list() if cells.dtype == pl.String else []
    return bool(marks) and all(
        ((":" in mark or mark.startswith(("UTC", "GMT"))) and _OFFSET.fullmatch(mark))
        or ("/" in mark and is_zone(mark))
        for mark in marks
    )


def with_offsets(table: Table, column: str, times: Times) -> Times:
    """Wall-clock or UTC `times` with each row's offset, such as +01:00, or its zone."""
    text = table.text(column)
    marks: list[str] = text.drop_nulls().unique().to_list()
    if not marks or (times.offsets is not None and np.nan_to_num(times.offsets).any()):
        return times
    stated = _minutes(column, marks) if len(marks) <= _MOST_MARKS else None
    if stated is None:
        table.log.warn(
            f"{table.name}: column '{column}' is not used, as it holds neither offsets such as "
            "+01:00 nor zones such as Europe/Berlin. Write it so, or pass --tz."
        )
        return times
    if len(marks) == 1 and not stated:
        return replace(times, zone=marks[0])
    offsets = np.full(len(text), np.nan)
    for mark in marks:
        rows = (text == mark).fill_null(False).to_numpy() & (np.abs(times.seconds) < 1e10)
        if mark in stated:
            offsets[rows] = stated[mark]
        elif rows.any():
            offsets[rows] = Clock(mark).offsets_at(times.seconds[rows])
            if times.offsets is None:  # wall readings: the first answer shows what UTC was
                offsets[rows] = Clock(mark).offsets_at(times.seconds[rows] - 60 * offsets[rows])
    # A column that only says "UTC" describes the stamps, and not where the wearer was.
    is_own = any(mark.upper() not in ("Z", "UTC", "GMT") for mark in marks)
    if times.offsets is None:
        return Times(times.seconds, offsets, is_own=is_own)
    return replace(
        times.at_offsets(_offsets_carried_forward(offsets, times.seconds)), is_own=is_own
    )


def beside_utc(local: Times, utc: Times) -> Times | None:
    """Wall-clock readings with the offsets that the same rows in UTC show, if they do."""
    minutes = (local.seconds - utc.instants) / 60
    offsets = np.round(minutes / 15) * 15
    fits = (np.abs(minutes - offsets) < 1) & (np.abs(offsets) <= _FARTHEST)
    if not fits.any() or fits.sum() < 0.95 * np.isfinite(minutes).sum():
        return None
    offsets = _offsets_carried_forward(np.where(fits, offsets, np.nan), local.seconds)
    seconds = np.where(np.isnan(local.seconds), utc.instants + 60 * offsets, local.seconds)
    return Times(seconds, offsets, is_own=True)


def _minutes(column: str, marks: list[str]) -> dict[str, float] | None:
    """The minutes of the marks that are offsets. None if any is neither that nor a zone."""
    if all(_OFFSET.fullmatch(mark) or is_zone(mark) for mark in marks):
        return {
            mark: read_clock("0:00 " + re.sub(r"(?i)(?<=:\d\d):00$|(?<=.)z$", "", mark))[1]
            for mark in marks
            if _OFFSET.fullmatch(mark)
        }
    # Only a name such as utc_offset gives a bare number its sign: JavaScript counts westwards.
    numbers = pl.Series(marks).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    for unit in _UNITS if {"utc", "gmt", "utcoffset", "gmtoffset"} & set(words(column)) else ():
        minutes = np.round(numbers * unit, 6)
        if (np.abs(minutes) <= _FARTHEST).all() and not (minutes % 15).any():
            return dict(zip(marks, minutes.tolist(), strict=True))
    return None


def _offsets_carried_forward(offsets: Floats, seconds: Floats) -> Floats:
    """A row with no offset keeps that of the row before it in time."""
    if np.isnan(offsets).any():
        order = np.argsort(seconds, kind="stable")
        known = pl.Series(offsets[order], nan_to_null=True).forward_fill().backward_fill()
        offsets[order] = known.fill_null(0).to_numpy()
    return offsets
