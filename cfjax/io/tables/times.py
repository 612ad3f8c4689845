"""Columns of times: written, typed, or counted from an origin."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.recording.clock import is_zone
from cfjax.io.tables.dates import read_clock, read_dates, stated_order
from cfjax.io.tables.numbers import read_numbers
from cfjax.io.tables.table import Table, words

Rows = slice | NDArray[np.bool_] | NDArray[np.integer]

# Name, range of values, seconds in one unit, the value at 1970, and whether it counts UTC.
_COUNTS = (
    ("spreadsheet serial dates", 2e4, 8e4, 86400, 25569, False),
    ("MATLAB datenums", 6.9e5, 7.8e5, 86400, 719529, False),
    ("Unix seconds", 1e8, 5e9, 1, 0, True),
    ("Unix milliseconds", 3e11, 5e12, 1e-3, 0, True),
    ("Unix microseconds", 3e14, 5e15, 1e-6, 0, True),
    (".NET ticks", 5.9e17, 6.6e17, 1e-7, 621355968e9, False),
    ("Unix nanoseconds", 6.6e17, 5e18, 1e-9, 0, True),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d(:\d\d)?(\.\d+)?( ?[-+]\d\d:?\d\d|Z)?")
_CLOCK_START = r"(?:^|[\sT_,-])\d\d?(?::\d\d|h\d\d|\s?[aApP][mM])|T\d{4}|\s\d\d?\.\d\d(?:\.\d\d)?$"
_CLOCK_INSIDE = (
    r"^(?P<before>|.* )(?P<clock>\d\d?:\d\d[:\d]*( ?[aApP][mM])?),? "
    r"(?P<after>\d{4}|\d+[-/.]\d+[-/.]\d+)$"
)
_STAMP = r"\d[:h]\d\d|\d[-/.]\w+[-/.]\d|\d\d?\.? \p{L}+\.? \d|^(\d{8,}|\d{5,6}[.,]\d)"
_STAMP += r"|^\d([., ]\d{3}){3,}$|^\d[.,]\d+[eE]\+?(09|9|1\d)$"  # Unix times, out of a spreadsheet
_STATED_OFFSET = re.compile(r"(?i)(?:utc|gmt|\(|\[|zone\W|offset\W) ?([-+] ?\d\d?(?::?\d\d)?)\b")
_STATED_ZONE = re.compile(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+")
_FEW_CELLS = 200  # for which a loop is quicker than Polars
_CURE = "Write times as 2021-03-04 22:30, or name the right column with --column time=NAME."


@dataclass(frozen=True, eq=False)
class Times:
    """Clock readings, as a file has them.

    Attributes:
        seconds: The readings in seconds since 1970, NaN where a row has none. Shape `(rows,)`.
        offsets: Their minutes east of UTC, NaN where unmarked, or None if all are unmarked.
        zone: The zone that the file names for them.
        is_counted: Whether they are Unix times, which are UTC by custom alone.
        is_own: Whether the file gives the offsets as the wearer's own, so that 0 is a place too.
    """

    seconds: Floats
    offsets: Floats | None = None
    zone: str | None = None
    is_counted: bool = False
    is_own: bool = False

    def __getitem__(self, rows: Rows) -> "Times":
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, seconds=self.seconds[rows], offsets=offsets)

    @property
    def instants(self) -> Floats:
        """Seconds since 1970 in UTC, with unmarked readings taken for UTC."""
        if self.offsets is None:
            return self.seconds
        return self.seconds - 60 * np.nan_to_num(self.offsets)

    def as_utc(self) -> "Times":
        """The same readings, with those that are unmarked taken for UTC."""
        offsets = np.zeros(len(self.seconds)) if self.offsets is None else self.offsets
        return replace(self, offsets=np.nan_to_num(offsets))

    def at_offsets(self, offsets: Floats | float) -> "Times":
        """Read the same instants on a wearer's clock.

        Args:
            offsets: Minutes east of UTC, for all rows or for each.

        Returns:
            The readings, with those offsets as the wearer's own.
        """
        offsets = np.zeros(len(self.seconds)) + offsets
        return Times(self.instants + 60 * offsets, offsets, is_own=True)

    def later(self, seconds: Floats | float) -> "Times":
        """Move the readings along their own clock.

        Args:
            seconds: How far, for all rows or for each.

        Returns:
            The later readings.
        """
        return replace(self, seconds=self.seconds + seconds)


def read_times(table: Table, column: str, date_column: str | None = None) -> Times:
    """Interpret a column of times, whether written, typed or counted from an origin.

    Args:
        table: The table.
        column: The column of times. An offset or zone in its name holds for unmarked rows.
        date_column: The column of dates, if `column` has times of day alone.

    Returns:
        A reading for each row.

    Raises:
        InputError: If the cells are no times, or the order of day and month is open.
    """
    if order := stated_order(date_column or column):
        table = replace(table, style=replace(table.style, stated_order=order))
    if date_column is None:
        times = _stamps(table, column)
    else:
        clock, offsets = read_clocks(table, column)
        days = _stamps(table, date_column).seconds // 86400
        times = Times(days * 86400 + clock, _marked(offsets))
    return with_stated_zone(times, f"{column} {date_column or ''}")


def with_stated_zone(times: Times, text: str) -> Times:
    """`times` with the zone or offset that `text` names, for the rows that have none."""
    offset = _STATED_OFFSET.search(text)
    minutes = read_clock(f"0:00 {offset[1].replace(' ', '')}")[1] if offset else np.nan
    if not np.isnan(minutes):
        if times.is_counted:
            return times.at_offsets(minutes)
        offsets = np.full(len(times.seconds), np.nan) if times.offsets is None else times.offsets
        return replace(times, offsets=np.where(np.isnan(offsets), minutes, offsets))
    if zone := next((name for name in _STATED_ZONE.findall(text) if is_zone(name)), None):
        return replace(times, zone=times.zone or zone)
    return replace(times.as_utc(), is_counted=False) if {"utc", "gmt"} & set(words(text)) else times


def holds_times(table: Table, column: str) -> bool:
    """Whether most of a column's first cells look like dates or times."""
    if _starts_iso(table, column):
        return True
    text = replace(table, cells=table.cells[column].drop_nulls().head(50).to_frame()).text(column)
    return 2 * text.str.contains(_STAMP).sum() > text.count()


