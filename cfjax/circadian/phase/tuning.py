"""`tune`: from recordings, and perhaps laboratory onsets, to the content of params.json."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import polars as pl

from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.record import (
    gather_evidence,
    has_light,
    padded_days,
    require_enough,
    without_idle_ends,
)
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.circadian.signals.heart_rate import heart_rate_phases
from cfjax.circadian.phase.likelihood import Learned, learn
from cfjax.circadian.phase.marker import (
    MOST_DAYS_AWAY,
    MOST_HOURS_OFF,
    bootstrap_interval,
    fit_marker,
    lead_of,
)
from cfjax.circadian.phase.parameters import Parameters, default_parameters
from cfjax.circadian.phase.estimate import estimate_with
from cfjax.circadian.settings import PacemakerName, Settings
from cfjax.circadian.phase.stored import PARAMS_FORMAT, within_range
from cfjax.circadian.phase.paper.recipe import Evidence
from cfjax.errors import InputError
from cfjax.io import Recording
from cfjax.io.log import Log, listed
from cfjax.io.people.everyone import read_everyone
from cfjax.io.people.labels import Onset, read_onsets
from cfjax.io.tables import Style
from cfjax.progress import Progress, quietly

_FEWEST_DAYS = 3


@dataclass(frozen=True, eq=False)
class TuneResult:
    """`params` is the content of params.json, and `estimate_phase` takes it as it is.

    `subjects` says what each person gave, with their own estimates. `onsets` holds the
    cross-validated error of each label. `history` is the loss as the fit went.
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
    source: Any,
    *,
    labels: Any = None,
    pacemaker: PacemakerName = "forger",
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Any,
) -> TuneResult:
    """Learn noise, period and the light map by marginal likelihood, from one person or many.

    `source` is paths, a data frame, a `Recording`, or a mapping from subject to `Recording`.
    `labels` is a table of `subject` and `dlmo`, which sets the melatonin onset's offset and
    spread. The other keywords are those of `cfjax.read`.
    """
    settings, log = Settings(pacemaker=pacemaker, hr_posterior="exact", seed=seed), Log()
    style = Style(reading.get("day_first"), encoding=reading.get("encoding"))
    onsets = None if labels is None else read_onsets(labels, style, log)
    progress("Reading", 0)
    skipped: dict[str, InputError] = {}
    recordings = read_everyone(source, skipped, reading)
    recordings = {name: without_idle_ends(found) for name, found in recordings.items()}
    with jax.enable_x64(True):
        parameters = default_parameters(settings)
        evidence = _evidence(recordings, settings, parameters, skipped, progress)
        usable = {name: found for name, found in recordings.items() if name not in skipped}
        if not usable:
            raise next(iter(skipped.values()), InputError("Nothing to read. Give a recording."))
        if not evidence and onsets is None:
            raise InputError(
                f"{listed(list(usable))}: nothing to learn from. Give {_FEWEST_DAYS} days of heart "
                "rate beside steps or light, or give --labels."
            )
        learned = marker = errors = None
        if evidence:
            progress("Learning", 0)
            learned = learn(
                parameters,
                list(evidence.values()),
                seed,
                lambda n, _: progress("Learning", n / (n + 15)),
            )
            parameters = learned.parameters
        else:
            log.warn("No one has heart rate, so noise, period and light keep their defaults.")
        if onsets is not None:
            marker, errors = _marker(usable, onsets, settings, parameters, log, progress)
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
    people = _people_table([*usable, *skipped], evidence, learned, skipped)
    history = learned.history if learned else np.zeros(0)
    read = {name: recording.describe() for name, recording in usable.items()}
    for name, recording in usable.items():
        for warning in recording.warnings:
            log.warn(f"{name}: {warning}")
    return TuneResult(params, people, errors, history, log.warnings, read)


def _evidence(
    recordings: dict[str, Recording],
    settings: Settings,
    parameters: Parameters,
    skipped: dict[str, InputError],
    progress: Progress,
) -> dict[str, Evidence]:
    """Of everyone with both light and heart rate, in at most two shapes."""
    sizes = sorted(padded_days(recording, least=8) for recording in recordings.values())
    # Each shape costs a compilation, so only much longer records get their own.
    usual, found = next((s for s in reversed(sizes) if s <= 2 * sizes[len(sizes) // 2]), 0), {}
    for index, (name, recording) in enumerate(recordings.items()):
        progress("Heart-rate phase", index / len(recordings))
        habits = behaviour(recording)
        try:
            require_enough(recording, habits, "model")
        except InputError as error:
            skipped[name] = error
            continue
        heart_rate = heart_rate_phases(recording, habits, settings)
        if has_light(habits) and np.isfinite(heart_rate.minimum).sum() >= _FEWEST_DAYS:
            days = usual if padded_days(recording, least=8) <= usual else sizes[-1]
            found[name] = gather_evidence(
                recording, habits, heart_rate, parameters.pacemaker, False, days
            )
    return found


def _marker(
    recordings: dict[str, Recording],
    onsets: list[Onset],
    settings: Settings,
    parameters: Parameters,
    log: Log,
    progress: Progress,
) -> tuple[dict[str, Any], pl.DataFrame]:
    rows = []
    for index, onset in enumerate(onsets):
        progress("Melatonin onsets", index / len(onsets))
        if onset.subject not in recordings:
            log.warn(f"The label of {onset.subject} has no recording, and was left out.")
            continue
        recording = recordings[onset.subject]
        phases = estimate_with(recording, settings, parameters).cycles.final
        lead = lead_of(phases, onset.hours_into(recording))
        if lead is None:
            log.warn(
                f"A label of {onset.subject} is over {MOST_DAYS_AWAY} days from their "
                f"recording, or {MOST_HOURS_OFF} h from their likely onset, and was left out."
            )
        else:
            hour = clock_hours(recording, np.array([onset.hours_into(recording)]))[0]
            rows.append((onset.subject, *lead, hour))
    if not rows:
        raise InputError(
            f"No label matches a recording, by subject and by date. The labels name "
            f"{listed([o.subject for o in onsets])}; the recordings are {listed(list(recordings))}."
        )
    subjects, leads, sds, hours = map(np.array, zip(*rows, strict=True))
    found = fit_marker(leads, sds, subjects)
    summary = {
        "offset_h": found.offset,
        "offset_sd_h": found.offset_sd,
        "spread_h": found.spread,
        "labels": len(rows),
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
    evidence: dict[str, Evidence],
    learned: Learned | None,
    skipped: dict[str, InputError],
) -> pl.DataFrame:
    status = {name: "unusable" if name in skipped else "no_heart_rate" for name in names}
    table = pl.DataFrame({"subject": list(evidence)}, {"subject": pl.String})
    if learned:
        status |= {
            n: "failed" if bad else "used" for n, bad in zip(evidence, learned.failed, strict=True)
        }
        table = table.with_columns(pl.Series(n, v.round(4)) for n, v in learned.personal.items())
    everyone = pl.DataFrame({"subject": list(status), "status": list(status.values())})
    return everyone.join(table, on="subject", how="left", maintain_order="left")
