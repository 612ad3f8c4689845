"""When the rows of a plain table were, by all that the table states about time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.log import Log
from cfjax.io.plain.names import role_named
from cfjax.io.plain.sleep import read_intervals
from cfjax.io.recording.recording import SIGNALS
from cfjax.io.tables import Table, Times, key, read_numbers, read_times
from cfjax.io.tables.table import words
from cfjax.io.tables.times import holds_clocks, holds_times, with_stated_zone
from cfjax.io.tables.zones import beside_utc, holds_zones, with_offsets
from cfjax.io.track import Context

_CLOCK_WORDS = {"utc", "gmt", "local", "unix", "epoch", "iso", "ms", "s"}
_CLOCK_WORDS |= {"display", "device", "system", "time", "date", "datetime", "timestamp"}
_GLUED = re.compile("(timestamp|time|date|local|display|utc|gmt)")
_ZONE_LINE = re.compile(r"(?im)^.*(time ?zone|zeitzone|\btz\b|utc offset|times (are|in)).*$")
_LENGTH = re.compile(r"(epoch|interval|sample)?(duration|length|period)|(epoch|interval)")
_SECONDS_IN = {"ms": 1e-3, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "mins": 60}
_SECONDS_IN |= {"second": 1, "minute": 60, "minutes": 60, "h": 3600, "hour": 3600, "hours": 3600}
_STATED_EPOCH = re.compile(
    r"(?im)^\W*(?:epoch|interval|sampling)(?: (?:length|period|duration|interval|size))?"
    r"(?: ?\((?P<before>[a-z]+)\))?[\s:=]+(?P<number>\d+(?:[.,]\d+)?) ?(?P<after>[a-z]*)\W*$"
)
# Health stores that use these names keep their stamps in UTC.
_BESIDE_UTC = ("timeoffset", "zoneoffset", "startzoneoffset")


def read_stamps(
    table: Table, roles: dict[str, str], is_interval: bool, context: Context
) -> tuple[Times, Times | None]:
    """The rows' starts, and their ends if the table gives them. Columns used join `roles`."""
    if is_interval:
        starts, ends = read_intervals(table, roles)
    else:
        starts, ends = read_times(table, roles["time"], roles.get("date")), None
    spare = [column for column in table.columns if column not in roles.values()]
    if "offset" not in roles and (zones := [c for c in spare if holds_zones(table, c)]):
        roles["offset"] = zones[0]
    starts = _placed(table, roles, "start" if is_interval else "time", starts, context)
    if ends is not None:
        return starts, _placed(table, roles, "end", ends, context)
    lengths = _lengths(table, roles, spare)
    return starts, None if lengths is None else starts.later(lengths)


def stated_epoch(table: Table, times: Times) -> float | None:
    """The seconds that a row lasts, if the title says so and the stamps leave room for it."""
    line = _STATED_EPOCH.search(table.title)
    unit = line and _SECONDS_IN.get((line["before"] or line["after"]).lower())
    if not line or not unit:
        return None
    epoch_s = unit * float(line["number"].replace(",", "."))
    gaps = np.diff(np.unique(times.seconds[np.isfinite(times.seconds)]))
    is_too_long = len(gaps) and np.median(gaps) < 0.9 * epoch_s
    # Shorter epochs would have a row each, so these rows have lost their seconds or been added up.
    is_too_short = len(gaps) and epoch_s < 60 and gaps.min() > 1.1 * epoch_s
    if is_too_long or is_too_short or not 0 < epoch_s <= limits.LONGEST_EPOCH_S:
        table.log.warn(
            f"{table.name}: its stamps do not fit the epoch of {epoch_s:g} s that it states, so "
            "they give the length of a row. Check that no rows were lost."
        )
        return None
    return epoch_s


