"""The daily totals of steps that exports list beside their samples, which are only a check."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from cfjax.errors import InputError
from cfjax.io.files import File
from cfjax.io.formats.device import column_of, table_with, times_in
from cfjax.io.formats.lists import fields_in, json_of, table_of
from cfjax.io.options import Options
from cfjax.io.tables import Table, read_numbers
from cfjax.io.track import Context, DailySteps

# A pattern of the file's name, and its columns of dates and of steps.
_TOTALS = [
    (re.compile(name, re.IGNORECASE), date, steps)
    for name, date, steps in (
        (r"UDSFile.*\.json$", "calendarDate", "totalSteps"),  # Garmin
        (r"^Daily (activity metrics|Summaries)\.csv$", "Date", "Step count"),  # Google Fit
        (r"hlth_center_aggregated_fitness_data", "Time", "steps"),  # Mi Fitness
        (r"shealth\.step_daily_trend\.\d+\.csv$", "day_time", "count"),  # Samsung
        (r"^aggregates_steps\.csv$", "date", "value"),  # Withings
        (r"^(?-i:ACTIVITY)(_\d+)?\.csv$", "date", "steps"),  # Zepp
        (r"^daily_?activity\.csv$", "day", "steps"),  # Oura
        (r"dailySteps", "ActivityDay", "StepTotal"),  # Fitabase
        (r"dailyActivity_", "ActivityDate", "TotalSteps"),
    )
]


def daily_steps(file: File, options: Options) -> list[DailySteps]:
    """The totals of each person in a file, or none if it is not such a file, or cannot be read."""
    for date, steps in ((date, steps) for name, date, steps in _TOTALS if name.search(file.name)):
        with suppress(InputError):
            return _read(_table(replace(file), date, steps, Context(options)), date, steps)
    return []


def _table(file: File, date: str, steps: str, context: Context) -> Table:
    if file.name.lower().endswith(".json"):
        return table_of(file.name, json_of(file, context), context, {date, steps})
    table = table_with(file, context, date)
    if (kinds := table.find(["Key"])) and (values := table.find(["Value"])):
        table = table.only((table.text(kinds) == steps).fill_null(False).to_numpy())
        return fields_in(table, values, steps)
    return replace(table, style=replace(table.style, usually_day_first=False))


def _read(table: Table, date: str, steps: str) -> list[DailySteps]:
    times = times_in(table, date)
    # A count of seconds may be of the local midnight or of that in UTC.
    days = np.floor(times.seconds / 86400 + 0.5 * times.is_counted)
    people = table.find(["Id"]) if date.startswith("Activity") else None
    rows = pl.DataFrame({"day": days, "steps": read_numbers(table, column_of(table, steps))})
    rows = rows.with_columns(subject=table.text(people) if people else pl.lit(None, pl.String))
    rows = rows.filter(pl.col("day").abs() < 1e6, pl.col("steps").is_finite())
    # A day may have a row for each device, and one for them all.
    rows = rows.group_by("subject", pl.col("day").cast(int)).agg(pl.max("steps")).sort("day")
    return [
        DailySteps(table.name, subject, dict(own["day", "steps"].iter_rows()))
        for (subject,), own in rows.group_by("subject")
    ]
