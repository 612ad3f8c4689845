"""Xiaomi's Mi Fitness: one table of every kind of sample, with Unix times and values in JSON."""

import re
from dataclasses import replace

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import column_of, header_with, sleep_track, table_with, times_in
from cfjax.io.formats.lists import fields_in
from cfjax.io.formats.parts import by_device, summed_by_minute, without_copies, wrists_first
from cfjax.io.tables import Table, Unrecognised, read_numbers
from cfjax.io.track import Context, Export, Format, Track

_COLUMNS = ("Key", "Time", "Value")
_KEYS = {
    "steps": r"^steps$",
    "heart_rate": r"^(single_)?heart_rate$",
    "asleep": r"^(watch_(night|daytime)_)?sleep$",
}
_ZONE_UNIT, _FARTHEST = 15, 14 * 60  # minutes


def _recognises(file: File, head: str) -> bool:
    is_ours = "hlth_center" in file.name or re.search(r',"?\{(\}|\W*\w+\\?"+:)|Uid\W+Sid', head)
    return bool(is_ours) and header_with(head, *_COLUMNS) is not None


def _read(file: File, context: Context) -> list[Track]:
    table, tracks = table_with(file, context, *_COLUMNS), []
    is_daily = table.find(["Tag"]) or "aggregated" in file.name
    for signal, names in () if is_daily else _KEYS.items():
        rows = table.text(column_of(table, "Key")).str.contains(names).fill_null(False)
        if rows.any():
            tracks += _tracks(
                replace(table, cells=table.cells.filter(rows), first_line=None), signal
            )
    if not tracks:
        raise Unrecognised(
            f"{file.name}: is a table of Mi Fitness with no steps, heart rate or sleep by the "
            "minute. Give hlth_center_fitness_data.csv."
        )
    return wrists_first(tracks)


def _tracks(table: Table, signal: str) -> list[Track]:
    field = {"steps": "steps", "heart_rate": "bpm", "asleep": "timezone"}[signal]
    edges = ("bedtime", "wake_up_time") if signal == "asleep" else ()
    table = fields_in(table, column_of(table, "Value"), field, *edges)
    values = read_numbers(table, field)
    if signal == "asleep":
        starts, ends = (times_in(table, edge) for edge in edges)
        known = np.abs(_ZONE_UNIT * values) <= _FARTHEST
        table.log.note(
            f"{table.name}: offsets are the sleeps' 'timezone', in quarter hours.", known.sum()
        )
        placed = (times[known].at_offsets(_ZONE_UNIT * values[known]) for times in (starts, ends))
        return [
            sleep_track(table.name, *placed),
            sleep_track(table.name, starts[~known], ends[~known]),
        ]
    table.log.warn(
        f"{table.name}: rows of {signal} with no '{field}' in their value, left out: {{n}}.",
        np.isnan(values).sum(),
    )
    track = Track(table.name, times_in(table, "Time"), {signal: values}, epoch_s=0, sparse=True)
    tracks = by_device(track, table, "Sid")
    return [summed_by_minute(without_copies(t)) if signal == "steps" else t for t in tracks]


FORMAT = Format(
    "Mi Fitness",
    _recognises,
    _read,
    export=Export(top=r".*hlth_center_\w+\.csv", side_files=r"(_MiFitness_|hlth_center_)[^/]*$"),
)
