"""Each row's time and condition, from the columns of a sample sheet or a long table."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.courses import ONLY_CONDITION, Sample
from cfjax.io.courses.roles import NAMES, find_role, named, role_of
from cfjax.io.courses.times import read_time_column
from cfjax.io.log import listed
from cfjax.io.tables import Table, key


class Placed(NamedTuple):
    """`rows` has a `time`, null in rows that have none, and a `condition`."""

    rows: pl.DataFrame
    unit: str | None
    columns: list[str]  # those that were read


def trimmed(table: Table, column: str) -> pl.Series:
    """Names as they stand. Unlike in `Table.text`, the gene nan and the treatment none survive."""
    text = table.cells[column].cast(pl.String).str.normalize("NFKC").str.strip_chars()
    return text.set((text == "").fill_null(False), None)


def place_rows(
    table: Table, time: str, columns: Mapping[str, str], ignored: Collection[str | None] = ()
) -> Placed:
    times, unit = read_time_column(table, time)
    rows = pl.DataFrame({"time": times}).with_columns(pl.col("time").fill_nan(None))
    if np.isinf(times).any():
        raise InputError(f"{table.place(int(np.isinf(times).argmax()))}: the time is infinite.")

    def splits(column: str) -> bool:
        """Whether a column sorts the rows into several whole time courses."""
        groups = rows.with_columns(group=trimmed(table, column)).drop_nulls().group_by("group")
        counts = groups.agg(pl.col("time").n_unique())["time"]
        return (counts >= 3).sum() > 1

    others = [column for column in table.columns if column != time and column not in ignored]
    if "condition" in columns:
        names = columns["condition"]
        parts = [names] if names in table.columns else filter(None, names.split("+"))
        factors = [named(table, "condition", part) for part in parts]
    else:
        known = [c for c in (table.find([name]) for name in NAMES["condition"]) if c in others]
        explicit = [c for c in known[:1] if c and key(c) in ("condition", "cond")]
        factors = explicit or [column for column in known if column and splits(column)]
    conditions = _combined(table, factors, rows["time"])
    rows = rows.with_columns(condition=conditions)
    if "condition" not in columns:
        replicate = find_role(table, "replicate", columns)
        for column in others:
            is_free = column not in (*factors, replicate) and role_of(column) != "replicate"
            text = trimmed(table, column)
            if is_free and 1 < text.n_unique() <= 12 and splits(column):
                within = rows.with_columns(text=text).drop_nulls().group_by("condition", "time")
                if (within.agg(pl.col("text").n_unique())["text"] > 1).any():
                    table.log.warn(
                        f"{table.name}: samples that differ in '{column}' were taken for "
                        f"replicates. To keep them apart, pass --column "
                        f"condition={'+'.join([*factors, column])}."
                    )
    return Placed(rows, unit, [time, *factors])


def _combined(table: Table, factors: Sequence[str], times: pl.Series) -> pl.Series:
    combined = None
    for column in factors:
        text = trimmed(table, column)
        for row in (text.is_null() & times.is_not_null()).arg_true().head(1):
            raise InputError(
                f"{table.place(row)}: has no '{column}'. Fill it in, or delete the row."
            )
        if combined is None:
            combined = text
        elif pl.DataFrame({"a": combined, "b": text}).n_unique() > combined.n_unique():
            combined = combined + "_" + text
    if combined is None:
        return pl.repeat(ONLY_CONDITION, len(times), eager=True)
    spellings: dict[str, str] = {}
    found = combined.drop_nulls().unique(maintain_order=True).to_list()
    usual = [spellings.setdefault(name.casefold(), name) for name in found]
    if usual != found:
        table.log.note("Conditions that differ only in capitals are one.")
    return combined.replace(found, usual)


def _loose(name: str) -> str:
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
            loose.setdefault(_loose(entry), set()).add(entry)
    pairs = []
    for position, name in enumerate(names):
        near = {name} if name in exact or not name else loose.get(_loose(name), set())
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
    time = find_role(sheet, "time", columns)
    if time is None:
        raise InputError(
            f"{sheet.name}: has no column of times among {listed(sheet.columns)}. Call it `time`, "
            "or name it with --column time=NAME."
        )
    entries = trimmed(sheet, column).to_list()
    placed = place_rows(sheet, time, columns, ignored=[column])
    pairs, samples = _matches(names, entries), {}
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
    used, times = {row for _, row in pairs}, placed.rows["time"]
    absent = [
        e for row, e in enumerate(entries) if e and row not in used and times[row] is not None
    ]
    if absent:
        sheet.log.warn(f"{sheet.name}: lists samples that {place} lacks: {listed(absent)}.")
    sheet.log.note(f"Samples are described by {listed(placed.columns)} in {sheet.name}.")
    return [(position, sample) for (position, _), sample in samples.items()], placed.unit
