"""Polars and pandas frames as tables. pandas is neither imported nor needs Arrow."""

import os
from typing import Any, Protocol

import polars as pl

from cfjax.io.log import Log
from cfjax.io.tables.table import Style, Table, unique_names


class PandasFrame(Protocol):
    """A pandas frame or series. pandas is optional, so its own types cannot be named."""

    def reset_index(self, *args: Any, **kwargs: Any) -> Any: ...


TableSource = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | PandasFrame


def is_frame(source: object) -> bool:
    """Whether it is a frame of Polars or pandas, and no path."""
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or hasattr(source, "reset_index")


def from_frame(frame: Any, style: Style, log: Log, name: str = "data frame") -> Table:
    """Take a frame as a table.

    Args:
        frame: A frame of Polars or pandas. An index other than row numbers becomes a column.
        style: What the user said of how its text is written.
        log: Where assumptions are recorded.
        name: What messages call it.

    Returns:
        The table, without any columns of lists or objects.
    """
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        columns = frame.lazy().collect().get_columns()
    else:
        is_row_number = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        if frame.ndim == 1 or not is_row_number:
            frame = frame.reset_index(allow_duplicates=True)
        columns = [_from_pandas(column).alias(str(label)) for label, column in frame.items()]
    columns = [
        _as_clock(column) if column.dtype == pl.Duration else column
        for column in columns
        if not (column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary))
    ]
    names = unique_names(column.name for column in columns)
    cells = pl.DataFrame([c.alias(name) for c, name in zip(columns, names, strict=True)])
    return Table(name, cells, style, log)


def _as_clock(durations: pl.Series) -> pl.Series:
    return (durations.dt.total_nanoseconds() % (86400 * 10**9)).cast(pl.Time)


def _from_pandas(column: Any) -> pl.Series:
    zone = getattr(column.dtype, "tz", None)
    if column.dtype.kind == "M" and zone is None:
        return pl.Series(column.to_numpy(dtype="datetime64[us]"))
    if column.dtype.kind == "m":
        return pl.Series(column.to_numpy(dtype="timedelta64[us]"))
    if zone_name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        instants = pl.Series(column.dt.tz_convert(None).to_numpy(dtype="datetime64[us]"))
        return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(zone_name)
    if column.dtype.kind in "iu" and not column.hasnans:
        return pl.Series(column.to_numpy(dtype="int64"))
    if column.dtype.kind in "iufb":
        return pl.Series(column.to_numpy(dtype=float, na_value=float("nan")), nan_to_null=True)
    return pl.Series([str(cell) for cell in column], dtype=pl.String)
