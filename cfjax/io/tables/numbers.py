"""Numbers with either decimal mark, grouped thousands, or a unit."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.io.tables.table import Table

_UNIT = r"(?i)\s*(bpm|lux|lx|steps?|counts?|mg/dl|mmol/l|g|° ?[cf]|/min)$"
_OTHER = {".": ",", ",": "."}


def read_numbers(table: Table, column: str, *, whole: bool = False) -> NDArray[np.float64]:
    """Interpret a column of numbers.

    Args:
        table: The table.
        column: The column.
        whole: Whether it holds counts, in which 1,234 is 1234.

    Returns:
        The numbers, NaN where a cell is empty. Shape `(rows,)`.

    Raises:
        InputError: If more than a few cells are no numbers, or the decimal mark is open.
    """
    cells = table.cells[column]
    if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
        return cells.cast(pl.Float64).to_numpy()
    if cells.dtype == pl.String and table.style.decimal != ",":
        is_padded = str(cells.first()).startswith(" ")  # as in "1, 2, 3"
        numbers = (cells.str.strip_chars() if is_padded else cells).cast(pl.Float64, strict=False)
        is_plain = numbers.null_count() == cells.null_count()
        if is_plain and (table.separator in (",", None) or not _holds(cells, ".")):
            return numbers.to_numpy()
    text = table.text(column).str.replace(_UNIT, "").str.replace_all(r"[\s'\u2019]", "")
    text = text.str.replace("\u2212", "-", literal=True)
    mark = _decimal_mark(table, column, text, whole)
    grouped = text.str.contains(
        rf"^[-+]?\d{{1,3}}([{_OTHER[mark]}]\d{{2,3}})*[{_OTHER[mark]}]\d{{3}}\b"
    )
    ungrouped = text.str.replace_all(_OTHER[mark], "", literal=True)
    plain = text.str.replace_all(_OTHER[mark], "?", literal=True)
    numbers = ungrouped.zip_with(grouped.fill_null(False), plain).str.replace(",", ".")
    numbers = numbers.cast(pl.Float64, strict=False)
    bad = (numbers.is_null() & text.is_not_null()).to_numpy()
    table.reject(column, bad, "a number", "Correct it, or name another column with --column.")
    return numbers.to_numpy()


def _holds(text: pl.Series, mark: str) -> bool:
    return bool(text.str.contains(mark, literal=True).any())


def _decimal_mark(table: Table, column: str, text: pl.Series, whole: bool) -> str:
    if mark := table.style.decimal or _evident_mark(text):
        return mark
    marks = [mark for mark in ".," if _holds(text, mark)]
    if not marks or (marks == ["."] and table.separator in (",", None)):
        return "."
    # Every mark has three digits after it, as in 1,234: the other columns may settle it.
    others = [name for name in table.columns if table.cells[name].dtype == pl.String]
    evident = {_evident_mark(table.text(name)) for name in others} - {None}
    if len(evident) == 1:
        return evident.pop() or "."
    marked = text.str.contains("[.,]")
    if whole and not marked.all():
        return _OTHER[marks[0]]
    if marked.all() and not whole and len(text) > 20:  # a fixed three places
        return marks[0]
    row = marked.arg_true()[0]
    raise InputError(
        f"{table.place(row)}: the mark in {text[row]} (column '{column}') could be a decimal mark "
        "or group thousands, and no row settles it. Pass --decimal . or --decimal ,"
    )


def _evident_mark(text: pl.Series) -> str | None:
    """The mark of the most cells in which it cannot be grouping thousands."""
    votes = {}
    for mark, other in _OTHER.items():
        decimal = (
            rf"^[-+]?(\d*[{mark}](\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)|(0?|\d{{4,}})[{mark}]\d+"
            rf"|\d{{1,3}}([{other}]\d{{3}})+[{mark}]\d+|\d{{1,3}}([{other}]\d{{3}}){{2,}})$"
        )
        votes[mark] = text.str.contains(decimal).sum()
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
