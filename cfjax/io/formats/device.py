"""What the readers of devices' files share."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.plain.reader import read_table
from cfjax.io.tables import Table, Times, Unrecognised, decode, key, read_times, split_text
from cfjax.io.tables.dates import stated_order
from cfjax.io.track import Context, Floats, Track


def text_of(file: File, context: Context) -> str:
    return decode(file.content(), context.options.encoding)


def line_with(head: str, pattern: str) -> int | None:
    """The first of a file's top lines that `pattern` is found in, whatever title is above it."""
    lines, search = head[:10_000].split("\n", 40)[:40], re.compile(pattern, re.IGNORECASE).search
    return next((i for i, line in enumerate(lines) if search(line)), None)


def header_with(head: str, *names: str) -> int | None:
    """The first of a file's top lines that has columns of all these names, however spelled."""
    wanted = set(map(key, names))
    return next((line for line, keys in _headers(head) if wanted <= keys), None)


@lru_cache(maxsize=1)  # every format asks about the same file in turn
def _headers(head: str) -> list[tuple[int, set[str]]]:
    lines = [] if re.match(r"\s*[\[{<]", head) else head[:20_000].split("\n", 12)[:12]
    return [
        (number, set(map(key, re.split(r"[,;\t|]", line)[:200])))
        for number, line in enumerate(lines)
        if not re.search(r"\d:\d\d|^\W*\d", line)
    ]


def table_with(file: File, context: Context, *names: str, text: str | None = None) -> Table:
    """The table whose header has these columns. One with no rows is an empty part of an export."""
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
    """The column with the first of these names that the table has."""
    if column := table.find(names):
        return column
    raise InputError(f"{table.name}: has no column '{names[0]}'. Give the file as it was exported.")


def times_in(table: Table, *names: str, date: str | None = None) -> Times:
    """The times of the column with one of these names, with a warning of rows that have none."""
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
    return InputError(
        f"{file.name}: is damaged or cut short, and {cause}. "
        "Download it again, or take it out of the folder."
    )


def sleep_track(source: str, starts: Times, ends: Times, *, asleep: Floats | None = None) -> Track:
    """Stages of sleep; or, without `asleep`, whole sleeps, which yield to an export's stages."""
    values = {"asleep": np.ones(len(starts.seconds)) if asleep is None else asleep}
    track = Track(source, starts, values, ends, sparse=True, is_fallback=asleep is None)
    return track[ends.instants != starts.instants]


def scores_in(table: Table, column: str, meanings: Mapping[str, float]) -> Floats:
    """What each cell means, by a maker's codes or words. An unknown one is never guessed."""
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
    """The table `skip` lines down. `day_first` is the format's habit, for when no row shows it."""
    style = replace(context.options.style, usually_day_first=day_first)
    style = replace(style, stated_order=stated_order("\n".join(text[:5000].split("\n")[:skip])))
    content = text.encode(errors="replace")
    return split_text(file.name, content, style, context.log, skip=skip, has_header=has_header)


def as_plain(table: Table, roles: Mapping[str, str | None], context: Context) -> list[Track]:
    """Read the columns in `roles`, and those that the user named, as a plain table."""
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
    """Its clock is set once, and light that is 0 throughout means that it has no sensor.

    `scale` names its measure of activity, since each maker counts in a way of its own.
    """
    values = dict(track.values)
    if "light" in values and not (values["light"] > 0).any():
        context.log.note(f"{track.source}: light is never above 0, so it is left out.")
        del values["light"]
    return replace(track, values=values, clock="fixed", scale=scale)


def counted_from(
    file: File, start: str, epoch_s: float, rows: int, context: Context, order: str | None = None
) -> Times:
    """The times of rows that have no stamps, from the start that a header gives in that `order`."""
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
