"""The default recipe: a mixture of accounts of the person, each smoothed over all the evidence."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cfjax.arrays import Floats
from cfjax.circadian.phase import remarks
from cfjax.circadian.phase.accounts import COURSES, Rival, arrhythmia, rivals
from cfjax.circadian.phase.cycles import (
    Blend,
    blended,
    common_cycles,
    filtered_at,
    rows_known,
    smoothed_at,
)
from cfjax.circadian.phase.data import Future, with_values
from cfjax.circadian.phase.dial import DRIFT
from cfjax.circadian.phase.evidence.base import Readings, of_known
from cfjax.circadian.phase.evidence.heart_rate import (
    heart_rate_readings,
    heart_rate_verdict,
    whole_days,
)
from cfjax.circadian.phase.evidence.measured import measured_readings
from cfjax.circadian.phase.model import LIGHT_GAIN, PERIOD
from cfjax.circadian.phase.outcome import (
    Case,
    Contribution,
    Cycles,
    Outcome,
    reported_rows,
    require_heart_rate,
    require_success,
)
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.solve import Models, Run, run_rivals, run_with_journeys, weights_of
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.heart_rate import HeartRatePhases, daily_windows, heart_rate_phases
from cfjax.circadian.signals.phases import Phases, nearest_index
from cfjax.circadian.signals.routine import Routine
from cfjax.progress import Progress, quietly

_HEART_RATE, _ONSET, _MINIMUM = range(3)  # columns of the data
_SURPRISING_SDS, _PAST_A_BOUND_SDS, _CONFLICT_SDS = 3.0, 2.0, 2.5


class Prepared(NamedTuple):
    case: Case
    routine: Routine
    heart_rate: HeartRatePhases
    readings: tuple[Readings, ...]
    rivals: list[Rival]
    verdict: str | None  # on heart rate that was of little use
    arrhythmic: bool


def prepare_person(
    case: Case,
    settings: Settings,
    parameters: Parameters,
    progress: Progress = quietly,
    days: int | None = None,
) -> Prepared:
    record = case.record
    daily, routine = daily_windows(record.recording, record.habits), Routine.of(record)
    phases = heart_rate_phases(
        daily, settings, settings.personalise, lambda done: progress("Heart-rate phase", done)
    )
    has_more = any(len(own.known()[0]) for own in case.evidence)
    require_heart_rate(record, phases, settings, has_more)
    whole, verdict = whole_days(daily, phases), None
    pulse = heart_rate_readings(record, phases, whole, parameters)
    if "heart_rate" in record.recording.signals and settings.method != "model":
        verdict = heart_rate_verdict(phases, whole, np.size(pulse.values), record.lit)
    measured = measured_readings(record.recording, case.labels, parameters, pulse, settings.certain)
    readings, arrhythmic = (pulse, *measured, *case.evidence), arrhythmia(record, routine) > 0.5
    prepared = Prepared(case, routine, phases, readings, [], verdict, arrhythmic)
    return under(prepared, case.future, settings, parameters, days)


def under(
    prepared: Prepared,
    future: Future | None,
    settings: Settings,
    parameters: Parameters,
    days: int | None = None,
) -> Prepared:
    """The same person and evidence, with their accounts under the light ahead."""
    record = prepared.case.record
    unreadable = bool(prepared.verdict) and not record.lit
    given = prepared.readings, parameters, settings.blind, days, unreadable, future
    return prepared._replace(rivals=rivals(record, prepared.routine, *given))


def models_for(prepared: Prepared, settings: Settings, parameters: Parameters) -> Models:
    if not settings.personalise:
        parameters = parameters.with_numbers(period_sd=0.0, sensitivity_sd=0.0, night_gain_sd=0.0)
    return Models.of(parameters, [reading.kind for reading in prepared.readings])


def estimate_people(
    cases: Sequence[Case], settings: Settings, parameters: Parameters, progress: Progress
) -> list[Outcome | Exception]:
    """Each person's outcome, or what stopped them."""
    outcomes: dict[int, Outcome | Exception] = {}
    ready: dict[int, Prepared] = {}
    for index, case in enumerate(cases):
        try:
            ready[index] = prepare_person(case, settings, parameters, progress)
        except Exception as error:
            outcomes[index] = error
    progress("Filtering", 0)
    alike: dict[tuple[str, ...], dict[int, Prepared]] = {}
    for index, prepared in ready.items():
        alike.setdefault(tuple(own.kind.name for own in prepared.readings), {})[index] = prepared
    for ready in alike.values():
        models = models_for(next(iter(ready.values())), settings, parameters)
        everyone = run_with_journeys(models, [prepared.rivals for prepared in ready.values()])
        for (index, prepared), runs in zip(ready.items(), everyone, strict=True):
            try:
                outcomes[index] = conclude(prepared, models, runs, settings, parameters)
            except Exception as error:
                outcomes[index] = error
    return [outcomes[index] for index in range(len(cases))]


