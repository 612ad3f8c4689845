"""Samples that exports keep in JSON, or as lists inside the cells of a table."""

import json
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.files import File
from cfjax.io.formats.device import damaged, text_of
from cfjax.io.tables import Table
from cfjax.io.track import Context


def json_of(file: File, context: Context) -> object:
    """Parse a whole file.

    Args:
        file: The file.
        context: Gives the user's encoding, if any.

    Returns:
        Its JSON value.

    Raises:
        InputError: If it is not JSON.
    """
    text = text_of(file, context)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(file, "is not JSON") from error


def table_of(name: str, records: object, context: Context, fields: set[str] | None = None) -> Table:
    """Turn a JSON list of objects into a table of text.

    Args:
        name: What messages call the table.
        records: The list. Anything else gives an empty table.
        context: The options and the log.
        fields: The fields to keep, or None for all.

    Returns:
        The table, in which lists and objects stay JSON.
    """
    records = [r for r in records if isinstance(r, dict)] if isinstance(records, list) else []
    names = {name for record in records for name in record if fields is None or name in fields}

    def cell(value: object) -> str | None:
        text = value if value is None or isinstance(value, str) else json.dumps(value)
        return text and text.encode(errors="replace").decode()

    columns = [pl.Series(n, [cell(r.get(n)) for r in records], pl.String) for n in sorted(names)]
    return Table(name, pl.DataFrame(columns), context.options.style, context.log, first_line=None)


def fields_in(table: Table, column: str, *fields: str) -> Table:
    """The table with a column for each of the `fields` of the JSON objects in a `column`."""
    objects = table.cells[column].cast(pl.String)
    found = {field: objects.str.json_path_match(f"$.{field}") for field in fields}
    return replace(table, cells=table.cells.with_columns(**found))


def lists_in(table: Table, column: str, digits: bool = False) -> tuple[Floats, np.ndarray]:
    """Read a column whose cells are lists of samples.

    Args:
        table: The table.
        column: The column. A word in a list is a missing sample.
        digits: Whether a cell is a string with one digit for each sample.

    Returns:
        All samples, one after another, and how many each row has.

    Raises:
        InputError: If the lists are broken or too long.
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
