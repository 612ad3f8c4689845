"""Samples that exports keep in JSON, or as lists inside the cells of a table."""

import json
from typing import Any

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.files import File
from cfjax.io.formats.device import damaged, text_of
from cfjax.io.tables import Table
from cfjax.io.track import Context, Floats


def json_of(file: File, context: Context) -> Any:
    text = text_of(file, context)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(file, "is not JSON") from error


def table_of(name: str, records: Any, context: Context, fields: set[str] | None = None) -> Table:
    """A JSON list of objects as a table of text, in which lists and objects stay JSON."""
    records = [r for r in records if isinstance(r, dict)] if isinstance(records, list) else []
    names = {name for record in records for name in record if fields is None or name in fields}

    def cell(value: Any) -> str | None:
        text = value if value is None or isinstance(value, str) else json.dumps(value)
        return text and text.encode(errors="replace").decode()

    columns = [pl.Series(n, [cell(r.get(n)) for r in records], pl.String) for n in sorted(names)]
    return Table(name, pl.DataFrame(columns), context.options.style, context.log, first_line=None)


def lists_in(table: Table, column: str, digits: bool = False) -> tuple[Floats, np.ndarray]:
    """The numbers of a column of lists, one after another, and how many each row has.

    With `digits`, a cell is a string with one digit for each sample. A word is a missing sample.
    """
    cells = table.cells[column].cast(pl.String).str
    if (cells.len_bytes() if digits else cells.count_matches("[,;]")).sum() > limits.LISTED_SAMPLES:
        raise InputError(
            f"{table.name}: lists more than the limit of {limits.LISTED_SAMPLES:,} samples. "
            "Export a shorter span."
        )
    text = table.text(column)
    if digits:
        bad = ~text.str.contains(r"^\d+$").fill_null(True)
        cure = "A spreadsheet turns such cells into numbers: give the file as it was exported."
        table.reject(column, bad.to_numpy(), "a string of digits", cure)
        lists = text.set(bad, None).str.extract_all(r"\d")
    else:
        bad = (text.str.count_matches(r"\[") != text.str.count_matches(r"\]")).fill_null(False)
        table.reject(column, bad.to_numpy(), "a whole list", "Give the file as it was exported.")
        inside = text.set(bad, None).str.replace(r"^[^\[]*\[([^\]]*)\].*$", "$1")
        inside = inside.str.replace_all(r"[\s\"']", "").str.replace_all(";", ",")
        lists = inside.set((inside == "").fill_null(False), None).str.split(",")
    counts = lists.list.len().fill_null(0).to_numpy().astype(np.intp)
    items = lists.filter(counts > 0).explode() if counts.any() else pl.Series([], dtype=pl.String)
    return items.cast(pl.Float64, strict=False).to_numpy(), counts


def places_in_lists(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sample of `lists_in`, its row and its place in that row's list."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
