"""The recipe of `--preset paper`: its light, its heart-rate windows and its start."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from cfjax.arrays import Floats
from cfjax.backend.devices import padded_size
from cfjax.circadian.phase import remarks
from cfjax.circadian.phase.outcome import (
    Case,
    Cycles,
    Outcome,
    reported_rows,
    require_heart_rate,
    require_success,
)
from cfjax.circadian.phase.paper.turns import Minima, track
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.grid import BINS_PER_DAY, binned, stretch, wrapped
from cfjax.circadian.signals.heart_rate import (
    HeartRatePhases,
    circular_moments,
    cut_windows,
    heart_rate_phases,
)
from cfjax.circadian.signals.light import binned_light, steady_lux, table_lux
from cfjax.circadian.signals.phases import nearest_index
from cfjax.circadian.signals.record import Record
from cfjax.progress import Progress

_ENOUGH_HOURS, _BIAS_PER_HOUR, _LARGEST_BIAS = 19, 0.35, 3.0


def estimate_people(
    cases: Sequence[Case], settings: Settings, parameters: Parameters, progress: Progress
) -> list[Outcome | Exception]:
    outcomes: list[Outcome | Exception] = []
    for case in cases:
        try:
            outcomes.append(_estimate(case.record, settings, parameters, progress))
        except Exception as error:
            outcomes.append(error)
    return outcomes


def paper_inputs(
    record: Record, settings: Settings, parameters: Parameters, progress: Progress
) -> tuple[Floats, Minima, HeartRatePhases]:
    """The lux of each bin, which is dark in gaps, and the heart-rate minima."""
    recording, days = record.recording, padded_size(int(np.ceil(record.hours / 24)))
    signals, unknown = recording.signals, np.full(recording.minutes, np.nan)
    awake = np.where(
        binned(signals.get("asleep", unknown)) > 0.5,
        np.nan,
        binned(signals.get("heart_rate", unknown)),
    )
    daily = cut_windows(recording, record.habits, awake, [record.habits.movement], days=2)
    phases = heart_rate_phases(
        daily, settings, False, lambda done: progress("Heart-rate phase", done)
    )
    require_heart_rate(record, phases, settings)
    phases.probabilities[phases.known] = _chained(phases.probabilities[phases.known])

    guessed = table_lux(signals.get("steps", signals.get("activity", unknown)))
    light = binned_light(
        record.habits.lux, guessed, parameters.pacemaker, (days + 4) * BINS_PER_DAY
    )
    columns = (stretch(column, 0, days + 2) for column in (phases.minimum, _filter_sd(phases)))
    minima = Minima._make((np.asarray(phases.centre[0]), *columns))
    return steady_lux(parameters.pacemaker, light.response), minima, phases


def _estimate(
    record: Record, settings: Settings, parameters: Parameters, progress: Progress
) -> Outcome:
    lux, minima, heart_rate = paper_inputs(record, settings, parameters, progress)
    progress("Filtering", 0)
    with_heart_rate, alone = (
        require_success(
            jax.device_get(track(parameters.pacemaker, jnp.asarray(lux), given)), record
        ).phases
        for given in (minima, minima._replace(times=np.full(len(minima.times), np.nan)))
    )
    filtered = with_heart_rate.at(reported_rows(with_heart_rate.time, record))
    model = alone.at(nearest_index(alone.time, filtered.time)) if record.lit else None
    conflict = np.zeros(len(filtered.time), bool)
    if model:
        conflict = np.abs(wrapped(model.time - filtered.time)) > 2.5 * model.sd
    onsets = (
        filtered.time - float(parameters.dlmo_offset),
        np.hypot(filtered.sd, float(parameters.dlmo_sd)),
    )
    notes = [remarks.onset_note(parameters)]
    if not record.lit:
        notes.insert(0, remarks.FREE_RUNNING)
    elif np.any(np.isnan(record.habits.lux) & np.isfinite(record.habits.movement)):
        notes.insert(0, "Where light was not measured it comes from movement, by five levels.")
    cycles = Cycles(filtered, filtered, model, *onsets, conflict)
    return Outcome(cycles, heart_rate, heart_rate.known, {}, tuple(notes))


def _chained(probabilities: Floats) -> Floats:
    """Give each day the previous day's estimate, widened by an sd of 1 h, as its prior."""
    hours = np.arange(probabilities.shape[1]) * (24 / probabilities.shape[1])
    for day in range(1, len(probabilities)):
        mean, sd = circular_moments(probabilities[day - 1])
        offsets = wrapped(hours - mean) + np.array([[-24], [0], [24]])
        probabilities[day] *= np.exp(-0.5 * offsets**2 / (sd**2 + 1)).sum(axis=0)
        probabilities[day] /= probabilities[day].sum()
    return probabilities


def _filter_sd(phases: HeartRatePhases) -> Floats:
    """Windows that see little all err the same way, so together they weigh no more than one."""
    bias = np.clip(_BIAS_PER_HOUR * (_ENOUGH_HOURS - phases.seen.sum(axis=1)), 0, _LARGEST_BIAS)
    return np.sqrt(phases.normal_sd**2 + np.sum((bias > 0) & phases.known) * bias**2)
