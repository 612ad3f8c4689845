"""A schedule: a table of `start`, `end` and `kind`, and perhaps `lux` and `zone`."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.people.labels import SUBJECT, Moment, one_table
from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.recording.recording import Recording
from cfjax.io.tables import Style, Table, from_frame, key, read_numbers, read_times
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import same_form
from cfjax.io.tables.times import holds_clocks

_KINDS = {
    "sleep": "sleep asleep bed nap",
    "work": "work shift dayshift nightshift duty",
    "light": "light bright brightlight",
    "dark": "dark darkness dim",
    "travel": "travel flight fly",
}
_COLUMNS = {
    "start": ("start", "from", "begin", "start time"),
    "end": ("end", "to", "until", "finish", "end time"),
    "kind": ("kind", "type", "what", "activity"),
    "lux": ("lux",),
    "zone": ("zone", "tz", "time zone"),
    "date": ("date", "day"),
}
_MAY_OVERLAP = {"light work", "dark work", "light travel", "dark travel", "dark sleep"}
_MAY_OVERLAP |= {"sleep travel", "travel work"}
_LONGEST_HOURS, _BRIGHTEST = 72, 200_000
_FURTHEST_SECONDS = 100 * 86400
_EPOCH = np.datetime64("1970-01-01", "s")


class Spell(NamedTuple):
    """A row of a schedule, in hours since the record's start."""

    start: float
    end: float
    kind: str
    lux: float = np.nan
    zone: str | None = None
    place: str = ""  # for messages; empty for what cfjax filled in


class _Typed(NamedTuple):
    """A row as it was written: what the clock read, and any offset in minutes."""

    start: tuple[float, float]
    end: tuple[float, float]
    ends_by_clock: bool  # the end has no date of its own, so it may be on the next day
    spell: Spell


def read_schedule(
    sources: Sequence[TableSource],
    flights: Sequence[tuple[Moment, str]],
    recording: Recording,
    style: Style,
    log: Log,
) -> tuple[list[Spell], Clock]:
    """The rows in order, and the recording's clock with the zones of its journeys."""
    names = [name for names in _COLUMNS.values() for name in names]
    tables = (
        one_table(own, style, log, names, names, "`start`, `end` and `kind`") for own in sources
    )
    typed = [row for table in tables for row in _rows(_of_person(table, recording.name))]
    typed += [_flight(*flight, style) for flight in flights]
    origin, clock = float(recording.start.astype("datetime64[s]").astype(float)), recording.clock
    spells, journeys, local = [], [], clock
    for row in sorted(typed, key=lambda row: row.start[0]):
        start, spell = _instant(*row.start, local), row.spell
        if spell.zone is not None:
            if clock.zone is None and not clock.offsets:
                raise InputError(
                    f"{spell.place}: the record has no time zone, so a journey has no size. Add "
                    "one, such as --tz Europe/Berlin."
                )
            local = _clock_of(spell.zone, spell.place)
        end = start if np.isnan(row.end[0]) else _instant(*row.end, local)
        end += 86400 * (row.ends_by_clock and end <= start)
        spells.append(spell._replace(start=(start - origin) / 3600, end=(end - origin) / 3600))
        journeys += [(end, local)] * (spell.zone is not None)
    _check(spells, recording.minutes / 60)
    return sorted(spells, key=lambda spell: spell.start), _with_journeys(clock, origin, journeys)


def _of_person(table: Table, name: str) -> Table:
    """Where rows name a subject: this person's, and those that name no one."""
    column = table.find(name for name in SUBJECT if name != "id")
    if column is None or not (subjects := table.text(column)).count():
        return table
    if not (own := (subjects == same_form(name)).fill_null(True).to_numpy()).any():
        raise InputError(
            f"{table.name}: has rows for {listed(subjects.unique(maintain_order=True).to_list())}, "
            f"and none for {name}. Add some, or remove the column '{column}'."
        )
    return table.only(own)


