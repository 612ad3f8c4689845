"""The plain table: a time and any signals, a file for each signal, or a sleep diary."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.files import File
from cfjax.io.log import listed
from cfjax.io.plain.diary import choose_edges, what_stands_for_sleep
from cfjax.io.plain.names import find_roles, is_name, role_named, signal_named
from cfjax.io.plain.roles import settle_times, signal_columns, with_joined_time
from cfjax.io.plain.sleep import read_asleep, read_flags
from cfjax.io.plain.stamps import read_stamps, stated_epoch
from cfjax.io.plain.statuses import with_statuses
from cfjax.io.recording.epochs import find_pace
from cfjax.io.recording.recording import CORE, SIGNALS
from cfjax.io.tables import Table, Times, Unrecognised, decode, key, read_numbers, read_tables
from cfjax.io.track import COUNTS, Context, Format, Track

_OF_WORKOUTS = re.compile(
    r"workout|exercise|training|sport|activities|meal|food|alarm|journal|^(runs|walks|rides|swims)"
)
_WORKOUT_COLUMN = re.compile(r"workout|exercise|sport|activity(type|name)|pace$")
_MOST_DEVICES, _MELANOPIC_SHARE = 20, 0.6
_DAILY_S = 20 * 3600


def _read(file: File, context: Context) -> list[Track]:
    tracks, errors = [], []
    try:
        for table in read_tables(file, context.options.style, context.log, is_name):
            try:
                tracks += read_table(table, context)
            except Unrecognised as error:
                errors.append(error)
                context.log.note(f"{table.name}: passed over, as it holds no recording.")
    except InputError as error:
        if context.among_others and not _speaks_of_signals(file, context):
            raise Unrecognised(str(error)) from error
        raise
    if not tracks:
        raise errors[0] if errors else Unrecognised(f"{file.name}: is empty. Export it again.")
    return tracks


def _speaks_of_signals(file: File, context: Context) -> bool:
    """Whether a file that cannot be read was meant as a recording, by its header or its name."""
    if _OF_WORKOUTS.search(key(file.name)):
        return False
    if file.bundle or file.head.startswith(b"PAR1"):  # there is no telling what it holds
        return True
    lines = decode(file.head[:10_000], context.options.encoding).split("\n")[:40]
    named = {key(name) for name in context.options.columns.values()}
    for line in lines:
        cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " +", line.strip())[:200]
        roles = [role_named(cell) or ("other" if key(cell) in named else None) for cell in cells]
        is_timed = {"time", "date", "start"} & set(roles)
        is_header = re.search(r"[,;\t|]", line) or all(roles)
        is_diary = {"start", "end"} <= set(roles) and re.search(
            "sleep|bed|diary", key(line + file.name)
        )
        if is_header and is_timed and (is_diary or {*SIGNALS, "awake", "kind"} & set(roles)):
            return True
    is_numeric = 2 * sum(bool(re.match(r"\W?\d+\S\d", line)) for line in lines) >= len(lines) - 1
    return is_numeric and bool(context.signal or signal_named(file.name))


def read_table(table: Table, context: Context) -> list[Track]:
    """The tracks of a table: one, or one for each of its people and devices."""
    if all(column.null_count() == len(column) for column in table.cells):
        raise Unrecognised(f"{table.name}: has no rows of data. Export it again.")
    table = with_joined_time(table)
    roles = find_roles(table, context)
    is_interval = settle_times(table, roles, context)
    if is_interval:
        choose_edges(table, roles, set(context.options.columns))
    if "kind" in roles and "value" in roles and not roles.keys() & set(SIGNALS):
        kinds = table.text(roles["kind"])
        if any(signal_named(kind) for kind in kinds.drop_nulls().unique()):
            return _long_form(table, roles, kinds, context)
    columns = signal_columns(table, roles, context, is_interval)
    times, ends = read_stamps(table, roles, is_interval, context)
    _check_times(table, times, ends, set(columns), context)
    values = {signal: _values(table, signal, column, context) for signal, column in columns.items()}
    if "awake" in roles and "asleep" not in values:
        values["asleep"] = 1 - read_flags(table, roles["awake"])
    track = Track(table.name, times, values or {"asleep": np.ones(table.cells.height)}, ends)
    if ends is None:
        track = replace(track, epoch_s=stated_epoch(table, times))
    elif "asleep" in track.values:
        basis = what_stands_for_sleep(roles) if is_interval and not values else ""
        track = replace(track, sparse=True, stands_for_sleep=basis)
    if "activity" in columns:
        track = _with_unit(track, columns["activity"], context)
    if "off_wrist" in roles:
        track = replace(track, off_wrist=read_flags(table, roles["off_wrist"]) == 1)
    elif "worn" in roles:
        track = replace(track, off_wrist=read_flags(table, roles["worn"]) == 0)
    track = with_statuses(table, track, roles, columns)
    is_of_capsule = columns.keys() == {CORE} and not roles.keys() & {"off_wrist", "worn"}
    if is_of_capsule and track.off_wrist is not None:  # its "invalid" speaks of no wrist
        context.log.note(
            f"{table.name}: rows marked as bad, set aside: {{n}}.", track.off_wrist.sum()
        )
        track = replace(track, values={CORE: np.where(track.off_wrist, np.nan, values[CORE])})
    _note_columns(table, roles, columns)
    return track.split(**labels(table, roles, track))


def _with_unit(track: Track, column: str, context: Context) -> Track:
    """Acceleration is a mean over its epoch, where counts add up."""
    name = key(column)
    if not re.match(r"(mean|avg)?(enmo|acc)", name) and not re.search(r"\bmg\b", column):
        return replace(
            track, scale="" if name in ("activity", "value") or name.isdecimal() else name
        )
    values = track.values["activity"]
    known = values[np.isfinite(values)]
    if not re.search(r"\bmg\b", column) and len(known) and known.mean() < 0.5 and known.max() < 8:
        context.log.note(f"{track.source}: '{column}' is taken to be in g, and is turned into mg.")
        values = 1000 * values
    return replace(track, values=track.values | {"activity": values}, unit="mg", averaged=True)


def _long_form(
    table: Table, roles: dict[str, str], kinds: pl.Series, context: Context
) -> list[Track]:
    """Rows of time, kind and value are read as one table for each kind."""
    tracks, others = [], []
    for kind in kinds.drop_nulls().unique(maintain_order=True):
        if (signal := signal_named(kind)) and context.signal in (None, signal):
            cells = table.cells.filter(kinds == kind).drop(roles["kind"])
            own = replace(table, cells=cells.rename({roles["value"]: signal}))
            tracks += read_table(own, context)
        else:
            others.append(kind)
    table.log.note(f"{table.name}: kinds of row not used: {listed(others)}.", len(others))
    return tracks


def _values(table: Table, signal: str, column: str, context: Context) -> Floats:
    if signal == "asleep":
        return read_asleep(table, column, context)
    values = read_numbers(table, column, whole=signal in COUNTS)
    if signal == "light" and re.search("melanopic|^m(el)?edi", key(column)):
        context.log.note(
            f"{table.name}: '{column}' is melanopic EDI. It is divided by {_MELANOPIC_SHARE}, to "
            "give the lux of the white fluorescent light to which the pacemakers were fitted."
        )
        return values / _MELANOPIC_SHARE
    return values


def _check_times(
    table: Table, times: Times, ends: Times | None, signals: set[str], context: Context
) -> None:
    """Refuse tables whose rows are days or workouts, and not samples."""
    stamps = times.seconds
    untimed = np.isnan(stamps if ends is None else stamps + ends.seconds)
    if untimed.all():
        raise Unrecognised(f"{table.name}: no row has a time. Name it with --column time=NAME.")
    if untimed.any():
        filled = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars() != "")
        lost = table.cells.filter(pl.Series(untimed)).filter(filled).height
        table.log.warn(f"{table.name}: rows without a time, left out: {{n}}.", lost)
    sample = stamps[~untimed][:100_000]
    if not (sample[1:] > sample[:-1]).all():
        sample = np.unique(stamps[~untimed])
    gaps = np.diff(sample)
    usual_gap = np.quantile(gaps[:5000], 0.5, method="lower") if len(gaps) else np.inf
    is_side_file = not context.signal and (context.among_others or not signals)
    is_of_sleep = not signals and re.search(
        "sleep|bed", key(" ".join([table.name, *table.columns]))
    )
    is_of_events = _OF_WORKOUTS.search(key(table.name)) and (ends or usual_gap > 3600)
    if ends is not None and any(_WORKOUT_COLUMN.search(key(name)) for name in table.columns):
        lengths = (ends.seconds - stamps)[~untimed]  # long, and with most of the time between them
        is_of_events = is_of_events or 600 <= np.median(lengths) < usual_gap / 4
    if is_side_file and is_of_events and not is_of_sleep:
        raise Unrecognised(
            f"{table.name}: seems to list workouts or other events, and no samples. "
            "Give the device's data by the minute."
        )
    if ends is not None:
        if np.median((ends.seconds - stamps)[~untimed]) >= (
            _DAILY_S if signals - {"asleep"} else 86000
        ):
            raise Unrecognised(
                f"{table.name}: its rows last a day or more. Export data by the hour or finer."
            )
        return
    is_dated = len(stamps) > 1 and not (sample[:2000] % 86400).any()
    epoch_s = 86400 if is_dated else find_pace(sample).epoch_s
    is_coarse = epoch_s > limits.LONGEST_EPOCH_S + 10 and len(gaps) > 1 and np.ptp(gaps) < 10
    is_daily = usual_gap > _DAILY_S and (len(gaps) > 1 or usual_gap == 86400)
    if is_dated or (is_coarse and signals & set(COUNTS)) or (is_daily and signals - {"other"}):
        cure = "name the time of day with --column time=NAME" if is_dated else "leave the file out"
        hours = (usual_gap if is_daily and not is_dated else epoch_s) / 3600
        raise Unrecognised(
            f"{table.name}: has a row every {hours:.3g} hours, "
            f"and the longest epoch is one hour. Export finer data, or {cure}."
        )


def _note_columns(table: Table, roles: dict[str, str], columns: dict[str, str]) -> None:
    renamed = [f"'{column}' as {signal}" for signal, column in columns.items() if column != signal]
    if renamed:
        table.log.note(f"{table.name}: read column {', '.join(renamed)}.")
    used = {*roles.values(), *columns.values()}
    if unused := [c for c in table.columns if c not in used and table.cells[c].count()]:
        table.log.note(f"{table.name}: columns not used: {listed([repr(c) for c in unused])}.")


def labels(table: Table, roles: dict[str, str], track: Track) -> dict[str, pl.Series]:
    """Each row's subject and device, where the table has them and they matter."""
    found = {}
    if "subject" in roles:
        subjects = table.text(roles["subject"]).str.replace(r"^(\d+)\.0$", "$1")
        if len(subjects) == len(track):  # a footer's "Total" is no person
            subjects = subjects.set(pl.Series(np.isnan(track.times.seconds)), None)
        is_row_number = subjects.n_unique() > max(len(subjects) / 2, 1)
        if subjects.count() and not (is_row_number and roles["subject"].lower() == "id"):
            # A spreadsheet may name each person on their first row alone.
            found["subject"] = subjects.forward_fill().backward_fill()
    if "device" in roles:
        devices = table.text(roles["device"]).fill_null("?")
        count, name = devices.n_unique(), f"{table.name}: column '{roles['device']}'"
        if count > _MOST_DEVICES:
            table.log.warn(f"{name} names over {_MOST_DEVICES} devices, so it is not used.")
        elif count > 1 and (track.ends or _run_together(track, devices)):
            found["device"] = devices
        elif count > 1:
            table.log.note(f"{name} names {count} sources that take turns, and all are used.")
    return found


def _run_together(track: Track, devices: pl.Series) -> bool:
    """Whether devices record the same stretch of time, though their stamps may differ."""
    order = np.argsort(track.times.seconds, kind="stable")
    names, stamps = devices.gather(order), track.times.seconds[order]
    switches = (names[1:] != names[:-1]).to_numpy()
    if not track.values.keys() & set(COUNTS):
        return bool((np.diff(stamps) == 0).any())
    return bool((np.diff(stamps)[switches] < 60).any() or switches.mean() > 0.2)


FORMAT = Format("plain table", lambda file, head: True, _read)
