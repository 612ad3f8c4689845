"""Fitbit's account export, from Google Takeout or from Fitbit itself."""

import io
import json
import re
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import table_in, text_of
from cfjax.io.formats.plain import read_table
from cfjax.io.tables import Style, Table, Times, decode, read_numbers, read_times
from cfjax.io.track import Context, Floats, Format, Track

_DATED = re.compile(r"\d{4}-\d\d-\d\d")
_AWAKE = ("wake", "awake", "restless")
_SLEEP_EPOCH_S = 30


def _kind(file: File, head: str) -> str | None:
    if re.match(r"\s*\[\s*\{", head):
        if '"dateOfSleep"' in head or ('"startTime"' in head and '"minutesAsleep"' in head):
            return "sleep"
        if '"dateTime"' in head and '"bpm"' in head:
            return "heart_rate"
        # Calories, distance and altitude are written just as steps are; only the name differs.
        return "steps" if '"dateTime"' in head and "steps" in file.name.lower() else None
    header = head.partition("\n")[0]
    if re.search(r"\b(display|full)_name\b", header) and re.search(r"\btimezone\b", header):
        return "profile"
    is_dated = re.fullmatch(rf"(steps|heart_rate)_{_DATED.pattern}\.csv", file.name)
    return "table" if is_dated and re.match("timestamp,(steps|beats per minute)", header) else None


def _read(file: File, context: Context) -> list[Track]:
    kind = _kind(file, decode(file.head, context.options.encoding))
    source = _DATED.sub("*", file.name)
    text = text_of(file, context)
    if kind == "profile":
        table = table_in(file, text, context)
        zones = table.text(table.find(["timezone"]) or table.columns[0]).drop_nulls()
        context.zone = zones[0] if len(zones) else None
        return []
    if kind == "table":
        tracks = read_table(replace(table_in(file, text, context), name=source), context)
        return [replace(track, sparse=True) for track in tracks]
    try:
        if kind == "sleep":
            return _read_sleep(source, json.loads(text), context)
        cells = pl.read_json(io.StringIO(text), infer_schema_length=None)
        value = cells["value"].struct.field("bpm") if kind == "heart_rate" else cells["value"]
        cells = pl.DataFrame({"dateTime": cells["dateTime"].cast(pl.String), "value": value})
    except (
        pl.exceptions.PolarsError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{file.name}: is damaged or cut short, and is not Fitbit's JSON. "
            "Download it again, or take it out of the folder."
        ) from error
    stamps = cells["dateTime"].str.to_datetime("%m/%d/%y %H:%M:%S", strict=False, cache=False)
    cells = cells if stamps.has_nulls() else cells.with_columns(stamps)
    table = Table(file.name, cells, Style(day_first=False), context.log)
    times, values = read_times(table, "dateTime"), read_numbers(table, "value")
    context.log.note("Fitbit's steps and heart rate are in UTC, and its sleep is in local time.")
    if kind == "steps":
        return [Track(source, times, {"steps": values}, epoch_s=60, clock="utc", sparse=True)]
    context.offsets += _offsets_of_day(file.name, times.seconds)
    return [Track(source, times, {"heart_rate": values}, clock="utc")]


def _offsets_of_day(name: str, seconds: Floats) -> list[tuple[float, int]]:
    """A file holds one local day, so a full one shows when midnight was in UTC."""
    try:
        day = date.fromisoformat(_DATED.findall(name)[0]) - date(1970, 1, 1)
    except (IndexError, ValueError):
        return []
    first, last = np.fmin.reduce(seconds) // 900 * 900, (np.fmax.reduce(seconds) // 900 + 1) * 900
    before, after = (day.total_seconds() - first) / 60, (day.total_seconds() + 86400 - last) / 60
    if not (abs(before) <= 14 * 60 and before - after in (0, 60)):
        return []
    # On a day of 25 hours the clocks go back in the small hours.
    return [(first, int(before)), (first + 3 * 3600, int(after))]


def _read_sleep(source: str, logs: list[dict[str, Any]], context: Context) -> list[Track]:
    unique = {log["startTime"]: log for log in logs}
    context.log.note(
        f"{source}: sleep logs that repeat, counted once: {{n}}.", len(logs) - len(unique)
    )
    tracks = []
    for log in unique.values():
        start, asleep = _second(log["startTime"]), _scores(log)
        # A log keeps the clock that it began on, through any clock change.
        delays = _SLEEP_EPOCH_S * np.arange(len(asleep), dtype=float)
        times = Times(np.full(len(asleep), start))
        track = Track(source, times, {"asleep": asleep}, delays=delays, epoch_s=_SLEEP_EPOCH_S)
        tracks.append(replace(track, clock="local", sparse=True))
    return tracks


def _scores(log: dict[str, Any]) -> Floats:
    start = _second(log["startTime"])
    length = log["duration"] / 1000 if "duration" in log else _second(log["endTime"]) - start
    levels = log.get("levels", {})
    stages = [*levels.get("data", ()), *levels.get("shortData", ())]  # short wakings overlie
    length = max([length, *(_second(s["dateTime"]) - start + s["seconds"] for s in stages)])
    asleep = np.ones(round(min(length, 2 * 86400) / _SLEEP_EPOCH_S))
    for stage in stages:
        first = max(round((_second(stage["dateTime"]) - start) / _SLEEP_EPOCH_S), 0)
        asleep[first : first + round(stage["seconds"] / _SLEEP_EPOCH_S)] = (
            stage["level"] not in _AWAKE
        )
    return asleep


def _second(stamp: str) -> float:
    return (datetime.fromisoformat(stamp) - datetime(1970, 1, 1)).total_seconds()


FORMAT = Format(
    "Fitbit export",
    lambda file, head: _kind(file, head) is not None,
    _read,
    export_root=r".*(?=/(global export data|physical activity|user-site-export))",
)
