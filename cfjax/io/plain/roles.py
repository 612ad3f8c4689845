"""Which columns of a plain table hold the time and the signals, where names are not enough."""

import re
from dataclasses import replace

import polars as pl

from cfjax.io.log import listed
from cfjax.io.plain.names import signal_named
from cfjax.io.plain.statuses import names_sleep
from cfjax.io.plain.temperatures import is_from_capsule, unnamed_temperature
from cfjax.io.recording.recording import CORE, SIGNALS, TEMPERATURES
from cfjax.io.tables import Table, Unrecognised, key
from cfjax.io.tables.times import holds_clocks, holds_times
from cfjax.io.track import COUNTS, Context

_NO_SIGNAL = re.compile(
    "calor|distance|goal|score|rmssd|hrv|resting|temp|note|comment|duration|efficiency|quality"
)
_OF_SLEEP = re.compile("sleep|bed|wake|woke|onset|diary|nights(?!hift|cout)|schlaf|sommeil|slaap")


def settle_times(table: Table, roles: dict[str, str], context: Context) -> bool:
    """Leave in `roles` a `time`, with a `date` if it needs one; or say that rows are intervals."""
    named = context.options.columns
    if not {"start", "end"} <= roles.keys() and "time" not in roles:
        _find_diary_columns(table, roles, context)
    if "start" in roles and "end" in roles and not (named.get("time") and "time" in roles):
        is_of_rows = "time" in roles and roles.keys() & set(SIGNALS) and _varies(table, roles)
        if not is_of_rows:
            return True
    if "time" not in roles or not (named.get("time") or holds_times(table, roles["time"])):
        roles.update(_times_by_content(table, roles))
    if "time" not in roles:
        raise Unrecognised(
            f"{table.name}: has no column of dates and times among {listed(table.columns)}. "
            "Name it with --column time=NAME."
        )
    if not holds_clocks(table, roles["time"]):
        roles.pop("date", None)
    elif "date" not in roles:
        roles.update(_times_by_content(table, roles))
        if "date" not in roles:
            raise Unrecognised(
                f"{table.name}: column '{roles['time']}' has times of day and no dates. "
                "Add a date column, or name it with --column date=NAME."
            )
    return False


def _find_diary_columns(table: Table, roles: dict[str, str], context: Context) -> None:
    """In a table about sleep, two columns of times are a start and an end, whatever their names."""
    others = {roles.get("date"), roles.get("subject")}
    timed = [c for c in table.columns if c not in others and holds_times(table, c)]
    clocks = [column for column in timed if holds_clocks(table, column)]
    dates = [column for column in timed if column not in clocks]
    pair = clocks if len(clocks) == 2 else dates if not clocks else []
    is_about_sleep = context.signal == "asleep" or _OF_SLEEP.search(key(table.name))
    is_named = all(_OF_SLEEP.search(key(column)) or key(column) == "offset" for column in pair)
    if len(pair) == 2 and (is_about_sleep or is_named):
        for role in [role for role, column in roles.items() if column in pair]:
            del roles[role]
        roles["start"], roles["end"] = pair
        if pair is clocks and dates:
            roles.setdefault("date", dates[0])


def with_joined_time(table: Table) -> Table:
    """A time that is spread over columns of year, month, day, hour and minute, as one column."""
    hour = table.find(["hour"])
    if hour is None or table.find(["time", "timestamp", "datetime"]) or holds_times(table, hour):
        return table
    days = [table.find([part]) for part in ("year", "month", "day")]
    days = [column for column in (days if all(days) else [table.find(["date", "day"])]) if column]
    clock = [column for part in ("hour", "minute", "second") if (column := table.find([part]))]
    if not days or table.text(days[0]).head(50).str.contains(r":[1-9]|:0[1-9]|[1-9]\d?:").any():
        return table
    digits = [table.text(column).str.strip_suffix(".0").str.zfill(2) for column in clock]
    time = pl.concat_str([*digits, *[pl.lit("00")] * (len(digits) == 1)], separator=":")
    date = pl.concat_str([table.text(c).str.strip_suffix(".0") for c in days], separator="-")
    return replace(table, cells=table.cells.drop(*days, *clock).with_columns(date=date, time=time))