def final_weights(runs: Sequence[Run]) -> Floats:
    return weights_of(runs, np.array([[run.score for run in runs]]))[0]


def conclude(
    prepared: Prepared, models: Models, runs: list[Run], settings: Settings, parameters: Parameters
) -> Outcome:
    record, readings = prepared.case.record, prepared.readings
    require_success(runs[0].solved, record)
    weights = final_weights(runs)
    minima = common_cycles(runs, weights)
    minima = minima[reported_rows(minima, record, prepared.case.future)]
    final, lit = _smoothed(runs, weights, minima), record.lit and not settings.blind
    counts = np.isfinite(runs[0].rival.data.values).sum(axis=0)
    present = np.flatnonzero(counts).tolist()

    # The same problem on part of the evidence shows what each kind changed.
    unaided = [run for run in runs if run.rival.masked and not counts[_ONSET:].any()] or runs
    if counts[_ONSET:].any() or (counts.any() and unaided is runs):
        unaided = run_rivals(models, [_given(prepared.rivals[:1], np.array(False))])[0]
    stages = [_smoothed(unaided, np.ones(1), minima)]
    for column in present[:-1]:
        part = _given(prepared.rivals, np.arange(len(counts)) <= column)
        (part,) = run_with_journeys(models, [part])
        stages.append(_smoothed(part, final_weights(part), minima))
    phases = [stage.phases for stage in (*stages, final)]
    contributions = [Contribution.of("light", 0, phases[0], None)] + [
        Contribution.of(readings[column].kind.name, int(counts[column]), now, before)
        for column, now, before in zip(present, phases[1:], phases, strict=False)
    ]
    warnings, slipped = [remarks.NO_RHYTHM] * prepared.arrhythmic, []
    for column, before in zip(present, stages, strict=False):
        if column in (_ONSET, _MINIMUM) and (lit or column != present[0]):
            for value, chance, words in _contradictions(prepared, models, runs, column, before):
                warnings.append(words)
                slipped += [value] * (chance > 0.5)

    filtered = _filtered(runs, minima) if len(present) else final.phases
    conflict = _in_conflict(readings[_HEART_RATE], phases[0]) & lit
    chances = {run.rival.name: 0.0 for run in runs}
    for run, weight in zip(runs, weights, strict=True):
        chances[run.rival.name] += float(weight)
    accounts = sorted(((n, p) for n, p in chances.items() if p), key=lambda pair: -pair[1])
    alone, journey = phases[0] if lit else None, runs[int(np.argmax(weights))].rival.journey
    return Outcome(
        Cycles(final.phases, filtered, alone, final.onset, final.onset_sd, conflict, final.modes),
        prepared.heart_rate,
        np.isin(prepared.heart_rate.minimum, readings[_HEART_RATE].values),
        traits(runs, weights, parameters) if settings.personalise and len(present) else {},
        remarks.assumptions(record, parameters, settings.blind, journey),
        tuple(warnings),
        prepared.verdict,
        tuple(contributions),
        tuple(accounts),
        float(weights @ [run.rival.masked for run in runs]),
        tuple(slipped),
    )


def _given(found: Sequence[Rival], kept: np.ndarray) -> list[Rival]:
    return [rival._replace(data=with_values(rival.data, kept)) for rival in found]


def _smoothed(runs: Sequence[Run], weights: Floats, minima: Floats) -> Blend:
    kept = np.flatnonzero(weights).tolist()
    return blended([smoothed_at(runs[index], minima) for index in kept], weights[kept], minima)


