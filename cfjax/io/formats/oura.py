"""Oura's exports: the tables of the web page and of the membership hub, and JSON."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.io.files import File
from cfjax.io.formats.device import header_with, sleep_track, table_with, times_in
from cfjax.io.formats.lists import json_of, lists_in, places_in_lists, table_of
from cfjax.io.formats.parts import IN_BED
from cfjax.io.tables import Table, Times, Unrecognised, decode, read_numbers
from cfjax.io.track import Context, Export, Format, Track

_STAGES = ("sleep_phase_5_min", "hypnogram_5min")
_NIGHT_HEART_RATES = ("heart_rate_5_min", "hr_5min", "heart_rate")
_METS = ("met_1_min", "met")
_NO_SLEEP = ("deleted", "rest")  # types of period that the wearer rejected
_AWAKE, _OFF_THE_FINGER = 4, 0
_LEAST_WORN_MET = 0.5  # the ring writes 0.1 while it is off
_IN_JSON = re.compile(r'"(bedtime_start|met_1_?min|class_5_?min)"|"bpm"[^{}]*"source"')
_OWN_NAME = re.compile(r"oura|(^|/)app data/", re.IGNORECASE)


def _marks(file: File, head: str) -> tuple[str, ...] | None:
    """The columns that show a table to be Oura's."""
    marks = [("bedtime_start", stages) for stages in _STAGES]
    marks += [("class_5_min",), ("met_1_min",), ("timestamp", "bpm", "restorative")]
    if "items" in head:
        marks.append(("day", "met"))
    if _OWN_NAME.search(file.path):
        marks += [("timestamp", "bpm", "source"), ("bedtime_start", "bedtime_end")]
    if re.search(r"app data/(heartrate|stepcount)|oura_heart.?rate", file.path, re.IGNORECASE):
        marks += [("timestamp", "bpm"), ("timestamp", "steps"), ("start_time", "steps")]
    return next((names for names in marks if header_with(head, *names) is not None), None)


def _recognises(file: File, head: str) -> bool:
    if re.match(r"\s*[\[{]", head) or file.name.lower().endswith(".json"):
        return bool(_IN_JSON.search(head)) or bool(re.match(r"oura.*\.json$", file.name))
    return _marks(file, head) is not None


def _read(file: File, context: Context) -> list[Track]:
    if marks := _marks(file, decode(file.head, context.options.encoding)):
        tables = [table_with(file, context, *marks)]
    else:
        content = json_of(file, context)
        sections = content.values() if isinstance(content, dict) else [content]
        tables = [table_of(file.name, section, context) for section in sections]
    if tracks := [track for table in tables for track in _tracks(table, context) if len(track)]:
        return tracks
    raise Unrecognised(
        f"{file.name}: is from Oura, but has no sleep, METs or heart rate. Give the whole export."
    )


def _tracks(table: Table, context: Context) -> list[Track]:
    if table.find(["bedtime_start"]) and table.find(["bedtime_end", *_STAGES]):
        return _nights(table, context)
    if column := table.find(_METS):
        return [_mets(table, column, context)]
    if (column := table.find(["bpm"])) and table.find(["timestamp"]):
        values = {"heart_rate": read_numbers(table, column)}
        return [Track(table.name, times_in(table, "timestamp"), values, epoch_s=0, clock="utc")]
    if (column := table.find(["steps"])) and not table.find(["day", "summary_date"]):
        steps = {"steps": read_numbers(table, column, whole=True)}
        starts = times_in(table, "start_time", "timestamp")
        ends = times_in(table, "end_time") if table.find(["end_time"]) else None
        return [Track(table.name, starts, steps, ends, epoch_s=60, clock="utc", sparse=True)]
    return []


