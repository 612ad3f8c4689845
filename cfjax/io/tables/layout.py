"""Finding the separator and the header of a table, below whatever title it has."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.log import Log
from cfjax.io.tables.dates import stated_order
from cfjax.io.tables.frames import from_frame
from cfjax.io.tables.table import Style, Table, Unrecognised, unique_names
from cfjax.io.tables.text import as_utf8, decode, is_binary
from cfjax.io.tables.workbook import read_sheets

IsName = Callable[[str], bool]

_SAMPLE_LINES = 300
_SEPARATORS = "\t;|,"  # the comma comes last, since it may be a decimal mark as well
_VALUE = re.compile(
    r"(?![A-Za-z]\D*[-+] ?\d\d?:\d\d\W*$)"  # but no name with an offset, as in "time (UTC+01:00)"
    r"([-+]?[.,]?\d[\d\s.,:/+TZeE-]*$|.*\d:\d\d|.*\b\d{4}-\d\d-\d\d)"
)
_NO_TABLE = re.compile(
    r"(?s:[\x00-\x08].*?){4}|\A\s*(<[?!\w]|\{|\[\s*[]{]|%PDF)"
)  # binary, markup or JSON
_WRAPPED = re.compile(rb'(?m)^"(?=[^\n]*[,;\t][^\n]*")((?:[^"\n]++|"")*+)"[,;]*\r?$')
_GAP = re.compile(r"(?<=\S) +(?! |\d{1,2}:\d\d|[AP]M\b|$)", re.MULTILINE)


def read_tables(file: File, style: Style, log: Log, is_name: IsName | None = None) -> list[Table]:
    """The table of a text or Parquet file, or those of a workbook's sheets.

    Args:
        file: The file, in any usual encoding and with any usual separator.
        style: What the user said of how it is written.
        log: Where assumptions are recorded.
        is_name: Knows the column names to expect, which tells the header from other rows of words.

    Returns:
        One table, or one for each sheet that holds anything.

    Raises:
        Unrecognised: If the file holds no table.
        InputError: If it holds a damaged one.
    """
    if file.head.startswith(b"PAR1"):
        try:
            cells = pl.read_parquet(io.BytesIO(file.content()))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(f"{file.name}: is damaged Parquet. Write it again.") from error
        return [from_frame(cells, style, log, file.name)]
    if file.head.startswith(b"PK"):
        sheets = read_sheets(file)
        return [
            _from_sheet(
                f"{file.name} [{sheet}]" if len(sheets) > 1 else file.name,
                *(cells, style, log, is_name),
            )
            for sheet, cells in sheets.items()
        ]
    return [split_text(file.name, table_text(file, style), style, log, is_name)]


def table_text(file: File, style: Style) -> bytes:
    """A file's text in UTF-8, unless it is binary, markup or JSON."""
    if is_binary(file.head) or _NO_TABLE.search(decode(file.head, style.encoding)[:1024]):
        raise Unrecognised(
            f"{file.name}: is in no format that cfjax reads. Export it as CSV or xlsx."
        )
    return as_utf8(file.content(), style.encoding)


def split_text(
    name: str,
    text: bytes,
    style: Style,
    log: Log,
    is_name: IsName | None = None,
    skip: int = 0,
    has_header: bool = True,
) -> Table:
    """Split delimited text into a table.

    Args:
        name: What messages call the table.
        text: The text, in UTF-8.
        style: What the user said of how it is written.
        log: Where assumptions are recorded.
        is_name: Knows the column names to expect.
        skip: The table starts no sooner than this many lines down.
        has_header: If false, every line from `skip` on is a row, whatever it holds.

    Returns:
        The table, with its cells as text.

    Raises:
        InputError: If the text is empty, or its rows do not fit its columns.
    """
    last = skip + _SAMPLE_LINES
    head = text[: 2**16] if text.count(b"\n", 0, 2**16) > last else text[: 2**20]
    lines = decode(head, "utf-8").split("\n", last)[skip:last]
    if (unwrapped := _unwrapped(text, lines)) is not None:
        return split_text(name, unwrapped, style, log, is_name, skip, has_header)
    if not any(line.strip() for line in lines):
        raise Unrecognised(f"{name}: is empty. Export it again.")
    separator = find_separator(lines)
    if separator is None:
        separator, text = "\t", _GAP.sub("\t", decode(text, "utf-8")).encode()
        lines = [_GAP.sub("\t", line) for line in lines]
    rows = [split_line(line, separator) for line in lines]
    names, first = _header(rows, is_name, style.units_row)
    if not has_header:
        names, first = [""] * max(map(len, rows)), 0
    cells = split_cells(name, text, skip + first, separator, len(names))
    table = _named(name, cells[:, : len(names)], names, style, log, skip + first, separator)
    table = _titled(table, rows[:first])
    refuse_spill(table, cells[:, len(names)])
    return table


def _unwrapped(text: bytes, lines: list[str]) -> bytes | None:
    """The text without the quotes that a spreadsheet put around whole lines, if it has such."""
    timed = [
        line.encode() for line in lines if line.startswith('"') and re.search(r"\d:\d\d", line)
    ]
    wrapped = [match for line in timed if (match := _WRAPPED.fullmatch(line))]
    if not wrapped or 2 * len(wrapped) < len(timed):
        return None
    return _WRAPPED.sub(lambda match: match[1].replace(b'""', b'"'), text)


