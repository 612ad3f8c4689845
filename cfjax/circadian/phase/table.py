"""The phase table: one row for each cycle."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.arrays import Floats
from cfjax.circadian.phase.outcome import Outcome
from cfjax.circadian.signals.columns import clock_hours, evenings, iso_times, number_columns
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.heart_rate import HEART_RATE_LEAD, HeartRatePhases
from cfjax.circadian.signals.phases import Phases, nearest_index, normal_phases
from cfjax.io import Recording
from cfjax.io.flags import flag_column

FLAGS = {
    "forecast": "The coming cycle, predicted from the person's usual or planned light.",
    "gap": "Less than half of the cycle has data.",
    "no_light": "Most of the cycle has neither light nor movement.",
    "no_heart_rate": "Heart rate gives no phase for this cycle.",
    "unused_heart_rate": "Heart rate is not used: it covers too little of this day, or is flat.",
    "weak_heart_rate": "Heart rate says little here: its sd is above 4 h.",
    "unconverged": "The sampler did not converge. Try --hr-posterior exact.",
    "conflict": "Heart rate is far from what light, or the estimate, would allow.",
    "short_record": "The record is under 5 days, so the answer leans on the assumed start.",
    "wide_interval": "The 95% interval is wider than 8 h.",
    "two_modes": "Two different times are both likely, so no one time can be given.",
    "drifting": "The clock drifts round the day, so it has no average time.",
    "unknown_phase": "The data hardly constrain this cycle. Do not rely on this phase.",
}
_ERROR_DAYS = 30.0  # over which the error of a cycle is forgotten
_SAY_LITTLE = {"asleep", "skin_temperature"}
NO_ONE_TIME = "two_modes|drifting|unknown_phase"


class Reported(NamedTuple):
    """The cycles as the table has them."""

    final: Phases  # by the chosen method
    windows: np.ndarray  # the heart-rate window of each cycle, or -1
    heart_rate: Phases  # the temperature minimum that each cycle's own window implies
    forecast: np.ndarray
    onset: Floats
    onset_sd: Floats

    @property
    def seen(self) -> slice:
        """The cycles of the record, or the forecast if it has none."""
        return slice(max(int(np.sum(~self.forecast)), 1))

    @classmethod
    def of(cls, outcome: Outcome, recording: Recording, method: str, onset_sd: float) -> "Reported":
        cycles, pulse = outcome.cycles, outcome.heart_rate
        anchors = cycles.combined.time
        windows = nearest_index(pulse.centre, anchors)
        windows = np.where(
            (np.abs(pulse.centre[windows] - anchors) <= 12) & pulse.known[windows], windows, -1
        )
        own = normal_phases(
            of_cycles(pulse.minimum, windows) + HEART_RATE_LEAD, of_cycles(pulse.sd, windows)
        )
        forecast = anchors >= min(recording.minutes / 60, anchors[-1])
        if method != "hr":
            return cls(cycles.combined, windows, own, forecast, cycles.onset, cycles.onset_sd)
        final = _heart_rate_alone(pulse, own, anchors)
        return cls(
            final,
            windows,
            own,
            forecast,
            final.time + (cycles.onset - anchors),
            np.hypot(final.sd, onset_sd),
        )


def of_cycles(values: np.ndarray, windows: np.ndarray) -> Floats:
    return np.where(windows >= 0, values[windows], np.nan)


def _heart_rate_alone(heart_rate: HeartRatePhases, own: Phases, near: Floats) -> Phases:
    """Each cycle's own window; the forecast repeats the last one, widened by 1 h a day."""
    time, sd = own.time.copy(), own.sd.copy()
    if np.isnan(time[-1]):
        last = np.flatnonzero(heart_rate.known)[-1]
        time[-1] = heart_rate.minimum[last] + HEART_RATE_LEAD
        sd[-1] = np.sqrt(heart_rate.sd[last] ** 2 + abs(near[-1] - time[-1]) / 24)
    return normal_phases(near + wrapped(time - near), sd)


