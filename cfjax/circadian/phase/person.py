"""The default recipe: one model of the person, smoothed over all their evidence."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase import remarks
from cfjax.circadian.phase.cycles import (
    Cloud,
    blended,
    filtered_cloud,
    minima_of,
    smoothed_cloud,
)
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.evidence.heart_rate import (
    heart_rate_readings,
    heart_rate_verdict,
    whole_days,
)
from cfjax.circadian.phase.evidence.measured import (
    MOST_HOURS_OFF,
    MelatoninOnset,
    measured_readings,
)
from cfjax.circadian.phase.masking import masking_doubt
from cfjax.circadian.phase.model import LIGHT_GAIN, PERIOD, STATES, person_model
from cfjax.circadian.phase.outcome import (
    Case,
    Contribution,
    Cycles,
    Outcome,
    reported_cycles,
    require_heart_rate,
    require_success,
)
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.problem import after_journey, prepare, with_offset_scaled, with_values
from cfjax.circadian.phase.solve import Solved, solve_all
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.heart_rate import HeartRatePhases, daily_windows, heart_rate_phases
from cfjax.circadian.signals.phases import Phases, nearest_index
from cfjax.core.data import Data
from cfjax.core.model import Model
from cfjax.progress import Progress, quietly

_JOURNEYS = -9.0, -6.0, -3.0, 3.0, 6.0, 9.0, 12.0
_JOURNEY_ODDS = 0.02  # that a record begins just after one
_FIRST_HOURS, _LEAST_WEIGHT = 5 * 24, 0.01
_HEART_RATE, _ONSET, _MEASURED = 0, 1, (1, 2)  # columns of the data
_ONSET_STATE = len(STATES) + 1
_SURPRISING_SDS, _CONFLICT_SDS = 3.0, 2.5


class Prepared(NamedTuple):
    case: Case
    heart_rate: HeartRatePhases
    readings: tuple[Readings, ...]
    data: Data
    verdict: str | None  # on heart rate that was of little use


class _Account(NamedTuple):
    """One way in which the record may have begun."""

    journey: float
    weight: float
    solved: Solved


def prepare_person(
    case: Case,
    settings: Settings,
    parameters: Parameters,
    progress: Progress = quietly,
    days: int | None = None,
) -> Prepared:
    record = case.record
    daily = daily_windows(record.recording, record.habits)
    phases = heart_rate_phases(
        daily, settings, settings.personalise, lambda done: progress("Heart-rate phase", done)
    )
    require_heart_rate(record, phases, settings)
    whole, verdict = whole_days(daily, phases), None
    pulse = heart_rate_readings(record, phases, whole, parameters)
    if "heart_rate" in record.recording.signals and settings.method != "model":
        verdict = heart_rate_verdict(phases, whole, np.size(pulse.values), record.lit)
    readings = pulse, *measured_readings(record.recording, case.labels, parameters), *case.evidence
    return Prepared(case, phases, readings, prepare(record, readings, parameters, days), verdict)


def model_for(prepared: Prepared, settings: Settings, parameters: Parameters) -> Model:
    if not settings.personalise:
        parameters = parameters.with_numbers(period_sd=0.0, sensitivity_sd=0.0, night_gain_sd=0.0)
    return person_model(parameters, [reading.kind for reading in prepared.readings])


def estimate_people(
    cases: Sequence[Case], settings: Settings, parameters: Parameters, progress: Progress
) -> list[Outcome | Exception]:
    """Each person's outcome, or what stopped them. All have the same kinds of evidence."""
    outcomes: dict[int, Outcome | Exception] = {}
    ready: dict[int, Prepared] = {}
    for index, case in enumerate(cases):
        try:
            ready[index] = prepare_person(case, settings, parameters, progress)
        except Exception as error:
            outcomes[index] = error
    progress("Filtering", 0)
    if ready:
        model = model_for(next(iter(ready.values())), settings, parameters)
        weighed, alone = against_light(model, list(ready.values()), parameters)
        ready = dict(zip(ready, weighed, strict=True))
        pulsed = {
            i: _with_columns(p.data, [_HEART_RATE])
            for i, p in ready.items()
            if np.size(p.readings[0].values)
        }
        aided = dict(zip(pulsed, solve_all(model, list(pulsed.values())), strict=True))
        for (index, prepared), unaided in zip(ready.items(), alone, strict=True):
            try:
                outcomes[index] = _conclude(
                    prepared, model, unaided, aided.get(index), settings, parameters
                )
            except Exception as error:
                outcomes[index] = error
    return [outcomes[index] for index in range(len(cases))]