def _varies(table: Table, roles: dict[str, str]) -> bool:
    """Whether `time` is finer than `start`, which then only describes a session."""
    return table.cells[roles["time"]].n_unique() > table.cells[roles["start"]].n_unique()


def _times_by_content(table: Table, roles: dict[str, str]) -> dict[str, str]:
    taken = {roles.get(role) for role in ("subject", "offset", *SIGNALS)}
    likely = [roles[role] for role in ("time", "start", "date") if role in roles]
    stamped = [c for c in (*likely, *table.columns) if c not in taken and holds_times(table, c)]
    clocks = [column for column in stamped if holds_clocks(table, column)]
    dated = [column for column in stamped if column not in clocks]
    if not dated:
        return {}
    has_clock = table.text(dated[0]).head(50).str.contains(r"[1-9]\d?:\d\d|:[1-9]|:0[1-9]|\d{9}")
    if has_clock.any() and roles.get("time") not in clocks:
        return {"time": dated[0]}
    if "time" in roles and holds_clocks(table, roles["time"]):
        return {"date": dated[0]}
    return {"time": clocks[0], "date": dated[0]} if clocks else {"time": dated[0]}


def signal_columns(
    table: Table, roles: dict[str, str], context: Context, is_interval: bool
) -> dict[str, str]:
    """Signals by their columns' names; else the one that the user or the file's name gives.

    A diary of sleep episodes needs no column for it, and gets none.
    """
    columns = {signal: roles[signal] for signal in SIGNALS if signal in roles}
    signal = context.signal or signal_named(table.name.rpartition(" [")[2])
    if signal in TEMPERATURES and not context.signal and is_interval:
        signal = None  # the diary of a study that is called CBT
    if is_interval and signal in (None, "asleep") and _is_diary(table, roles, signal):
        stage = table.find(["stage", "sleep stage", "level", "state", "asleep", "value"])
        return {} if stage in (None, roles["start"], roles["end"]) else {"asleep": stage or ""}
    offered = {*columns, *(["asleep"] if "awake" in roles else [])}
    spare = [c for c in table.columns if c not in roles.values() and table.cells[c].count()]
    if not context.signal and is_from_capsule(table) and offered <= {"heart_rate"}:
        signal = signal or CORE
    # In a wrist device's table, a temperature with no other name is the device's own.
    is_open = context.signal or not offered & {*COUNTS, "light", "other"}
    if signal in TEMPERATURES and signal not in {*offered, *context.options.columns} and is_open:
        value = [roles["value"]] if "value" in roles else []
        if column := unnamed_temperature(table, spare + value, signal):
            return columns | {signal: column}
    if signal and signal not in TEMPERATURES and offered <= set(TEMPERATURES) and "value" in roles:
        return columns | {signal: roles["value"]}
    if offered and context.signal in (None, *offered):
        return columns
    is_headerless = all(column.isdecimal() for column in table.columns)
    # A file's name does not make a signal of a column that is named for something else.
    is_other = len(spare) == 1 and not context.signal and _NO_SIGNAL.search(key(spare[0]))
    has_column = "value" in roles or (len(spare) == 1 and not is_other) or (spare and is_headerless)
    if signal and signal not in TEMPERATURES and has_column:
        return {signal: roles.get("value") or spare[0]}
    raise Unrecognised(
        f"{table.name}: none of its columns ({listed(table.columns)}) is named for "
        f"{context.signal or 'a signal'}. Name one, as in --column {signal or 'steps'}=NAME, or "
        "give the file as --steps, --heart-rate, --light, --sleep or --core-temperature."
    )


def _is_diary(table: Table, roles: dict[str, str], signal: str | None) -> bool:
    """Intervals may as well be workouts, so something must speak of sleep, or nothing of more."""
    if signal or _OF_SLEEP.search(key(roles["start"] + roles["end"])):
        return True
    if roles.keys() & set(SIGNALS) - {"asleep", *TEMPERATURES}:
        return False
    if "kind" in roles and names_sleep(table, roles["kind"]):
        return True
    has_values = roles.keys() & {"value", "kind", *TEMPERATURES}
    is_bare = set(table.columns) <= set(roles.values()) and not has_values
    return is_bare or any(_OF_SLEEP.search(key(name)) for name in (table.name, *table.columns))
