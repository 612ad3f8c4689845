"""Axes of dates and of clock times."""

from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from cfjax.arrays import Floats
from cfjax.circadian.signals.grid import clock_label
from cfjax.io import Recording

LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "ncols": 5,
    "borderaxespad": 0.3,
    "columnspacing": 1.0,
    "handlelength": 1.4,
    "fontsize": 9,
}


def _first_date(recording: Recording) -> np.datetime64:
    return recording.clock.wall(recording.instants(np.zeros(1)))[0].astype("datetime64[D]")


def day_and_hour(recording: Recording, times: Floats) -> tuple[Floats, Floats]:
    """Days since the record's first date, and local clock hours."""
    wall = recording.clock.wall(recording.instants(np.nan_to_num(times)))
    hours = (wall - _first_date(recording)) / np.timedelta64(1, "h")
    return np.divmod(np.where(np.isnan(times), np.nan, hours), 24)


def clock_axis(axis: Axis, every: int) -> None:
    axis.set_major_locator(MultipleLocator(every))
    axis.set_major_formatter(FuncFormatter(clock_label))


def date_axis(axis: Axis, recording: Recording) -> None:
    first = _first_date(recording)
    layout = "%b %Y" if recording.minutes > 500 * 1440 else "%d %b"
    axis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 3.5, 7, 10], min_n_ticks=1))
    axis.set_major_formatter(
        FuncFormatter(lambda day, _: f"{(first + np.timedelta64(round(day), 'D')).item():{layout}}")
    )
