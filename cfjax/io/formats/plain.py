"""The plain table: a time and any signals, a file for each signal, or a sleep diary."""

from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.io import limits
from cfjax.io.files import File
from cfjax.io.formats.names import find_roles, is_name, signal_named
from cfjax.io.formats.roles import settle_times, signal_columns, with_joined_time
from cfjax.io.formats.sleep import read_asleep, read_flags, read_intervals
from cfjax.io.log import listed
from cfjax.io.recording.epochs import find_pace
from cfjax.io.recording.recording import SIGNALS
from cfjax.io.tables import Table, Unrecognised, read_numbers, read_tables, read_times
from cfjax.io.tables.zones import with_offsets
from cfjax.io.track import COUNTS, Context, Floats, Format, Track


def _read(file: File, context: Context) -> list[Track]:
    tracks, errors = [], []
    for table in read_tables(file, context.options.style, context.log, is_name):
        try:
            tracks += read_table(table, context)
        except Unrecognised as error:
            errors.append(error)
            context.log.note(f"{table.name}: passed over, as it holds no recording.")
    if not tracks:
        raise errors[0] if errors else Unrecognised(f"{file.name}: is empty. Export it again.")
    return tracks


def read_table(table: Table, context: Context) -> list[Track]:
    if all(column.null_count() == len(column) for column in table.cells):
        raise Unrecognised(f"{table.name}: has no rows of data. Export it again.")
    table = with_joined_time(table)
    roles = find_roles(table, context)
    is_interval = settle_times(table, roles, context)
    if "kind" in roles and "value" in roles and not roles.keys() & set(SIGNALS):
        kinds = table.text(roles["kind"])
        if any(signal_named(kind) for kind in kinds.drop_nulls().unique()):
            return _long_form(table, roles, kinds, context)
    columns = signal_columns(table, roles, context, is_interval)
    if is_interval:
        times, ends = read_intervals(table, roles)
    else:
        times, ends = read_times(table, roles["time"], roles.get("date")), None
    if "offset" in roles and ends is None:
        times = with_offsets(table, roles["offset"], times)
    values = {signal: _values(table, signal, column, context) for signal, column in columns.items()}
    if "awake" in roles and "asleep" not in values:
        values["asleep"] = 1 - read_flags(table, roles["awake"])
    track = Track(table.name, times, values or {"asleep": np.ones(table.cells.height)}, ends)
    if is_interval and "asleep" in track.values:
        track = replace(track, sparse=True)
    if "off_wrist" in roles:
        track = replace(track, off_wrist=read_flags(table, roles["off_wrist"]) == 1)
    elif "worn" in roles:
        track = replace(track, off_wrist=read_flags(table, roles["worn"]) == 0)
    _check_times(table, track)
    _note_columns(table, roles, columns)
    return track.split(**labels(table, roles, track))


def _long_form(
    table: Table, roles: dict[str, str], kinds: pl.Series, context: Context
) -> list[Track]:
    """Rows of time, kind and value are read as one table for each kind."""
    tracks = []
    for kind in kinds.drop_nulls().unique(maintain_order=True):
        if (signal := signal_named(kind)) and context.signal in (None, signal):
            cells = table.cells.filter(kinds == kind).drop(roles["kind"])
            own = replace(table, cells=cells.rename({roles["value"]: signal}))
            tracks += read_table(own, context)
    return tracks


def _values(table: Table, signal: str, column: str, context: Context) -> Floats:
    if signal == "asleep":
        return read_asleep(table, column, context)
    return read_numbers(table, column, whole=signal in COUNTS)


def _check_times(table: Table, track: Track) -> None:
    stamps = track.times.seconds
    untimed = np.isnan(stamps if track.ends is None else stamps + track.ends.seconds)
    if untimed.all():
        raise Unrecognised(f"{table.name}: no row has a time. Name it with --column time=NAME.")
    if untimed.any():
        filled = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars() != "")
        lost = table.cells.filter(pl.Series(untimed)).filter(filled).height
        table.log.warn(f"{table.name}: rows without a time, left out: {{n}}.", lost)
    if track.ends is not None:
        lengths = (track.ends.seconds - stamps)[~untimed]
        if np.median(lengths) >= 86000:
            raise Unrecognised(
                f"{table.name}: its rows last a day or more. Export data by the hour or finer."
            )
        return
    sample = stamps[~untimed][:100_000]
    if not (sample[1:] > sample[:-1]).all():
        sample = np.unique(stamps[~untimed])
    is_daily = len(stamps) > 1 and not (sample[:2000] % 86400).any()
    epoch_s = 86400 if is_daily else find_pace(sample).epoch_s
    gaps = np.diff(sample)
    is_coarse = epoch_s > limits.LONGEST_EPOCH_S + 10 and len(gaps) > 1 and np.ptp(gaps) < 10
    if is_daily or (is_coarse and track.values.keys() & set(COUNTS)):
        raise Unrecognised(
            f"{table.name}: has a row every {epoch_s / 3600:.3g} hours, and the longest epoch is "
            "one hour. Export finer data, or name the time of day with --column time=NAME."
        )


def _note_columns(table: Table, roles: dict[str, str], columns: dict[str, str]) -> None:
    renamed = [f"'{column}' as {signal}" for signal, column in columns.items() if column != signal]
    if renamed:
        table.log.note(f"{table.name}: read column {', '.join(renamed)}.")
    used = {*roles.values(), *columns.values()}
    if unused := [c for c in table.columns if c not in used and table.cells[c].count()]:
        table.log.note(f"{table.name}: columns not used: {listed(unused)}.")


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
        stamps = pl.Series(track.times.seconds)
        devices = table.text(roles["device"]).fill_null("?")
        if 1 < devices.n_unique() <= 20 and (track.ends or stamps.is_duplicated().any()):
            found["device"] = devices
    return found


FORMAT = Format("plain table", lambda file, head: True, _read)
