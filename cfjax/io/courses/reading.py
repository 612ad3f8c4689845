"""From a table in any of the usual layouts, and perhaps a sample sheet, to `Courses`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cfjax.errors import InputError
from cfjax.io.courses.courses import Courses
from cfjax.io.courses.geo import described
from cfjax.io.courses.grid import Grid, read_grids
from cfjax.io.courses.long import no_times, read_long
from cfjax.io.courses.names import count_timed
from cfjax.io.courses.roles import check_roles, time_column
from cfjax.io.courses.series import is_numeric
from cfjax.io.courses.sheet import count_matches
from cfjax.io.courses.wide import read_wide
from cfjax.io.log import Log, listed
from cfjax.io.tables import Style, Table
from cfjax.io.tables.frames import TableSource

_FEWEST_BESIDE_REPLICATES, _FEWEST_ALONE = 5, 200  # series, to tell a failure from true zeros
_FAILED_SHARE = 0.05


def read_courses(
    source: TableSource,
    samples: TableSource | None,
    columns: Mapping[str, str],
    style: Style,
    log: Log,
) -> Courses:
    """Read a table of series, and give each of its samples a time and a condition.

    Args:
        source: The table, as a path or a data frame.
        samples: A sample sheet, as a path or a data frame. Without one, the names are read.
        columns: The column for a role: series, value, sample, time, condition or replicate.
        style: The decimal mark and the encoding, where the user gave them.
        log: Takes the notes and the warnings.

    Returns:
        The series, with their values as the table has them.

    Raises:
        AmbiguousSamples: If the names can be read in two ways.
        InputError: If the table cannot be read with certainty, or no condition has three times.
    """
    check_roles(columns)
    if style.decimal not in (None, ".", ","):
        raise InputError(f"--decimal {style.decimal}: no such mark. Use a point or a comma.")
    grids = read_grids(source, style, log, "data frame")
    sheets = grids if samples is None else read_grids(samples, style, log, "sample sheet")
    grid, sheet = _table_and_sheet(grids, sheets, columns, required=samples is not None)
    if others := [g.table.name for g in grids if g is not grid and g.table.name != _name(sheet)]:
        log.warn(f"Only {grid.table.name} was read. To score {listed(others)}, save each alone.")
    grid, sheet = described(grid, sheet)
    table, labels = grid.table, list(grid.labels.values())
    readers = (
        (read_wide, read_long) if _looks_wide(grid, sheet, columns) else (read_long, read_wide)
    )
    courses = readers[0](grid, sheet, columns) or readers[1](grid, sheet, columns)
    if courses is None:
        raise no_times(table, labels[1:])
    if np.isnan(courses.values).all():
        raise InputError(f"{table.name}: holds no values. Export it again.")
    if not np.nan_to_num(courses.values).any():
        raise InputError(
            f"{table.name}: every value is 0. Check the export, or give another table."
        )
    courses = _without_failed_samples(courses, log)
    _check_lengths(courses, log)
    return courses


def _name(table: Table | None) -> str | None:
    return None if table is None else table.name


def _has_times(table: Table, columns: Mapping[str, str]) -> bool:
    return bool(table.find([columns.get("time", "")]) or time_column(table, {}))


def _table_and_sheet(
    grids: list[Grid], sheets: list[Grid], columns: Mapping[str, str], required: bool
) -> tuple[Grid, Table | None]:
    """A workbook may hold its own sample sheet. Failing that, its largest sheet is the table."""
    timed = [g.table for g in sheets if _has_times(g.table, columns)]
    by_size = sorted(grids, key=lambda grid: -grid.table.cells.height * grid.table.cells.width)
    for grid in by_size:
        for sheet in (table for table in timed if table.name != grid.table.name):
            if count_matches(sheet, list(grid.labels.values()), columns)[0] >= 3:
                return grid, sheet
    return by_size[0], (timed[0] if timed else sheets[0].table) if required else None


def _looks_wide(grid: Grid, sheet: Table | None, columns: Mapping[str, str]) -> bool:
    """Whether to try the headers as samples first. Genes such as D1 and T4 read as times too."""
    labels = list(grid.labels.values())
    if sheet is not None:
        return count_matches(sheet, labels, columns)[0] >= 3
    if any(columns.get(role) for role in ("time", "value", "sample")):
        return False
    time = time_column(grid.table, {})
    if time and time in grid.table.columns[:4] and is_numeric(grid.table, time):
        return False
    return 4 * count_timed(labels) > len(labels)


def _without_failed_samples(courses: Courses, log: Log) -> Courses:
    """A sample has failed if it is 0 in nearly all the series that its replicates show."""
    values = courses.values
    shown, zeros = np.sum((values != 0) & ~np.isnan(values), axis=0), np.sum(values == 0, axis=0)
    failed = np.zeros(len(shown), bool)
    for row in (row for design in courses.designs.values() for row in design.columns):
        own = row[row >= 0]
        usual, fewest = shown[own].max(), _FEWEST_BESIDE_REPLICATES
        # With no sound replicate, other times judge. Log ratios are all 0 at their baseline.
        if usual < _FAILED_SHARE * np.median(shown) and not (values < 0).any():
            usual, fewest = np.median(shown), _FEWEST_ALONE
        is_blank = (shown[own] < _FAILED_SHARE * usual) & (2 * zeros[own] > usual)
        failed[own] = is_blank & (usual >= fewest)
    if not failed.any():
        return courses
    samples = list(zip(courses.samples, failed, strict=True))
    names = [s.name or f"{s.condition} at time {s.time:g}" for s, is_lost in samples if is_lost]
    log.warn(
        f"{courses.name}: samples that are 0 in nearly every series seem to have failed, and are "
        f"left out: {listed(names)}."
    )
    kept = [sample for sample, is_lost in samples if not is_lost]
    return replace(courses, samples=kept, values=values[:, ~failed])


def _check_lengths(courses: Courses, log: Log) -> None:
    short = [name for name, design in courses.designs.items() if len(design.times) < 3]
    if len(short) == len(courses.designs):
        raise InputError(
            f"{courses.name}: no condition ({listed(short, 4)}) has the three times that the "
            "filter needs. If the samples were misread, describe them with --samples or --column."
        )
    if short:
        log.warn(
            f"{courses.name}: conditions with fewer than three times cannot be scored: "
            f"{listed(short)}. To use a shared baseline, list its samples under each condition in "
            "a sample sheet."
        )
