"""From a recording and its cycles to the rows of days.csv, and the person's measures."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.circadian.measures import rhythm, sleep
from cfjax.circadian.measures.calendar import DAY, Calendar
from cfjax.circadian.measures.light import LIGHT, daily_light
from cfjax.circadian.measures.sketch import sketch
from cfjax.circadian.measures.validity import worn
from cfjax.circadian.settings import Validity
from cfjax.circadian.signals.columns import clock_hours, evenings, iso_times, number_columns
from cfjax.circadian.signals.grid import circular_mean, wrapped
from cfjax.circadian.signals.phases import nearest_index
from cfjax.io import Recording

_USUAL_ANGLE = 6.0  # a phase angle is told within 12 h of this, so that day sleep follows its onset


class Measure(NamedTuple):
    label: str
    unit: str = ""
    is_time: bool = False  # of the clock, so that its statistics are circular
    sd: str | None = None  # the column that holds each person's own uncertainty
    wraps: bool = False  # whether a difference of times that is 24 h larger is the same one
    unit_in: str | None = None  # the column that names each person's unit, if devices differ

    def in_unit(self, unit: str | None) -> "Measure":
        return self._replace(unit=f"{unit} {self.unit}") if self.unit_in and unit else self


MEASURES = {
    "mean_phase_h": Measure("Temperature minimum", "", True, "median_sd_h"),
    "dlmo_h": Measure("Melatonin onset", "", True, "dlmo_sd_h"),
    "phase_angle_h": Measure("From onset to sleep", "h", False, "dlmo_sd_h", True),
    "drift_h_per_day": Measure("Drift of the clock", "h a day", False, "drift_h_per_day_sd"),
    "sleep_start_h": Measure("Sleep's start", "", True),
    "sleep_end_h": Measure("Sleep's end", "", True),
    "midsleep_h": Measure("Mid-sleep", "", True),
    "sleep_length_h": Measure("Sleep's length", "h"),
    "social_jet_lag_h": Measure("Social jet lag", "h", wraps=True),
    "sri": Measure("Sleep regularity index"),
    "cpd_h": Measure("Composite phase deviation", "h"),
    "is": Measure("Interdaily stability"),
    "iv": Measure("Intradaily variability"),
    "ra": Measure("Relative amplitude"),
    "l5_start_h": Measure("Start of the quietest 5 h", "", True),
    "m10_start_h": Measure("Start of the busiest 10 h", "", True),
    "acrophase_h": Measure("Acrophase of movement", "", True),
    "mesor": Measure("Mesor of movement", "a minute", unit_in="movement"),
    "amplitude": Measure("Amplitude of movement", "a minute", unit_in="movement"),
    "above_250_lux_h": Measure("Time above 250 lux", "h a day"),
    "above_1000_lux_h": Measure("Time above 1,000 lux", "h a day"),
    "light_timing_h": Measure("Mean timing of light", "", True),
    "valid_days": Measure("Valid days"),
}
# What `measure` adds to subjects.csv, in order.
PERSON = {"valid_days": pl.Int64, "wear": pl.Float64, "nights": pl.Int64, "movement": pl.String}
PERSON |= {
    name: pl.Float64
    for name in (*MEASURES, "l5", "m10", "asleep_h", "dlmo_sd_h")
    if name not in ("mean_phase_h", "drift_h_per_day", "valid_days")
}


class Clocked(NamedTuple):
    """The cycles of a record, in hours since its start."""

    minimum: Floats
    sd: Floats
    onset: Floats
    onset_sd: Floats
    is_clear: np.ndarray  # whether one time can stand for the cycle
    has_mean: bool  # whether one can stand for them all


class Measured(NamedTuple):
    days: pl.DataFrame
    person: dict[str, float | int | str | None]
    sketch: np.ndarray


def measure(recording: Recording, cycles: Clocked, validity: Validity) -> Measured:
    calendar, wearing = Calendar.of(recording), worn(recording)
    hours = calendar.hours_with(wearing)
    valid = (hours >= validity.valid_hours) & (hours > 0)
    unit, minutes = _movement(recording)
    moving = calendar.laid_out(minutes)
    waves = rhythm.cosinor(moving, valid)

    start, end, asleep = sleep.main_sleeps(recording, calendar)
    middle = clock_hours(recording, (start + end) / 2)
    free = np.is_busday(calendar.dates + np.timedelta64(1, "D"), weekmask=validity.free_mask)
    minimum, sd, onset, onset_sd = _by_date(recording, calendar, cycles)
    times = {"sleep_start": start, "sleep_end": end, "cbt_min": minimum, "dlmo": onset}
    daily = {
        "sleep_start_h": clock_hours(recording, start),
        "sleep_end_h": clock_hours(recording, end),
        "midsleep_h": middle,
        "sleep_length_h": end - start,
        "asleep_h": asleep,
        "cpd_h": sleep.phase_deviation(np.where(valid, middle, np.nan)),
        "phase_h": clock_hours(recording, minimum),
        "sd_h": sd,
        "dlmo_h": clock_hours(recording, onset),
        "dlmo_sd_h": onset_sd,
        "phase_angle_h": _phase_angles(cycles, start),
    }
    daily |= {name: np.where(valid, wave[:-1], np.nan) for name, wave in waves.items()}
    daily |= daily_light(calendar, recording.signals.get("light"), validity.valid_hours)

    kept = {name: np.where(valid, values, np.nan) for name, values in daily.items()}
    means = (*LIGHT, "cpd_h", "dlmo_h", "dlmo_sd_h", "sleep_start_h", "sleep_end_h", "midsleep_h")
    person = {
        name: (circular_mean if name in MEASURES and MEASURES[name].is_time else _mean)(kept[name])
        for name in (*means, "sleep_length_h", "asleep_h")
    }
    angle = circular_mean(kept["phase_angle_h"])
    person["phase_angle_h"] = _USUAL_ANGLE + wrapped(angle - _USUAL_ANGLE)
    person["dlmo_h"] = person["dlmo_h"] if cycles.has_mean else np.nan
    person["social_jet_lag_h"] = sleep.social_jet_lag(kept["midsleep_h"], free)
    person["sri"] = sleep.regularity(recording.signals.get("asleep"), valid[calendar.slots // DAY])
    drawn = sketch(recording, calendar, moving, minimum, onset)
    moving[~valid] = np.nan
    person |= rhythm.stability_and_variability(moving) | rhythm.quietest_and_busiest(moving)
    person |= {name: wave[-1] for name, wave in waves.items()} | {"wear": wearing.mean()}
    counts = {"valid_days": int(valid.sum()), "nights": int(np.isfinite(start[valid]).sum())}

    days = pl.DataFrame(
        [
            pl.Series("date", calendar.dates.astype(str).tolist(), pl.String),
            pl.Series("valid", valid),
            *number_columns({"wear_h": hours}),
            pl.Series("before_free_day", free),
            *(iso_times(recording, own, name) for name, own in times.items()),
            *number_columns(daily),
        ]
    )
    numbers = {name: None if np.isnan(x) else float(x) for name, x in person.items()}
    return Measured(days[int(np.isnan(start[0])) :], counts | {"movement": unit} | numbers, drawn)


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def _movement(recording: Recording) -> tuple[str | None, Floats]:
    """The unit and the minutes of activity, unless steps cover clearly more."""
    signals, units = recording.signals, {"activity": recording.activity_unit, "steps": "steps"}
    covered = {name: np.isfinite(signals[name]).sum() for name in units if name in signals}
    if not covered:
        return None, np.full(recording.minutes, np.nan)
    name = next(name for name, count in covered.items() if count >= 0.9 * max(covered.values()))
    return units[name], signals[name]


def _by_date(recording: Recording, calendar: Calendar, cycles: Clocked) -> Floats:
    """The minimum, the onset and their sds, of the first clear cycle of each date."""
    found = np.full((4, len(calendar.dates)), np.nan)
    clear = np.array(cycles[:4])[:, cycles.is_clear][:, ::-1]
    rows = calendar.rows_of(evenings(recording, clear[2]))
    inside = (rows >= 0) & (rows < len(calendar.dates))
    found[:, rows[inside]] = clear[:, inside]
    return found


def _phase_angles(cycles: Clocked, starts: Floats) -> Floats:
    onsets = cycles.onset[cycles.is_clear]
    if not len(onsets):
        return np.full(len(starts), np.nan)
    angles = starts - onsets[nearest_index(onsets, starts - _USUAL_ANGLE)]
    return np.where(np.abs(angles - _USUAL_ANGLE) <= 13, angles, np.nan)