def against_light(
    model: Model, people: Sequence[Prepared], parameters: Parameters
) -> tuple[list[Prepared], list[Solved]]:
    """The people with heart rate's offset as wide as light calls for, and light's answers."""
    alone = solve_all(model, [with_values(person.data, np.array(False)) for person in people])

    def weighed(person: Prepared, run: Solved) -> Prepared:
        factor = masking_doubt(person.case.record, person.data, _HEART_RATE, run, parameters)
        return person._replace(data=with_offset_scaled(person.data, _HEART_RATE, factor))

    return list(map(weighed, people, alone)), alone


def _with_columns(data: Data, columns: Sequence[int]) -> Data:
    return with_values(data, np.isin(np.arange(data.values.shape[1]), columns))


def _conclude(
    prepared: Prepared,
    model: Model,
    alone: Solved,
    pulsed: Solved | None,
    settings: Settings,
    parameters: Parameters,
) -> Outcome:
    """Add one kind of evidence after another, and note what each changed."""
    record, data, pacemaker = prepared.case.record, prepared.data, parameters.pacemaker
    times, warnings = np.asarray(data.times), []
    stages = [("light", 0, [_Account(0.0, 1.0, require_success(alone, record))])]
    for column, readings in enumerate(prepared.readings):
        if column in _MEASURED and np.size(readings.values):
            data = _without_slips(prepared, data, column, stages[-1][2], parameters, warnings)
        if count := int(np.isfinite(data.values[:, column]).sum()):
            so_far = _with_columns(data, range(column + 1))
            solved = pulsed if column == _HEART_RATE and pulsed else solve_all(model, [so_far])[0]
            stages.append(
                (
                    readings.kind.name,
                    count,
                    _accounts(model, so_far, require_success(solved, record), record.lit),
                )
            )

    accounts = stages[-1][2]
    minima = reported_cycles(minima_of(times, accounts[0].solved.smoothed), record)
    clouds = [_clouds(parameters, times, found, minima) for *_, found in stages]
    phases = [
        blended(own, _weights(found)) for own, (*_, found) in zip(clouds, stages, strict=True)
    ]
    combined = filtered = phases[-1]
    if len(stages) > 1:
        seen = np.sort(times[np.isfinite(data.values[:, _HEART_RATE])])
        seen = seen[nearest_index(seen, minima)] if len(seen) else np.full(len(minima), np.nan)
        seen = np.where(np.abs(seen - minima) < 12, seen, np.nan)
        online = [
            filtered_cloud(pacemaker, times, *account.solved[:2], cloud.time, seen)
            for account, cloud in zip(accounts, clouds[-1], strict=True)
        ]
        filtered = blended(online, _weights(accounts))
    if prepared.verdict and not record.lit and len(stages) <= 2:  # nothing else tells the phase
        combined = combined._replace(unknown=np.ones_like(combined.unknown))
    onsets = _onsets(combined, clouds[-1], _weights(accounts), parameters)
    cycles = Cycles(
        combined,
        filtered,
        phases[0] if record.lit else None,
        *onsets,
        _in_conflict(prepared, phases[0], record.lit),
    )
    contributions = [
        Contribution.of(name, count, now, before)
        for (name, count, _), now, before in zip(stages, phases, [None, *phases], strict=False)
    ]
    personal = _traits(accounts, parameters) if settings.personalise and len(stages) > 1 else {}
    notes = remarks.assumptions(
        record, data.inputs.light.values.inferred.any(), parameters, accounts[0].journey
    )
    used = np.isin(prepared.heart_rate.minimum, prepared.readings[0].values)
    return Outcome(
        cycles,
        prepared.heart_rate,
        used,
        personal,
        notes,
        tuple(warnings),
        prepared.verdict,
        tuple(contributions),
    )


def _weights(accounts: Sequence[_Account]) -> Floats:
    return np.array([account.weight for account in accounts])


def _clouds(
    parameters: Parameters, times: Floats, accounts: Sequence[_Account], near: Floats
) -> list[Cloud]:
    return [smoothed_cloud(parameters.pacemaker, times, a.solved.smoothed, near) for a in accounts]


