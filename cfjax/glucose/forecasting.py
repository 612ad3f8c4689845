"""One person's glucose forecasts, from the files to the tables."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, Unpack

import jax
import numpy as np
import polars as pl

from cfjax.errors import InputError, check_choice
from cfjax.glucose import tables
from cfjax.glucose.estimate import FEWEST_TO_TUNE, OUTLOOK, Noise, tuning_count
from cfjax.glucose.passes import origins_of
from cfjax.glucose.personal import estimate_personal
from cfjax.glucose.physiological import estimate_physiological
from cfjax.glucose.portrait import Portrait
from cfjax.glucose.remarks import RESEARCH_ONLY, cautions
from cfjax.glucose.scores import LINEAR, NEXT, score_rows, time_in_range
from cfjax.glucose.settings import DENSE_MINUTES, TABLES, FilterName, ModelName, Preset, Settings
from cfjax.io.glucose import GlucoseRecord, read_glucose
from cfjax.io.glucose.record import ReadingOptions
from cfjax.io.tables.frames import TableSource
from cfjax.progress import Progress, quietly

_FEWEST_READINGS = 3
_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class GlucoseResult:
    """One person's forecasts. Glucose is in mg/dl, whatever unit was read.

    Attributes:
        table: forecast.csv, with a row for each reading.
        parameters: parameters.csv, with what had been learned after each reading.
        outlook: outlook.csv, for the three hours past the last reading.
        scores: The errors on the second half, with a row for each horizon and method.
        record: What was read.
        settings: The options, with every default filled in, and the model that was used.
        noise: The noise levels that were used.
        nominal: A physiological model's own values of the parameters that it learned.
        notes: What was assumed.
        warnings: What the user should check.
    """

    table: pl.DataFrame
    parameters: pl.DataFrame
    outlook: pl.DataFrame
    scores: pl.DataFrame
    record: GlucoseRecord
    settings: Settings
    noise: Noise
    nominal: dict[str, float]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _portrait: Portrait | None = field(default=None, repr=False)

    @property
    def portrait(self) -> Portrait:
        """The person's `response` to 50 g and their daily `profile`, as tables with intervals.

        Both come from the personal model. After any other, it is run untuned on first use.
        """
        if self._portrait is None:
            untuned = forecast_glucose(self.record, model="personal", tune=False)
            object.__setattr__(self, "_portrait", untuned.portrait)
        assert self._portrait is not None
        return self._portrait

    @property
    def time_in_range(self) -> dict[str, float]:
        """The share of the readings in each band. `in_range` is 70 to 180 mg/dl."""
        return time_in_range(self.record)

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The three tables, by the names of their files."""
        found = self.table, self.parameters, self.outlook
        return dict(zip(TABLES, found, strict=True))

    @property
    def findings(self) -> dict[str, Any]:
        """The person's cells of subjects.csv, when there are many."""
        record, score = self.record, next(iter(self.scores.to_dicts()), {})
        return {
            "readings": len(record.times),
            "meals": len(record.meal_times),
            "model": self.settings.model,
            "mean_mg_dl": round(float(record.glucose.mean()), 4),
            "in_range": round(self.time_in_range["in_range"], 4),
            "rmse_mg_dl": round(score["rmse"], 4) if score else None,
        }

    def describe(self) -> dict[str, object]:
        """The settings, and what was read, assumed and learned, ready for JSON."""
        return {
            "notice": RESEARCH_ONLY,
            "settings": dataclasses.asdict(self.settings),
            "noise": self.noise,
            "parameters": self.parameters.row(-1, named=True),
            "scores": self.scores.to_dicts(),
            "time_in_range": self.time_in_range,
            "read": self.record.describe(),
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def forecast_glucose(
    source: TableSource | GlucoseRecord,
    meals: TableSource | None = None,
    *,
    filter: FilterName = "auto",
    model: ModelName = "ultradian",
    preset: Preset = "default",
    learn: Sequence[str] | None = None,
    forgetting: float | None = None,
    noise: float | None = None,
    sensor_sd: float | None = None,
    tune: bool | None = None,
    horizon: float = 60.0,
    seed: int = 0,
    progress: Progress = quietly,
    **reading: Unpack[ReadingOptions],
) -> GlucoseResult:
    """Forecast each reading from the earlier ones and the meals. For research, not treatment.

    The physiological models follow Albers, Levine, Gluckman, Ginsberg, Hripcsak and Mamykina
    (2017), "Personalized glucose forecasting for type 2 diabetes using data assimilation", PLoS
    Computational Biology 13, e1005232.

    Args:
        source: The readings, as a path, a data frame or a `GlucoseRecord`.
        meals: The meal log, as a path or a data frame, if `source` does not hold it.
        filter: For a physiological model: "joint", "dual", or "state", which learns nothing.
            "auto" is joint for readings at most 30 minutes apart, and else dual.
        model: "personal" is the one to use for real people, and takes over from any other if
            there are no meals. "ultradian", "meal" and "meal-type2" are physiological.
        preset: For a physiological model: "paper" follows Albers et al., and "robust" mends it.
        learn: For a physiological model: the parameters to track.
        forgetting: For a physiological model: below 1, its parameters may drift.
        noise: For a physiological model: its states' noise in an hour, as a share of their size.
        sensor_sd: The sd of a reading in mg/dl, or where its tuning starts.
        tune: Whether to tune the noise on the first half. By default, with the default preset.
        horizon: The minutes ahead at which dense readings are forecast too.
        seed: Changes nothing, since nothing is random.
        progress: Called with the name of each stage, and the share of it that is done.
        **reading: The options of `read_glucose`.

    Returns:
        The forecasts, what was learned, and the errors beside those of plain baselines.

    Raises:
        InputError: If the files cannot be read, an option does not suit the model, or the filter
            fails.
    """
    check_choice("filter", filter, FilterName)
    check_choice("model", model, ModelName)
    check_choice("preset", preset, Preset)
    if not isinstance(source, GlucoseRecord):
        source = read_glucose(source, meals, **reading)
    elif meals is not None or reading:
        raise InputError("A GlucoseRecord is read already. Give these options to `read_glucose`.")
    if len(source.times) < _FEWEST_READINGS:
        raise InputError(
            f"{source.name}: has too few readings ({len(source.times)}). Give at least "
            f"{_FEWEST_READINGS}, and some days of them to learn anything of the person."
        )
    names = tuple([learn] if isinstance(learn, str) else learn or ())
    tune = _or_default(tune, preset == "default")
    asked = Settings(filter, model, preset, names, forgetting, noise, sensor_sd, tune, horizon)
    dense = source.spacing <= DENSE_MINUTES
    is_personal = model == "personal" or not len(source.meal_times)
    settings = dataclasses.replace(
        _personal(asked, source) if is_personal else _physiological(asked, dense),
        tune=tune and tuning_count(source) >= FEWEST_TO_TUNE,
        horizon=horizon if dense and horizon >= 1.5 * source.spacing else None,
    )
    with jax.enable_x64(True):
        return _forecast(source, settings, asked, progress)


def _or_default(value: _Value | None, default: _Value) -> _Value:
    return default if value is None else value


def _personal(asked: Settings, record: GlucoseRecord) -> Settings:
    unset = {"filter": "auto", "preset": "default", "learn": (), "forgetting": None, "noise": None}
    if given := [f"--{name}" for name, value in unset.items() if getattr(asked, name) != value]:
        cause, cure = "The personal model", "or choose another --model"
        if asked.model != "personal":
            cause = f"{record.name}: has no meals, so the personal model takes over, and it"
            cure = "or pass a meal log as --meals"
        them = "it" if len(given) == 1 else "them"
        raise InputError(f"{cause} has no use for {' or '.join(given)}. Leave {them} out, {cure}.")
    # A sensor's readings are smoothed, and a meter's are not.
    sensor_sd = _or_default(asked.sensor_sd, 2.0 if record.spacing <= DENSE_MINUTES else 10.0)
    return dataclasses.replace(asked, filter="kalman", model="personal", sensor_sd=sensor_sd)


def _physiological(asked: Settings, dense: bool) -> Settings:
    filter, paper = asked.filter, asked.preset == "paper"
    if filter == "auto":
        filter = "joint" if dense else "dual"
    if filter == "state" and (asked.learn or asked.forgetting is not None):
        raise InputError("--filter state learns nothing. Leave out --learn and --forgetting.")
    usual = ("c1", "c3", "k") if asked.model == "ultradian" else ("kp1", "vmx", "kabs")
    names = dict.fromkeys(name.lower() for name in asked.learn or usual)
    return dataclasses.replace(
        asked,
        filter=filter,
        learn=() if filter == "state" else tuple(names),
        forgetting=_or_default(asked.forgetting, 0.9975 if filter == "dual" else 1.0),
        noise=_or_default(asked.noise, 0.4 if paper else 0.02),
        sensor_sd=_or_default(asked.sensor_sd, None if paper else 5.0),
    )


def _forecast(
    record: GlucoseRecord, settings: Settings, asked: Settings, progress: Progress
) -> GlucoseResult:
    count = len(record.times)
    origins = np.full(count, -1)
    if settings.horizon:
        origins = origins_of(record.times, settings.horizon, record.spacing)
    estimate = estimate_personal if settings.model == "personal" else estimate_physiological
    found = estimate(record, settings, origins, progress)
    progress("Forecasting", 1)

    (mean, sd), later = found.expected[:, :count], -len(OUTLOOK)
    ahead = np.full((2, count), np.nan)
    ahead[:, origins >= 0] = found.expected[:, count:later]
    columns = tables.with_interval(mean, sd) | {"ahead": ahead[0], "ahead_sd": ahead[1]}
    scores = score_rows(record, NEXT, np.arange(count) - 1, mean, sd)
    if settings.horizon:
        scores += score_rows(record, f"{settings.horizon:g} min", origins, *ahead)
    scores.sort(key=lambda row: row["method"] == LINEAR)  # the other rows keep their numbers
    doubts = cautions(record, settings, asked, scores, found.parameters, found.nominal)
    return GlucoseResult(
        table=tables.forecast_table(record, columns),
        parameters=found.parameters,
        outlook=tables.outlook_table(
            record, record.times[-1] + OUTLOOK, *found.expected[:, later:]
        ),
        scores=pl.DataFrame(scores),
        record=record,
        settings=settings,
        noise=found.noise,
        nominal=found.nominal,
        notes=found.notes,
        warnings=record.warnings + doubts,
        _portrait=found.portrait,
    )
