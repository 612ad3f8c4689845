"""Google Fit in a Takeout: a table of quarter hours for each day, and streams of points in JSON."""

import re
from dataclasses import replace

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import damaged, sleep_track, table_in, text_of, times_in
from cfjax.io.formats.lists import json_of
from cfjax.io.formats.parts import column_like
from cfjax.io.recording.sense import overlap
from cfjax.io.tables import Times, Unrecognised, Unusable, decode, read_numbers
from cfjax.io.track import Context, Export, Format, Track, joined

_DAYS = "Daily activity metrics/*.csv"
_CLOCK = r"\d\d:\d\d:\d\d\.\d{3}([-+]\d\d:\d\d|Z)"
_QUARTER = re.compile(rf"(?m)^(?!.*\d{{4}}-\d\d-\d\d).*?{_CLOCK}\W+{_CLOCK}")
_POINTS = re.compile(r'\s*\{\s*"Data (Source|Points)"')
_STREAM = re.compile(r'"Data Source"\s*:\s*"([^"]*)"')
_STEPS, _RATES = r"stepcount|schritt\w*|\w*pas(os|si)?|\w*stappen", r"averageheartrate"
_SIGNALS = {"step_count.delta": "steps", "heart_rate.bpm": "heart_rate", "sleep.segment": "asleep"}
_STAGES = {1: 0.0, 2: 1.0, 3: 0.0, 4: 1.0, 5: 1.0, 6: 1.0}  # 1 is awake, and 3 out of bed
_COPIES = ("estimated_steps", "merge", "")  # of a stream, the best first


def _read(file: File, context: Context) -> list[Track]:
    if not _POINTS.match(head := decode(file.head, context.options.encoding)):
        return _day(file, context)
    stream = _STREAM.search(head) or _STREAM.search(text_of(file, context))
    return [_points(file, stream[1] if stream else "", context)]


def _day(file: File, context: Context) -> list[Track]:
    if not (date := re.search(r"\d{4}-\d\d-\d\d", file.name)):
        raise Unusable(
            f"{file.name}: is a day of Google Fit, whose date stands only in its name. Name it as "
            "2021-03-04.csv."
        )
    table = table_in(file, text_of(file, context), context)
    edges = [column_like(table, name) for name in ("starttime", "endtime")]
    edges = [edge for edge in edges if edge] if all(edges) else table.columns[:2]  # in any language
    dated = {edge: f"{date[0]}T" + table.text(edge) for edge in edges}
    table = replace(table, cells=table.cells.with_columns(**dated))
    starts, ends = (replace(times_in(table, edge), is_own=True) for edge in edges)
    ends = ends.later(86400 * (ends.instants <= starts.instants).astype(float))
    tracks = []
    for signal, names in ("steps", _STEPS), ("heart_rate", _RATES):
        column = column_like(table, names)
        values = read_numbers(table, column, whole=signal == "steps") if column else np.zeros(0)
        track = Track(_DAYS, starts, {signal: values}, ends, sparse=True, device="phone")
        track = replace(track, is_fallback=signal == "heart_rate")
        tracks += [track[~np.isnan(values)]] if column else []
    return [*tracks, Track(_DAYS, starts[:1], {}, ends[:1])]  # any day shows its offset


def _points(file: File, stream: str, context: Context) -> Track:
    kind = next((kind for kind in _SIGNALS if f":com.google.{kind}:" in f"{stream}:"), None)
    if kind is None:
        raise Unrecognised(
            f"{file.name}: is a stream of Google Fit with no steps, heart rate or sleep. Give the "
            "whole export."
        )
    content = json_of(file, context)
    try:
        points = content["Data Points"] if isinstance(content, dict) else []
        rows = [
            (p["startTimeNanos"], p["endTimeNanos"], value.get("intVal", value.get("fpVal")))
            for p in points
            for value in [own["value"] for own in p["fitValue"][:1]]
        ]
        first, last, values = np.array(rows, float).reshape(-1, 3).T
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise damaged(file, "is not Google Fit's JSON") from error
    starts, ends = (Times((edge / 1e9).round(3)).as_utc() for edge in (first, last))
    copy = next(copy for copy in _COPIES if copy in stream)
    source = f"All Data/*{kind}*{copy}.json"
    if kind == "sleep.segment":
        asleep = np.array([_STAGES.get(value, np.nan) for value in values.tolist()])
        track = sleep_track(source, starts, ends, asleep=asleep)
    elif kind == "heart_rate.bpm":
        track = Track(source, starts, {"heart_rate": values}, epoch_s=0)
    else:
        track = Track(source, starts, {"steps": values}, ends, sparse=True)
    return replace(track, device=f"phone {stream}")


def _finish(tracks: list[Track], context: Context) -> list[Track]:
    """Each signal comes from its best stream, and steps only on the days that have no table."""
    days = [track for track in tracks if track.source == _DAYS]
    kept = [
        joined(own) for s in ("steps", "heart_rate") if (own := [t for t in days if s in t.values])
    ]
    kept += [joined(marks)] if (marks := [track for track in days if not track.values]) else []
    midnights = np.array([time for mark in marks for time in mark.times.instants])
    for signal in _SIGNALS.values():
        streams = [t for t in tracks if t.source != _DAYS and signal in t.values and len(t)]
        copy = next((c for c in _COPIES if any(c in track.device for track in streams)), "")
        for track in (track for track in streams if copy in track.device):
            if signal == "steps" and track.ends is not None:
                spans = track.times.seconds, track.ends.seconds + 1e-3
                track = track[~overlap(*spans, midnights, midnights + 86400)]
            kept.append(track)
    return kept


FORMAT = Format(
    "Google Fit",
    lambda file, head: bool(_POINTS.match(head) or _QUARTER.search(head[:3000])),
    _read,
    _finish,
    Export(
        top=r"Daily (activity metrics|Aggregations|Summaries)(\.csv)?|All Data",
        side_files=r"(^|/)(Fit/[^/]+|Daily activity metrics|Daily Aggregations)/",
        proof=r"^Daily (activity metrics|Summaries)\.csv$|^\d{4}-\d\d-\d\d\.csv$|com\.google\.",
    ),
)
