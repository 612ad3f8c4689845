"""A table whose cells have not been interpreted yet."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.io.log import Log

# Words for an empty cell, among them Actiware's German "kZ" and Dutch "n.v.t.".
MISSING_WORDS = (
    *("", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "nan", "nat"),
    *("<na>", "null", "none", "nil", "missing", "#n/a", "#nv", "kz", "k.a.", "n.v.t.", "\\n"),
)
_MANY_CELLS = 10_000


class Unrecognised(InputError):
    """A file of another kind: an error if the user named it, and passed over in a folder."""


@dataclass(frozen=True)
class Style:
    """What the user said of how files are written. None leaves it to their content."""

    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    usually_day_first: bool | None = None  # a format's habit, which counts last
    units_row: bool = True  # whether a row of words below the header gives units, and is no data
    stated_order: str | None = None  # of dates, where the file itself says it


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text, or typed ones from a frame. Without a header they are named 1, 2, ..."""

    name: str
    cells: pl.DataFrame
    style: Style = field(default_factory=Style)
    log: Log = field(default_factory=Log)
    first_line: int | None = 1
    separator: str | None = None
    title: str = ""  # the lines above the header

    @property
    def columns(self) -> list[str]:
        return self.cells.columns

    def named(self, name: str) -> str | None:
        """The column that a user means: by its exact name, by a looser match, or by its number."""
        column = name if name in self.columns else self.find([name])
        if column is None and name.isdecimal() and 0 < int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        return column

    def find(self, names: Iterable[str]) -> str | None:
        """The column with the first of `names`, whatever its case, accents, spacing and unit."""
        keys = {key(column): column for column in reversed(self.columns)}
        return next((keys[key(name)] for name in names if key(name) in keys), None)

    def text(self, column: str) -> pl.Series:
        """Trimmed cells, null where they are empty."""
        cells = self.cells[column].cast(pl.String)
        if len(cells) > _MANY_CELLS and cells.head(1000).n_unique() < 50:
            distinct = cells.unique()  # of a column of labels, which mostly need no trimming
            if _trimmed(distinct).equals(distinct):
                return cells
        return _trimmed(cells)

    def only(self, rows: NDArray[np.bool_]) -> "Table":
        """The other rows are blanked, which keeps the line numbers true."""
        kept = self.cells.select(pl.when(pl.Series(rows)).then(pl.all()).name.keep())
        return replace(self, cells=kept)

    def place(self, row: int) -> str:
        if self.first_line is None:
            return self.name
        return f"{self.name}, {'line' if self.separator else 'row'} {row + self.first_line}"

    def reject(self, column: str, bad: NDArray[np.bool_], expected: str, cure: str) -> None:
        """Warn of a few cells that are not what is `expected`, and refuse a column of them."""
        count = int(bad.sum())
        if not count:
            return
        row, text = int(bad.argmax()), self.text(column)
        fault = f"{self.place(row)}: '{str(text[row])[:60]}' in column '{column}' is not {expected}"
        filled = len(text) - text.null_count()
        if count > max(2, 0.05 * filled) or 2 * count >= filled:
            raise InputError(f"{fault} (cells like it: {count:,} of {filled:,}). {cure}")
        self.log.warn(f"{fault}. Cells like it, left out: {count:,}.")


def _trimmed(text: pl.Series) -> pl.Series:
    if text.str.len_bytes().sum() != text.str.len_chars().sum():
        text = text.str.normalize("NFKC")
    text = text.str.strip_chars().str.strip_chars("\"'")
    is_missing = text.str.to_lowercase().is_in(MISSING_WORDS)
    return text.set(is_missing.fill_null(False), None) if is_missing.any() else text


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    if not letters.isascii():
        letters = "".join(c for c in letters if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", letters)


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """A column's name without its case, accents, punctuation or a unit in brackets."""
    return "".join(words(re.sub(r"[(\uff08].*?[)\uff09]|\[.*?\]", "", name)) or words(name))


def unique_names(names: Iterable[str]) -> list[str]:
    """Names fit for a frame: an empty one becomes its position, and a repeat is numbered."""
    unique: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        # Polars takes "*" and "^...$" for patterns.
        name = " ".join(name.split()).strip("\"'^*") or str(position)
        while name in unique:
            name = f"{name} ({position})"
        unique[name] = None
    return list(unique)
