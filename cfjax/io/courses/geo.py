"""What the preamble of a GEO series matrix says of its samples."""

import polars as pl

from cfjax.io.courses.grid import Grid
from cfjax.io.courses.names import count_timed
from cfjax.io.courses.roles import time_column
from cfjax.io.courses.sheet import count_matches
from cfjax.io.tables import Table, from_frame


def described(grid: Grid, sheet: Table | None) -> tuple[Grid, Table | None]:
    """Titles in place of accessions if they name times, or else a sheet of the characteristics."""
    table, (first, *samples) = grid.table, grid.table.columns
    rows = [row for row in grid.preamble if len(row) > len(samples)]
    titles = next((row[1 : len(samples) + 1] for row in rows if row[0] == "!Sample_title"), None)
    if titles is None:
        return grid, sheet
    titled = grid._replace(
        labels={first: grid.labels[first], **dict(zip(samples, titles, strict=True))}
    )
    if sheet is not None:
        by_title, by_accession = (count_matches(sheet, n, {})[0] for n in (titles, samples))
        return titled if by_title > by_accession else grid, sheet
    traits = [{"sample": sample} for sample in samples]
    for row in (row for row in rows if row[0].startswith("!Sample_characteristics")):
        for known, cell in zip(traits, row[1:], strict=False):
            name, colon, value = cell.partition(":")
            if colon:
                known.setdefault(name.strip(), value.strip())
    frame = pl.DataFrame(traits, infer_schema_length=None)
    sheet = from_frame(frame, table.style, table.log, f"{table.name} [characteristics]")
    if count_timed(titles) < len(titles) and time_column(sheet, {}):
        return grid, sheet
    table.log.note("Samples are named by their titles in the series matrix.")
    return titled, None
