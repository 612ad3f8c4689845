"""Garmin's monitoring and sleep files (FIT), from an export or from the watch's own folder."""

import io
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.io.files import File
from cfjax.io.formats.device import damaged, sleep_track, times_in
from cfjax.io.formats.lists import json_of, table_of
from cfjax.io.tables import Times, Unrecognised
from cfjax.io.track import Context, Export, Format, Track, joined

_MONITORING, _SLEEP, _NIGHTS = "monitoring *.fit", "sleep *.fit", "*_sleepData.json"
_ORIGIN = 631065600  # FIT counts seconds from the last day of 1989
_UNSET = 0x10000000  # a smaller stamp counts from when the watch was switched on
_OTHER_FILES = {1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 14, 20, 34, 35, 40}  # settings, workouts and so on
_MONITORING_FILES = {15, 28, 32}
_SLEEP_FILE = 49
_ON_FOOT = (1, 6)  # running and walking; the cycles of other activities are no steps
_SLEEP_EVENT, _START = 74, 0
_STAGES = {1: 0.0, 2: 1.0, 3: 1.0, 4: 1.0}  # 0 could not be measured
_LONGEST_STAGE_S = 14 * 3600
_FAULTS = (ValueError, TypeError, LookupError, AssertionError, AttributeError, struct.error)


@dataclass
class _Messages:
    """What one file says, as rows that start with a second of UTC."""

    kind: int | None = None
    offsets: list[tuple[float, float]] = field(default_factory=list)
    totals: list[tuple[float, float, float]] = field(default_factory=list)  # activity, steps
    rates: list[tuple[float, float]] = field(default_factory=list)
    levels: list[tuple[float, float]] = field(default_factory=list)
    onsets: list[float] = field(default_factory=list)
    _last: int = 0

    def add(self, name: str, fields: dict[str, int]) -> None:
        stamp, short = fields.get("timestamp"), fields.get("timestamp_16")
        # Other messages carry the time of the download, which the short stamps do not count from.
        if name in ("monitoring", "monitoring_info") and stamp:
            self._last = stamp
        elif name == "monitoring" and short is not None:
            ahead = (short - self._last) & 0xFFFF
            stamp = self._last = self._last + ahead - 0x10000 * (ahead > 0xFFFF - 600)
        elif name == "monitoring":
            stamp = self._last
        if not stamp or stamp < _UNSET:
            return
        second = float(stamp + _ORIGIN)
        if (local := fields.get("local_timestamp")) and abs(local - stamp) <= 14 * 3600:
            self.offsets.append((second, round((local - stamp) / 900) * 15))
        if name == "monitoring_info":
            self.totals.append((second, -1, 0))
        elif name == "monitoring":
            self._add_monitoring(second, fields)
        elif name == "sleep_level":
            self.levels.append((second, _STAGES.get(fields.get("sleep_level", 0), np.nan)))
        elif name == "event" and (fields.get("event"), fields.get("event_type")) == (
            _SLEEP_EVENT,
            _START,
        ):
            self.onsets.append(second)

    def _add_monitoring(self, second: float, fields: dict[str, int]) -> None:
        if rate := fields.get("heart_rate"):
            self.rates.append((second, float(rate)))
        activity, steps = fields.get("activity_type"), fields.get("steps", fields.get("cycles"))
        if activity in _ON_FOOT and steps is not None:
            self.totals.append((second, activity, float(steps)))
        elif activity is not None:
            self.totals.append((second, -1, 0))  # it ends a stretch of time without steps


def _recognises(file: File, head: str) -> bool:
    return file.head[8:12] == b".FIT" or '"sleepStartTimestampGMT"' in head


