"""Whoop's export. Its heart rates are a day's means, so only its sleep is read."""

from dataclasses import replace

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import column_of, header_with, sleep_track, table_with, times_in
from cfjax.io.tables import Unrecognised, read_numbers
from cfjax.io.tables.zones import with_offsets
from cfjax.io.track import Context, Export, Format, Track

_CYCLE = ("Cycle start time", "Cycle timezone")


def _read(file: File, context: Context) -> list[Track]:
    table = table_with(file, context, *_CYCLE)
    if not table.find(["Sleep onset"]):
        raise Unrecognised(f"{file.name}: is a table of Whoop with no sleep. Give sleeps.csv.")
    onsets = table.cells[column_of(table, "Sleep onset")]
    table = replace(table, cells=table.cells.filter(onsets.is_not_null()))  # days with no sleep
    zones = column_of(table, "Cycle timezone")
    starts, ends = (
        with_offsets(table, zones, times_in(table, n)) for n in ("Sleep onset", "Wake onset")
    )
    if column := table.find(["In bed duration"]):
        # A row has one offset, so a clock change in the night shows only in its stated length.
        surplus = ends.seconds - starts.seconds - 60 * read_numbers(table, column)
        shifts = np.where(np.abs(np.abs(surplus) - 3600) <= 90, 60 * np.sign(surplus), 0)
        ends = ends if ends.offsets is None else replace(ends, offsets=ends.offsets + shifts)
    context.log.note("Whoop exports no heart rate or steps within the day, so only sleep is read.")
    # The table of cycles repeats the nights, and lacks the naps.
    return [replace(sleep_track(file.name, starts, ends), is_fallback=not table.find(["Nap"]))]


FORMAT = Format(
    "Whoop",
    lambda file, head: header_with(head, *_CYCLE) is not None,
    _read,
    export=Export(top=r"(physiological_cycles|journal_entries)\.csv"),
)
