"""The tables of a glucose run."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from cfjax.arrays import Floats
from cfjax.core.learned import Learned
from cfjax.io.flags import flag_column
from cfjax.io.glucose import GlucoseRecord

Z95 = 1.959964
FLAGS = {
    "first_half": "The filter is still learning here, and may be tuned here. Not scored.",
    "after_gap": "The last reading was over six times as long ago as usual.",
    "below_range": "The device said only that glucose was below its range. Not scored.",
    "above_range": "The device said only that glucose was above its range. Not scored.",
}


def forecast_table(record: GlucoseRecord, columns: dict[str, Floats]) -> pl.DataFrame:
    count = len(record.times)
    marks = (
        np.arange(count) < count // 2,
        np.diff(record.times, prepend=0) > 6 * record.spacing,
        record.beyond < 0,
        record.beyond > 0,
    )
    return _table_by_time(
        record, record.times, {"observed": record.glucose, **columns}
    ).with_columns(flag_column(dict(zip(FLAGS, marks, strict=True))))


def with_interval(mean: Floats, sd: Floats) -> dict[str, Floats]:
    lower, upper = np.maximum(mean - Z95 * sd, 0), mean + Z95 * sd
    return {"forecast": mean, "sd": sd, "lower": lower, "upper": upper}


def outlook_table(record: GlucoseRecord, times: Floats, mean: Floats, sd: Floats) -> pl.DataFrame:
    return _table_by_time(record, times, with_interval(mean, sd))


def parameter_table(record: GlucoseRecord, learned: Learned | None) -> pl.DataFrame:
    """Each parameter after each reading, with its 95% interval."""
    columns = {}
    if learned is not None:
        values, intervals = learned.values, learned.interval()
        for leaf in learned.selection.names:
            name, (lower, upper) = leaf.rpartition(".")[2], intervals[leaf]
            columns |= {name: values[leaf], f"{name}_lower": lower, f"{name}_upper": upper}
    return learned_table(record, columns)


def learned_table(record: GlucoseRecord, columns: Mapping[str, ArrayLike]) -> pl.DataFrame:
    stamps = {"time": record.stamps(record.times)}
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    table = pl.DataFrame(stamps | arrays, nan_to_null=True)
    return table.with_columns(pl.col(pl.Float64).round_sig_figs(6))


def _table_by_time(
    record: GlucoseRecord, times: Floats, columns: dict[str, Floats]
) -> pl.DataFrame:
    rounded = {name: column.round(3) for name, column in columns.items()}
    return pl.DataFrame({"time": record.stamps(times), **rounded}, nan_to_null=True)
