"""How much light was measured on each day, and when."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.measures.calendar import DAY, Calendar
from cfjax.circadian.signals.grid import ratio, wrapped

LIGHT = "above_250_lux_h", "above_1000_lux_h", "light_timing_h"
_TIMING_LUX = 500  # Reid et al. (2014)


def daily_light(calendar: Calendar, lux: Floats | None, least_hours: float) -> dict[str, Floats]:
    """NaN on a day with under `least_hours` of readings."""
    days = len(calendar.dates)
    if lux is None:
        return {name: np.full(days, np.nan) for name in LIGHT}
    rows, minutes = np.divmod(calendar.slots[lux > _TIMING_LUX], DAY)
    hours, turns = minutes / 60, 2 * np.pi * minutes / DAY
    sines, cosines = (np.bincount(rows, wave(turns), days) for wave in (np.sin, np.cos))
    # The plain mean, but about the circular one, so that light on both sides of midnight is night.
    centre = np.arctan2(sines, cosines) * 12 / np.pi
    parts = wrapped(hours - centre[rows]), None
    total, count = (np.bincount(rows, part, days).astype(float) for part in parts)
    timing = (centre + ratio(total, count)) % 24
    found = calendar.hours_with(lux > 250), calendar.hours_with(lux > 1000), timing
    enough = calendar.hours_with(np.isfinite(lux)) >= max(least_hours, 1)
    return {name: np.where(enough, own, np.nan) for name, own in zip(LIGHT, found, strict=True)}
