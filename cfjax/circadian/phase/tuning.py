"""`tune`: from recordings, and perhaps laboratory onsets, to the content of params.json."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.backend.devices import padded_size
from cfjax.circadian.phase import person
from cfjax.circadian.phase.estimate import estimate_cases
from cfjax.circadian.phase.evidence.base import Readings, for_everyone
from cfjax.circadian.phase.evidence.capsule import capsule_readings
from cfjax.circadian.phase.evidence.measured import why_too_far
from cfjax.circadian.phase.likelihood import Learned, learn, models_of
from cfjax.circadian.phase.marker import bootstrap_interval, fit_marker, lead_of, slip_chances
from cfjax.circadian.phase.outcome import Case
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.solve import Run, run_rivals, run_with_journeys
from cfjax.circadian.phase.stored import PARAMS_FORMAT, configure, within_range
from cfjax.circadian.settings import PacemakerName, Settings
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.circadian.signals.record import Record
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import Log, listed
from cfjax.io.people.everyone import People, read_everyone
from cfjax.io.people.labels import Label, read_labels
from cfjax.io.tables import Style
from cfjax.io.tables.frames import TableSource
from cfjax.io.tables.table import same_form
from cfjax.progress import Progress, quietly

_FEWEST_DAYS = 3
_DOUBTS = "clock_noise_sd", "period_sd", "sensitivity_sd"


@dataclass(frozen=True, eq=False)
class TuneResult:
    """What `tune` learned.

    Attributes:
        params: The content of params.json, which `estimate_phase` takes as it is.
        subjects: What each person gave, with their own period and light level.
        onsets: The cross-validated error of each melatonin onset, in hours, if there were any.
        history: The loss as the fit went.
        warnings: What the user should act on.
    """

    params: dict[str, Any]
    subjects: pl.DataFrame
    onsets: pl.DataFrame | None
    history: np.ndarray
    warnings: tuple[str, ...]
    read: dict[str, Any] = dataclasses.field(repr=False)

    def describe(self) -> dict[str, Any]:
        """The settings and what was read, ready for JSON."""
        settings = {"pacemaker": self.params["pacemaker"]}
        return {"settings": settings, "read": self.read, "warnings": list(self.warnings)}


def tune(
    source: People,
    *,
    labels: TableSource | None = None,
    pacemaker: PacemakerName = "forger",
    seed: int = 0,
    progress: Progress = quietly,
    evidence: Mapping[str, Sequence[Readings]] | None = None,
    **reading: Any,
) -> TuneResult:
    """Learn noise, period and the light map by marginal likelihood, from one person or many.

    Args:
        source: Paths, a data frame, a `Recording`, or a mapping from subject to `Recording`.
        labels: A table of `subject` and `dlmo`, which sets the melatonin onset's offset and
            spread. Times in a column `cbt_min` join heart rate as evidence.
        pacemaker: The model of the clock.
        seed: Of the order in which a large cohort is visited, and of the bootstrap.
        progress: Called with the name of a stage and its share done.
        evidence: For each subject who has any, readings of further kinds, of your own.
        **reading: The options of `cfjax.read`.

    Returns:
        The parameters, ready for `estimate_phase`, and what each person gave.

    Raises:
        InputError: If no one has 3 whole days of heart rate beside steps or light, and no label
            matches a recording.
    """
    settings, parameters = configure(None, pacemaker, hr_posterior="exact", seed=seed)
    style, log = Style(reading.get("day_first"), encoding=reading.get("encoding")), Log()
    measured = [] if labels is None else read_labels(labels, style, log)
    progress("Reading", 0)
    skipped: dict[str, InputError] = {}
    cases = _cases(read_everyone(source, skipped, reading), measured, skipped, log)
    theirs = for_everyone(evidence)
    readings_of = for_everyone(
        {name: (*theirs(name), *capsule_readings(case.record)) for name, case in cases.items()}
    )
    cases = {name: case._replace(evidence=readings_of(name)) for name, case in cases.items()}
    if strangers := [name for name in evidence or () if name not in cases]:
        log.warn(f"The evidence of {listed(strangers)} has no recording, and was left out.")
    usable = {name: case.record.recording for name, case in cases.items()}
    if not usable:
        raise next(iter(skipped.values()), InputError("Nothing to read. Give a recording."))
    with jax.enable_x64(True):
        others = [own.kind for own in readings_of("")]
        runs, failed = _solved(cases, settings, parameters, progress)
        if not runs and labels is None:
            raise InputError(
                f"{listed(list(usable))}: nothing to learn from. Give {_FEWEST_DAYS} days of heart "
                "rate, worn day and night, beside steps or light, or give --labels."
            )
        defaults, learned, marker, errors, personal = parameters, None, None, None, {}
        if runs:
            progress("Learning", 0)
            everyone = list(runs.values())
            learned = learn(
                parameters, everyone, others, seed, lambda n, _: progress("Learning", n / (n + 15))
            )
            parameters = learned.parameters
            if len(runs) > 1:
                again = [[run.rival for run in own] for own in everyone]
                personal = _personal(run_rivals(models_of(parameters, others), again), learned)
            if not any(np.isfinite(own[0].rival.data.values[:, 1:]).any() for own in everyone):
                parameters = _no_surer_than(defaults, parameters, log)
        else:
            log.warn(
                "No one has whole days of heart rate, so noise, period and light keep their "
                "defaults."
            )
        if labels is not None and not (runs and {label.kind for label in measured} == {"cbt_min"}):
            marker, errors = _marker(cases, measured, settings, parameters, log, progress)
        if marker:
            usual = learned and _marker(cases, measured, settings, defaults, Log(), progress)[0]
            marker["default_mae_h"] = usual["cross_validated_mae_h"] if usual else None
            _warn_if_worse(marker, log)
            parameters = parameters.with_numbers(
                dlmo_offset=marker["offset_h"], dlmo_sd=marker["spread_h"]
            )

    for name, error in skipped.items():
        log.warn(f"Left out {name}. {error}")
    if learned and not learned.converged:
        log.warn("The fit was still moving when it reached its limit of steps.")
    params = {
        "format_version": PARAMS_FORMAT,
        "pacemaker": pacemaker,
        "parameters": {n: within_range(n, v, log) for n, v in parameters.as_numbers().items()},
        "estimates": [estimate._asdict() for estimate in learned.estimates] if learned else [],
        "marker": marker,
    }
    people = _people_table([*usable, *skipped], list(runs), failed, personal, skipped)
    history = learned.history if learned else np.zeros(0)
    read = {name: recording.describe() for name, recording in usable.items()}
    for name, recording in usable.items():
        for warning in recording.warnings:
            log.warn(f"{name}: {warning}")
    return TuneResult(params, people, errors, history, log.warnings, read)


def _cases(
    recordings: dict[str, Recording], labels: list[Label], skipped: dict[str, InputError], log: Log
) -> dict[str, Case]:
    cases = {}
    for name, recording in recordings.items():
        try:
            cases[name] = Case(Record.of(recording, "model"))
        except InputError as error:
            skipped[name] = error
    names = {same_form(name): name for name in cases}
    for label in labels:
        label = label._replace(subject=names.get(label.subject, label.subject))
        if (case := cases.get(label.subject)) is None:
            log.warn(f"The label of {label.subject} has no recording, and was left out.")
        elif reason := why_too_far(case.record.recording, label):
            log.warn(f"A label of {label.subject} was left out. {reason}")
        elif label.span and label.kind == "dlmo":
            log.warn(f"A label of {label.subject} is only a bound, so it cannot set the offset.")
        else:
            cases[label.subject] = case._replace(labels=(*case.labels, label))
    return cases


def _without_onsets(case: Case) -> Case:
    """Onsets are kept back, so that predicting them is a fair test."""
    return case._replace(labels=tuple(label for label in case.labels if label.kind != "dlmo"))


def _solved(
    cases: dict[str, Case], settings: Settings, parameters: Parameters, progress: Progress
) -> tuple[dict[str, list[Run]], list[str]]:
    """The accounts of everyone with enough readings, and those on whom the filter fails."""
    days, found = padded_size(max(case.record.days for case in cases.values())), {}
    for index, (name, case) in enumerate(cases.items()):
        progress("Heart-rate phase", index / len(cases))
        own = person.prepare_person(_without_onsets(case), settings, parameters, days=days)
        counts = np.isfinite(own.rivals[0].data.values).sum(axis=0)
        if counts[0] >= _FEWEST_DAYS or counts[1:].any():
            models = person.models_for(own, settings, parameters)
            found[name] = run_with_journeys(models, [own.rivals])[0]
    failed = [name for name, runs in found.items() if not math.isfinite(runs[0].score)]
    return {name: runs for name, runs in found.items() if name not in failed}, failed


def _no_surer_than(defaults: Parameters, parameters: Parameters, log: Log) -> Parameters:
    usual, found = defaults.as_numbers(), parameters.as_numbers()
    kept = {name: usual[name] for name in _DOUBTS if found[name] < usual[name]}
    if kept:
        log.warn(
            f"The fit would narrow the intervals, but params.json keeps the default "
            f"{listed(list(kept))}. "
            "Heart rate cannot show an error that it shares with the model; laboratory phase can."
        )
    return parameters.with_numbers(**kept)


def _personal(people: Sequence[Sequence[Run]], learned: Learned) -> dict[str, np.ndarray]:
    found = [person.traits(own, person.final_weights(own), learned.parameters) for own in people]
    period, period_sd, log_gain, log_sd = np.transpose([list(own.values()) for own in found])
    name, numbers = learned.level, learned.parameters.as_numbers()
    level = numbers[name] * np.exp(log_gain) / numbers["sensitivity"]
    return {"period": period, name: level, "period_sd": period_sd, f"{name}_sd": level * log_sd}


def _warn_if_worse(marker: dict[str, Any], log: Log) -> None:
    error = marker["cross_validated_mae_h"]
    for key, rival in (
        ("default_mae_h", "the default parameters"),
        ("baseline_mae_h", "no recording"),
    ):
        if (other := marker.get(key)) is not None and error > other + 0.01:
            log.warn(
                f"These parameters predict the onsets worse than {rival}: {error:.2f} h against "
                f"{other:.2f} h. Check the labels and their time zone before you use them."
            )


def _marker(
    cases: dict[str, Case],
    labels: list[Label],
    settings: Settings,
    parameters: Parameters,
    log: Log,
    progress: Progress,
) -> tuple[dict[str, Any], pl.DataFrame] | tuple[None, None]:
    rows = []
    for index, (subject, case) in enumerate(cases.items()):
        progress("Melatonin onsets", index / len(cases))
        recording = case.record.recording
        onsets = [label.hours_into(recording) for label in case.labels if label.kind == "dlmo"]
        if not onsets:
            continue
        (result,) = estimate_cases([_without_onsets(case)], settings, parameters)
        if isinstance(result, Exception):
            log.warn(f"The labels of {subject} were left out. {result}")
            continue
        for onset in onsets:
            lead, sd = lead_of(result.reported.final, onset)
            hour = clock_hours(recording, np.array([onset]))[0]
            rows.append((subject, lead, math.hypot(sd, parameters.dlmo_noise_sd), hour))
    if not rows:
        raise InputError(
            f"No label matches a recording, by subject and by date. The labels name "
            f"{listed([label.subject for label in labels])}; the "
            f"recordings are {listed(list(cases))}."
        )
    subjects, leads, sds, hours = map(np.array, zip(*rows, strict=True))
    slipped = slip_chances(leads, sds) > 0.5
    if np.all(np.abs(wrapped(leads - parameters.dlmo_offset)) > 8):
        log.warn(
            "Every label is about 12 h from the onset that its recording suggests. Check a.m. and "
            "p.m., and the time zone. The onset's offset keeps its default."
        )
    elif slipped.any():
        log.warn(
            f"A label of {listed(list(subjects[slipped]))} is most likely mistyped, and was "
            "left out."
        )
    if slipped.all():
        return None, None
    subjects, leads, sds, hours = (column[~slipped] for column in (subjects, leads, sds, hours))
    found = fit_marker(leads, sds, subjects)
    summary = {
        "offset_h": found.offset,
        "offset_sd_h": found.offset_sd,
        "spread_h": found.spread,
        "labels": len(leads),
        "cross_validated_mae_h": float(np.mean(np.abs(found.errors))),
        "cross_validated_mae_interval_h": bootstrap_interval(found.errors, settings.seed)
        if len(set(subjects)) > 2
        else None,
        "cross_validated_coverage": float(np.mean(found.covered)),
        "baseline_mae_h": _error_of_mean_onset(subjects, hours),
    }
    columns = {
        "subject": subjects,
        "lead_h": leads,
        "error_h": found.errors,
        "covered": found.covered,
    }
    return summary, pl.DataFrame(columns)


def _error_of_mean_onset(subjects: np.ndarray, hours: np.ndarray) -> float | None:
    """Of predicting each onset at the other people's mean clock time, with no recording at all."""
    if len(set(subjects)) < 2:
        return None
    guesses = np.array([mean_hour(hours[subjects != subject]) for subject in subjects])
    return float(np.mean(np.abs(wrapped(guesses - hours))))


def _people_table(
    names: list[str],
    used: list[str],
    failed: list[str],
    personal: dict[str, np.ndarray],
    skipped: dict[str, InputError],
) -> pl.DataFrame:
    status = {name: "unusable" if name in skipped else "no_heart_rate" for name in names}
    status |= dict.fromkeys(used, "used") | dict.fromkeys(failed, "failed")
    table = pl.DataFrame({"subject": used}, {"subject": pl.String})
    table = table.with_columns(pl.Series(n, v.round(4)) for n, v in personal.items())
    everyone = pl.DataFrame({"subject": list(status), "status": list(status.values())})
    return everyone.join(table, on="subject", how="left", maintain_order="left")