def _read(file: File, context: Context) -> list[Track]:
    if file.head[8:12] != b".FIT":
        edges = ("sleepStartTimestampGMT", "sleepEndTimestampGMT")
        table = table_of(_NIGHTS, json_of(file, context), context, set(edges))
        table = replace(table, cells=table.cells.drop_nulls())
        return [sleep_track(_NIGHTS, *(times_in(table, edge).as_utc() for edge in edges))]
    found = _decoded(file)
    tracks = [_stages(found)] if found.levels else []
    if found.rates:
        seconds, rates = np.array(found.rates).T
        tracks.append(Track(_MONITORING, _times(seconds, found), {"heart_rate": rates}, epoch_s=0))
    if found.totals:
        seconds, activities, steps = np.array(found.totals).T
        track = Track(_MONITORING, _times(seconds, found), {"steps": steps}, sparse=True)
        tracks.append(replace(track, counters=activities, resets_daily=True))
    if not tracks:
        raise Unrecognised(
            f"{file.name}: is a FIT file of a workout or of settings, with no monitoring or sleep. "
            "Export the wellness data of a day or of the account, or give the watch's own folder."
        )
    return tracks


def _decoded(file: File) -> _Messages:
    import fitdecode

    found = _Messages()
    try:
        with warnings.catch_warnings(action="ignore"):  # of fields that newer watches added
            for name, fields in _messages(file):
                if name == "file_id" and found.kind is None:
                    found.kind = fields.get("type")
                    if found.kind in _OTHER_FILES:
                        break
                found.add(name, fields)
    except (fitdecode.FitError, *_FAULTS) as error:
        is_ours = found.kind in (None, *_MONITORING_FILES, _SLEEP_FILE)
        if is_ours or found.totals or found.rates or found.levels:
            raise damaged(file, "is no whole FIT file") from error
    return found


def _messages(file: File) -> Iterator[tuple[str, dict[str, int]]]:
    import fitdecode

    content, check = io.BytesIO(file.content()), fitdecode.CrcCheck.RAISE
    for frame in fitdecode.FitReader(content, processor=None, check_crc=check):
        if isinstance(frame, fitdecode.FitDataMessage):
            fields = {f.name: f.raw_value for f in frame.fields if isinstance(f.raw_value, int)}
            yield frame.name, fields


def _times(seconds: Floats, found: _Messages) -> Times:
    """Seconds of UTC, at the offsets that the file gives for them."""
    times = Times(seconds).as_utc()
    if not found.offsets:
        return times
    since, offsets = np.array(sorted(found.offsets)).T
    return times.at_offsets(offsets[np.maximum(np.searchsorted(since, seconds, "right") - 1, 0)])


def _stages(found: _Messages) -> Track:
    """A level closes its stage if an event opens the sleep, and else holds until the next."""
    seconds, levels = np.array(sorted(found.levels, key=lambda level: level[0])).T
    if found.onsets and min(found.onsets) < seconds[0]:
        starts, ends = np.append(min(found.onsets), seconds[:-1]), seconds
        for onset in found.onsets:
            starts[(starts < onset) & (onset < ends)] = onset
    else:
        starts, ends = seconds, np.append(seconds[1:], seconds[-1] + 60)
    ends = np.where(ends - starts > _LONGEST_STAGE_S, starts + 60, ends)
    return sleep_track(_SLEEP, _times(starts, found), _times(ends, found), asleep=levels)


def _finish(tracks: list[Track], context: Context) -> list[Track]:
    """A day's totals run on from one file into the next, so the files make one track a signal."""
    groups: dict[tuple[str, ...], list[Track]] = {}
    for track in tracks:
        groups.setdefault((track.source, *track.values), []).append(track)
    merged = []
    for group in groups.values():
        # A file that gives no offset is placed by the others, and does not say that it was 0.
        for is_own in (True, False):
            if part := [track for track in group if track.times.is_own == is_own]:
                merged.append(joined(part))
    return merged


FORMAT = Format(
    "Garmin",
    _recognises,
    _read,
    _finish,
    Export(
        top=r"DI_CONNECT|(?-i:GARMIN)|MONITOR|\d+_(WELLNESS|SLEEP_DATA)\.fit|M[0-9A-Z]{7}\.fit",
        side_files=r"(^|/)(DI[-_]\w[^/]*|customer_data|IT_\w+|(?-i:GARMIN)/[^/]+)/",
        proof=r"\.(fit|zip|json)$",
    ),
)
