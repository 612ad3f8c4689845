"""The phase table: one row for each cycle."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cfjax.circadian.columns import clock_hours, iso_times, number_columns
from cfjax.circadian.grid import Floats, wrapped
from cfjax.circadian.heart_rate import HeartRatePhases
from cfjax.circadian.mixture import Phases, nearest_index
from cfjax.circadian.parameters import Parameters
from cfjax.circadian.tracker import HEART_RATE_LEAD
from cfjax.io import Recording
from cfjax.io.flags import flag_column

FLAGS = {
    "forecast": "The coming cycle, predicted from the person's usual light.",
    "gap": "Less than half of the cycle has data.",
    "no_light": "Most of the cycle has neither light nor movement.",
    "no_heart_rate": "Heart rate gives no phase for this cycle.",
    "weak_heart_rate": "Heart rate says little here: its sd is above 4 h.",
    "unconverged": "The sampler did not converge. Try --hr-posterior exact.",
    "conflict": "The estimate is far from what heart rate alone, or light alone, would allow.",
    "short_record": "The record is under 5 days, so the answer leans on the assumed start.",
    "wide_interval": "The 95% interval is wider than 8 h.",
    "unknown_phase": "The data hardly constrain this cycle. Do not rely on this phase.",
}


class Cycles(NamedTuple):
    """Every estimate of each cycle. `model` is None when there is no light to run it on."""

    final: Phases  # by the chosen method
    combined: Phases
    filtered: Phases
    model: Phases | None
    windows: np.ndarray  # the heart-rate window of each cycle, or -1
    forecast: np.ndarray


def windows_of(times: Floats, heart_rate: HeartRatePhases) -> np.ndarray:
    windows = nearest_index(heart_rate.centre, times)
    near = np.abs(heart_rate.centre[windows] - times) <= 12
    return np.where(near & np.isfinite(heart_rate.minimum[windows]), windows, -1)


def of_cycles(values: np.ndarray, windows: np.ndarray) -> Floats:
    return np.where(windows >= 0, values[windows], np.nan)


def heart_rate_only(heart_rate: HeartRatePhases, windows: np.ndarray) -> Phases:
    """The temperature minimum that each cycle's own window implies."""
    time, sd = (of_cycles(part, windows) for part in (heart_rate.minimum, heart_rate.sd))
    return normal_phases(time + HEART_RATE_LEAD, sd)


def normal_phases(time: Floats, sd: Floats) -> Phases:
    reach = np.minimum(1.96 * sd, 12)
    return Phases(time, sd, time - reach, time + reach, ~(reach < 12))


def phase_table(
    recording: Recording,
    cycles: Cycles,
    heart_rate: HeartRatePhases,
    parameters: Parameters,
    method: str,
) -> pl.DataFrame:
    anchors = cycles.combined.time  # known even where the chosen method has no answer
    final, nothing = cycles.final, np.full(len(anchors), np.nan)
    model_time, model_sd = (nothing, nothing) if cycles.model is None else cycles.model[:2]
    hr_time, hr_sd = (of_cycles(v, cycles.windows) for v in (heart_rate.minimum, heart_rate.sd))
    phase, filtered = (
        clock_hours(recording, final.time),
        final if method == "hr" else cycles.filtered,
    )
    coverage = _coverage(recording, anchors, tuple(recording.signals))
    disagreement = np.abs(wrapped(hr_time + HEART_RATE_LEAD - final.time)) / np.hypot(
        hr_sd, final.sd
    )
    raised = {
        "forecast": cycles.forecast,
        "gap": (coverage < 0.5) & ~cycles.forecast,
        "no_light": ~cycles.forecast
        & (
            (cycles.model is None)
            | (_coverage(recording, anchors, ("steps", "activity", "light")) < 0.5)
        ),
        "no_heart_rate": (cycles.windows < 0)
        & ~cycles.forecast
        & (method != "model" or "heart_rate" not in recording.signals),
        "weak_heart_rate": hr_sd > 4,
        "unconverged": of_cycles(heart_rate.unconverged, cycles.windows) == 1,
        "conflict": (disagreement > 3)
        | (np.abs(wrapped(model_time - final.time)) > 2.5 * model_sd),
        "short_record": np.full(len(anchors), recording.minutes < 5 * 1440),
        "wide_interval": final.upper - final.lower > 8,
        "unknown_phase": final.unknown,
    }
    numbers = {
        "phase_h": phase,
        "sd_h": final.sd,
        "lower_h": phase + (final.lower - final.time),
        "upper_h": phase + (final.upper - final.time),
        "dlmo_sd_h": np.hypot(final.sd, float(parameters.dlmo_sd)),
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
            iso_times(recording, final.time - float(parameters.dlmo_offset), "dlmo"),
            *number_columns(numbers),
            flag_column(raised),
        ]
    )


def _coverage(recording: Recording, times: Floats, names: tuple[str, ...]) -> Floats:
    """The share of the 24 h about each time in which any of the signals has a value.

    Sleep scores alone carry no phase, and a sparse heart-rate sample stands for its five minutes.
    """
    known = np.zeros(-(-recording.minutes // 5) * 5, bool)
    for name in set(names) & set(recording.signals) - {"asleep"}:
        known[: recording.minutes] |= np.isfinite(recording.signals[name])
    totals = np.r_[0, np.cumsum(known.reshape(-1, 5).any(axis=1))]
    first, last = (
        np.clip(np.round((times + h) * 12).astype(int), 0, len(totals) - 1) for h in (-12, 12)
    )
    return (totals[last] - totals[first]) / 288
