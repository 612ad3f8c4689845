"""Laboratory melatonin onsets: a table with the columns `subject` and `dlmo`."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from cfjax.errors import InputError
from cfjax.io.files import find_files
from cfjax.io.log import Log
from cfjax.io.recording.recording import Recording
from cfjax.io.tables import Style, Table, from_frame, key, read_tables, read_times
from cfjax.io.tables.frames import is_frame
from cfjax.io.tables.times import holds_clocks

_SUBJECT, _ONSET = ("subject", "id", "subject id", "participant"), ("dlmo", "onset", "dlmo time")


class Onset(NamedTuple):
    subject: str
    seconds: float  # what the clock read, since 1970
    offset_minutes: float  # east of UTC; NaN for the wearer's own clock

    def hours_into(self, recording: Recording) -> float:
        offset = self.offset_minutes
        if recording.clock.zone is None and not recording.clock.offsets:
            offset = 0.0  # the recording is a wall clock, so the reading counts as it stands
        elif np.isnan(offset):
            near = self.seconds - 60 * recording.clock.offsets_at(np.array([self.seconds]))
            offset = recording.clock.offsets_at(near)[0]
        start = recording.start.astype("datetime64[s]").astype(float)
        return float(self.seconds - 60 * offset - start) / 3600


def read_onsets(source: Any, style: Style, log: Log) -> list[Onset]:
    """From a path or a data frame. Rows without an onset are left out."""
    table = _table(source, style, log)
    subject, onset = table.find(_SUBJECT), table.find(_ONSET)
    if subject is None or onset is None:
        raise InputError(
            f"{table.name}: has the columns {', '.join(table.columns[:8])}. Labels need `subject`, "
            "and `dlmo` with a date and a time, such as 2021-03-04 21:30."
        )
    times = read_times(table, onset, table.find(("date",)) if holds_clocks(table, onset) else None)
    dates_only = ~table.text(onset).str.contains(r"\d[:h]\d|[aApP][mM]").fill_null(True).to_numpy()
    for row in np.flatnonzero(dates_only & (times.seconds % 86400 == 0)):
        raise InputError(
            f"{table.place(int(row))}: the onset has no time of day. Write it as 2021-03-04 21:30."
        )
    offsets = np.full(len(times.seconds), np.nan) if times.offsets is None else times.offsets
    rows = zip(table.text(subject), times.seconds, offsets, strict=True)
    return [Onset(*row) for row in rows if row[0] is not None and np.isfinite(row[1])]


def _table(source: Any, style: Style, log: Log) -> Table:
    if is_frame(source):
        return from_frame(source, style, log)
    names = {key(name) for name in (*_SUBJECT, *_ONSET)}
    with ExitStack() as stack:
        files = find_files(source, stack)
        tables = (
            read_tables(files[0], style, log, lambda n: key(n) in names) if len(files) == 1 else []
        )
    if not tables:
        raise InputError(f"{source}: is not one table. Give a file with `subject` and `dlmo`.")
    return next((table for table in tables if table.find(_ONSET)), tables[0])
