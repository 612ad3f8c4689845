"""Nightscout's entries and treatments, and any other JSON list of records, as tables."""

import json
import re
from itertools import pairwise

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.log import Log
from cfjax.io.tables import Style, Table, Unrecognised, decode, from_frame

Record = dict[str, object]

_START = re.compile(r"\s*(\[\s*)?\{\s*\"|\s*\[\s*\]")
_LOW, _HIGH = 39, 401  # what uploaders write beyond a sensor's range; less than 39 is a fault code
_TIMES = "dateString", "created_at", "timestamp", "sysTime", "date", "mills"


def is_json(file: File, style: Style) -> bool:
    return bool(_START.match(decode(file.head, style.encoding)))


def is_entries(table: Table) -> bool:
    """Whether this is entries.csv, which has no header: time, milliseconds, glucose and trend."""
    if table.columns[:4] != ["1", "2", "3", "4"]:
        return False
    trends = table.text("4").str.contains(r"^(Flat|(FortyFive|Single|Double)(Up|Down))$")
    return trends.any() and table.text("2").str.contains(r"^\d{13}").any()


def json_table(file: File, style: Style, log: Log) -> Table:
    """Entries give `time` and `glucose`, and treatments `time` and `carbs`."""
    records = _records(file.name, decode(file.content(), style.encoding))
    valid = [record for record in records if record.get("isValid") is not False]
    log.note(f"{file.name}: deleted records, left out: {{n}}.", len(records) - len(valid))
    if any("sgv" in record for record in valid):
        rows = _entries(file.name, valid, log)
    elif any("eventType" in record for record in valid):
        rows = _treatments(file.name, valid, log)
    else:
        rows = [{k: v for k, v in r.items() if not isinstance(v, dict | list)} for r in valid]
    names = dict.fromkeys(name for row in rows for name in row)
    if not names:
        raise Unrecognised(f"{file.name}: holds no readings or meals. Export it again.")
    cells = {name: [_text(row.get(name)) for row in rows] for name in names}
    return from_frame(pl.DataFrame(cells, dict.fromkeys(names, pl.String)), style, log, file.name)


def _records(name: str, text: str) -> list[Record]:
    """From a list, from the `result` of the third API, or from a record on each line."""
    decoder, found, position, start = json.JSONDecoder(), [], 0, re.compile(r"\S")
    try:
        while mark := start.search(text, position):
            value, position = decoder.raw_decode(text, mark.start())
            if isinstance(value, dict) and isinstance(value.get("result"), list):
                value = value["result"]
            found += value if isinstance(value, list) else [value]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: is damaged JSON ({error}). Download it again.") from error
    return [record for record in found if isinstance(record, dict)]


def _entries(name: str, records: list[Record], log: Log) -> list[Record]:
    sensed = [r for r in records if "sgv" in r and r.get("type") not in ("cal", "mbg")]
    log.note(f"{name}: meter values and calibrations, left out: {{n}}.", len(records) - len(sensed))
    rows = []
    for record in sensed:
        level = _unwrapped(record["sgv"])
        if isinstance(level, int) and level < _LOW:
            log.note(f"{name}: a sensor's fault codes, left out: {{n}}.")
            continue
        level = "Low" if level == _LOW else "High" if level == _HIGH else level
        rows.append({**_time_of(record), "glucose (mg/dl)": level})
    return _without_blank_offsets(rows)


def _without_blank_offsets(rows: list[Record]) -> list[Record]:
    """Many uploaders write 0 in any zone. It is believed only as the winter of a summer at +1."""
    offsets = [row["utc offset"] for row in rows if "utc offset" in row]
    changes = sum(a != b for a, b in pairwise(offsets))
    if set(offsets) == {"+00:00", "+01:00"} and changes <= 2 + len(offsets) // 20_000:
        return rows
    return [{k: v for k, v in row.items() if v != "+00:00"} for row in rows]


def _treatments(name: str, records: list[Record], log: Log) -> list[Record]:
    meals = [{**_time_of(r), "carbs": _unwrapped(r["carbs"])} for r in records if r.get("carbs")]
    distinct = list({(str(row["time"]), str(row["carbs"])): row for row in meals}.values())
    log.note(f"{name}: meals uploaded twice, counted once: {{n}}.", len(meals) - len(distinct))
    # Treatments are in UTC whoever wrote them, and the entries give the person's clock.
    return [{"time": row["time"], "carbs": row["carbs"]} for row in distinct]


def _time_of(record: Record) -> Record:
    """A written time that states its offset, or else the count of milliseconds."""
    stamps = [_unwrapped(record[name]) for name in _TIMES if record.get(name)]
    written = [stamp for stamp in stamps if isinstance(stamp, str)]
    marked = [stamp for stamp in written if re.search(r"T.*(Z|[-+]\d\d:?\d\d)$", stamp)]
    counted = [stamp for stamp in stamps if isinstance(stamp, int | float) and 0 < stamp < 1e13]
    time = next(iter(marked + [_iso(count) for count in counted] + written), None)
    minutes = _unwrapped(record.get("utcOffset"))
    if not isinstance(minutes, int):
        return {"time": time}
    hours, rest = divmod(abs(minutes), 60)
    return {"time": time, "utc offset": f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"}


def _iso(milliseconds: float) -> str:
    return f"{np.datetime64(round(milliseconds), 'ms')}Z"


def _unwrapped(value: object) -> object:
    """Without the wrappers of a MongoDB dump, as in {"$numberLong": "1"}, and whole if it is."""
    while isinstance(value, dict) and len(value) == 1:
        (value,) = value.values()
    return int(float(str(value))) if re.fullmatch(r"-?\d{1,15}(\.0+)?", str(value)) else value


def _text(value: object) -> str | None:
    return None if value is None else str(value)
