"""Tables whose rows have a time or a sample: a row for each value, or a column for each series."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.courses import Courses, Sample
from cfjax.io.courses.grid import Grid
from cfjax.io.courses.names import REPLICATE, count_timed, parse_names
from cfjax.io.courses.roles import (
    NAMES,
    find_role,
    holds_cycles,
    names_cycles,
    role_of,
    time_column,
)
from cfjax.io.courses.series import (
    counts_rows,
    find_tallies,
    is_numeric,
    numbered,
    occurrences,
    read_values,
    trimmed,
    unique_series,
)
from cfjax.io.courses.sheet import count_matches, look_up, place_rows
from cfjax.io.log import listed
from cfjax.io.tables import Table, key

_MOST_CELLS = 10**8
_ALSO_GENES = ("t", "tp", "hr", "min", "ct")


def sample_column(table: Table, sheet: Table | None, columns: Mapping[str, str]) -> str | None:
    """The column that names samples, by its header or else by what it holds."""
    if sheet is None and "sample" in columns:
        return find_role(table, "sample", columns)
    candidates = dict.fromkeys(filter(None, [table.find(NAMES["sample"]), *table.columns[:4]]))
    for column in candidates:
        names = trimmed(table, column).drop_nulls().unique(maintain_order=True).to_list()
        is_named = role_of(column) == "sample"
        if not is_named and (len(names) > 2000 or role_of(column) or is_numeric(table, column)):
            continue
        found = count_timed(names) if sheet is None else count_matches(sheet, names, columns)[0]
        if (is_named and sheet is None) or (found >= 3 and (is_named or 2 * found > len(names))):
            return column
    return None


def read_long(grid: Grid, sheet: Table | None, columns: Mapping[str, str]) -> Courses | None:
    """None if the rows have neither times nor samples."""
    table = grid.table
    time = time_column(table, columns) if sheet is None else None
    sample = sample_column(table, sheet, columns)
    if time is None and sample is None:
        return None
    if time and sample and "time" not in columns and key(time) in _ALSO_GENES:
        names = trimmed(table, sample).drop_nulls().unique().to_list()
        time = None if count_timed(names) else time
    value, series = (find_role(table, role, columns) for role in ("value", "series"))
    replicate = find_role(table, "replicate", columns if sheet is None else {})
    factors = columns.get("condition", "").split("+")
    free = [
        column
        for column in table.columns[counts_rows(table, table.columns[0]) :]
        if column not in (time, sample, series, replicate, *factors)
        and role_of(column) not in ("condition", "replicate")
    ]
    measured = [value] if value else _measured(table, free)
    if not measured:
        raise InputError(
            f"{table.name}: has no column of values among {listed(table.columns)}. If it is the "
            "sample sheet, pass it with --samples, and name the table of values first."
        )
    if series is None and "series" not in columns:
        series = _unlabelled_series(table, free, measured)
        measured = [column for column in measured if column != series]
    if series and (tallies := find_tallies(trimmed(table, series), table.log)).any():
        table = table.only(~tallies)
    cycles = all(names_cycles(column) for column in measured)
    values = read_values(table, measured)

    if time is not None:
        ignored = {sample, series, *measured, *_annotation_columns(table, series, free)}
        rows, unit, _ = place_rows(table, time, columns, ignored)
        rows = rows.with_row_index("row")
        for row in np.flatnonzero(rows["time"].is_null().to_numpy() & ~np.isnan(values).all(1)):
            raise InputError(f"{table.place(int(row))}: has a value but no time. Fill it in.")
        rows = rows.drop_nulls("time")
    else:
        assert sample is not None
        rows, unit = _by_sample(table, sample, sheet, columns)
    picks = rows["row"].to_numpy()
    stems = _stems(grid, measured, series, rows)
    # Rows that say which sample they are may repeat only if a name does.
    tag = sample or replicate
    tags = trimmed(table, tag)[picks] if tag else pl.lit(None, pl.String)
    rows = rows.select("time", "condition").with_columns(tag=tags)
    if series is None and len(set(stems)) == len(stems):
        samples = [Sample(name or "", t, condition) for t, condition, name in rows.iter_rows()]
        names = unique_series(pl.Series(stems), table.name, table.log)
        matrix = np.ascontiguousarray(values[picks].T)
        return Courses(
            table.name, "samples by series", names, pl.DataFrame(), samples, matrix, unit, cycles
        )
    names = trimmed(table, series)[picks] if series else None
    records = pl.concat(
        rows.with_columns(
            series=pl.lit(stem) if names is None else names,
            column=pl.lit(position),
            value=values[picks, position],
        )
        for position, stem in enumerate(stems)
    )
    if series:
        table.log.note(f"Series are named by column '{series}', with values in {listed(measured)}.")
    if cycles and sample and records.drop("value").is_duplicated().any():
        table.log.note("Wells with the same sample and target are technical, and were averaged.")
        wells = records.group_by(pl.exclude("value"), maintain_order=True)
        records = wells.agg(pl.col("value").fill_nan(None).mean().fill_null(np.nan))
    return replace(_pivoted(table, records, unit, tagged=sample is not None), cycles=cycles)


def _measured(table: Table, free: list[str]) -> list[str]:
    """The columns of numbers. A qPCR export has many, of which the plain Ct is the measurement."""
    numeric = [column for column in free if is_numeric(table, column)]
    cycles = [column for column in numeric if holds_cycles(table, column)]
    plain = [column for column in cycles if key(column) in ("ct", "cq", "cp", "c\u0442")]
    return plain[:1] or cycles or numeric


def _unlabelled_series(table: Table, free: list[str], measured: list[str]) -> str | None:
    """A column of names that each fill three or more rows. Else genes would pass for replicates."""
    if len(measured) == 1:
        candidates = sorted(
            set(free) - {*measured}, key=lambda c: (is_numeric(table, c), free.index(c))
        )
    else:
        candidates = [column for column in free[:4] if key(column) in ("id", "name", "entrez")]
    return next(
        (c for c in candidates if 3 * table.cells[c].n_unique() <= table.cells.height), None
    )


def _annotation_columns(table: Table, series: str | None, free: list[str]) -> list[str]:
    """The columns that never vary within a series, such as a gene's symbol."""
    if series is None:
        return []
    count = table.cells[series].n_unique()
    others = [column for column in free if column != series]
    return [column for column in others if table.cells.select(series, column).n_unique() == count]


