"""A recording's minutes, laid out by local date and clock time."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.columns import wall_seconds
from cfjax.circadian.signals.grid import ratio
from cfjax.io import Recording

DAY = 1440


class Calendar(NamedTuple):
    """Row 0 is the date before the record's first, since a night belongs to its evening."""

    dates: np.ndarray
    slots: np.ndarray  # of each minute, counted from the midnight at which row 0 begins
    is_even: bool  # whether the clock never changes

    @classmethod
    def of(cls, recording: Recording) -> "Calendar":
        quarters = np.arange(-(-recording.minutes // 15))
        wall = wall_seconds(recording, quarters / 4) // 60
        first = wall.min() // DAY - 1
        slots = ((wall - first * DAY)[:, None] + np.arange(15)).ravel()[: recording.minutes]
        dates = np.arange(first, first + slots.max() // DAY + 1).astype("datetime64[D]")
        return cls(dates, slots, bool(np.all(np.diff(wall) == 15)))

    def laid_out(self, minutes: Floats) -> Floats:
        """A row a date, and a column a clock minute. One that came twice has the mean."""
        size = len(self.dates) * DAY
        if self.is_even:
            grid = np.full(size, np.nan)
            grid[self.slots[0] : self.slots[-1] + 1] = minutes
        else:
            parts = np.nan_to_num(minutes), np.isfinite(minutes)
            grid = ratio(*(np.bincount(self.slots, part, size) for part in parts))
        return grid.reshape(-1, DAY)

    def hours_with(self, marked: np.ndarray) -> Floats:
        """The hours of each date that are marked, as they were lived: up to 25, or more."""
        return np.bincount(self.slots[marked] // DAY, minlength=len(self.dates)) / 60

    def rows_of(self, dates: np.ndarray) -> np.ndarray:
        return (dates - self.dates[0]).astype(int)


def sums_of(grid: Floats, size: int) -> tuple[Floats, Floats]:
    """The sum and the count of the known values, in each `size` columns."""
    known, ones = np.isfinite(grid), np.ones(size)
    parts = np.where(known, grid, 0), known.astype(float)
    total, count = ((part.reshape(-1, size) @ ones).reshape(len(grid), -1) for part in parts)
    return total, count