def _filtered(runs: Sequence[Run], minima: Floats) -> Phases:
    """As it was known just after each minimum and that day's heart rate, weights and all."""
    data = runs[0].rival.data
    seen = np.r_[-np.inf, np.asarray(data.times)[np.isfinite(data.values[:, _HEART_RATE])]]
    seen = seen[nearest_index(seen, minima)]
    seen = np.where(np.abs(seen - minima) < 12, seen, np.nan)
    rows = [rows_known(run, minima, seen) for run in runs]
    scores = [
        np.cumsum(run.solved.log_likelihoods)[own] for run, own in zip(runs, rows, strict=True)
    ]
    weights = weights_of(runs, np.transpose(scores))
    kept = np.flatnonzero(weights.any(axis=0)).tolist()
    paths = [filtered_at(runs[index], minima, rows[index]) for index in kept]
    return blended(paths, weights[:, kept], minima).phases


def _contradictions(
    prepared: Prepared, models: Models, runs: Sequence[Run], column: int, before: Blend
) -> Iterator[tuple[float, float, str]]:
    """Each measured phase that the evidence before it makes a surprise, its chance of being a slip,
    and a warning."""
    readings = prepared.readings[column]
    expected, sds = before.onset, before.onset_sd
    if column == _MINIMUM:
        expected, sds = before.phases.time, np.hypot(before.phases.sd, readings.kind.noise_sd)
    (_, values, own), reach = readings.known(), of_known(readings, readings.reach)
    rows = nearest_index(expected, values)
    misses, slips = wrapped(values - expected[rows]), of_known(readings, readings.slips)
    inside = np.clip(misses, -reach, reach)  # a range is judged by its nearest end
    misses, sds = misses - inside, np.hypot(sds[rows], own)
    for index in np.flatnonzero(
        np.abs(misses) > np.where(reach, _PAST_A_BOUND_SDS, _SURPRISING_SDS) * sds
    ):
        chance = 0.0
        if slips[index]:
            others = [
                run.rival._replace(
                    data=with_values(run.rival.data, run.rival.data.values != values[index])
                )
                for run in runs
            ]
            without, given = (
                logsumexp([run.score for run in own], b=[run.rival.prior for run in own])
                for own in (run_rivals(models, [others])[0], runs)
            )
            chance = min(slips[index] / 24 * float(np.exp(without - given)), 1)
        recording, name = prepared.case.record.recording, readings.kind.name
        edge, is_bound = values[index] - inside[index], bool(reach[index])
        words = remarks.contradiction(recording, name, edge, misses[index], chance, is_bound)
        yield float(values[index]), float(chance), words


def _in_conflict(heart_rate: Readings, alone: Phases) -> np.ndarray:
    """Whether the week about each cycle has heart rate far from where light alone puts it."""
    implied, _, sds = heart_rate.known()
    misses = wrapped(implied - alone.time[nearest_index(alone.time, implied)])
    sums = [
        np.cumsum(np.r_[0, part / (sds**2 + 1)]) for part in (np.exp(1j * np.pi / 12 * misses), 1)
    ]
    first, last = (np.searchsorted(implied, alone.time + hours) for hours in (-84, 84))
    turn, precision = (total[last] - total[first] for total in sums)
    return np.abs(np.angle(turn)) * 12 / np.pi > _CONFLICT_SDS * np.sqrt(
        alone.sd**2 + 1 / (precision + 1e-9)
    )


def traits(runs: Sequence[Run], weights: Floats, parameters: Parameters) -> dict[str, float]:
    """The period and the log light sensitivity. What an account cannot tell keeps its prior."""
    usual = np.array([parameters.pacemaker.period, np.log(parameters.sensitivity)], float)
    spread = np.array([parameters.period_sd, parameters.sensitivity_sd], float)
    kept, parts = np.flatnonzero(weights).tolist(), []
    for rival, solved in (runs[index] for index in kept):
        mean, sd = np.asarray(solved.final.mean), np.linalg.norm(solved.final.factor, axis=1)
        if rival.name == "free_running":
            _, drift, drift_sd, _ = np.ravel(rival.data.inputs.course.values)
            period = 24 / (1 - (drift + drift_sd * mean[DRIFT]) / 24)
            parts.append([[period, usual[1]], [drift_sd * sd[DRIFT], spread[1]]])
        elif rival.name in COURSES:
            parts.append([usual, spread])
        else:
            own = [PERIOD, LIGHT_GAIN]
            parts.append([usual + spread * mean[own], spread * sd[own]])
    means, sds = np.swapaxes(parts, 0, 1)
    mean = weights[kept] @ means
    sd = np.sqrt(weights[kept] @ (sds**2 + (means - mean) ** 2))
    names = "period_h", "period_h_sd", "log_sensitivity", "log_sensitivity_sd"
    return dict(zip(names, np.ravel([mean, sd], "F").tolist(), strict=True))
