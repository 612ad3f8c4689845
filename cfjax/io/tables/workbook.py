"""The sheets of an xlsx or ods workbook, as text."""

import io
import re
import zipfile

import polars as pl

from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.files import DAMAGE, File
from cfjax.io.tables.ods import TooWide, read_ods


def read_sheets(file: File) -> dict[str, pl.DataFrame]:
    """The sheets that hold anything, by name."""
    import fastexcel

    content = file.content()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            is_xlsx = "xl/workbook.xml" in archive.namelist()
        sheets = _read_xlsx(content) if is_xlsx else read_ods(content)
    except TooWide:
        raise InputError(
            f"{file.name}: a sheet reaches over more than the limit of "
            f"{limits.SHEET_CELLS:,} cells. Delete its far-off cells, or save it as CSV."
        ) from None
    except (fastexcel.FastExcelError, SyntaxError, KeyError, *DAMAGE) as error:
        raise InputError(
            f"{file.name}: is a damaged workbook. Save it again as xlsx or CSV."
        ) from error
    return {name: cells for name, cells in sheets.items() if cells.height}


def _read_xlsx(content: bytes) -> dict[str, pl.DataFrame]:
    import fastexcel

    _check_extent(content)
    book = fastexcel.read_excel(content)
    return {
        name: book.load_sheet(name, header_row=None, dtypes="string").to_polars()
        for name in book.sheet_names
    }


def _check_extent(content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could fill the memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        for part in book.namelist():
            if not part.startswith("xl/worksheets/"):
                continue
            sheet = book.read(part)
            letters = max((len(m[1]) for m in re.finditer(rb' r="([A-Z]{2,})', sheet)), default=1)
            rows = max((int(m[1]) for m in re.finditer(rb'row r="(\d{1,9})', sheet)), default=0)
            if rows * 26**letters > limits.SHEET_CELLS:
                raise TooWide
