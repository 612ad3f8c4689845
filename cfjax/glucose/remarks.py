"""What a glucose run says of its assumptions, and of reasons to distrust it."""

from typing import Any

import polars as pl

from cfjax.glucose.settings import DENSE_MINUTES, Settings
from cfjax.glucose.tables import MODEL
from cfjax.io.glucose import GlucoseRecord

RESEARCH_ONLY = "For research, and not for treatment: never dose insulin or choose food by this."
_IMPLAUSIBLE = 5  # times the model's value, either way
_LEAST_COVERAGE = 0.85


def assumptions(
    record: GlucoseRecord, settings: Settings, noise: dict[str, Any], tuned_on: int, step: float
) -> tuple[str, ...]:
    source = f"was tuned on the first {tuned_on:,} readings" if tuned_on else "was not tuned"
    levels = (
        f"The noise {source}. Readings have an sd of {noise['sensor_sd']:.2g} mg/dl, and the "
        f"model's states one of {noise['noise']:.2%} of their typical size "
        + ("at each reading." if settings.preset == "paper" else "in an hour.")
    )
    notes = [
        f"Readings are typically {record.spacing:.0f} minutes apart. The {settings.filter} filter "
        f"was used, with integration steps of up to {step:g} min.",
        "Each forecast knows the meals up to the time that it is for, as if they were announced.",
        "Meals are their carbohydrate, eaten at once at the logged time. Insulin doses, other "
        "medicines, exercise, protein and fat are not modelled.",
        levels,
    ]
    if "unexplained_sd" in noise:
        fast, slow = sorted(noise["unexplained_minutes"])
        notes.append(
            f"What the model cannot explain is a wander with an sd of {noise['unexplained_sd']:.1f}"
            f" mg/dl, and lags of {fast:.0f} and {slow:.0f} minutes."
        )
    return tuple(notes)


def cautions(
    record: GlucoseRecord,
    settings: Settings,
    asked: Settings,
    scores: list[dict[str, Any]],
    parameters: pl.DataFrame,
    nominal: dict[str, float],
) -> tuple[str, ...]:
    found = []
    if asked.tune and not settings.tune:
        found.append("There are too few readings to tune the noise, or to trust the scores.")
    if settings.filter == "dual" and record.spacing <= DENSE_MINUTES:
        found.append("The dual filter learns badly from readings this dense. Use --filter joint.")
    for own in (row for row in scores if row["method"] == MODEL):
        best = min((r for r in scores if r["horizon"] == own["horizon"]), key=lambda r: r["rmse"])
        if best is not own:
            found.append(
                f"Forecasts ({own['horizon']}) were worse than the {best['method']}: "
                f"{own['rmse']:.1f} against {best['rmse']:.1f} mg/dl."
            )
        if own["coverage"] < _LEAST_COVERAGE:
            found.append(
                f"The 95% intervals ({own['horizon']}) are too narrow: they held "
                f"{own['coverage']:.0%} of the readings."
            )
    for name, usual in nominal.items():
        ratio = parameters[name][-1] / usual
        if not 1 / _IMPLAUSIBLE < ratio < _IMPLAUSIBLE:
            found.append(
                f"{name} ended at {ratio:.2g} times the model's value. It is probably making up "
                "for what the model lacks, so do not read it as physiology."
            )
    return tuple(found)
