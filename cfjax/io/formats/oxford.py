"""Time series from Oxford's `accelerometer` package, as in UK Biobank."""

import re
from dataclasses import replace

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import as_plain, counted_from, line_with, table_in, text_of
from cfjax.io.tables import read_numbers
from cfjax.io.track import Context, Format, Track

_STAMPED = r"^(?=.*\btime\b)(?=.*\bacc\b).*\b(sedentary|imputed|MET|MVPA)\b"
# Early versions give the start and the epoch in the first column's name, and stamp no row.
_UNSTAMPED = re.compile(
    r"acceleration \(mg\) - (\S+ \S+) - .*sampleRate = ([1-9]\d{0,3}) seconds.*"
)


def _read(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    context.log.note(f"{file.name}: activity is the mean acceleration in mg.")
    if early := _UNSTAMPED.match(text):
        table = table_in(file, f"acc,imputed{text[early.end() :].rstrip()}", context)
        values = {"activity": read_numbers(table, "acc")}
        times = counted_from(file, early[1], int(early[2]), table.cells.height, context)
        is_imputed = read_numbers(table, "imputed") == 1
        tracks = [Track(file.name, times, values, off_wrist=is_imputed, clock="fixed")]
    else:
        table = table_in(file, text, context, line_with(text, _STAMPED) or 0)
        if table.find(["light"]):
            context.log.note(f"{file.name}: 'light' is a class of activity, not lux; not used.")
        names = {"time": "time", "activity": "acc", "asleep": "sleep", "off_wrist": "imputed"}
        tracks = as_plain(
            table, {role: table.find([name]) for role, name in names.items()}, context
        )
    return [
        replace(track, averaged=True, unit="mg", scale="", off_wrist=_unworn(track))
        for track in tracks
    ]


def _unworn(track: Track) -> np.ndarray:
    """The package leaves non-wear empty, or fills it in from other days and says so."""
    is_empty = np.isnan(track.values.get("activity", np.zeros(len(track))))
    return is_empty if track.off_wrist is None else is_empty | track.off_wrist


def _recognises(file: File, head: str) -> bool:
    return line_with(head, _STAMPED) is not None or bool(_UNSTAMPED.match(head))


FORMAT = Format("Oxford accelerometer", _recognises, _read)