def _placed(
    table: Table, roles: dict[str, str], role: str, times: Times, context: Context
) -> Times:
    if line := _ZONE_LINE.search(table.title):
        times = with_stated_zone(times, line[0])
    if twinned := with_twin(table, roles, role, times):
        return twinned
    if times.is_counted and _is_local(roles[role]) and not context.options.clock:
        table.log.warn(
            f"{table.name}: '{roles[role]}' holds Unix times, which are read as UTC in spite of "
            "its name. If they count local time, pass --clock local."
        )
    column = roles.get("end_offset" if role == "end" else "offset") or roles.get("offset")
    if column is None:
        return times
    if context.options.clock == "utc":
        times = times.as_utc()
    elif context.options.clock and times.is_counted:
        times = Times(times.seconds)
    elif times.offsets is None and not context.options.clock:
        sentence = f"{table.name}: times are taken as local, at the offsets in '{column}'"
        if key(column).endswith(_BESIDE_UTC):
            raise InputError(
                f"{table.name}: its times may be local or UTC, and '{column}' does not say which. "
                "Pass --clock utc for a table from Samsung Health or Health Connect, or else "
                "--clock local."
            )
        table.log.note(f"{sentence}. If they are UTC, pass --clock utc.")
    return with_offsets(table, column, times)


def _is_local(column: str) -> bool:
    return bool({"local", "display"} & _words_in(column))


def _words_in(column: str) -> set[str]:
    """Also those of the clock in a name with no breaks, such as TIMESTAMPLOCAL."""
    return {part for word in words(column) for part in _GLUED.split(word) if part}


def with_twin(table: Table, roles: dict[str, str], role: str, times: Times) -> Times | None:
    """A column in UTC beside a local one gives each row's offset."""
    if times.offsets is not None and np.nan_to_num(times.offsets).any():
        return None
    own = {roles.get(name) for name in (role, "date", "subject", "offset", *SIGNALS)}
    stem = _words_in(roles[role]) - _CLOCK_WORDS
    for column in table.columns:
        is_alike = _words_in(column) - _CLOCK_WORDS == stem
        is_named = is_alike or (role == "time" and role_named(column) == "time")
        if column in own or not is_named or not holds_times(table, column):
            continue
        with suppress(InputError):
            is_bare = holds_clocks(table, column)
            date = table.find(["local date", "date local", "date"]) if is_bare else None
            if is_bare and not date:
                continue
            other = read_times(replace(table, log=Log()), column, date)
            local, utc = (times, other) if times.offsets is None else (other, times)
            if (times.offsets is None) == (other.offsets is None):
                if other.offsets is not None and np.nan_to_num(other.offsets).any():
                    local = Times(other.seconds)
                elif _is_local(column) == _is_local(roles[role]):
                    continue
                else:  # both are written alike, so their names tell which is which
                    local, utc = (other, times) if _is_local(column) else (times, other)
                    local = Times(local.seconds)
                    if not np.nan_to_num(local.seconds - utc.seconds).round(-1).any():
                        continue
            if placed := beside_utc(local, utc):
                table.log.note(f"{table.name}: '{roles[role]}' and '{column}' give the offsets.")
                roles[f"twin of {role}"] = column
                return placed
    return None


def _lengths(table: Table, roles: dict[str, str], spare: list[str]) -> Floats | None:
    """The seconds that each row lasts, from a column such as `duration (s)`."""
    for column in spare:
        parts = words(column)
        units = [_SECONDS_IN[part] for part in parts if part in _SECONDS_IN]
        name = "".join(part for part in parts if part not in (*_SECONDS_IN, "in"))
        if not _LENGTH.fullmatch(name) or holds_times(table, column):
            continue
        if len(units) == 1:
            lengths = units[0] * read_numbers(table, column)
            # "Epoch (s)" may as well count the time since the start.
            if "duration" in name or len(np.unique(lengths)) <= max(len(lengths) / 10, 1):
                roles["duration"] = column
                return lengths
        elif "duration" in name or "length" in name:
            table.log.warn(
                f"{table.name}: column '{column}' names no unit, so it is not used, and the stamps "
                f"give the length of a row. To use it, name it '{column} (s)' or '{column} (min)'."
            )
    return None