def holds_clocks(table: Table, column: str) -> bool:
    """Whether a column has times of day and no dates."""
    if _starts_iso(table, column):
        return False
    sample = _text(table, column, 1000).drop_nulls()
    clocks = sample.str.contains(r"^(\d\d?(:\d\d|h\d\d|\.\d\d$|\s?[aApP]\.?[mM])|0([.,]\d+)?$)")
    clocks &= ~sample.str.contains(_CLOCK_INSIDE)
    return 2 * clocks.sum() > len(sample)


def _starts_iso(table: Table, column: str) -> bool:
    """The usual case, told without Polars' patterns, which take a millisecond each to compile."""
    cells = [str(cell) for cell in table.cells[column].head(50).to_list()]
    return bool(cells) and all(_ISO.fullmatch(cell) and cell > "1901" for cell in cells)


def read_clocks(table: Table, column: str) -> tuple[Floats, Floats]:
    """Seconds since midnight, and offsets, from times of day or a spreadsheet's day fractions."""
    cells = table.cells[column]
    if cells.dtype == pl.String and ":" in str(cells.first()):
        clock, offsets = _each_distinct(cells, lambda texts: [read_clock(t) for t in texts], 2)
        if np.isnan(clock).sum() == cells.null_count():
            return clock, offsets
    text = _text(table, column)
    fractions = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    if fractions.null_count() == text.null_count() and fractions.is_between(0, 1).all():
        return (fractions * 86400).round().to_numpy(), np.full(len(text), np.nan)
    clock, offsets = _each_distinct(text, lambda texts: [read_clock(t) for t in texts], 2)
    table.reject(column, np.isnan(clock) & text.is_not_null().to_numpy(), "a time of day", _CURE)
    return clock, offsets


