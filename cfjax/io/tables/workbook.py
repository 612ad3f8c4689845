"""The sheets of an xlsx or ods workbook, as text."""

import io
import re
import zipfile

import polars as pl

from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.files import DAMAGE, File


def read_sheets(file: File) -> dict[str, pl.DataFrame]:
    """The sheets that hold anything, by name."""
    import fastexcel

    content = file.content()
    try:
        _check_extent(file.name, content)
        book = fastexcel.read_excel(content)
        sheets = {
            name: book.load_sheet(name, header_row=None, dtypes="string").to_polars()
            for name in book.sheet_names
        }
    except InputError:
        raise
    except (fastexcel.FastExcelError, *DAMAGE) as error:
        raise InputError(
            f"{file.name}: is a damaged workbook. Save it again as xlsx or CSV."
        ) from error
    return {name: cells for name, cells in sheets.items() if cells.height}


def _check_extent(name: str, content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could fill the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        for part in book.namelist():
            extent = _xlsx_extent if part.startswith("xl/worksheets/") else _ods_extent
            is_sheet = part.startswith("xl/worksheets/") or part == "content.xml"
            if is_sheet and extent(book.read(part)) > limits.SHEET_CELLS:
                raise InputError(
                    f"{name}: a sheet reaches over more than the limit of "
                    f"{limits.SHEET_CELLS:,} cells. Delete its far-off cells, or save it as CSV."
                )


def _xlsx_extent(sheet: bytes) -> int:
    letters = max((len(m[1]) for m in re.finditer(rb' r="([A-Z]{2,})', sheet)), default=1)
    rows = max((int(m[1]) for m in re.finditer(rb'row r="(\d{1,9})', sheet)), default=0)
    return rows * 26**letters


def _ods_extent(sheets: bytes) -> int:
    """Rows and cells say how often they repeat. Empty ones at the edges are not loaded."""
    total = row = column = height = width = 0
    for tag in re.finditer(rb"<table:(?:covered-)?table(-row|-cell)?(?=[\s/>])([^<>]*)", sheets):
        repeats = re.search(rb"-repeated\s*=\s*[\"']\+?(\d{1,30})", tag[2])
        count = int(repeats[1]) if repeats else 1
        if tag[1] is None:
            total, row, height, width = total + height * width, 0, 0, 0
        elif tag[1] == b"-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in tag[2] or b"formula" in tag[2]:
                height, width = row, max(width, column)
    return total + height * width
