"""The sheets of an xlsx workbook, as text."""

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
            if not part.startswith("xl/worksheets/"):
                continue
            sheet = book.read(part)
            letters = max((len(m[1]) for m in re.finditer(rb' r="([A-Z]{2,})', sheet)), default=1)
            rows = max((int(m[1]) for m in re.finditer(rb'row r="(\d{1,9})', sheet)), default=0)
            if rows * 26**letters > limits.SHEET_CELLS:
                raise InputError(
                    f"{name}: a sheet reaches over more than the limit of "
                    f"{limits.SHEET_CELLS:,} cells. Delete its far-off cells, or save it as CSV."
                )