def _by_sample(
    table: Table, column: str, sheet: Table | None, columns: Mapping[str, str]
) -> tuple[pl.DataFrame, str | None]:
    cells = trimmed(table, column)
    names = cells.drop_nulls().unique(maintain_order=True).to_list()
    if sheet is None:
        parsed, unit = parse_names(names, table.name, table.log)
        found = list(parsed.values())
    else:
        pairs, unit = look_up(sheet, names, columns, table.name)
        found = [sample for _, sample in pairs]
    if not found:
        raise no_times(table, names)
    if strays := sorted(set(names) - {sample.name for sample in found}):
        table.log.warn(f"{table.name}: samples with no time were not scored: {listed(strays)}.")
    known = pl.DataFrame(
        found, {"name": pl.String, "time": pl.Float64, "condition": pl.String}, orient="row"
    )
    rows = cells.to_frame("name").with_row_index("row").join(known, "name", maintain_order="left")
    factor = find_role(table, "condition", columns) if sheet is None else None
    if factor and known["condition"].n_unique() == 1:
        rows = rows.with_columns(condition=trimmed(table, factor)[rows["row"]].fill_null("unnamed"))
    return rows, unit


def no_times(table: Table, names: list[str]) -> InputError:
    return InputError(
        f"{table.name}: three or more times cannot be read from {listed(names, 5)}. Give a sheet "
        "of sample, time and condition with --samples, or use names such as WT_ZT04_rep1. For a "
        "long table, name its column of times with --column time=NAME."
    )


def _stems(grid: Grid, measured: list[str], series: str | None, rows: pl.DataFrame) -> list[str]:
    """The series of each column of values. Columns that share one are its replicates."""
    labels = [grid.labels[column] for column in measured]
    stems = [REPLICATE.sub("", label).strip("_-. ") for label in labels]
    if series is not None or not rows.select("time", "condition").is_duplicated().any():
        stems = _without_counts(stems, grid.table, has_series=series is not None)
        for position in range(1, len(labels)):  # a merged header cell reaches to the right
            if not labels[position]:
                stems[position] = stems[position - 1]
    elif stems == labels:
        return measured
    if series is not None and len(set(stems)) > 1:
        raise InputError(
            f"{grid.table.name}: any of {listed(measured)} could hold the values. Name one with "
            "--column value=NAME."
        )
    if len(set(stems)) == len(stems):
        return measured
    grid.table.log.note(f"Columns of replicates: {listed(measured)}.")
    return [stem or PurePath(grid.table.name).stem for stem in stems]


def _without_counts(names: list[str], table: Table, has_series: bool) -> list[str]:
    """Per2_1 and Per2_2 are replicates. IL-6 and IL-8 are not, and nor need IL-1 and IL-2 be."""
    joint = r"[-_. ]?" if has_series else r"[-_. ]|(?<=^[A-Za-z])|^"
    matches = [re.fullmatch(rf"(.*?)({joint})(\d\d?)", name) for name in names]
    counts: dict[str, list[int]] = {}
    for match in filter(None, matches):
        counts.setdefault(match[1], []).append(int(match[3]))
    if not all(matches) or any(sorted(c) != [*range(1, len(c) + 1)] for c in counts.values()):
        return names
    is_hyphened = any(match and match[2] == "-" for match in matches)
    if is_hyphened and not has_series and len(counts) == 1:
        table.log.warn(
            f"{table.name}: {listed(names, 4)} were taken for series. If they are replicates of "
            "one, end their names with rep1, rep2 and so on."
        )
        return names
    return [match[1] if match and len(match[1] + match[2]) > 1 else "" for match in matches]


def _pivoted(table: Table, records: pl.DataFrame, unit: str | None, tagged: bool) -> Courses:
    repeat = occurrences(records.select("series", "condition", "time", "tag", "column"))
    repeat[records["tag"].is_null().to_numpy()] = 0
    if not tagged and np.count_nonzero(repeat) > 0.25 * len(records):
        table.log.warn(
            f"{table.name}: many rows share their series, condition, time and replicate. If "
            "another column tells them apart, name it with --column condition=NAME."
        )
    records = records.with_columns(repeat=repeat)
    slot = occurrences(records.select("series", "repeat", "condition", "time"))
    records = records.with_columns(slot=slot)
    series, row = numbered(records.select("series", "repeat"))
    slots, column = numbered(records.select("condition", "time", "slot"))
    if len(series) * len(slots) > max(_MOST_CELLS, 4 * len(records)):
        raise InputError(
            f"{table.name}: its {len(series):,} series have {slots['time'].n_unique():,} different "
            "times between them. Round the times to those of the design."
        )
    values = np.full((len(series), len(slots)), np.nan)
    values[row, column] = records["value"].to_numpy()
    samples = [Sample("", time, condition) for condition, time, _ in slots.iter_rows()]
    names = unique_series(series["series"], table.name, table.log)
    return Courses(table.name, "long", names, pl.DataFrame(), samples, values, unit)
