"""A table with a row for each series and a column for each sample."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.courses import ONLY_CONDITION, Courses, Sample
from cfjax.io.courses.grid import Grid
from cfjax.io.courses.names import parse_names
from cfjax.io.courses.roles import find_role, names_cycles, role_of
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
from cfjax.io.courses.sheet import look_up
from cfjax.io.log import listed
from cfjax.io.tables import Table, key

# Numbers that describe a gene, so that leaving them out needs no warning.
_DESCRIBES = re.compile(
    r"(id|length|start|end|stop|width|strand|chr|chrom|chromosome|entrez|index|gc|mean|avg|average"
    r"|sd|std|se|sem|median|padj|fdr|pval|pvalue|qvalue|foldchange|logfc|stat|^unnamed\d*|^x?)$"
)


def read_wide(grid: Grid, sheet: Table | None, columns: Mapping[str, str]) -> Courses | None:
    """None if, without a sheet, the headers name no times."""
    table, log = grid.table, grid.table.log
    chosen = find_role(table, "series", columns) if columns.get("series") else None
    headers = [column for column in table.columns if column != chosen]
    labels = [grid.labels[column] for column in headers]
    if sheet is None:
        parsed, unit = parse_names(labels, table.name, log)
        found = list(parsed.items())
    else:
        found, unit = look_up(sheet, labels, columns, table.name)
    if not found:
        return None
    used, samples = [headers[position] for position, _ in found], [sample for _, sample in found]
    others = [column for column in table.columns if column not in used]
    others = [column for column in others if table.cells[column].null_count() < table.cells.height]
    identifier = chosen or _identifier(grid, others)
    others = [column for column in others if column != identifier]
    numeric = [column for column in others if is_numeric(table, column)]
    strays = [c for c in numeric if not _DESCRIBES.search(key(grid.labels[c]))]
    strays += [c for c in numeric if not grid.labels[c] and c != table.columns[0]]
    if strays:
        cause = f"are not in {sheet.name}" if sheet else "name no time"
        log.warn(f"{table.name}: columns that {cause} were not scored: {listed(strays)}.")

    values = read_values(table, used)
    if identifier is None:
        log.warn(f"{table.name}: no column names the series, so they are numbered from 1.")
        names = pl.int_range(1, len(values) + 1, eager=True).cast(pl.String)
    else:
        log.note(f"Series are named by column '{identifier}'.")
        names = trimmed(table, identifier)
    has_values = np.asarray(~np.isnan(values).all(axis=1))
    is_tally = find_tallies(names, log)
    # Words alone below the last value are a footer.
    is_body = np.logical_or.accumulate(has_values[::-1])[::-1]
    is_body |= table.cells[used[0]].is_not_null().to_numpy()
    keep = ~is_tally & (has_values | (is_body & names.is_not_null().to_numpy()))
    described = [c for c in others if grid.labels[c] and c not in strays]
    annotations = pl.DataFrame([trimmed(table, column).filter(keep) for column in described])
    names, values = names.filter(keep), values if keep.all() else values[keep]

    factor = find_role(table, "condition", columns if sheet is None else {})
    if factor in annotations.columns and (
        (sheet is None and "condition" in columns) or _tells_apart(names, annotations[factor])
    ):
        names, samples, values = _unstacked(names, annotations[factor], samples, values, table)
        annotations = pl.DataFrame()
    series = unique_series(names, table.name, log)
    cycles = all(names_cycles(sample.condition) for sample in samples) and sheet is None
    return Courses(
        table.name, "series by samples", series, annotations, samples, values, unit, cycles
    )


def _identifier(grid: Grid, others: list[str]) -> str | None:
    """The first column whose cells mostly differ, unless it only counts the rows."""
    table = grid.table

    def merit(column: str) -> tuple[bool, ...]:
        label, cells = grid.labels[column], table.cells[column].drop_nulls()
        is_index = role_of(label) != "series" and counts_rows(table, column)
        is_name = role_of(label) == "series" or column == table.columns[0]
        is_name = is_name or not is_numeric(table, column)
        varies = 2 * cells.n_unique() > len(cells) or role_of(label) == "series"
        return not is_index and is_name, varies, is_name

    return max((column for column in others if merit(column)[-1]), key=merit, default=None)


def _tells_apart(names: pl.Series, conditions: pl.Series) -> bool:
    pairs = pl.DataFrame({"name": names, "condition": conditions})
    return names.n_unique() < 0.75 * pairs.n_unique()


def _unstacked(
    names: pl.Series, conditions: pl.Series, samples: list[Sample], values: np.ndarray, table: Table
) -> tuple[pl.Series, list[Sample], np.ndarray]:
    """From one row for each series and condition, to one for each series."""
    if conditions.null_count():
        raise InputError(f"{table.name}: some rows have no '{conditions.name}'. Fill it in.")
    rows = pl.DataFrame({"name": names, "condition": conditions})
    rows = rows.with_columns(repeat=occurrences(rows))
    series, row = numbered(rows.select("name", "repeat"))
    kinds, block = numbered(rows.select("condition"))
    wide = np.full((len(series), len(kinds), len(samples)), np.nan)
    wide[row, block] = values
    samples = [
        s._replace(condition=kind if s.condition == ONLY_CONDITION else f"{kind}_{s.condition}")
        for kind in kinds["condition"]
        for s in samples
    ]
    return series["name"], samples, wide.reshape(len(series), -1)
