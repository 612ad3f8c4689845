"""What the readers of devices' files share."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.plain.reader import read_table
from cfjax.io.tables import Table, Times, Unrecognised, decode, key, read_times, split_text
from cfjax.io.tables.dates import stated_order
from cfjax.io.track import Context, Track


def text_of(file: File, context: Context) -> str:
    """Decode a whole file.

    Args:
        file: The file.
        context: Gives the user's encoding, if any.

    Returns:
        Its text, with plain line ends.
    """
    return decode(file.content(), context.options.encoding)


def line_with(head: str, pattern: str) -> int | None:
    """Find a line among the top 40, whatever title is above it.

    Args:
        head: The start of a file.
        pattern: What to search each line for, in any letter case.

    Returns:
        The number of the first such line, from 0, or None.
    """
    lines, search = head[:10_000].split("\n", 40)[:40], re.compile(pattern, re.IGNORECASE).search
    return next((i for i, line in enumerate(lines) if search(line)), None)


def header_with(head: str, *names: str) -> int | None:
    """Find a header among a file's top lines.

    Args:
        head: The start of the file.
        *names: Columns that it must have, however they are spelled.

    Returns:
        The number of its line, from 0, or None.
    """
    wanted = set(map(key, names))
    return next((line for line, keys in headers(head) if wanted.issubset(keys)), None)


@lru_cache(maxsize=1)  # every format asks about the same file in turn
def headers(head: str) -> list[tuple[int, list[str]]]:
    """The top lines that could be a header: their numbers, and their names as `key` spells them."""
    lines = [] if re.match(r"\s*[\[{<]", head) else head[:20_000].split("\n", 12)[:12]
    return [
        (number, list(map(key, re.split(r"[,;\t|]", line)[:200])))
        for number, line in enumerate(lines)
        if not re.search(r"\d:\d\d|^\W*\d", line)
    ]


def table_with(file: File, context: Context, *names: str, text: str | None = None) -> Table:
    """Read the table whose header has certain columns.

    Args:
        file: The file.
        context: The options and the log.
        *names: The columns.
        text: The file's text, if it has been decoded or mended already.

    Returns:
        The table, with its cells as text.

    Raises:
        Unrecognised: If it has no rows, as an empty part of an export has not.
    """
    text = text_of(file, context) if text is None else text
    line = header_with(text[:20_000], *names) or 0
    wanted, style = set(map(key, names)), replace(context.options.style, units_row=False)
    table = split_text(
        file.name,
        text.encode(errors="replace"),
        style,
        context.log,
        lambda n: key(n) in wanted,
        line,
    )
    if not any(column.count() for column in table.cells):
        raise Unrecognised(f"{file.name}: has no rows of data. Export it again.")
    return table


def column_of(table: Table, *names: str) -> str:
    """Find a column that a format must have.

    Args:
        table: The table.
        *names: Its possible names, the best first.

    Returns:
        Its name as the table spells it.

    Raises:
        InputError: If there is none.
    """
    if column := table.find(names):
        return column
    raise InputError(f"{table.name}: has no column '{names[0]}'. Give the file as it was exported.")


def times_in(table: Table, *names: str, date: str | None = None) -> Times:
    """Read a column of times, with a warning of rows that have none.

    Args:
        table: The table.
        *names: The column's possible names, the best first.
        date: The column of dates, if these are times of day.

    Returns:
        A reading for each row.

    Raises:
        InputError: If the column is missing or holds no times.
    """
    column = column_of(table, *names)
    times = read_times(table, column, date and column_of(table, date))
    if (untimed := table.cells[column].is_null()).any():
        filled = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars() != "")
        lost = table.cells.filter(untimed).filter(filled).height
        table.log.warn(f"{table.name}: rows without a time, left out: {{n}}.", lost)
    return times


def in_utc(times: Times) -> Times:
    """The instants alone, of stamps whose offsets are not the wearer's."""
    return times if times.offsets is None else Times(times.instants).as_utc()


def damaged(file: File, cause: str) -> InputError:
    """The error to raise for a file of ours that cannot be read. `cause` ends its sentence."""
    return InputError(
        f"{file.name}: is damaged or cut short, and {cause}. "
        "Download it again, or take it out of the folder."
    )


def sleep_track(source: str, starts: Times, ends: Times, *, asleep: Floats | None = None) -> Track:
    """Make a track of sleeps or of their stages.

    Args:
        source: What the file is listed as.
        starts: When each row starts.
        ends: When it ends. Rows of no length are left out.
        asleep: 1 or 0 for each stage. Without it, rows are whole sleeps, which yield to stages.

    Returns:
        The track.
    """
    values = {"asleep": np.ones(len(starts.seconds)) if asleep is None else asleep}
    track = Track(source, starts, values, ends, sparse=True, is_fallback=asleep is None)
    if asleep is None:
        track = replace(track, stands_for_sleep="the start and end of each sleep, with no stages")
    return track[ends.instants != starts.instants]


