"""The names of series, and their values."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.io.courses.grid import NUMBER
from cfjax.io.log import Log, listed
from cfjax.io.tables import Table, read_numbers
from cfjax.io.tables.table import MISSING_WORDS

# The tallies that HTSeq and STAR add, and a spreadsheet's totals.
_TALLY = r"^(__[a-z_]+|N_(unmapped|multimapping|noFeature|ambiguous)|(?i:total|sum|grand total))$"
_UNDETECTED = r"(?i)^\s*(undet(ermined|ected)?\.?|no c[tq])\s*$"
_SPREADSHEET_DATE = r"(?i)^(\d\d?-(mar|sep|dec|oct|nov|feb|apr)(-\d+)?|\d{4}-\d\d-\d\d.*)$"


def trimmed(table: Table, column: str) -> pl.Series:
    """Names as they stand. Unlike in `Table.text`, the gene nan and the treatment none survive."""
    text = table.cells[column].cast(pl.String).str.normalize("NFKC")
    text = text.str.strip_chars_end("\0").str.strip_chars()  # fixed-width exports pad with NUL
    return text.set((text == "").fill_null(False), None)


def is_numeric(table: Table, column: str) -> bool:
    """Whether a column starts with numbers, or most of its first filled cells are numbers."""
    cells = table.cells[column].drop_nulls().head(200)
    if cells.dtype.is_numeric():
        return len(cells) > 0
    text = [cell.strip(" \"'") for cell in cells.cast(pl.String).to_list()]
    if len(text) > 2 and all(re.fullmatch(NUMBER, cell) for cell in text[:3]):
        return True
    text = [cell for cell in text if cell.lower() not in MISSING_WORDS]
    text = [cell for cell in text if not re.match(_UNDETECTED, cell)]
    return 2 * sum(re.fullmatch(NUMBER, cell) is not None for cell in text) > len(text)


def find_tallies(names: pl.Series, log: Log) -> NDArray[np.bool_]:
    is_tally = names.str.contains(_TALLY).fill_null(False).to_numpy()
    if is_tally.any():
        tallies = names.filter(is_tally).unique(maintain_order=True).to_list()
        log.note(f"Tallies are no series: {listed(tallies)}.")
    return is_tally


def counts_rows(table: Table, column: str) -> bool:
    """Whether a column is 0, 1, 2, ... or 1, 2, 3, ..., as R and pandas write it."""
    numbers = table.cells[column].drop_nulls().cast(pl.String).cast(pl.Int64, strict=False)
    if len(numbers) < 2 or numbers.null_count():
        return False
    return numbers[0] in (0, 1) and bool((numbers.diff()[1:] == 1).all())


def read_values(table: Table, columns: Sequence[str]) -> NDArray[np.float64]:
    values = np.empty((table.cells.height, len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = read_numbers(_without_undetected(table, column), column)
    return values


def _without_undetected(table: Table, column: str) -> Table:
    cells = table.cells[column]
    if cells.dtype != pl.String or not (absent := cells.str.contains(_UNDETECTED)).any():
        return table
    table.log.warn(
        f"{table.name}: wells in which nothing was detected are missing, and not zero: {{n}}.",
        int(absent.sum()),
    )
    return replace(table, cells=cells.set(absent.fill_null(False), None).to_frame())


def unique_series(names: pl.Series, place: str, log: Log) -> pl.Series:
    """Repeats stay apart, as Actb and Actb (2), since they may be different probes."""
    if count := names.null_count():
        log.warn(f"{place}: series with no name are called 'unnamed': {count:,}.")
    dates = names.filter(names.str.contains(_SPREADSHEET_DATE)).to_list()
    if dates:
        log.warn(f"{place}: a spreadsheet seems to have made dates of names: {listed(dates, 4)}.")
    repeats = names.filter(~names.is_first_distinct()).drop_nulls().unique(maintain_order=True)
    if len(repeats):
        log.warn(
            f"{place}: some names repeat ({listed(repeats.to_list(), 4)}). Each is scored by "
            f"itself, and the later ones are numbered, as in '{repeats[0]} (2)'."
        )
    frame = names.fill_null("unnamed").to_frame("series")
    name = pl.col("series")
    while frame["series"].is_duplicated().any():
        number = name.cum_count().over("series")
        numbered = pl.format("{} ({})", name, number)
        frame = frame.select(pl.when(number == 1).then(name).otherwise(numbered).alias("series"))
    return frame["series"]


def numbered(keys: pl.DataFrame) -> tuple[pl.DataFrame, NDArray[np.intp]]:
    """The distinct rows, in order of appearance, and which of them each row is."""
    distinct = keys.unique(maintain_order=True)
    joined = keys.join(
        distinct.with_row_index("number"), keys.columns, nulls_equal=True, maintain_order="left"
    )
    return distinct, joined["number"].to_numpy().astype(np.intp)


def occurrences(keys: pl.DataFrame) -> NDArray[np.intp]:
    """For each row, how many like it came before."""
    groups = numbered(keys)[1]
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    counts = np.empty_like(groups)
    counts[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return counts
