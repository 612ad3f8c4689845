"""ActiGraph's epochs, as ActiLife writes them: the AGD database, and CSV in any mode."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import (
    as_plain,
    counted_from,
    from_actigraph,
    line_with,
    table_in,
    text_of,
)
from cfjax.io.formats.parts import database_of, is_database, numbers_from
from cfjax.io.tables import Table, Unrecognised, read_numbers
from cfjax.io.track import Context, Format, Mask, Track

_NAMES = {
    "activity": ["axis1", "activity", "counts"],
    "steps": ["steps"],
    "heart_rate": ["hr", "heartrate"],
    "light": ["lux"],
}
# After the first axis, the columns that each bit of the mode adds, in their order.
_MODE_BITS = {"axis2": 4, "axis3": 8, "steps": 1, "heart_rate": 2, "light": 16}
_COLUMN_NAMES = r"(?i)axis|activity|counts|steps|date|time|lux|accelerometer"
_BANNER = r"Created By ActiGraph|axis ?1\W+axis ?2.*\b(lux|steps)"


def _columns_by_role(table: Table) -> dict[str, str]:
    return {role: column for role, names in _NAMES.items() if (column := table.find(names))}


def _read_agd(file: File, context: Context) -> list[Track]:
    with database_of(file) as (database, names):
        if "data" not in names:
            raise Unrecognised(
                f"{file.name}: is a database, but no AGD of ActiGraph's, and not Gadgetbridge's. "
                "Export it as CSV."
            )
        table = numbers_from(database.execute("SELECT * FROM data"), file.name, context)
    roles = {"time": table.find(["dataTimestamp"]), **_columns_by_role(table)}
    return [_finished(track, context) for track in as_plain(table, roles, context)]


def _read_csv(file: File, context: Context) -> list[Track]:
    text = text_of(file, context)
    rule = re.search(r"\n\W?-{20,}[^\w\n]*(?=\n|$)", text[:5000])
    header = text[: rule.end()] if rule else ""
    epoch = _field(header, r"(?:Epoch|Cycle) Period.*?(\d{1,2}:\d\d:\d\d)") or "0:0:0"
    epoch_s = sum(
        int(part) * unit for part, unit in zip(epoch.split(":"), (3600, 60, 1), strict=True)
    )
    if epoch != "0:0:0" and not 0 < epoch_s <= 3600:
        raise Unrecognised(
            f"{file.name}: holds raw acceleration, or epochs of over an hour. Give the .gt3x file "
            "itself, or in ActiLife export epochs of 1 to 60 seconds."
        )
    skip, body = header.count("\n") + bool(rule), text[len(header) + bool(rule) :]
    has_names = bool(re.search(_COLUMN_NAMES, body[:2000]))
    table = table_in(file, text, context, skip, has_header=has_names or not rule)
    first_row = [
        str(cell) for cell in table.cells.drop_nulls(table.columns[0]).head(1).to_numpy().flat
    ]
    stamps = [
        column
        for column, cell in zip(table.columns, first_row, strict=False)
        if re.search(r"\d:\d\d|\d[-/.]\w+[-/.]\d", cell)
    ][:2]
    roles = _columns_by_role(table) or _by_mode(
        table, header, [c for c in table.columns if c not in stamps]
    )
    if "activity" not in roles:
        raise InputError(f"{file.name}: has no column for axis 1. Export it again with one.")
    if stamps:
        # ActiLife puts a Z after times that are the device's local ones.
        local = table.cells.with_columns(pl.col(stamps).str.strip_suffix("Z"))
        table = replace(table, cells=local)
        roles |= dict(zip(("time", "date"), reversed(stamps), strict=False))
        return [_finished(track, context) for track in as_plain(table, roles, context)]
    values = {signal: read_numbers(table, column) for signal, column in roles.items()}
    if not epoch_s:
        raise InputError(
            f"{file.name}: its rows have no times, and its header states no epoch. "
            "In ActiLife, export it again with the date and time on each row."
        )
    is_row = _epoch_rows(file, table, text, values, context)
    start = " ".join(_field(header, rf"Start {part}\W+([^,;\t\n\"]+)") for part in ("Date", "Time"))
    times = counted_from(file, start, epoch_s, int(is_row.sum()), context, table.style.stated_order)
    values = {signal: column[is_row] for signal, column in values.items()}
    return [_finished(Track(file.name, times, values, epoch_s=epoch_s), context)]


def _epoch_rows(
    file: File, table: Table, text: str, values: dict[str, Floats], context: Context
) -> Mask:
    """Which rows are epochs. One with no count is too, or the rest would come early."""
    is_filled = pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
    is_row = table.cells.select(is_filled).to_series().to_numpy()
    # Words below the last count are a footer.
    has_count = ~np.all(np.isnan(list(values.values())), axis=0)
    is_above_footer = np.logical_or.accumulate(has_count[::-1])[::-1]
    if (is_row | ~is_above_footer).all():
        return is_above_footer
    lines = text.split("\n")[(table.first_line or 1) - 1 :][: len(is_row)]
    is_line = np.array(
        [bool(line.strip()) and not line.startswith("# ") for line in lines]
        + [False] * (len(is_row) - len(lines))
    )
    if len(values) == 1 and is_row.sum() > is_above_footer.sum() / 2 + 1:
        is_line = np.logical_or.accumulate(is_row)  # a lone column's empty cell is an empty line
    context.log.warn(
        f"{file.name}: empty rows, each read as a missing epoch: {{n}}. If they are no epochs, "
        "delete them, since the rows have no times of their own.",
        (is_line & ~is_row & is_above_footer).sum(),
    )
    return is_line & is_above_footer


def _field(header: str, pattern: str) -> str:
    match = re.search(pattern, header, re.IGNORECASE)
    return match[1] if match else ""


def _by_mode(table: Table, header: str, columns: list[str]) -> dict[str, str]:
    mode = _field(header, r"Mode\W+(\d{1,3})")
    order = ["activity", *(name for name, bit in _MODE_BITS.items() if int(mode or 0) & bit)]
    if len(columns) < len(order) or (not mode and len(columns) > 1):
        raise InputError(
            f"{table.name}: its {len(columns)} columns have no names and do not fit the mode in "
            f"its header ({mode or 'none'}). Export it again with column headers."
        )
    # The inclinometer takes up to four columns more, and the vector magnitude one.
    if (
        sum(table.cells[c].count() > 0 for c in columns)
        > len(order) + 4 * (int(mode or 0) >= 32) + 1
    ):
        table.log.warn(f"{table.name}: has more columns than mode {mode} gives. Check the totals.")
    return {name: column for name, column in zip(order, columns, strict=False) if name in _NAMES}


def _finished(track: Track, context: Context) -> Track:
    context.log.note(f"{track.source}: activity is the count on axis 1.")
    # A mode may reserve a column for a sensor that was never on.
    values = {s: v for s, v in track.values.items() if s in ("activity", "light") or (v > 0).any()}
    return from_actigraph(replace(track, values=values), context, "ActiGraph")


AGD = Format("ActiGraph AGD", lambda file, head: is_database(file), _read_agd)
CSV = Format("ActiGraph CSV", lambda file, head: line_with(head, _BANNER) is not None, _read_csv)
