"""Fitabase's CSVs of Fitbit data, wide or narrow, with one person in a file or many."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.io.files import File
from cfjax.io.formats.device import as_plain, line_with, table_in, text_of
from cfjax.io.log import listed
from cfjax.io.plain.names import signal_named
from cfjax.io.plain.reader import labels
from cfjax.io.tables import Table, Times, Unrecognised, decode, read_numbers, read_times
from cfjax.io.track import Context, Format, Track

_HEADER = (
    r"^\W*(Id\W+)?(Activity(Hour|Minute|Day|Date)\b|SleepDay\b|date\W+value\W+logId)"
    r"|^\W*Id\W+Time\W+Value\W*$"
)


def _read(file: File, context: Context) -> list[Track]:
    head = decode(file.head, context.options.encoding)
    line = line_with(head, _HEADER) or 0
    names = re.findall(r"\w+", head.split("\n")[line].lower())
    if not {"steps", "steptotal", "steps00", "value"} & set(names) or "activityday" in names:
        raise Unrecognised(
            f"{file.name}: is a Fitabase table of {listed(names, 4)}, with no "
            "steps, heart rate or sleep by the hour or finer. Give the minute files."
        )
    table = table_in(file, text_of(file, context), context, line, day_first=False)
    subject = table.find(["Id"])
    time = table.find(["ActivityMinute", "ActivityHour", "Time", "date"])
    roles = {"subject": subject, "time": time}
    if time and table.find(["Steps00"]):
        tracks = _read_wide(table, time, subject)
    elif table.find(["logId"]) and (value := table.find(["value"])):
        context.log.note(f"{file.name}: 1 is asleep; 2 (restless) and 3 are taken as awake.")
        asleep = pl.Series(value, read_numbers(table, value), nan_to_null=True) == 1
        table = replace(table, cells=table.cells.with_columns(asleep))
        tracks = [
            replace(t, sparse=True) for t in as_plain(table, roles | {"asleep": value}, context)
        ]
    elif value := table.find(["Value"]):
        signal = context.signal or signal_named(file.name) or "heart_rate"
        context.log.note(f"{file.name}: read column '{value}' as {signal}.")
        tracks = as_plain(table, roles | {signal: value}, context)
    else:
        tracks = as_plain(table, roles | {"steps": table.find(["Steps", "StepTotal"])}, context)
        epoch_s = 3600 if table.find(["ActivityHour"]) else 60
        tracks = [replace(track, epoch_s=epoch_s) for track in tracks]
    return [replace(track, clock=context.options.clock or "local") for track in tracks]


def _read_wide(table: Table, time: str, subject: str | None) -> list[Track]:
    """A row is an hour, and its columns Steps00 to Steps59 are the minutes."""
    columns = [table.find([f"Steps{minute:02}"]) for minute in range(60)]
    if None in columns:
        raise Unrecognised(f"{table.name}: lacks some of Steps00 to Steps59. Export it again.")
    steps = np.column_stack([read_numbers(table, c, whole=True) for c in columns if c])
    times = read_times(table, time)[np.repeat(np.arange(len(steps)), 60)]
    seconds = times.seconds + np.tile(60 * np.arange(60), len(steps))
    track = Track(table.name, Times(seconds, times.offsets), {"steps": steps.ravel()}, epoch_s=60)
    people = labels(table, {"subject": subject} if subject else {}, track)
    rows = np.arange(len(track)) // 60
    return track.split(**{label: names.gather(rows) for label, names in people.items()})


FORMAT = Format("Fitabase", lambda file, head: line_with(head, _HEADER) is not None, _read)
