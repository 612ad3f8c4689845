"""Samsung Health's personal data: times in UTC, with the wearer's offset in a column beside."""

import re
from dataclasses import replace

import numpy as np

from cfjax.io.files import File
from cfjax.io.formats.device import (
    column_of,
    line_with,
    scores_in,
    sleep_track,
    table_with,
    text_of,
    times_in,
)
from cfjax.io.formats.lists import json_of, table_of
from cfjax.io.formats.parts import by_device, wrists_first
from cfjax.io.tables import Table, Times, Unrecognised, Unusable, decode, read_numbers
from cfjax.io.tables.zones import holds_zones, with_offsets
from cfjax.io.track import Context, Export, Format, Track, joined

_NAME = r"com\.samsung\.s?health\.((?:tracker\.)?[a-z_0-9]+(?:\.[a-z_]+)*?)(?=\.\d|\.csv|[^\w.]|$)"
_PREFIX = re.compile(r"(?i)com\.samsung\.s?health\.[a-z_ ]+\.(?=[a-z])")
_KINDS = {
    "heart_rate": ("tracker.heart_rate", "heart_rate"),
    "steps": ("tracker.pedometer_step_count", "step_count"),
    "stages": ("sleep_stage",),
    "sleeps": ("sleep",),
    "devices": ("device_profile",),
}
_STAGES = {"40001": 0.0, "40002": 1.0, "40003": 1.0, "40004": 1.0}
_PHONE_GROUP = "360001"
_MINUTES = "heart_rate/*.binning_data.json"
_NO_TIMES = Times(np.zeros(0))


def _is_binned(file: File, head: str) -> bool:
    """The watch's heart rates by the minute, which the table sums up by the hour."""
    is_ours = re.search(r"com\.samsung\.s?health\.(tracker\.)?heart_rate/", file.path)
    return bool(is_ours and re.match(r"\s*\[", head) and '"heart_rate"' in head)


def _is_binned_steps(file: File, head: str) -> bool:
    is_of_steps = re.search(r"step_daily_trend|pedometer_day_summary", file.path)
    has_counts = re.search(r'"(count|mStepCount)"', head[:2000])
    return file.name.endswith("binning_data.json") and bool(is_of_steps or has_counts)


def _recognises(file: File, head: str) -> bool:
    if re.match(r"\s*[\[{<]", head):
        return _is_binned(file, head) or _is_binned_steps(file, head)
    return bool(re.match(_NAME, file.name)) or line_with(head[:3000], _NAME) is not None


def _read(file: File, context: Context) -> list[Track]:
    head = decode(file.head, context.options.encoding)
    if _is_binned(file, head):
        table = table_of(file.name, json_of(file, context), context, {"heart_rate", "start_time"})
        table = replace(table, name=_MINUTES)
        values = {"heart_rate": read_numbers(table, column_of(table, "heart_rate"))}
        return [Track(_MINUTES, times_in(table, "start_time"), values, epoch_s=0, clock="utc")]
    if _is_binned_steps(file, head):
        context.log.warn(
            "Samsung Health's steps in binning_data.json are not read. Days that lie before the "
            "table pedometer_step_count, which holds only the last weeks, have no steps. Such "
            "files: {n}."
        )
        return []
    title = re.search(rf"(?m)^\W*{_NAME}\W+\d", head[:3000]) or re.match(_NAME, file.name)
    title = title or re.search(r"com\.samsung\.health\.(heart_rate|step_count|sleep)\.", head)
    kind = next((kind for kind, names in _KINDS.items() if title and title[1] in names), None)
    if title is None or kind is None:
        raise Unrecognised(
            f"{file.name}: is a table of Samsung Health with no steps, heart rate or sleep by the "
            "minute. Give the whole folder of the export."
        )
    text = text_of(file, context)
    text = (
        _PREFIX.sub("", text[:20_000].replace(title[0], "", title[0][-1].isdigit())) + text[20_000:]
    )
    table = table_with(
        file, context, "deviceuuid" if kind == "devices" else "start_time", text=text
    )
    if kind == "devices":
        return _phones(table)
    _refuse_shifted(table)
    context.log.note("Samsung Health's times are in UTC, and 'time_offset' gives the local time.")
    starts = _times(table, "start_time")
    ends = _times(table, "end_time") if table.find(["end_time"]) else starts.later(60)
    if kind in ("stages", "sleeps"):
        asleep = scores_in(table, column_of(table, "stage"), _STAGES) if kind == "stages" else None
        return [sleep_track(file.name, starts, ends, asleep=asleep)]
    column = column_of(table, "count" if kind == "steps" else "heart_rate")
    values = {kind: read_numbers(table, column, whole=kind == "steps")}
    track = Track(file.name, starts, values, ends, sparse=True, is_fallback=kind == "heart_rate")
    return by_device(track, table, "deviceuuid")


def _refuse_shifted(table: Table) -> None:
    """The offsets are known by their look, so they show whether names stand over their cells."""
    named = table.find(["time_offset"])
    if named is None or holds_zones(table, named):
        return
    for place, column in enumerate(table.columns):
        if holds_zones(table, column):
            shift = abs(place - table.columns.index(named))
            raise Unusable(
                f"{table.name}: its header is {'one column' if shift == 1 else f'{shift} columns'} "
                f"off, as the offsets stand under '{column}' and not under '{named}'. Download it "
                "again, or move the names over their cells."
            )


def _times(table: Table, name: str) -> Times:
    times, offsets = times_in(table, name).as_utc(), table.find(["time_offset"])
    return with_offsets(table, offsets, times) if offsets else times


def _phones(table: Table) -> list[Track]:
    """Empty tracks, which only tell `_finish` the devices that are phones."""
    groups, names = (table.find([name]) for name in ("device_group", "deviceuuid"))
    phones = (
        table.text(names).filter(table.text(groups) == _PHONE_GROUP) if groups and names else []
    )
    return [Track(table.name, _NO_TIMES, {}, device=name) for name in phones if name]


def _finish(tracks: list[Track], context: Context) -> list[Track]:
    phones = frozenset(track.device for track in tracks if not track.values)
    minutes = [track for track in tracks if track.source == _MINUTES]
    tracks = wrists_first([t for t in tracks if t.values and t.source != _MINUTES], phones)
    return [joined(minutes), *tracks] if minutes else tracks


FORMAT = Format(
    "Samsung Health",
    _recognises,
    _read,
    _finish,
    Export(top=r"com\.samsung\..*", side_files=r"com\.samsung\.[^/]*/"),
)
