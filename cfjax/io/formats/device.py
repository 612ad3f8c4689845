"""What the readers of devices' files share."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.plain import read_table
from cfjax.io.tables import Table, Times, decode, read_times, split_text
from cfjax.io.track import Context, Track


def text_of(file: File, context: Context) -> str:
    return decode(file.content(), context.options.encoding)


def line_with(head: str, pattern: str) -> int | None:
    """The first of a file's top lines that `pattern` is found in, whatever title is above it."""
    lines = head[:10_000].split("\n")[:40]
    return next(
        (i for i, line in enumerate(lines) if re.search(pattern, line, re.IGNORECASE)), None
    )


def table_in(
    file: File, text: str, context: Context, skip: int = 0, day_first: bool | None = None
) -> Table:
    """The table `skip` lines down. `day_first` is the format's habit, for when no row shows it."""
    style = replace(context.options.style, usually_day_first=day_first)
    return split_text(file.name, text.encode(errors="replace"), style, context.log, skip=skip)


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
    own = replace(context, options=replace(context.options, columns=unnamed, asleep_values=()))
    return read_table(replace(table, cells=pl.DataFrame(chosen)), own)


def from_actigraph(track: Track, context: Context) -> Track:
    """Its clock is set once, and light that is 0 throughout means that it has no sensor."""
    values = dict(track.values)
    if "light" in values and not (values["light"] > 0).any():
        context.log.note(f"{track.source}: light is never above 0, so it is left out.")
        del values["light"]
    return replace(track, values=values, clock="fixed")


def counted_from(
    file: File, start: str, epoch_s: float, rows: int, context: Context, day_first: bool | None
) -> Times:
    """The times of rows that have no stamps, from the start that a header gives."""
    style = replace(context.options.style, day_first=day_first)
    if day_first is None:
        style = context.options.style
    table = Table(file.name, pl.DataFrame({"start": [start]}), style, context.log)
    (first,) = read_times(table, "start").seconds
    if np.isnan(first) or not rows:
        lack = "start time in its header" if rows else "samples"
        raise InputError(f"{file.name}: has no {lack}. Export it again.")
    return Times(first + epoch_s * np.arange(rows))
