"""Fitbit's account export, from Google Takeout or from Fitbit itself."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.io.files import File
from cfjax.io.formats.device import (
    column_of,
    damaged,
    header_with,
    in_utc,
    scores_in,
    sleep_track,
    table_in,
    table_with,
    text_of,
    times_in,
)
from cfjax.io.formats.parts import by_device, summed_by_minute, without_copies
from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.recording.sense import overlap
from cfjax.io.tables import Style, Table, Times, decode, read_numbers, read_times
from cfjax.io.tables.zones import with_offsets
from cfjax.io.track import Context, Export, Format, Track, Whereabouts, joined

_DATED = re.compile(r"\d{4}-\d\d-\d\d")
_AWAKE = ("wake", "awake", "restless")
_STAGES: dict[str, float] = {"light": 1.0, "deep": 1.0, "rem": 1.0, "asleep": 1.0}
_STAGES |= dict.fromkeys(_AWAKE, 0.0)
_STAGES |= dict.fromkeys(("unspecified", "unknown"), np.nan)
_SLEEP_EPOCH_S = 30
_HEART_RATES = pl.Schema({"dateTime": pl.String, "value": pl.Struct({"bpm": pl.Float64})})
_ORIGIN = datetime(1970, 1, 1)


def _kind(file: File, head: str) -> str | None:
    if re.match(r"\s*\[\s*\{", head) or file.name.lower().endswith(".json"):
        if '"dateOfSleep"' in head or ('"startTime"' in head and '"minutesAsleep"' in head):
            return "sleep"
        if '"dateTime"' in head and '"bpm"' in head:
            return "heart_rate"
        # Calories, distance and altitude are written just as steps are; only the name differs.
        return "steps" if '"dateTime"' in head and "steps" in file.name.lower() else None
    if header_with(head, "timezone") is not None and re.search(r"\b(display|full)_name\b", head):
        return "profile"
    if header_with(head, "sleep_stage_type", "sleep_stage_start") is not None:
        return "stages"
    if header_with(head, "sleep_id", "sleep_start", "start_utc_offset") is not None:
        return "sleeps"
    is_dated = re.match(rf"(steps|heart_rate)_{_DATED.pattern}", file.name)
    for column in ("steps", "beats per minute"):
        marks = ("timestamp", column) if is_dated else ("timestamp", column, "data source")
        if header_with(head, *marks) is not None and (is_dated or "GoogleData" in file.path):
            return "table"
    return None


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
        return _read_minutes(source, table_with(file, context, "timestamp", text=text))
    if kind in ("stages", "sleeps"):
        return [_read_sleep_table(source, table_with(file, context, "sleep_id", text=text))]
    try:
        if kind == "sleep":
            return _read_sleep(source, json.loads(text), context)
        cells = _samples_in(text.encode(errors="replace"), kind)
    except (
        pl.exceptions.PolarsError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        OverflowError,
    ) as error:
        raise damaged(file, "is not Fitbit's JSON") from error
    stamps = cells["dateTime"].str.to_datetime("%m/%d/%y %H:%M:%S", strict=False, cache=False)
    cells = cells if stamps.has_nulls() else cells.with_columns(stamps)
    table = Table(file.name, cells, Style(day_first=False), context.log)
    times, values = read_times(table, "dateTime"), read_numbers(table, "value")
    context.log.note("Fitbit's steps and heart rate are in UTC, and its sleep is in local time.")
    if kind == "steps":
        return [Track(source, times, {"steps": values}, epoch_s=60, clock="utc", sparse=True)]
    context.offsets += _offsets_of_day(file.name, times.seconds)
    return [Track(source, times, {"heart_rate": values}, clock="utc")]


def _samples_in(content: bytes, kind: str | None) -> pl.DataFrame:
    """The times and values of a JSON file of steps or of heart rates."""
    if kind == "heart_rate":
        with suppress(pl.exceptions.PolarsError):  # it is quicker to give the types that are usual
            cells = pl.read_json(content, schema=_HEART_RATES).unnest("value")
            if not any(column.has_nulls() for column in cells):
                return cells.rename({"bpm": "value"})
    cells = pl.read_json(content, infer_schema_length=None)
    value = cells["value"].struct.field("bpm") if kind == "heart_rate" else cells["value"]
    return pl.DataFrame({"dateTime": cells["dateTime"].cast(pl.String), "value": value})


def _read_minutes(source: str, table: Table) -> list[Track]:
    """Newer exports repeat the JSON files as tables, with a row for each device."""
    signal, column = ("steps", c) if (c := table.find(["steps"])) else ("heart_rate", "")
    values = read_numbers(table, column or column_of(table, "beats per minute"), whole=bool(column))
    track = Track(source, times_in(table, "timestamp"), {signal: values}, clock="utc")
    if signal == "heart_rate":
        return [replace(track, is_fallback=True)]
    tracks = by_device(replace(track, sparse=True, is_fallback=True), table, "data source")
    return [summed_by_minute(without_copies(own)) for own in tracks]  # a phone stamps any second


def _read_sleep_table(source: str, table: Table) -> Track:
    """The rows as written, each with its offset. `_finish` finds out whether they are UTC."""
    stages = table.find(["sleep_stage_type"])
    times = []
    for edge in ("start", "end"):
        written = times_in(table, f"sleep_stage_{edge}", f"sleep_{edge}").as_utc()
        offsets = table.find([f"{edge}_utc_offset"])
        times.append(with_offsets(table, offsets, written) if offsets else written)
    asleep = scores_in(table, stages, _STAGES) if stages else None
    track = sleep_track(source, *times, asleep=asleep)
    logs = table.text(column_of(table, "sleep_id")).rank("dense").cast(float).to_numpy()
    return replace(track, counters=logs[times[0].instants != times[1].instants])


def _finish(tracks: list[Track], context: Context) -> list[Track]:
    tables = [t for t in tracks if "asleep" in t.values and t.ends is not None and len(t)]
    rest = [track for track in tracks if "asleep" not in track.values or track.ends is None]
    if not tables:
        return rest
    tables = [_once_a_night(t, context) for t in tables if not t.is_fallback] or tables
    if _are_local(joined(tables), rest, context):
        tables = [replace(_as_local(track), clock="local") for track in tables]
    elif not any(
        np.nan_to_num(t.times.offsets).any() for t in tables if t.times.offsets is not None
    ):
        tables = [replace(t, times=in_utc(t.times), ends=t.ends and in_utc(t.ends)) for t in tables]
    return [*rest, *(replace(track, is_fallback=True, counters=None) for track in tables)]


def _once_a_night(track: Track, context: Context) -> Track:
    """Of logs that overlap, the one with the most stages."""
    assert track.ends is not None and track.counters is not None
    rows = pl.DataFrame(
        {"log": track.counters, "start": track.times.instants, "end": track.ends.instants}
    )
    logs = rows.drop_nans().group_by("log").agg(pl.min("start"), pl.max("end"), pl.len())
    kept: list[tuple[float, float, float, int]] = []
    for log in logs.sort("start", "log").rows():
        if not kept or log[1] >= kept[-1][2]:
            kept.append(log)
        elif log[3] > kept[-1][3]:
            kept[-1] = log
    sentence = f"{track.source}: sleep logs that repeat, counted once: {{n}}."
    context.log.note(sentence, len(logs) - len(kept))
    return track[np.isin(track.counters, [log[0] for log in kept]) | np.isnan(track.counters)]


def _as_local(track: Track) -> Track:
    """The same rows, if what they write as UTC is the local time."""

    def local(times: Times) -> Times:
        is_stated = times.offsets is not None and np.nan_to_num(times.offsets).any()
        return replace(times, seconds=times.instants) if is_stated else Times(times.instants)

    return replace(track, times=local(track.times), ends=track.ends and local(track.ends))


def _are_local(table: Track, others: list[Track], context: Context) -> bool:
    """Some exports write local time as +0000 in their sleep tables, and others true UTC."""
    assert table.ends is not None
    table = table[(np.abs(table.times.seconds) < 1e10) & (np.abs(table.ends.seconds) < 1e10)]
    if not len(table) or table.ends is None or context.options.clock:
        return context.options.clock in ("local", "fixed")
    written, offsets = table.times.instants, table.times.offsets
    if offsets is None or not np.nan_to_num(offsets).any():
        zone = context.options.tz or context.zone
        known = sorted(context.offsets, key=lambda place: place.second)
        offsets = np.interp(written, *np.array([p[:2] for p in known]).T) if known else written * 0
        offsets = (
            Clock(zone).offsets_at(written) if zone and is_zone(zone) and not known else offsets
        )
    shifts = 60 * np.nan_to_num(offsets)
    if not shifts.any():
        return False
    logged = [track.times.seconds[0] for track in others if "asleep" in track.values and len(track)]
    as_local, as_utc = (np.isin(logged, starts).sum() for starts in (written, written + shifts))
    evidence = "sleep-*.json"
    if as_local == as_utc:
        ends, evidence = table.ends.instants, "the steps"
        as_local, as_utc = (-_steps_in(written - s, ends - s, others) for s in (shifts, 0))
        if min(as_local, as_utc) > 2 * max(as_local, as_utc) - 50:
            context.log.warn(
                f"{table.source}: its times are read as UTC, as they are written, but some exports "
                "mean local time there, and no steps settle it. If so, pass --clock local."
            )
            return False
    meaning = "local time, though written as UTC" if as_local > as_utc else "UTC"
    context.log.note(f"{table.source}: its times are {meaning}, to judge by {evidence}.")
    return bool(as_local > as_utc)


def _steps_in(starts: Floats, ends: Floats, tracks: list[Track]) -> float:
    return sum(
        float(np.nansum(track.values["steps"][overlap(stamps, stamps + 60, starts, ends)]))
        for track in tracks
        if "steps" in track.values
        for stamps in [track.times.instants]
    )


def _offsets_of_day(name: str, seconds: Floats) -> list[Whereabouts]:
    """A file holds one local day, so a full one shows when midnight was in UTC."""
    try:
        day = date.fromisoformat(_DATED.findall(name)[0]) - date(1970, 1, 1)
    except (IndexError, ValueError):
        return []
    first, last = np.fmin.reduce(seconds) // 900 * 900, (np.fmax.reduce(seconds) // 900 + 1) * 900
    before, after = (day.total_seconds() - first) / 60, (day.total_seconds() + 86400 - last) / 60
    if not abs(before) <= 14 * 60:
        return []
    if before - after not in (0, 60):  # a few minutes may be missing at either end
        slack = int(after - before)
        return [Whereabouts(first, int(before), slack=slack)] if 0 < slack < 60 else []
    # On a day of 25 hours the clocks go back in the small hours.
    return [Whereabouts(first, int(before)), Whereabouts(first + 3 * 3600, int(after))]


def _read_sleep(source: str, logs: list[dict[str, Any]], context: Context) -> list[Track]:
    unique = {log["startTime"]: log for log in logs}
    context.log.note(
        f"{source}: sleep logs that repeat, counted once: {{n}}.", len(logs) - len(unique)
    )
    context.log.note(
        f"{source}: sleep logs that were typed in or have no stages, taken whole for sleep: {{n}}.",
        sum(log.get("logType") == "manual" or "levels" not in log for log in unique.values()),
    )
    tracks = []
    for log in unique.values():
        start, asleep = _seconds_since_1970(log["startTime"]), _scores(log)
        # A log keeps the clock that it began on, through any clock change.
        delays = _SLEEP_EPOCH_S * np.arange(len(asleep), dtype=float)
        times = Times(np.full(len(asleep), start))
        track = Track(source, times, {"asleep": asleep}, delays=delays, epoch_s=_SLEEP_EPOCH_S)
        tracks.append(replace(track, clock="local", sparse=True))
    return tracks


def _scores(log: dict[str, Any]) -> Floats:
    start = _seconds_since_1970(log["startTime"])
    length = (
        log["duration"] / 1000 if "duration" in log else _seconds_since_1970(log["endTime"]) - start
    )
    levels = log.get("levels", {})
    stages = [*levels.get("data", ()), *levels.get("shortData", ())]  # short wakings overlie
    length = max(
        [length, *(_seconds_since_1970(s["dateTime"]) - start + s["seconds"] for s in stages)]
    )
    asleep = np.ones(round(min(length, 2 * 86400) / _SLEEP_EPOCH_S))
    for stage in stages:
        first = max(round((_seconds_since_1970(stage["dateTime"]) - start) / _SLEEP_EPOCH_S), 0)
        asleep[first : first + round(stage["seconds"] / _SLEEP_EPOCH_S)] = (
            stage["level"] not in _AWAKE
        )
    return asleep


def _seconds_since_1970(stamp: str) -> float:
    return (datetime.fromisoformat(stamp) - _ORIGIN).total_seconds()


FORMAT = Format(
    "Fitbit export",
    lambda file, head: _kind(file, head) is not None,
    _read,
    _finish,
    Export(
        top=r"global export data|physical activity|.*_GoogleData"
        r"|(steps|heart_rate|sleep)-\d{4}-\d\d-\d\d\.json",
        # Each part of a Takeout has the same folders, and other products lie beside Fitbit.
        side_files=r"(^|/)takeout/(?!(fitbit|google health)/[^/]*$)[^/]+/|_GoogleData/",
        root=r".*(?=/(global export data|physical activity|user-site-export))",
    ),
)