def _rows(table: Table) -> list[_Typed]:
    found = {role: table.find(names) for role, names in _COLUMNS.items()}
    start, end, kind = found["start"], found["end"], found["kind"]
    if not (start and end and kind):
        raise InputError(
            f"{table.name}: has the columns {listed(table.columns)}. A schedule needs `start`, "
            "`end` and `kind`, as in 2021-03-04 22:00,2021-03-05 06:00,work."
        )
    filled = np.flatnonzero(sum(table.text(c).is_not_null().to_numpy() for c in (start, end, kind)))
    if not len(filled):
        return []
    moments = []
    for column in start, end:
        day = (found["date"] or start) if holds_clocks(table, column) else None
        times = read_times(table, column, day if day != column else None)
        offsets = np.full(len(times.seconds), np.nan) if times.offsets is None else times.offsets
        moments.append(np.c_[times.seconds, offsets])
    lit = found["lux"] and table.text(found["lux"]).count()
    lux = read_numbers(table, found["lux"] or "") if lit else np.full(len(moments[0]), np.nan)
    zones = table.text(found["zone"]).to_list() if found["zone"] else [None] * len(lux)
    rows, kinds, by_clock = [], table.text(kind).to_list(), holds_clocks(table, end)
    for row in filled.tolist():
        place, word = table.place(row), key(kinds[row] or "")
        own = next((name for name, words in _KINDS.items() if word in words.split()), None)
        if own is None:
            raise InputError(f"{place}: {kinds[row] or ''!r} is no kind. Use {', '.join(_KINDS)}.")
        if np.isnan([moments[0][row, 0], moments[1][row, 0]]).any():
            raise InputError(f"{place}: lacks a start or an end. Write them as 2021-03-04 22:00.")
        if (own == "travel") != bool(zones[row]):
            raise InputError(
                f"{place}: a travel row needs a `zone`, such as Asia/Tokyo, and no other row has "
                "one. Give other times on the local clock, or with an offset."
            )
        if lux[row] < 0 or lux[row] > _BRIGHTEST:
            raise InputError(f"{place}: {lux[row]:g} lux is impossible. Give 0 to {_BRIGHTEST:,}.")
        spell = Spell(0, 0, own, float(lux[row]), zones[row] or None, place)
        rows.append(_Typed(tuple(moments[0][row]), tuple(moments[1][row]), by_clock, spell))
    return rows


def _flight(moment: Moment, zone: str, style: Style) -> _Typed:
    text = moment.isoformat() if isinstance(moment, datetime) else str(moment)
    place, table = f"--fly {text} {zone}", from_frame(pl.DataFrame({"time": [text]}), style, Log())
    unclear = InputError(f"{place}: needs a date with a time of day, such as 2021-03-04T21:30.")
    try:
        times = read_times(table, "time")
    except (InputError, ValueError) as error:
        raise unclear from error
    if np.isnan(times.seconds[0]) or not re.search(r"\d[:h]\d|[aApP][mM]", text):
        raise unclear
    start = float(times.seconds[0]), np.nan if times.offsets is None else float(times.offsets[0])
    return _Typed(start, (np.nan, np.nan), False, Spell(0, 0, "travel", np.nan, zone, place))


def _clock_of(zone: str, place: str) -> Clock:
    if offset := re.fullmatch(r"(?i)(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", zone):
        minutes = int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0))
        return Clock(offsets=((_EPOCH, minutes),))
    if not is_zone(zone):
        raise InputError(
            f"{place}: {zone!r} is no time zone. Give one such as Asia/Tokyo or +09:00."
        )
    return Clock(zone)


def _instant(seconds: float, offset: float, clock: Clock) -> float:
    if clock.zone is None and not clock.offsets:  # the timeline is the wall clock
        return seconds
    if np.isnan(offset):
        offset = clock.offsets_at(seconds - 60 * clock.offsets_at(np.array([seconds])))[0]
    return float(seconds - 60 * offset)


def _with_journeys(clock: Clock, origin: float, journeys: list[tuple[float, Clock]]) -> Clock:
    if not journeys:
        return clock
    stays, changes = [(origin, clock), *journeys], []
    ends = [since for since, _ in journeys] + [journeys[-1][0] + _FURTHEST_SECONDS]
    for (since, own), until in zip(stays, ends, strict=True):
        later = [second for second in own.pieces(since, until)[0] if since < second < until]
        seconds = np.array([since, *later])
        changes += zip(
            seconds.astype("datetime64[s]"),
            own.offsets_at(seconds).astype(int).tolist(),
            strict=True,
        )
    return Clock(offsets=tuple(changes))


def _check(spells: list[Spell], now: float) -> None:
    for index, spell in enumerate(spells):
        length = spell.end - spell.start
        if not (0 < length <= _LONGEST_HOURS or (length == 0 and spell.kind == "travel")):
            raise InputError(
                f"{spell.place}: lasts {length:.1f} h. Check its dates, and give each shift or "
                "sleep a row. A journey's end is on the clock of its `zone`."
            )
        if spell.end <= now and not (spell.end == now and spell.kind == "travel"):
            raise InputError(
                f"{spell.place}: is in the past, {now - spell.end:.0f} h before the record's end. "
                "Leave it out, or cut the record short with --until."
            )
        for other in spells[:index]:
            pair = " ".join(sorted([spell.kind, other.kind]))
            if other.start < spell.end and spell.start < other.end and pair not in _MAY_OVERLAP:
                raise InputError(
                    f"{spell.place}: this {spell.kind} overlaps the {other.kind} of {other.place}. "
                    "Shorten one, or leave it out."
                )
