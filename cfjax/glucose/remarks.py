"""What a glucose run says of its assumptions, and of reasons to distrust it."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from cfjax.glucose.scores import LINEAR, MODEL, NEXT, Score
from cfjax.glucose.settings import DENSE_MINUTES, Settings
from cfjax.io.glucose import GlucoseRecord

RESEARCH_ONLY = "For research, and not for treatment: never dose insulin or choose food by this."
TRY_PERSONAL = "For real people, --model personal usually forecasts better, and is much faster."
_ANNOUNCED = (
    "Each forecast knows the meals up to the time that it is for, as if they were announced."
)
_CARBOHYDRATE = (
    "Meals are their carbohydrate, eaten at once at the logged time. Insulin doses, other "
    "medicines, exercise, protein and fat are not modelled."
)
_IMPLAUSIBLE = 5  # times the model's value, either way
_LEAST_COVERAGE = 0.85

_Noise = Mapping[str, float | list[float]]


def _tuning_note(tuned_on: int) -> str:
    source = f"was tuned on the first {tuned_on:,} readings" if tuned_on else "was not tuned"
    return f"The noise {source}."


def personal_assumptions(record: GlucoseRecord, noise: _Noise, tuned_on: int) -> tuple[str, ...]:
    sensor, fast, slow = (
        record.spelled(float(np.sum(noise[f"{part}_sd"])), 1) for part in ("sensor", "fast", "slow")
    )
    return (
        f"Readings are typically {record.spacing:.0f} minutes apart. The personal model was run "
        "by the exact Kalman filter. It takes the person to stay the same all through the record.",
        *((_ANNOUNCED, _CARBOHYDRATE) if len(record.meal_times) else ()),
        f"{_tuning_note(tuned_on)} Readings have an sd of {sensor}. What the model "
        f"cannot explain is a fast wander with an sd of about {fast}, and a slow one with an sd "
        f"of {slow}.",
    )


def assumptions(
    record: GlucoseRecord, settings: Settings, noise: _Noise, tuned_on: int, step: float
) -> tuple[str, ...]:
    levels = (
        f"{_tuning_note(tuned_on)} Readings have an sd of {noise['sensor_sd']:.2g} mg/dl, and the "
        f"model's states one of {noise['noise']:.2%} of their typical size "
        + ("at each reading." if settings.preset == "paper" else "in an hour.")
    )
    notes = [
        f"Readings are typically {record.spacing:.0f} minutes apart. The {settings.filter} filter "
        f"was used, with integration steps of up to {step:g} min.",
        _ANNOUNCED,
        _CARBOHYDRATE,
        levels,
    ]
    if "unexplained_sd" in noise:
        fast, slow = np.sort(noise["unexplained_minutes"])
        notes.append(
            f"What the model cannot explain is a wander with an sd of {noise['unexplained_sd']:.1f}"
            f" mg/dl, and lags of {fast:.0f} and {slow:.0f} minutes."
        )
    return tuple(notes)


def cautions(
    record: GlucoseRecord,
    settings: Settings,
    asked: Settings,
    scores: list[Score],
    parameters: pl.DataFrame,
    nominal: dict[str, float],
) -> tuple[str, ...]:
    found = []
    if not len(record.meal_times):
        instead = "" if asked.model == "personal" else f", in place of the {asked.model} model"
        found.append(
            f"{record.name}: has no meals, so the personal model forecasts without them{instead}. "
            "If there is a meal log, pass it as --meals."
        )
    if asked.tune and not settings.tune:
        found.append("There are too few readings to tune the noise, or to trust the scores.")
    if settings.filter == "dual" and record.spacing <= DENSE_MINUTES:
        found.append("The dual filter learns badly from readings this dense. Use --filter joint.")
    for own in (row for row in scores if row["method"] == MODEL):
        best = min((r for r in scores if r["horizon"] == own["horizon"]), key=lambda r: r["rmse"])
        # A sensor smooths its readings, so the next one says little of a model tuned for an hour.
        is_minor = settings.horizon and own["horizon"] == NEXT and best["method"] == LINEAR
        if best is not own and not is_minor:
            found.append(
                f"Forecasts ({own['horizon']}) were worse than the {best['method']}: "
                f"{record.spelled(own['rmse'], 1)} against {record.spelled(best['rmse'], 1)}."
            )
        if own["coverage"] is not None and own["coverage"] < _LEAST_COVERAGE:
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
