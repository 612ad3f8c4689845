"""The task that runs on a thread, a process or another machine: a few people, start to finish."""

import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import polars as pl

from cfjax.circadian.phase.estimate import PhaseResult, estimate_cases
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.evidence.measured import why_too_far
from cfjax.circadian.phase.outcome import Case
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.record import Record
from cfjax.errors import InputError
from cfjax.io.people.everyone import Person
from cfjax.io.people.labels import Label

_PEOPLE_ON_A_CPU, _PEOPLE_ON_AN_ACCELERATOR = 4, 1024
SUMMARY = {
    "subject": pl.String,
    "status": pl.String,
    "reason": pl.String,
    "days": pl.Float64,
    "cycles": pl.Int64,
    "heart_rate_cycles": pl.Int64,
    "mean_phase_h": pl.Float64,
    "median_sd_h": pl.Float64,
    "coverage": pl.Float64,
    "period_h": pl.Float64,
    "period_h_sd": pl.Float64,
    "signals": pl.String,
    "zone": pl.String,
    "flags": pl.String,
    "warnings": pl.String,
    "account": pl.String,
    "account_probability": pl.Float64,
    "drift_h_per_day": pl.Float64,
}


class PersonRows(NamedTuple):
    """A row of subjects.csv, and the person's phase table as Arrow IPC, or None if they failed."""

    summary: dict[str, Any]
    rows: bytes | None


class Job(NamedTuple):
    person: Person
    labels: tuple[Label, ...]
    evidence: tuple[Readings, ...] = ()


def people_per_task() -> int:
    each = _PEOPLE_ON_A_CPU if jax.default_backend() == "cpu" else _PEOPLE_ON_AN_ACCELERATOR
    return each * jax.local_device_count()


def process(jobs: Sequence[Job], settings: Settings, parameters: Parameters) -> list[PersonRows]:
    outcomes: dict[str, PersonRows] = {}
    cases: dict[str, Case] = {}
    warnings: dict[str, list[str]] = {}
    for person, labels, evidence in jobs:
        try:
            record = Record.of(person.load(), settings.method, settings.place)
        except Exception as error:
            outcomes[person.subject] = failure(person.subject, error)
            continue
        faults = {label: why_too_far(record.recording, label) for label in labels}
        cases[person.subject] = Case(record, tuple(x for x in labels if not faults[x]), evidence)
        warnings[person.subject] = [
            f"{fault} It was left out." for fault in faults.values() if fault
        ]
    results = estimate_cases(list(cases.values()), settings, parameters)
    for subject, result in zip(cases, results, strict=True):
        failed = isinstance(result, Exception)
        outcomes[subject] = (
            failure(subject, result) if failed else _success(subject, result, warnings[subject])
        )
    return [outcomes[job.person.subject] for job in jobs]


def failure(subject: str, error: BaseException) -> PersonRows:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return PersonRows({"subject": subject, "status": "failed", "reason": _text(reason)}, None)


def _text(words: str) -> str:
    """A file's name may hold bytes that are no text."""
    return words.encode(errors="replace").decode()


def _success(subject: str, result: PhaseResult, warnings: list[str]) -> PersonRows:
    table, recording = result.table, result.recording
    seen = table[:-1] if len(table) > 1 else table  # without the forecast
    flags = {flag for row in seen["flags"] for flag in row.split(";")} - {""}
    summary = {
        "subject": subject,
        "status": "ok",
        "days": recording.minutes / 1440,
        "cycles": len(table) - 1,
        "heart_rate_cycles": table["hr_phase_h"].count(),
        "mean_phase_h": None if math.isnan(result.mean_phase_h) else result.mean_phase_h,
        "median_sd_h": seen["sd_h"].median(),
        "coverage": seen["coverage"].mean(),
        "period_h": result.personal.get("period_h"),
        "period_h_sd": result.personal.get("period_h_sd"),
        "signals": ";".join(recording.signals),
        "zone": str(recording.clock),
        "flags": ";".join(sorted(flags)) or None,
        "warnings": _text(" ".join([*recording.warnings, *warnings, *result.outcome.warnings]))
        or None,
    } | table.select("account", "account_probability", "drift_h_per_day").row(0, named=True)
    rows = io.BytesIO()
    table.write_ipc(rows, compression="zstd")
    rounded = {k: round(v, 4) if isinstance(v, float) else v for k, v in summary.items()}
    return PersonRows(rounded, rows.getvalue())