def _text(table: Table, column: str, rows: int | None = None) -> pl.Series:
    text = replace(table, cells=table.cells[:rows]).text(column)
    # A spreadsheet keeps a bare time of day on its day zero.
    return text.str.replace(r"^(1899-12-3[01]|1900-01-01)[ T]", "")


def _stamps(table: Table, column: str) -> Times:
    cells = table.cells[column]
    if isinstance(cells.dtype, pl.Datetime):
        wall = _seconds(cells.dt.replace_time_zone(None))
        zone = cells.dtype.time_zone
        if zone is None:
            return Times(wall)
        return Times(wall, np.round((wall - _seconds(cells)) / 60), zone if "/" in zone else None)
    if cells.dtype == pl.String and (times := _iso(cells) or _regular(table, cells)):
        return times
    sample = replace(table, cells=table.cells[:: max(1, len(cells) // 200)]).text(column)
    is_number = sample.str.contains(r"^-?([\d,]+(\.\d+)?([eE]\+?\d+)?|\d([. ]\d{3}){3,})$")
    is_packed = sample.str.contains(r"^(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?$")
    if 2 * is_number.sum() > sample.count() and 2 * is_packed.sum() <= sample.count():
        return _times_from_numbers(table, column)
    return _times_from_text(table, column)


def _seconds(times: pl.Series) -> Floats:
    if times.dtype == pl.Datetime("ms") and not times.has_nulls():
        return times.to_physical().to_numpy() / 1000
    return times.dt.epoch("ms").cast(pl.Float64).to_numpy() / 1000


def _iso(cells: pl.Series) -> Times | None:
    """The quick way, for a column that is ISO 8601 throughout."""
    match = _ISO.fullmatch(str(cells.head(50).drop_nulls().first()))
    if not match or (size := cells.str.len_bytes()).min() != size.max():
        return None
    layout = f"%Y-%m-%d{match[1]}%H:%M{':%S' if match[2] else ''}{'%.f' if match[3] else ''}"
    readings = cells.str.head(match.start(4)) if match[4] else cells
    times = readings.str.to_datetime(layout, time_unit="ms", strict=False, cache=False)
    if times.null_count() > cells.null_count():
        return None
    if not match[4]:
        return Times(_seconds(times))
    if cells.str.ends_with(match[4]).all() and not cells.has_nulls():
        offset = read_clock(f"0:00{match[4]}")[1]
        return (
            None if np.isnan(offset) else Times(_seconds(times), np.full(len(cells), offset, float))
        )
    runs = cells.str.slice(match.start(4)).rle().struct.unnest()
    (offsets,) = _each_distinct(
        runs["value"], lambda ends: [read_clock(f"0:00{e}")[1] for e in ends], 1
    )
    if np.isnan(offsets).sum() > runs["value"].null_count():
        return None
    return Times(_seconds(times), np.repeat(offsets, runs["len"].to_numpy()))


def _regular(table: Table, cells: pl.Series) -> Times | None:
    """The quick way, for a column that is a date in one word, a space and a clock throughout."""
    size, space = cells.str.len_bytes(), str(cells.first()).find(" ")
    if not np.isnan(read_clock(str(cells.first())[space + 1 :])[1]):
        return None
    if size.min() == size.max() and space > 0:
        dates, clocks = cells.str.head(space + 1), cells.str.slice(space + 1)
    else:
        dates, clocks = cells.str.splitn(" ", 2).struct.unnest()
    runs = dates.rle().struct.unnest()
    if not runs["value"].str.contains(r"^[0-9]+[-/.]([0-9]+|[A-Za-z]{3})[-/.][0-9]+ ?$").all():
        return None
    clock, offsets = _each_distinct(clocks, lambda texts: [read_clock(t) for t in texts], 2)
    if np.isnan(clock).sum() > clocks.null_count() or not np.isnan(offsets).all():
        return None
    (days,) = _each_distinct(runs["value"], lambda texts: read_dates(table, texts), 1)
    if np.isnan(days).sum() > runs["value"].null_count():
        return None
    seconds = np.repeat(days * 86400, runs["len"].to_numpy())
    seconds += np.nan_to_num(clock) if clocks.has_nulls() else clock
    return Times(seconds)


def _times_from_numbers(table: Table, column: str) -> Times:
    numbers = read_numbers(table, column)
    known = numbers[np.isfinite(numbers)]
    low, middle = np.quantile(known, [0.02, 0.5], method="higher") if len(known) else (0, 0)
    for name, least, most, unit, origin, is_utc in _COUNTS:
        if least <= low and middle < most:
            table.log.note(f"{table.name}: times are read as {name}.")
            seconds = np.round((numbers.clip(-1e30, 1e30) - origin) * unit, 0 if unit > 1 else 3)
            return Times(seconds, is_counted=True).as_utc() if is_utc else Times(seconds)
    raise InputError(
        f"{table.name}: column '{column}' holds numbers such as {middle:g}, which are no Unix "
        f"times, spreadsheet dates or datenums. {_CURE}"
    )


def _times_from_text(table: Table, column: str) -> Times:
    text = table.text(column).str.replace(r"^(\d{8})(\d{4}|\d{6})$", "${1}T${2}")
    if text.head(50).str.contains(_CLOCK_INSIDE).any():
        text = text.str.replace(_CLOCK_INSIDE, "${before} ${after} ${clock}")
    parts = text.to_frame("text").select(
        clock=pl.col("text")
        .str.extract(f"((?:{_CLOCK_START}).*)")
        .str.strip_chars_start(" \tT_,-"),
        date=pl.col("text").str.replace(f"(?:{_CLOCK_START}).*", ""),
    )
    (days,) = _each_distinct(parts["date"], lambda texts: read_dates(table, texts), 1)
    clock, offsets = _each_distinct(parts["clock"], lambda texts: [read_clock(t) for t in texts], 2)
    # Spreadsheets write midnight as the date alone.
    seconds = days * 86400 + np.where(parts["clock"].is_null().to_numpy(), 0, clock)
    table.reject(
        column, np.isnan(seconds) & text.is_not_null().to_numpy(), "a date and time", _CURE
    )
    zones = text.head(1000).str.extract(r"\[(\w+/[\w/+-]+)\]$").drop_nulls()
    return Times(seconds, _marked(offsets), zones[0] if len(zones) else None)


def _marked(offsets: Floats) -> Floats | None:
    return None if np.isnan(offsets).all() else offsets


def _each_distinct(
    text: pl.Series, parse: Callable[[list[str]], Sequence[float | tuple[float, ...]]], outputs: int
) -> Floats:
    """Parse each distinct string once; gives `outputs` rows as long as `text`."""
    if len(text) <= _FEW_CELLS:
        cells = text.to_list()
        known = [cell for cell in dict.fromkeys(cells) if cell is not None]
        parsed = np.array(parse(known), float).reshape(-1, outputs)
        answers = dict(zip(known, parsed, strict=True)) | {None: np.full(outputs, np.nan)}
        return np.array([answers[cell] for cell in cells]).reshape(-1, outputs).T.copy()
    # Times of day come round again, so the first rows mostly hold them all.
    distinct = text.head(10_000).drop_nulls().unique(maintain_order=True)
    coded = text.cast(pl.Enum(distinct), strict=False)
    if coded.null_count() > text.null_count():
        distinct = text.drop_nulls().unique(maintain_order=True)
        coded = text.cast(pl.Enum(distinct))
    parsed = np.array(parse(distinct.to_list()), float).reshape(-1, outputs)
    parsed = np.vstack([parsed, np.full(outputs, np.nan)])
    index = coded.to_physical().cast(pl.Int32).fill_null(len(distinct)).to_numpy()
    return np.ascontiguousarray(parsed.T).take(index, axis=1)
