"""The cells and the header of a table of series.

The cells are split as any table's are. The header is found here, since it may be numbers, repeat,
lack its first cell, or take several rows.
"""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import polars as pl

from cfjax.errors import InputError
from cfjax.io.courses.roles import role_of
from cfjax.io.files import File, find_files
from cfjax.io.log import Log, listed
from cfjax.io.tables import Style, Table, Unrecognised, decode, from_frame, read_tables
from cfjax.io.tables.frames import TableSource, is_frame
from cfjax.io.tables.layout import find_separator, refuse_spill, split_cells, split_line, table_text
from cfjax.io.tables.table import MISSING_WORDS, unique_names
from cfjax.io.tables.workbook import read_sheets

NUMBER = r"[-+\u2212]?[.,]?\d[\d.,'\u2019 \u00a0\u202f]*(?:[eE][-+]?\d+)?"
_SAMPLE_LINES = 400
_REMARK = re.compile(r'^"?(!|#[ #]|sep=)')  # GEO's preamble, comments, and Excel's hint

Rows = Sequence[Sequence[str]]


class Grid(NamedTuple):
    """`labels` holds each column's header as it was written, which may be empty or a repeat."""

    table: Table
    labels: dict[str, str]
    preamble: Rows = ()  # the lines above the table


def read_grids(source: TableSource, style: Style, log: Log, frame_name: str) -> list[Grid]:
    """The table of a file or a data frame, or those of a workbook's sheets."""
    if is_frame(source):
        return [_from_frame(source, style, log, frame_name)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is no table. Give a path or a data frame.")
    with ExitStack() as stack:
        files = find_files(source, stack)
        if len(files) != 1:
            held = listed([file.name for file in files]) or "no file"
            raise InputError(f"{source}: holds {held}. Name the one file that has the table.")
        file = files[0]
        if file.head.startswith(b"PAR1"):
            return [_from_frame(read_tables(file, style, log)[0].cells, style, log, file.name)]
        if file.head.startswith(b"PK"):
            return _from_workbook(file, style, log)
        return [_from_text(file.name, table_text(file, style), style, log)]


def _from_frame(frame: Any, style: Style, log: Log, name: str) -> Grid:
    if getattr(getattr(frame, "columns", None), "nlevels", 1) > 1:
        levels = [[str(level or ""), *map(str, frame.columns.get_level_values(i))]
                  for i, level in enumerate(frame.columns.names)]  # fmt: skip
        frame = frame.set_axis(_joined(levels)[1:], axis=1)
    table = from_frame(frame, style, log, name)
    # Undo the numbering of repeated names, since repeats are replicates.
    labels = {c: c.removesuffix(f" ({i})") for i, c in enumerate(table.columns, 1)}
    return Grid(Table(name, table.cells, style, log, first_line=None), labels)


def _from_workbook(file: File, style: Style, log: Log) -> list[Grid]:
    grids, sheets = [], read_sheets(file)
    for sheet, cells in sheets.items():
        name = f"{file.name} [{sheet}]" if len(sheets) > 1 else file.name
        rows = [[(cell or "").strip() for cell in row] for row in cells.head(_SAMPLE_LINES).rows()]
        if header := _header(rows):
            # A workbook's numbers come with a decimal point, whatever its language.
            grids.append(_grid(name, cells[header[1] :], *header, ",", style, log))
    if not grids:
        raise _no_table(file.name)
    return grids


def _from_text(name: str, text: bytes, style: Style, log: Log) -> Grid:
    lines = decode(b"\n".join(text[: 2**25].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]), "utf-8")
    separator = (
        find_separator([li for li in lines.split("\n") if not _REMARK.match(li)][:60]) or " "
    )
    if separator == " ":
        text = re.sub(rb'("[^"\n]*")|[ \t]+', lambda m: m[1] or b" ", text)
        text = re.sub(rb"(?m)^ | (?=\r?$)", b"", text)
    rows = [split_line(line.strip(" "), separator) for line in lines.split("\n")]
    header = _header(rows)
    if header is None:
        raise _no_table(name)
    labels, first = header
    cells = split_cells(name, text, first, separator, len(labels))
    grid = _grid(name, cells[:, :-1], labels, first, separator, style, log)
    is_remark = cells[:, 0].str.contains(_REMARK.pattern).fill_null(False)
    refuse_spill(grid.table, cells[:, -1].set(is_remark, None))
    if cells[:, -2].null_count() and labels[-1]:
        _warn_of_short_rows(grid.table, text.split(b"\n")[first:], separator)
    return grid._replace(preamble=rows[:first])