def phase_table(
    recording: Recording, outcome: Outcome, reported: Reported, method: str
) -> pl.DataFrame:
    cycles, heart_rate, final, windows = outcome.cycles, outcome.heart_rate, *reported[:2]
    anchors = cycles.combined.time  # known even where the chosen method has no answer
    nothing, forecast = np.full(len(anchors), np.nan), reported.forecast
    model_time, model_sd = (nothing, nothing) if cycles.model is None else cycles.model[:2]
    hr_time, hr_sd, used = (
        reported.heart_rate.time - HEART_RATE_LEAD,
        reported.heart_rate.sd,
        of_cycles(outcome.used, windows),
    )
    phase, filtered = (
        clock_hours(recording, final.time),
        final if method == "hr" else cycles.filtered,
    )
    coverage = _coverage(recording, anchors, tuple(recording.signals))
    disagreement = np.abs(wrapped(reported.heart_rate.time - final.time)) / np.hypot(
        hr_sd, final.sd
    )
    raised = {
        "forecast": forecast,
        "gap": (coverage < 0.5) & ~forecast,
        "no_light": ~forecast
        & (
            (cycles.model is None)
            | (_coverage(recording, anchors, ("steps", "activity", "light")) < 0.5)
        ),
        "no_heart_rate": (windows < 0)
        & ~forecast
        & (method != "model" or "heart_rate" not in recording.signals),
        "unused_heart_rate": used == 0,
        "weak_heart_rate": hr_sd > 4,
        "unconverged": of_cycles(heart_rate.unconverged, windows) == 1,
        "conflict": ((disagreement > 3) & (used == 1)) | cycles.conflict,
        "short_record": np.full(len(anchors), recording.minutes < 5 * 1440),
        "wide_interval": final.upper - final.lower > 8,
        "two_modes": np.isfinite(nothing if cycles.modes is None else cycles.modes[:, 1]),
        "drifting": np.full(len(anchors), is_drifting(outcome)),
        "unknown_phase": final.unknown,
    }
    account, chance = outcome.accounts[0] if outcome.accounts and method != "hr" else (None, None)
    onsets = np.where(np.isnan(reported.onset), cycles.onset, reported.onset)
    numbers = {
        "phase_h": phase,
        "sd_h": final.sd,
        "lower_h": phase + (final.lower - final.time),
        "upper_h": phase + (final.upper - final.time),
        "dlmo_sd_h": reported.onset_sd,
        "filtered_phase_h": clock_hours(recording, filtered.time),
        "filtered_sd_h": filtered.sd,
        "model_phase_h": clock_hours(recording, model_time),
        "model_sd_h": model_sd,
        "hr_phase_h": clock_hours(recording, hr_time),
        "hr_sd_h": hr_sd,
        "coverage": coverage,
    }
    return pl.DataFrame(
        [
            iso_times(recording, final.time, "cbt_min"),
            iso_times(recording, reported.onset, "dlmo"),
            *number_columns(numbers),
            flag_column(raised),
        ]
    ).with_columns(
        account=pl.lit(account, pl.String),
        account_probability=pl.lit(chance and round(chance, 4), pl.Float64),
        drift_h_per_day=pl.lit(round(drift_of(anchors), 4), pl.Float64).fill_nan(None),
        date=pl.Series(evenings(recording, onsets).astype(str).tolist(), dtype=pl.String),
    )


def drift_of(minima: Floats) -> float:
    """The slope of the unwrapped phase, in hours a day."""
    days = minima / 24
    return (
        float(np.polyfit(days, minima - 24 * np.arange(len(days)), 1)[0])
        if len(days) > 2
        else np.nan
    )


def drift_sd(phases: Phases) -> float:
    """The sd of that slope, if the errors of two cycles are the less alike the further apart."""
    if len(phases.time) <= 2:
        return np.nan
    days = (phases.time - phases.time.mean()) / 24
    shares = days / (days @ days) * phases.sd
    alike = np.exp(-np.abs(np.arange(1 - len(days), len(days))) / _ERROR_DAYS)
    return float(np.sqrt(shares @ np.convolve(shares, alike, "valid")))


def is_drifting(outcome: Outcome) -> bool:
    """Whether the phase moves on most days, and far in all. A journey moves it on few."""
    phases, free = outcome.cycles.combined, dict(outcome.accounts).get("free_running", 0) > 0.5
    moves = (np.diff(phases.time) - 24)[~phases.unknown[1:]]
    if len(moves) < 4:
        return False
    onwards = np.sign(moves.sum()) * np.quantile(moves, [0.25, 0.75])
    return bool(abs(moves.sum()) >= 2 if free else abs(moves.sum()) >= 4 and onwards.min() > 0.1)


def _coverage(recording: Recording, times: Floats, names: tuple[str, ...]) -> Floats:
    """The share of the 24 h about each time in which any of the signals has a value.

    Sleep counts only if there is nothing else, and a sparse sample stands for its five minutes.
    """
    known = np.zeros(-(-recording.minutes // 5) * 5, bool)
    for name in set(names) & (recording.signals.keys() - _SAY_LITTLE or {"asleep"}):
        known[: recording.minutes] |= np.isfinite(recording.signals[name])
    totals = np.r_[0, np.cumsum(known.reshape(-1, 5) @ np.ones(5, np.uint8) > 0)]
    first, last = (
        np.clip(np.round((times + h) * 12).astype(int), 0, len(totals) - 1) for h in (-12, 12)
    )
    return (totals[last] - totals[first]) / 288
