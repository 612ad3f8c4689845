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


class Unusable(Unrecognised):
    """A recording that cannot be read: an error by itself, and a warning among other files."""


@dataclass(frozen=True)
class Style:
    """How files are written. None leaves a matter to their content.

    Attributes:
        day_first: Whether 03/04/2021 is in April, as the user says.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of text that is not Unicode.
        usually_day_first: A format's habit, which counts last.
        units_row: Whether a row of words below the header gives units, and is no data.
        stated_order: The order of dates, such as "day first", where the file itself says it.
    """

    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    usually_day_first: bool | None = None
    units_row: bool = True
    stated_order: str | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text, or typed ones from a frame.

    Attributes:
        name: What messages call it.
        cells: The rows of data. Without a header, columns are named 1, 2 and so on.
        style: How it is written.
        log: Where assumptions are recorded.
        first_line: The file's line of the first row, from 1, or None if it has no lines.
        separator: What parts the cells, if it was text.
        title: The lines above the header.
    """

    name: str
    cells: pl.DataFrame
    style: Style = field(default_factory=Style)
    log: Log = field(default_factory=Log)
    first_line: int | None = 1
    separator: str | None = None
    title: str = ""

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return self.cells.columns

    def named(self, name: str) -> str | None:
        """Find the column that a user means.

        Args:
            name: Its exact name, a looser match, or its number from 1.

        Returns:
            Its name as the table spells it, or None.
        """
        column = name if name in self.columns else self.find([name])
        if column is None and name.isdecimal() and 0 < int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        return column

    def find(self, names: Iterable[str]) -> str | None:
        """Find a column, whatever its case, accents, spacing and unit.

        Args:
            names: Its possible names, the best first.

        Returns:
            Its name as the table spells it, or None.
        """
        keys = {key(column): column for column in reversed(self.columns)}
        return next((keys[key(name)] for name in names if key(name) in keys), None)

    def text(self, column: str) -> pl.Series:
        """Read a column as text.

        Args:
            column: The column.

        Returns:
            Its trimmed cells, null where they are empty or hold a word such as "n/a".
        """
        cells = self.cells[column].cast(pl.String)
        if len(cells) > _MANY_CELLS and cells.head(1000).n_unique() < 50:
            distinct = cells.unique()  # of a column of labels, which mostly need no trimming
            if _trimmed(distinct).equals(distinct):
                return cells
        return _trimmed(cells)

    def only(self, rows: NDArray[np.bool_]) -> "Table":
        """Keep some rows.

        Args:
            rows: Which to keep. Shape `(rows,)`.

        Returns:
            The table with the others blanked, which keeps the line numbers true.
        """
        kept = self.cells.select(pl.when(pl.Series(rows)).then(pl.all()).name.keep())
        return replace(self, cells=kept)

    def place(self, row: int) -> str:
        """Say where a row is, for a message.

        Args:
            row: Its index among the cells.

        Returns:
            The table's name, with the line or row of the file if that is known.
        """
        if self.first_line is None:
            return self.name
        return f"{self.name}, {'line' if self.separator else 'row'} {row + self.first_line}"

    def reject(self, column: str, bad: NDArray[np.bool_], expected: str, cure: str) -> None:
        """Warn of a few bad cells, and refuse a column of them.

        Args:
            column: The column.
            bad: Which of its cells are bad. Shape `(rows,)`.
            expected: What they should be, such as "a number".
            cure: A sentence that says what to do.

        Raises:
            InputError: If more than two cells and 5% are bad, or half are.
        """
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


def same_form(name: str) -> str:
    """A name in the Unicode form that cells are read in. A Mac's file names come in another."""
    return unicodedata.normalize("NFKC", name)


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    if not letters.isascii():
        letters = "".join(c for c in letters if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", letters)


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """Reduce a column's name to what is compared.

    Args:
        name: The name.

    Returns:
        It without its case, accents, punctuation or a unit in brackets.
    """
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
