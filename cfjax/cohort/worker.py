"""The task that runs on a thread, a process or another machine: a few people, start to finish."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
import psutil

from cfjax.circadian.bank import Asking
from cfjax.circadian.batching import run_together
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.phase.estimate import PhaseResult, estimation
from cfjax.circadian.settings import Settings
from cfjax.errors import InputError
from cfjax.io.people.everyone import Person

# Bank members in one vmap on one device. A CPU gains nothing once a batch outgrows its cache.
_MOST_ON_A_CPU, _MOST_ON_AN_ACCELERATOR = 72, 9216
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
}


class Outcome(NamedTuple):
    """A row of subjects.csv, and the person's phase table as Arrow IPC, or None if they failed."""

    summary: dict[str, Any]
    rows: bytes | None


def people_per_task() -> int:
    return max(_most_per_device() // 9, 16) * jax.local_device_count()


def process(people: Sequence[Person], settings: Settings, parameters: Parameters) -> list[Outcome]:
    def steps(person: Person) -> Asking[Outcome]:
        result = yield from estimation(person.load(), settings, parameters)
        return _success(person.subject, result)

    with jax.enable_x64(not settings.float32):
        outcomes = run_together(
            [steps(p) for p in people], settings.is_paper, _most_per_device(), _memory()
        )
    return [
        failure(person.subject, outcome) if isinstance(outcome, Exception) else outcome
        for person, outcome in zip(people, outcomes, strict=True)
    ]


def failure(subject: str, error: BaseException) -> Outcome:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome({"subject": subject, "status": "failed", "reason": _text(reason)}, None)


def _text(words: str) -> str:
    """A file's name may hold bytes that are no text."""
    return words.encode(errors="replace").decode()


def _success(subject: str, result: PhaseResult) -> Outcome:
    table, recording = result.table, result.recording
    seen = table[:-1] if len(table) > 1 else table  # without the forecast
    flags = {flag for row in seen["flags"] for flag in row.split(";")} - {""}
    summary = {
        "subject": subject,
        "status": "ok",
        "days": recording.minutes / 1440,
        "cycles": len(table) - 1,
        "heart_rate_cycles": table["hr_phase_h"].count(),
        "mean_phase_h": result.mean_phase_h,
        "median_sd_h": seen["sd_h"].median(),
        "coverage": seen["coverage"].mean(),
        "period_h": result.personal.get("period_h"),
        "period_h_sd": result.personal.get("period_h_sd"),
        "signals": ";".join(recording.signals),
        "zone": str(recording.clock),
        "flags": ";".join(sorted(flags)) or None,
        "warnings": _text(" ".join(recording.warnings)) or None,
    }
    rows = io.BytesIO()
    table.write_ipc(rows, compression="zstd")
    rounded = {k: round(v, 4) if isinstance(v, float) else v for k, v in summary.items()}
    return Outcome(rounded, rows.getvalue())


def _most_per_device() -> int:
    return _MOST_ON_A_CPU if jax.default_backend() == "cpu" else _MOST_ON_AN_ACCELERATOR


def _memory() -> float:
    """Bytes that one batch may take on one device, leaving room for the other workers."""
    on_device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", np.inf)
    free = psutil.virtual_memory().available / jax.local_device_count()
    return min(on_device / 4, free / (4 * (psutil.cpu_count() or 1)))