def scores_in(table: Table, column: str, meanings: Mapping[str, float]) -> Floats:
    """Interpret a maker's codes or words. An unknown one is never guessed.

    Args:
        table: The table.
        column: The column of codes.
        meanings: The value of each code, as `key` spells it.

    Returns:
        The values, NaN where a cell is empty or unknown. Shape `(rows,)`.

    Raises:
        InputError: If more than a few are unknown.
    """
    text = table.text(column).str.replace(r"[.,]0+$", "")
    known = {word: meanings.get(key(word)) for word in text.drop_nulls().unique()}
    unknown = text.is_in([word for word, meaning in known.items() if meaning is None])
    cure = "Give the file as it was exported."
    table.reject(column, unknown.fill_null(False).to_numpy(), "a known stage or state", cure)
    return text.replace_strict(known, default=None, return_dtype=pl.Float64).to_numpy()


def table_in(
    file: File,
    text: str,
    context: Context,
    skip: int = 0,
    day_first: bool | None = None,
    has_header: bool = True,
) -> Table:
    """Read the table at a known line.

    Args:
        file: The file, which names the table.
        text: Its text.
        context: The options and the log.
        skip: The lines above the table.
        day_first: The format's habit, for when no row shows the order of its dates.
        has_header: Whether the table starts with names.

    Returns:
        The table, with its cells as text.

    Raises:
        InputError: If its rows do not fit its columns.
    """
    style = replace(context.options.style, usually_day_first=day_first)
    style = replace(style, stated_order=stated_order("\n".join(text[:5000].split("\n")[:skip])))
    content = text.encode(errors="replace")
    return split_text(file.name, content, style, context.log, skip=skip, has_header=has_header)


def as_plain(table: Table, roles: Mapping[str, str | None], context: Context) -> list[Track]:
    """Read chosen columns, and those that the user named, as a plain table.

    Args:
        table: The table.
        roles: The column for each role, such as "time" or "steps", or None.
        context: The options and the log.

    Returns:
        A track for each person and device.

    Raises:
        InputError: If a column does not hold what its role needs.
    """
    chosen = {role: table.cells[column] for role, column in roles.items() if column}
    for role, name in context.options.columns.items():
        if not name:
            chosen.pop(role, None)
            context.named_roles.add(role)
        elif column := table.find([name]):
            chosen[role] = table.cells[column]
            context.named_roles.add(role)
    unnamed = {"other": "other"} if "other" in chosen else {}  # no name stands for that role
    options = replace(context.options, columns=unnamed, asleep_values=())
    own = replace(context, options=options, among_others=False)
    return read_table(replace(table, cells=pl.DataFrame(chosen)), own)


def from_actigraph(track: Track, context: Context, scale: str) -> Track:
    """Mark a track as an actigraph's, whose clock is set once.

    Args:
        track: The track. Light that is 0 throughout is left out, as there was no sensor.
        context: The options and the log.
        scale: Names its measure of activity, since each maker counts in a way of its own.

    Returns:
        The marked track.
    """
    values = dict(track.values)
    if "light" in values and not (values["light"] > 0).any():
        context.log.note(f"{track.source}: light is never above 0, so it is left out.")
        del values["light"]
    return replace(track, values=values, clock="fixed", scale=scale)


def counted_from(
    file: File, start: str, epoch_s: float, rows: int, context: Context, order: str | None = None
) -> Times:
    """Give times to rows that have no stamps.

    Args:
        file: The file.
        start: The first row's time, as the header writes it.
        epoch_s: The seconds from one row to the next.
        rows: How many there are.
        context: The options and the log.
        order: The order of the date, such as "day first", if the header states it.

    Returns:
        A reading for each row.

    Raises:
        InputError: If there is no start or no row.
    """
    style = replace(context.options.style, stated_order=order)
    table = Table(file.name, pl.DataFrame({"start": [start]}), style, context.log)
    (first,) = read_times(table, "start").seconds
    if np.isnan(first) or not rows:
        lack = "start time in its header" if rows else "samples"
        raise InputError(f"{file.name}: has no {lack}. Export it again.")
    return Times(first + epoch_s * np.arange(rows))


def without_spacing(file: File, lines: pl.Series, context: Context) -> pl.Series:
    """Lines that each stand for an epoch. An empty one among them keeps its place in time."""
    filled = (lines != "").arg_true()
    lines = lines[filled[0] : filled[-1] + 1] if len(filled) else lines[:0]
    if len(filled) > 2 and (filled.diff().drop_nulls() == 2).all():  # double spacing
        return lines.filter(lines != "")
    context.log.warn(
        f"{file.name}: empty rows, each read as a missing epoch: {{n}}. If they are no epochs, "
        "delete them, since the rows have no times of their own.",
        len(lines) - len(filled),
    )
    return lines
