"""The export of Zepp, Zepp Life and Mi Fit: minutes in local time, and sleep in UTC."""

import re

import polars as pl

from cfjax.io.files import File
from cfjax.io.formats.device import (
    column_of,
    header_with,
    table_with,
    text_of,
    times_in,
)
from cfjax.io.formats.parts import has_no_sleep, measured_nights
from cfjax.io.tables import Table, decode, read_numbers
from cfjax.io.track import Context, Export, Format, Track

_SLEEP = ("deepSleepTime", "shallowSleepTime", "start", "stop")
_TABLES = {
    "ACTIVITY_MINUTE": ("date", "time", "steps"),
    "HEARTRATE_AUTO": ("date", "time", "heartRate"),
    "HEARTRATE": ("time", "heartRate"),
}
_FOLDERS = "ACTIVITY(_MINUTE|_STAGE)?|HEARTRATE(_AUTO)?|SLEEP(_MINUTE)?|SPORT|BODY|USER|HEALTH_DATA"
# The last cell holds JSON, with quotes that no CSV reader takes.
_NAPS = re.compile(r"\"?\[\{.*\}\]\"?")
_NAP = re.compile(r"start\W+(\d[^\"\\]*)\W+(?:end|stop)\W+(\d[^\"\\]*)")


def _columns(file: File, head: str) -> tuple[str, ...] | None:
    if header_with(head, *_SLEEP) is not None:
        return _SLEEP
    for name, columns in _TABLES.items():
        if re.search(rf"(^|/){name}(/|[_.]\d|\.(?i:csv))", file.path):
            return columns if header_with(head, *columns) is not None else None
    return None


def _read(file: File, context: Context) -> list[Track]:
    columns = _columns(file, decode(file.head, context.options.encoding)) or _SLEEP
    if columns == _SLEEP:
        text = text_of(file, context)
        tables = [table_with(file, context, *columns, text=_NAPS.sub("", text))]
        if naps := _NAP.findall(text):
            cells = pl.DataFrame(naps, ["start", "stop"], orient="row")
            tables.append(Table(file.name, cells, context.options.style, context.log, None))
        return [
            measured_nights(table, starts, ends, has_no_sleep(table, "(deep|shallow)sleeptime"))
            for table in tables
            for starts, ends in [[times_in(table, edge).as_utc() for edge in ("start", "stop")]]
        ]
    table = table_with(file, context, *columns)
    times = times_in(table, "time", date="date" if table.find(["date"]) else None)
    values = read_numbers(table, column_of(table, columns[-1]), whole="steps" in columns)
    clock = context.options.clock or "local"
    if "steps" in columns:
        return [Track(file.name, times, {"steps": values}, epoch_s=60, clock=clock, sparse=True)]
    by_hand = "date" not in columns
    return [
        Track(file.name, times, {"heart_rate": values}, epoch_s=0, clock=clock, is_fallback=by_hand)
    ]


FORMAT = Format(
    "Zepp",
    lambda file, head: _columns(file, head) is not None,
    _read,
    export=Export(
        top=r"(ACTIVITY_MINUTE|ACTIVITY_STAGE|HEARTRATE_AUTO)(_\d+)?(\.csv)?",
        side_files=rf"(^|/)(?-i:{_FOLDERS})(/[^/]*|(_\d+)?\.csv)$",
    ),
)
