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
from cfjax.io.formats.parts import has_no_sleep, measured_nights
from cfjax.io.tables import Table, Times, Unrecognised, read_numbers
from cfjax.io.tables.zones import beside_utc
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
_LEVELS = {0: 1.0, 1: 1.0, 2: 1.0, 3: 0.0}  # in JSON: deep, light, REM and awake
_GUESSED = r"(?i)unconfirmed|off.?wrist"  # the window is then the usual bedtime in the settings
_LONGEST_STAGE_S = 14 * 3600
_FAULTS = (ValueError, TypeError, LookupError, AssertionError, AttributeError, struct.error)


@dataclass
class _Messages:
    """What one file says, as rows that start with a second of UTC."""

    kind: int | None = None
    serial: int | None = None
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
        return _nights(file, context)
    found = _decoded(file)
    tracks = [_stages(found)] if found.levels else []
    if found.rates:
        seconds, rates = np.array(found.rates).T
        tracks.append(Track(_MONITORING, _times(seconds, found), {"heart_rate": rates}, epoch_s=0))
    if found.totals:
        seconds, activities, steps = np.array(found.totals).T
        track = Track(_MONITORING, _times(seconds, found), {"steps": steps}, sparse=True)
        days = (track.times.seconds - 1) // 86400 if found.offsets else None
        track = replace(track, counters=activities, resets_daily=True, days=days)
        tracks.append(replace(track, device=str(found.serial or "")))
    if not tracks:
        raise Unrecognised(
            f"{file.name}: is a FIT file of a workout or of settings, with no monitoring or sleep. "
            "Export the wellness data of a day or of the account, or give the watch's own folder."
        )
    return tracks


def _nights(file: File, context: Context) -> list[Track]:
    """An account's list of nights, or Garmin Connect's file of one night and its stages."""
    content = json_of(file, context)
    records = [
        r for r in (content if isinstance(content, list) else [content]) if isinstance(r, dict)
    ]
    table = table_of(file.name, [r.get("dailySleepDTO", r) for r in records], context)
    edges = [table.find([f"sleep{edge}TimestampGMT"]) for edge in ("Start", "End")]
    rows = table.cells.with_row_index().drop_nulls([edge for edge in edges if edge])
    if not all(edges) or rows.is_empty():
        raise Unrecognised(f"{file.name}: is Garmin's sleep, with no night in it. Give other days.")
    table = replace(table, cells=rows.drop("index"))
    starts, ends = (_edge(table, edge) for edge in ("Start", "End"))
    guessed = has_no_sleep(table, "(deep|light|rem)sleepseconds")
    if column := table.find(["sleepWindowConfirmationType"]):
        kinds = table.text(column).fill_null("").str
        guessed = (guessed & ~kinds.contains("(?i)manual").to_numpy()) | kinds.contains(
            _GUESSED
        ).to_numpy()
    tracks = [measured_nights(replace(table, name=_NIGHTS), starts, ends, guessed)]
    for row, record in enumerate(rows["index"]):
        levels = table_of(file.name, records[record].get("sleepLevels"), context)
        # Levels that were judged from movement alone, with no REM, have other numbers.
        has_rem = (rem := table.find(["remSleepSeconds"])) and table.text(rem)[row] is not None
        if not guessed[row] and has_rem and (column := levels.find(["activityLevel"])):
            asleep = np.array(
                [_LEVELS.get(v, np.nan) for v in read_numbers(levels, column).tolist()]
            )
            own = (times_in(levels, edge).as_utc() for edge in ("startGMT", "endGMT"))
            tracks.append(sleep_track(_NIGHTS, *own, asleep=asleep))
            tracks += [Track(_NIGHTS, edge[row : row + 1], {}) for edge in (starts, ends)]
    return tracks


def _edge(table: Table, edge: str) -> Times:
    utc, local = times_in(table, f"sleep{edge}TimestampGMT").as_utc(), f"sleep{edge}TimestampLocal"
    if not (column := table.find([local])) or not table.cells[column].count():
        return utc
    return beside_utc(Times(times_in(table, local).seconds), utc) or utc


def _decoded(file: File) -> _Messages:
    import fitdecode

    found = _Messages()
    try:
        with warnings.catch_warnings(action="ignore"):  # of fields that newer watches added
            for name, fields in _messages(file):
                if name == "file_id" and found.kind is None:
                    found.kind, found.serial = fields.get("type"), fields.get("serial_number")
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
    groups: dict[tuple[object, ...], list[Track]] = {}
    are_several = len({track.device for track in tracks} - {""}) > 1  # each keeps totals of its own
    for track in tracks:
        kind = track.source, track.is_fallback, track.device * are_several, *track.values
        groups.setdefault(kind, []).append(track)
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
