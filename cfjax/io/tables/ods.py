"""The sheets of an OpenDocument spreadsheet. fastexcel can loop for ever on a damaged one."""

import io
import re
import zipfile
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cfjax.io import limits

if TYPE_CHECKING:
    from lxml.etree import _Element

Runs = list[tuple[int, int, str]]  # a first column, how many there are, and their text


class TooWide(Exception):
    """The sheets reach over more cells than the limit."""


def read_ods(content: bytes) -> dict[str, pl.DataFrame]:
    """Each sheet's cells as text. Raises `SyntaxError` for damaged XML, and `TooWide`."""
    from lxml import etree

    sheets, rows, position, spent = {}, [], 0, 0
    with zipfile.ZipFile(io.BytesIO(content)) as book, book.open("content.xml") as part:
        tags = ("{*}table-row", "{*}table")
        for _, element in etree.iterparse(part, tag=tags, resolve_entities=False):
            if element.tag.endswith("-row"):
                repeats = _repeats(element, "rows")
                if runs := _runs(element):
                    rows.append((position, repeats, runs))
                position += repeats
            elif rows:
                height = rows[-1][0] + rows[-1][1]
                width = max(runs[-1][0] + runs[-1][1] for _, _, runs in rows)
                if (spent := spent + height * width) > limits.SHEET_CELLS or width > 2**14:
                    raise TooWide
                sheets[_attributes(element).get("name", "")] = _frame(rows, height, width)
            if not element.tag.endswith("-row"):
                rows, position = [], 0
            element.clear()
    return sheets


def _attributes(element: "_Element") -> dict[str, str]:
    return {str(name).rpartition("}")[2]: str(value) for name, value in element.attrib.items()}


def _repeats(element: "_Element", what: str) -> int:
    return max(int(_attributes(element).get(f"number-{what}-repeated", 1)), 1)


def _runs(row: "_Element") -> Runs:
    runs, column = [], 0
    for cell in row.iterchildren("{*}table-cell", "{*}covered-table-cell"):
        repeats = _repeats(cell, "columns")
        if text := _text(cell):
            runs.append((column, repeats, text))
        column += repeats
    return runs


def _text(cell: "_Element") -> str:
    """The cell's value where it has one, since what it shows depends on the language."""
    own = _attributes(cell)
    if clock := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", own.get("time-value", "")):
        return f"{int(clock[1]) % 24:02}:{int(clock[2]):02}:{float(clock[3]):02.0f}"
    for name in ("date-value", "value", "boolean-value", "string-value"):
        if name in own:
            return own[name]
    return " ".join("".join(map(str, line.itertext())) for line in cell.iterchildren("{*}p"))


def _frame(rows: list[tuple[int, int, Runs]], height: int, width: int) -> pl.DataFrame:
    distinct: list[list[str | None]] = [[None] * width for _ in range(len(rows) + 1)]
    index = np.full(height, len(rows))
    for number, (position, repeats, runs) in enumerate(rows):
        index[position : position + repeats] = number
        for column, count, text in runs:
            distinct[number][column : column + count] = [text] * count
    schema = {f"c{column}": pl.String for column in range(width)}
    return pl.DataFrame(distinct, schema, orient="row")[index]