def _accounts(model: Model, data: Data, usual: Solved, lit: bool) -> list[_Account]:
    """The likely starts, the likeliest first. Journeys are tried if the first days surprise."""
    early = np.asarray(usual.surprises)[np.asarray(data.times) < _FIRST_HOURS]
    early = early[np.isfinite(early)]
    if not lit or np.sum(early**2) < len(early) + 2.5 * math.sqrt(2 * len(early)) + 1e-9:
        return [_Account(0.0, 1.0, usual)]
    runs = [usual, *solve_all(model, [after_journey(data, hours) for hours in _JOURNEYS])]
    odds = np.log([1, *[_JOURNEY_ODDS / len(_JOURNEYS)] * len(_JOURNEYS)])
    scores = odds + np.nan_to_num(
        [np.sum(run.log_likelihoods, dtype=float) for run in runs], nan=-np.inf
    )
    weights = np.exp(scores - scores.max())
    kept = [i for i in np.argsort(-weights) if weights[i] > _LEAST_WEIGHT]
    return [_Account((0.0, *_JOURNEYS)[i], weights[i] / weights[kept].sum(), runs[i]) for i in kept]


def _without_slips(
    prepared: Prepared,
    data: Data,
    column: int,
    accounts: Sequence[_Account],
    parameters: Parameters,
    warnings: list[str],
) -> Data:
    """Warn of each measured phase that the record contradicts, and drop those past belief."""
    rows, times = np.flatnonzero(np.isfinite(data.values[:, column])), np.asarray(data.times)
    clouds = _clouds(parameters, times, accounts, times[rows])
    phases, kind = blended(clouds, _weights(accounts)), prepared.readings[column].kind
    expected, sds = phases.time, np.hypot(phases.sd, float(parameters.cbt_noise_sd))
    if isinstance(kind, MelatoninOnset):
        expected, sds = _onsets(phases, clouds, _weights(accounts), parameters)
    misses, kept = (
        wrapped(np.asarray(data.values)[rows, column] - expected),
        np.ones(data.values.shape, bool),
    )
    for row, miss, sd in zip(rows, misses, sds, strict=True):
        if abs(miss) > _SURPRISING_SDS * sd:
            kept[row, column] = abs(miss) < MOST_HOURS_OFF
            recording, hours = prepared.case.record.recording, float(data.values[row, column])
            warnings.append(
                remarks.contradiction(recording, kind.name, hours, miss, kept[row, column])
            )
    return with_values(data, kept)


def _onsets(
    phases: Phases, clouds: Sequence[Cloud], weights: Floats, parameters: Parameters
) -> tuple[Floats, Floats]:
    """The melatonin onset before each minimum, and the sd of a laboratory's measurement of it."""
    parts = [
        (
            c.states.mean[:, _ONSET_STATE],
            np.sum(c.states.factor[:, _ONSET_STATE] ** 2, 1),
            c.ties[:, _ONSET_STATE],
        )
        for c in clouds
    ]
    offset, variance, tie = np.tensordot(weights, np.array(parts), 1)
    spread, noise = float(parameters.dlmo_sd), float(parameters.dlmo_noise_sd)
    total = np.maximum(phases.sd**2 + spread**2 * variance + 2 * spread * tie, 0) + noise**2
    return phases.time - float(parameters.dlmo_offset) + spread * offset, np.sqrt(total)


def _in_conflict(prepared: Prepared, alone: Phases, lit: bool) -> np.ndarray:
    """Whether the week about each cycle has heart rate far from where light alone puts it."""
    implied, _, sds = prepared.readings[_HEART_RATE].known()
    if not lit or not len(implied):
        return np.zeros(len(alone.time), bool)
    misses = wrapped(implied - alone.time[nearest_index(alone.time, implied)])
    sums = [
        np.cumsum(np.r_[0, part / (sds**2 + 1)]) for part in (np.exp(1j * np.pi / 12 * misses), 1)
    ]
    first, last = (np.searchsorted(implied, alone.time + hours) for hours in (-84, 84))
    turn, precision = (total[last] - total[first] for total in sums)
    return np.abs(np.angle(turn)) * 12 / np.pi > _CONFLICT_SDS * np.sqrt(
        alone.sd**2 + 1 / (precision + 1e-9)
    )


def _traits(accounts: Sequence[_Account], parameters: Parameters) -> dict[str, float]:
    states, weights = [account.solved.smoothed.states for account in accounts], _weights(accounts)
    means = np.array([state.mean[-1] for state in states], float)
    mean = weights @ means
    sd = np.sqrt(
        weights @ (np.array([np.sum(s.factor[-1] ** 2, 1) for s in states]) + (means - mean) ** 2)
    )
    period_sd, light_sd = float(parameters.period_sd), float(parameters.sensitivity_sd)
    return {
        "period_h": float(parameters.pacemaker.period + period_sd * mean[PERIOD]),
        "period_h_sd": float(period_sd * sd[PERIOD]),
        "log_sensitivity": float(np.log(parameters.sensitivity) + light_sd * mean[LIGHT_GAIN]),
        "log_sensitivity_sd": float(light_sd * sd[LIGHT_GAIN]),
    }
