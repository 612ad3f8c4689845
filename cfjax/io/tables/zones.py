"""Offsets or zones that stand in a column of their own, beside the times."""

import re

import numpy as np
import polars as pl

from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.tables.dates import read_clock
from cfjax.io.tables.table import Table
from cfjax.io.tables.times import Times

_OFFSET = re.compile(r"(?i)z|utc|gmt|(utc|gmt)? ?[-+](\d\d?:\d\d|[01]\d[034][05])|(utc|gmt)[-+]\d+")


def with_offsets(table: Table, column: str, times: Times) -> Times:
    """Wall-clock or UTC `times` with each row's offset, such as +01:00, or its zone."""
    text = table.text(column)
    marks: list[str] = text.drop_nulls().unique().to_list()
    if not marks or (times.offsets is not None and np.nan_to_num(times.offsets).any()):
        return times
    if len(marks) > 100 or not all(_OFFSET.fullmatch(mark) or is_zone(mark) for mark in marks):
        table.log.warn(
            f"{table.name}: column '{column}' is not used, as it holds neither offsets such as "
            "+01:00 nor zones such as Europe/Berlin. Write it so, or pass --tz."
        )
        return times
    if len(marks) == 1 and not _OFFSET.fullmatch(marks[0]):
        return Times(times.seconds, times.offsets, marks[0])
    offsets = np.full(len(text), np.nan)
    for mark in marks:
        rows = (text == mark).fill_null(False).to_numpy() & (np.abs(times.seconds) < 1e10)
        if _OFFSET.fullmatch(mark):
            offsets[rows] = read_clock(f"0:00 {mark}")[1]
        elif rows.any():
            offsets[rows] = Clock(mark).offsets_at(times.seconds[rows])
            if times.offsets is None:  # wall readings: the first answer shows what UTC was
                offsets[rows] = Clock(mark).offsets_at(times.seconds[rows] - 60 * offsets[rows])
    if times.offsets is None:
        return Times(times.seconds, offsets)
    offsets = np.nan_to_num(pl.Series(offsets, nan_to_null=True).forward_fill().to_numpy())
    return Times(times.seconds + 60 * offsets, offsets)