def _warn_of_short_rows(table: Table, lines: list[bytes], separator: str) -> None:
    mark, width = separator.encode(), table.cells.width
    short = [row for row, line in enumerate(lines) if 0 < line.count(mark) < width - 1]
    if short:
        table.log.warn(
            f"{table.place(short[0])}: has fewer cells than the header, so its last columns are "
            f"taken as missing. Check that no cell was lost. Rows like it: {len(short):,}."
        )


def _no_table(name: str) -> InputError:
    return Unrecognised(f"{name}: holds no table with a header and rows below it. Export it again.")


def _grid(
    name: str,
    cells: pl.DataFrame,
    labels: list[str],
    first: int,
    separator: str,
    style: Style,
    log: Log,
) -> Grid:
    labels = [*labels, *[""] * (cells.width - len(labels))]
    cells.columns = unique_names(labels)
    lead = pl.col(cells.columns[0])
    is_remark = lead.str.contains(r"^(!|#[ #])")
    if all(labels[:2]):
        is_remark |= (lead == labels[0]) & (pl.col(cells.columns[1]) == labels[1])
    table = Table(name, cells, style, log, first + 1, separator)
    if (remarks := cells.select(is_remark.fill_null(False)).to_series().to_numpy()).any():
        table = table.only(~remarks)
    return Grid(table, dict(zip(cells.columns, labels, strict=True)))


def _numbers(row: Sequence[str]) -> int:
    return sum(re.fullmatch(NUMBER, cell) is not None for cell in row[:200])


def _header(rows: Rows) -> tuple[list[str], int] | None:
    """The columns' labels and the first row of data."""
    filled = {
        index: sum(map(bool, row))
        for index, row in enumerate(rows)
        if sum(map(bool, row)) > 1 and not _REMARK.match(row[0])
    }
    if len(filled) < 2:
        return None
    usual = Counter(list(filled.values())[::-1]).most_common(1)[0][0]
    full = [index for index, count in filled.items() if count > 0.6 * usual]
    # Rows of words may be a title; the first with numbers ends the search.
    end = next((i for i, index in enumerate(full) if i and _numbers(rows[index])), 5)
    top = max(full[: min(end, 20)], key=lambda i: sum(role_of(c) is not None for c in rows[i]))
    body = [rows[index] for index in filled if index > top]
    if not body:
        return None
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in body)
    named_rows = sum(bool(row[margin]) for row in body) > 0.6 * len(body)

    def is_level(index: int) -> bool:
        """Whether a row is a further line of the header, such as one of conditions or of times."""
        if index not in filled and not (index >= 0 and any(rows[index][margin + 1 :])):
            return False
        lead = rows[index][margin]
        if not lead:
            return named_rows and not all(c.lower() in MISSING_WORDS for c in rows[index])
        role = role_of(lead) if len(lead) > 2 and filled[index] > 2 else None
        return role in ("time", "condition", "replicate") or (role == "series" and index > top)

    first, last = top, top
    while top - first < 3 and is_level(first - 1):
        first -= 1
    while last - top < 3 and last + 1 < len(rows) and is_level(last + 1):
        last += 1
    labels = _joined([row[margin:] for row in rows[first : last + 1]])
    labels = [*[""] * margin, labels[0].lstrip("# "), *labels[1:]]
    width = Counter(len(row) for row in body).most_common(1)[0][0]
    if width == len(labels) + 1 and any(row[-1] for row in body if len(row) == width):
        labels.insert(0, "")  # R gives its column of row names no header
    return labels + [""] * (width - len(labels)), last + 1


def _joined(levels: Rows) -> list[str]:
    """One label a column from several rows, whose merged cells reach to the right."""
    if len(levels) == 1:
        return list(levels[0])
    width = max(map(len, levels))
    parts: list[list[str]] = [[] for _ in range(width)]
    for level in levels:
        role, held = role_of(level[0]), ""
        for column in range(1, width):
            cell = level[column] if column < len(level) else ""
            held = cell or held
            is_bare = held and _numbers([held])
            prefix = {"time": "time", "replicate": "rep"}.get(role or "", "") if is_bare else ""
            if held and (cell or level is not levels[-1] or role != "series"):
                parts[column].append(prefix + held)
    return ["series", *("_".join(part) for part in parts[1:])]
