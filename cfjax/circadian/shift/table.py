"""The shift of each day, and how far to trust it."""

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.circadian.settings import ShiftSettings
from cfjax.circadian.shift.rhythm import Rhythm, scatter_sd
from cfjax.circadian.signals.columns import clock_hours, number_columns
from cfjax.circadian.signals.grid import wrapped
from cfjax.io import Recording
from cfjax.io.flags import flag_column
from cfjax.io.log import Log

FLAGS = {
    "gap": "Under half of the day has data, so its shift leans on the days before.",
    "no_data": "The day has no data, and no shift is given.",
    "settling": "The filter is still finding the rhythm, at the start or after an empty day.",
    "clock_change": "The local clock has changed since the reference day. Shifts are in elapsed "
    "time, so following the new clock counts as a shift.",
}
_LEAST_AGREEMENT, _LEAST_SEEN = 0.5, 0.85


def shift_table(
    recording: Recording, rhythm: Rhythm, reference: int, starts_flat: bool
) -> pl.DataFrame:
    starts: Floats = 24 * np.arange(len(rhythm.peaks), dtype=float)

    def wall(hours: Floats) -> np.ndarray:
        return recording.clock.wall(recording.instants(hours))

    empty = rhythm.coverage == 0
    offsets = wall(starts + 12) - recording.instants(starts + 12)
    days = np.arange(len(starts))
    restart = np.maximum.accumulate(np.where(empty, days, -1 if starts_flat else -np.inf))
    marks = {
        "gap": ~empty & (rhythm.coverage < 0.5),
        "no_data": empty,
        "settling": ~empty & (24 * (days - restart - 0.5) < rhythm.memory_h),
        "clock_change": offsets != offsets[reference],
    }
    numbers = {
        "shift_h": wrapped(rhythm.peaks - rhythm.peaks[reference]),
        "sd_h": scatter_sd(rhythm, reference),
        "unfiltered_shift_h": wrapped(rhythm.own_peaks - rhythm.peaks[reference]),
        "peak_h": clock_hours(recording, starts + rhythm.peaks),
    }
    return pl.DataFrame(
        [
            pl.Series("day", days + 1),
            pl.Series("date", wall(starts).astype("datetime64[D]")),
            *number_columns({name: np.where(empty, np.nan, v) for name, v in numbers.items()}),
            *number_columns({"coverage": rhythm.coverage}),
            flag_column(marks),
        ]
    )


def remark(
    table: pl.DataFrame,
    rhythm: Rhythm,
    settings: ShiftSettings,
    days: tuple[int, int],
    hours_between: float,
    log: Log,
) -> None:
    seen = -np.expm1(-hours_between / rhythm.memory_h)
    log.note("A day is 24 hours, counted from the start of the record.")
    (log.warn if seen < _LEAST_SEEN and days[0] != days[1] else log.note)(
        f"The filter forgets with a time constant of {rhythm.memory_h:.0f} h. Of a sudden shift "
        f"just after day {min(days)}, it shows about {seen:.0%} by day {max(days)}."
    )
    log.note("Zeros are passed over as missing." if settings.skip_zeros else "Zeros count as data.")
    if settings.transform != "none":
        shape = "square root" if settings.transform == "sqrt" else "logarithm"
        log.note(f"The filter follows the signal's {shape}, so that bursts count for less.")
    for day in days:
        for flag in filter(None, table["flags"][day - 1].split(";")):
            log.warn(f"Day {day} is flagged {flag}. {FLAGS[flag]}")
    turns = wrapped(np.diff(rhythm.own_peaks))
    turns = turns[np.isfinite(turns)]
    if len(turns) < 3:
        log.warn("Too few whole days follow each other to say how uncertain the shift is.")
    elif np.mean(np.cos(turns * np.pi / 12)) < _LEAST_AGREEMENT:
        log.warn(
            "The signal peaks at very different times from one day to the next, so it has no "
            "clear daily rhythm and the shift means little. Try another --signal."
        )
    else:
        for day in days:
            ahead = wrapped(rhythm.own_peaks[day - 1] - rhythm.peaks[day - 1])
            if abs(ahead) > max(4 * np.median(np.abs(turns)), 0.5):
                log.warn(
                    f"Day {day} alone peaks {ahead:+.1f} h from the filtered rhythm. If it had "
                    "just moved, the filter has not caught up: try a shorter --memory."
                )