def refuse_spill(table: Table, spill: pl.Series) -> None:
    """`spill` is the last column of `split_cells`, which only rows that are too long reach."""
    if spill.null_count() < len(spill):
        for row in (spill.str.strip_chars() != "").arg_true().head(1):
            raise InputError(
                f"{table.place(row)}: has more cells than the {len(table.columns)} columns "
                f"of the table. Put quotes around cells that hold {table.separator!r}."
            )


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line, or none if its quotes are broken."""
    if line and separator != " " and '"' not in line and "\r" not in line:
        return list(map(str.strip, line.split(separator)))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_separator(lines: list[str]) -> str | None:
    """The one that gives most lines the same number of cells."""
    lines = [line for line in lines if line.strip() and not line.startswith(("#", "sep="))]

    def agreement(separator: str) -> int:
        widths = Counter(
            len(split_line(line, separator)) if '"' in line else line.count(separator) + 1
            for line in lines
            if separator in line
        )
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if 4 * scores[best] > len(lines) else None


def _header(
    rows: Sequence[Sequence[str]], is_name: IsName | None, units_row: bool
) -> tuple[list[str], int]:
    """The column names, empty where there is no header, and the first row of data."""
    filled = [list(filter(None, row)) for row in rows]
    has_values = [any(map(_VALUE.match, row)) for row in filled]

    def merit(index: int) -> tuple[int, int]:
        known = sum(map(is_name, filled[index])) if is_name else 0
        return known, len(filled[index])

    worded = [i for i, row in enumerate(filled) if len(row) > 1 and not has_values[i]]
    data = [i for i, row in enumerate(filled) if len(row) > 1 and has_values[i]]
    width = Counter(len(rows[i]) for i in data).most_common(1)[0][0] if data else 1
    # Words below the data are a footer, unless the table has no data at all.
    worded = [i for i in worded if not data or i < data[len(data) // 2] or merit(i)[0] > 1]
    if not worded:
        first = next((i for i in data if _VALUE.match(filled[i][0])), data[0] if data else 0)
        return [""] * max([width, *(len(rows[i]) for i in data)]), first
    header = max(worded, key=merit)
    first = header + 1
    if units_row and first in worded:
        first += 1
    names = [rows[header][0].lstrip("#% "), *rows[header][1:]]
    leading = [rows[i][0] for i in data if i > header]
    if width == len(names) + 1 and len(leading) > 1 and leading[:2] == ["1", "2"]:
        names.insert(0, "")  # R names no column for its row numbers
    return names, first


def split_cells(name: str, text: bytes, skip: int, separator: str, width: int) -> pl.DataFrame:
    """Cells as text, in one column more than `width`, which catches rows that are too long."""
    if b'"' in text:
        text = text.replace(f'{separator} "'.encode(), f'{separator}"'.encode())
    if b"#" in text:
        text = re.sub(rb"(?m)^#([ #].*|[^,;|\t\n]*)$", b"", text)  # comments, but no "#12,..."
    schema = {f"c{column}": pl.String for column in range(width + 1)}
    try:
        return pl.read_csv(
            text,
            has_header=False,
            skip_lines=skip,
            separator=separator,
            schema=schema,
            missing_columns="insert",
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError as error:
        # Line by line, so that a stray quote cannot swallow the rows below it.
        rows = [split_line(line, separator) for line in decode(text, "utf-8").split("\n")[skip:]]
        if any(separator in row[-1] and len(row) < width for row in rows if row):
            raise InputError(
                f"{name}: has a quote that is never closed. Close it, or save it again as CSV."
            ) from error
    padded = [[cell or None for cell in (*row, *[""] * (width + 1))][: width + 1] for row in rows]
    return pl.DataFrame(padded, schema, orient="row")


def _from_sheet(
    name: str, cells: pl.DataFrame, style: Style, log: Log, is_name: IsName | None
) -> Table:
    rows = [[(cell or "").strip() for cell in row] for row in cells.head(_SAMPLE_LINES).rows()]
    names, first = _header(rows, is_name, style.units_row)
    names += [""] * (cells.width - len(names))
    return _titled(_named(name, cells[first:], names, style, log, first, None), rows[:first])


def _titled(table: Table, rows: Sequence[Sequence[str]]) -> Table:
    """The table with the rows above its data, and the order of dates if they state one."""
    lines = [" ".join(row) for row in rows]
    order = table.style.stated_order or stated_order("\n".join(lines))
    title = "\n".join(line for line in lines if line.split() != " ".join(table.columns).split())
    return replace(table, title=title, style=replace(table.style, stated_order=order))


def _named(
    name: str,
    cells: pl.DataFrame,
    names: list[str],
    style: Style,
    log: Log,
    lines_above: int,
    separator: str | None,
) -> Table:
    cells.columns = unique_names(names)
    if names[-1] or names[0]:
        # Files joined end to end repeat their header. Blanking it keeps the line numbers true.
        column = 0 if names[0] else -1
        repeats = (cells.to_series(column) == names[column]).fill_null(False)
        if repeats.any():
            cells = cells.select(pl.when(~repeats).then(pl.all()).name.keep())
    return Table(name, cells, style, log, lines_above + 1, separator)
