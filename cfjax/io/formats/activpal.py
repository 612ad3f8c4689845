"""activPAL's events: a row for each posture and for each stride, on the device's own clock."""

import re
from dataclasses import replace

import numpy as np

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import column_of, line_with, table_in, text_of, times_in
from cfjax.io.formats.lists import places_in_lists
from cfjax.io.formats.parts import column_like, summed_by_minute
from cfjax.io.tables import read_numbers
from cfjax.io.track import Context, Format, Track, joined

_HEADER = (
    r"^(?=.*(Interval|Duration)\W*s\b)(?=.*(Activity.?Code|Event.?Type))(?=.*(Data|Step).?Count)"
)
_STRIDE, _NOT_WORN = 2, 4
_DAY_S, _MOST_DAYS = 86400, 100


def _read(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    # The name of the codes lists them, with commas that are not always quoted.
    text = re.sub(r"(?i)(Activity.?Code) ?\([^)\n]*\)", r"\1", text, count=1)
    table = table_in(file, text, context, skip=line_with(text, _HEADER) or 0)
    stamps = table.text(column_of(table, "Time")).str.strip_chars("#")
    table = replace(table, cells=table.cells.with_columns(stamps))
    starts = times_in(table, "Time")
    lengths, codes = (
        read_numbers(table, column_of(table, *names))
        for names in (("Interval", "Duration"), ("ActivityCode", "Event Type"))
    )
    strides = (codes == _STRIDE).astype(float)
    if column := column_like(table, r"cumulativestep\w*"):
        gains = np.diff(read_numbers(table, column, whole=True), prepend=np.nan)
        strides = np.where(gains >= 0, gains, strides)
    if not (lengths > 0).any():
        raise InputError(f"{file.name}: has no events. Export it again.")
    context.log.note(f"{file.name}: a stride is two steps, and lying is not taken for sleep.")
    off = codes == _NOT_WORN
    events = Track(
        file.name, starts, {"steps": 2 * strides}, off_wrist=off, clock="fixed", sparse=False
    )
    # Strides are shorter than a stamp is exact, and a posture may last for days.
    is_brief = ~off & (lengths < 60)
    walked = summed_by_minute(events[is_brief & ~np.isnan(starts.seconds)])
    days = np.ceil(np.nan_to_num(lengths).clip(0, _MOST_DAYS * _DAY_S) / _DAY_S).astype(np.intp)
    rows, places = places_in_lists(days * ~is_brief)
    begun = starts[rows].later(_DAY_S * places.astype(float))
    held = replace(events[rows], times=begun, values={"steps": 2 * strides[rows] * (places == 0)})
    held = replace(held, ends=begun.later(np.minimum(lengths[rows] - _DAY_S * places, _DAY_S)))
    return [joined([held, replace(walked, ends=walked.times.later(60))])]


FORMAT = Format("activPAL", lambda file, head: line_with(head, _HEADER) is not None, _read)