def _nights(table: Table, context: Context) -> list[Track]:
    if kind := table.find(["type"]):
        is_rejected = table.text(kind).str.to_lowercase().is_in(_NO_SLEEP).fill_null(False)
        sentence = f"{table.name}: periods of type deleted or rest, left out: {{n}}."
        context.log.note(sentence, int(is_rejected.sum()))
        table = replace(
            table, cells=table.cells.select(pl.when(~is_rejected).then(pl.all()).name.keep())
        )
    starts, stages = _local(times_in(table, "bedtime_start")), table.find(_STAGES)
    if stages is None:
        context.log.warn(
            f"{table.name}: has no stages, so the time in bed stands for sleep where no other file "
            "has them. Oura's full export has the stages."
        )
        track = sleep_track(table.name, starts, _local(times_in(table, "bedtime_end")))
        return [replace(track, stands_for_sleep=IN_BED)]
    digits, counts = lists_in(table, stages, digits=True)
    unstaged = (counts == 0) & ~np.isnan(starts.seconds)
    context.log.note(f"{table.name}: sleeps with no stages, left out: {{n}}.", unstaged.sum())
    asleep = np.where((digits >= 1) & (digits <= _AWAKE), digits != _AWAKE, np.nan)
    tracks = [replace(_series(table, starts, counts, 300), values={"asleep": asleep}, sparse=True)]
    if (column := table.find(_NIGHT_HEART_RATES)) and table.text(column).str.contains("[,;]").any():
        rates, counts = lists_in(table, column)
        values = {"heart_rate": np.where(rates > 0, rates, np.nan)}
        nights = _series(table, _own_start(table, column, starts), counts, 300)
        tracks.append(replace(nights, values=values, is_fallback=True))
    if table.find(["bedtime_end"]):  # its offset shows a clock change in the night
        tracks.append(Track(table.name, _local(times_in(table, "bedtime_end")), {}))
    return tracks


def _mets(table: Table, column: str, context: Context) -> Track:
    if table.find(["day_start", "timestamp"]):
        starts = _local(times_in(table, "day_start", "timestamp"))
    else:
        context.log.note(
            f"{table.name}: each day's METs are taken to start at 04:00, as Oura's do."
        )
        starts = times_in(table, "day", "summary_date").later(4 * 3600)
    mets, counts = lists_in(table, column)
    is_off = mets < _LEAST_WORN_MET
    if classes := table.find(["class_5_min"]):
        digits, lengths = lists_in(table, classes, digits=True)
        rows, minutes = places_in_lists(counts)
        has_class = minutes // 5 < lengths[rows]
        own = ((np.cumsum(lengths) - lengths)[rows] + minutes // 5)[has_class]
        is_off[has_class] |= digits[own] == _OFF_THE_FINGER
    context.log.note(f"{table.name}: activity is the METs above rest, and stands in for steps.")
    track = _series(table, _own_start(table, column, starts), counts, 60)
    values = {"activity": np.maximum(mets - 1, 0).round(6)}
    return replace(track, values=values, off_wrist=is_off, unit="MET", averaged=True)


def _local(times: Times) -> Times:
    """Oura writes UTC with a Z, and these columns with the wearer's offset, even if that is 0."""
    return replace(times, is_own=times.offsets is not None)


def _own_start(table: Table, column: str, starts: Times) -> Times:
    """A series in the newer layout says when it starts, which may be before its row does."""
    stamps = table.text(column).str.extract(r"timestamp\W+([\dT:.+-]+Z?)")
    if not stamps.count():
        return starts
    own = replace(table, cells=stamps.to_frame("timestamp"))
    lead = times_in(own, "timestamp").instants - starts.instants
    return (
        starts.later(np.nan_to_num(lead))
        if starts.offsets is not None
        else times_in(own, "timestamp")
    )


def _series(table: Table, starts: Times, counts: np.ndarray, epoch_s: int) -> Track:
    """The times of lists that run on from their rows' starts, through any clock change."""
    rows, places = places_in_lists(counts)
    delays = epoch_s * places.astype(float)
    return Track(table.name, starts[rows], {}, delays=delays, epoch_s=epoch_s, clock="local")


FORMAT = Format(
    "Oura",
    _recognises,
    _read,
    export=Export(
        top=r"app data|sleepmodel\.csv|oura_(sleep|heart.?rate|export)(_\d{4}-.*)?\.(csv|json)",
        side_files=r"(^|/)app data/|oura_(daily|workout|session|tag|readiness|sleep.?time)[^/]*$",
    ),
)
