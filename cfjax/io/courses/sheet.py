"""Each row's time and condition, from the columns of a sample sheet or a long table."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.courses import Sample
from cfjax.io.courses.factors import conditions_of
from cfjax.io.courses.roles import NAMES, role_of, time_column
from cfjax.io.courses.series import trimmed
from cfjax.io.courses.times import read_time_column, unit_column
from cfjax.io.log import listed
from cfjax.io.tables import Table


class Placed(NamedTuple):
    """`rows` has a `time`, null in rows that have none, and a `condition`."""

    rows: pl.DataFrame
    unit: str | None
    columns: list[str]  # those that were read


def place_rows(
    table: Table, time: str, columns: Mapping[str, str], ignored: Collection[str | None] = ()
) -> Placed:
    times, unit = read_time_column(table, time)
    rows = pl.DataFrame({"time": times}).with_columns(pl.col("time").fill_nan(None))
    if np.isinf(times).any():
        raise InputError(f"{table.place(int(np.isinf(times).argmax()))}: the time is infinite.")
    used = {time, unit_column(table), *ignored}
    others = [column for column in table.columns if column not in used]
    conditions, factors = conditions_of(table, rows["time"], others, columns)
    return Placed(rows.with_columns(condition=conditions), unit, [time, *factors])


def _bare_name(name: str) -> str:
    """A name without what R, a file system or an aligner may have added to it."""
    name = re.sub(
        r"(?i)(\.(sorted|bam|sam|cel|txt|fastq|fq|gz))+$", "", re.split(r"[/\\]", name)[-1]
    )
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]+", "", name.casefold()))


def _matches(names: Sequence[str], entries: Sequence[str | None]) -> list[tuple[int, int]]:
    """Pairs of a name's position and an entry's. Loose matches count only where they are unique."""
    exact: dict[str | None, list[int]] = {}
    loose: dict[str, set[str]] = {}
    for row, entry in enumerate(entries):
        exact.setdefault(entry, []).append(row)
    for entry in exact.keys() - set(names):
        if entry:
            loose.setdefault(_bare_name(entry), set()).add(entry)
    pairs = []
    for position, name in enumerate(names):
        near = {name} if name in exact or not name else loose.get(_bare_name(name), set())
        if len(near) == 1:
            pairs += [(position, row) for row in exact.get(next(iter(near)), [])]
    return pairs


def count_matches(
    sheet: Table, names: Sequence[str], columns: Mapping[str, str]
) -> tuple[int, str]:
    """How many of `names` the sheet lists, and the column in which it lists most."""
    chosen = sheet.find([columns["sample"]]) if columns.get("sample") else None
    counts = {
        column: len({position for position, _ in _matches(names, trimmed(sheet, column).to_list())})
        for column in ([chosen] if chosen else sheet.columns)
    }
    best = max(counts, key=lambda column: (counts[column], role_of(column) == "sample"))
    return counts[best], best


def look_up(
    sheet: Table, names: Sequence[str], columns: Mapping[str, str], place: str
) -> tuple[list[tuple[int, Sample]], str | None]:
    """The samples among `names`, with their positions. One may serve in several conditions."""
    count, column = count_matches(sheet, names, columns)
    if count < 3:
        column = sheet.find(NAMES["sample"]) or column
        raise InputError(
            f"{sheet.name}: lists {listed(trimmed(sheet, column).drop_nulls().to_list(), 3)}, but "
            f"{place} has {listed(list(names), 4)}. Give the samples the same names in both."
        )
    time = time_column(sheet, columns)
    if time is None:
        raise InputError(
            f"{sheet.name}: has no column of times among {listed(sheet.columns)}. Call it `time`, "
            "or name it with --column time=NAME."
        )
    entries = trimmed(sheet, column).to_list()
    pairs, samples = _matches(names, entries), {}
    used = np.isin(np.arange(len(entries)), [row for _, row in pairs])
    placed = place_rows(sheet.only(used), time, columns, ignored=[column])
    for position, row in pairs:
        when, condition = placed.rows.row(row)
        if when is None:
            raise InputError(
                f"{sheet.place(row)}: {entries[row]} has no time. Fill it in, or delete the row."
            )
        sample = Sample(names[position], when, condition)
        if samples.setdefault((position, condition), sample) != sample:
            raise InputError(
                f"{sheet.place(row)}: {entries[row]} is listed again with another time. Keep one."
            )
    if len(samples) > count:
        sheet.log.warn(f"{sheet.name}: some samples are listed in several conditions, and shared.")
    is_timed = sheet.text(time).is_not_null().to_numpy()
    absent = [
        entry for row, entry in enumerate(entries) if entry and is_timed[row] and not used[row]
    ]
    if absent:
        sheet.log.warn(f"{sheet.name}: lists samples that {place} lacks: {listed(absent)}.")
    sheet.log.note(f"Samples are described by {listed(placed.columns)} in {sheet.name}.")
    return [(position, sample) for (position, _), sample in samples.items()], placed.unit
