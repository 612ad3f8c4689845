"""A simulated recording, with the truth behind it."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from cfjax.arrays import Floats
from cfjax.circadian.signals.columns import clock_hours, iso_times
from cfjax.io import Recording

START = np.datetime64("2025-01-06T00:00", "m")
TRUE_NOISE_SD = 3e-4**0.5


@dataclass(frozen=True)
class SimulatedPerson:
    """A recording whose true phase is known.

    Attributes:
        recording: What the watch would export.
        minima: The true temperature minima, in hours since the record's start.
        period: The intrinsic period in hours, if the scenario has a clock.
        light_gain: What multiplies the person's light.
        onsets: The melatonin onset that a laboratory would find before each minimum, if the
            scenario has them.
    """

    recording: Recording
    minima: Floats
    period: float | None = None
    light_gain: float | None = None
    onsets: Floats | None = None

    @property
    def truth(self) -> pl.DataFrame:
        """The table of truth.csv, with a row for each true temperature minimum."""
        onsets = np.full(len(self.minima), np.nan) if self.onsets is None else self.onsets
        return (
            iso_times(self.recording, self.minima, "cbt_min")
            .to_frame()
            .select(
                pl.lit(self.recording.name).alias("subject"),
                "cbt_min",
                phase_h=pl.Series(clock_hours(self.recording, self.minima).round(4)),
                tau_h=pl.lit(self.period, pl.Float64),
                light_gain=pl.lit(self.light_gain, pl.Float64),
                dlmo=iso_times(self.recording, onsets, ""),
            )
        )


def smoothed_minima(hours: Floats, x: Floats) -> Floats:
    """The true phase: where x, averaged over 2 h, is the lowest for 8 h on each side."""
    per_hour = round(1 / (hours[1] - hours[0]))
    smooth = uniform_filter1d(x, 2 * per_hour + 1, mode="nearest")
    return hours[smooth == minimum_filter1d(smooth, 16 * per_hour + 1)]
