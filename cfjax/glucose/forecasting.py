"""One person's glucose forecasts, from the files to the tables."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from cfjax.core.model import Model
from cfjax.core.results import RESULTS
from cfjax.errors import InputError
from cfjax.glucose import tables
from cfjax.glucose.assembly import Setup, set_up, usual_step
from cfjax.glucose.passes import Indices, Outcome, origins_of, plan, run
from cfjax.glucose.remarks import RESEARCH_ONLY, assumptions, cautions
from cfjax.glucose.settings import DENSE_MINUTES, FilterName, ModelName, Preset, Settings
from cfjax.glucose.tuning import noise_of, tune_noise
from cfjax.io.glucose import GlucoseRecord, read_glucose
from cfjax.progress import Progress, quietly

_FEWEST_READINGS, _FEWEST_TO_TUNE = 3, 20
_MOST_TO_TUNE, _LONGEST_TO_TUNE = 2100, 28 * 1440  # readings and minutes, to bound the time
_OUTLOOK = np.arange(10.0, 181, 10)  # minutes after the last reading
_DIGESTION = 360  # minutes before the first reading in which a meal still matters


@dataclass(frozen=True, eq=False)
class GlucoseResult:
    """`table` is forecast.csv, `parameters` is parameters.csv and `outlook` is outlook.csv.

    `scores` has the errors on the second half beside the baselines'. `noise` has the levels that
    were used, and `nominal` the model's own values of the parameters. Glucose is in mg/dl.
    """

    table: pl.DataFrame
    parameters: pl.DataFrame
    outlook: pl.DataFrame
    scores: pl.DataFrame
    record: GlucoseRecord
    settings: Settings
    noise: dict[str, Any]
    nominal: dict[str, float]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def describe(self) -> dict[str, Any]:
        """The settings, and what was read, assumed and learned, ready for JSON."""
        return {
            "notice": RESEARCH_ONLY,
            "settings": dataclasses.asdict(self.settings),
            "noise": self.noise,
            "parameters": self.parameters.row(-1, named=True),
            "scores": self.scores.to_dicts(),
            "read": self.record.describe(),
            "assumptions": list(self.notes),
            "warnings": list(self.warnings),
        }


def forecast_glucose(
    source: Any,
    meals: Any = None,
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
    **reading: Any,
) -> GlucoseResult:
    """Forecast each reading from the earlier ones and the meals. For research, not treatment.

    `source` and `meals` are paths or data frames, and `reading` is for `read_glucose`; or `source`
    is a `GlucoseRecord`. The other arguments are the options of `cfjax glucose`. Nothing is
    random, so `seed` changes nothing.
    """
    if not isinstance(source, GlucoseRecord):
        source = read_glucose(source, meals, **reading)
    elif meals is not None or reading:
        raise InputError("A GlucoseRecord is read already. Give these options to `read_glucose`.")
    if len(source.times) < _FEWEST_READINGS:
        raise InputError(
            f"{source.name}: has too few readings ({len(source.times)}). Give at least "
            f"{_FEWEST_READINGS}, and some days of them to learn anything of the person."
        )
    dense, paper = source.spacing <= DENSE_MINUTES, preset == "paper"
    if filter == "auto":
        filter = "joint" if dense else "dual"
    if filter == "state" and (learn or forgetting is not None):
        raise InputError("--filter state learns nothing. Leave out --learn and --forgetting.")
    usual = ("c1", "c3", "k") if model == "ultradian" else ("kp1", "vmx", "kabs")
    names = [learn] if isinstance(learn, str) else learn or usual
    asked = Settings(
        filter=filter,
        model=model,
        preset=preset,
        learn=() if filter == "state" else tuple(dict.fromkeys(name.lower() for name in names)),
        forgetting=_or(forgetting, 0.9975 if filter == "dual" else 1.0),
        noise=_or(noise, 0.4 if paper else 0.02),
        sensor_sd=_or(sensor_sd, None if paper else 5.0),
        tune=_or(tune, preset == "default"),
        horizon=horizon,
    )
    settings = dataclasses.replace(
        asked,
        tune=asked.tune and _tuning_count(source) >= _FEWEST_TO_TUNE,
        horizon=horizon if dense and horizon >= 1.5 * source.spacing else None,
    )
    with jax.enable_x64(True):
        return _forecast(source, settings, asked, progress)


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _tuning_count(record: GlucoseRecord) -> int:
    return min(len(record.times) // 2, _MOST_TO_TUNE, int(np.sum(record.times <= _LONGEST_TO_TUNE)))


class _Attempt(NamedTuple):
    """`outcome` has the readings, then those that have an origin, then the outlook."""

    model: Model
    outcome: Outcome
    failure: str | None


def _attempt(
    record: GlucoseRecord, setup: Setup, tune: bool, origins: Indices, progress: Progress
) -> _Attempt:
    meals, count = setup.body.meals(record.meal_times, record.meal_grams), len(record.times)
    start = record.meal_times[record.meal_times > -_DIGESTION].min(initial=-5)
    model, stage = setup.model, "Tuning the noise on the first half"
    if tune:
        progress(stage, 0)
        model = tune_noise(
            setup,
            record,
            _tuning_count(record),
            origins,
            meals,
            start,
            lambda d: progress(stage, d),
        )
    progress("Forecasting", 0)
    targets = np.flatnonzero(origins >= 0)
    times = np.r_[record.times, record.times[targets], record.times[-1] + _OUTLOOK]
    values = np.r_[record.glucose, np.full(len(times) - count, np.nan)]
    sources = np.r_[np.full(count, -1), origins[targets], np.full(len(_OUTLOOK), count - 1)]
    rows, where = plan(times, values, sources, meals, start)
    outcome = run(setup.method, model or setup.model, rows)
    sound = np.asarray(outcome.result == RESULTS.successful)[where]
    outcome = jax.tree.map(lambda leaf: np.asarray(leaf)[where], outcome)
    failure = None if model else "while its noise was tuned"
    if not sound.all():
        failure = "at " + record.stamps(times[~sound].min(keepdims=True))[0][:16].replace("T", " ")
    return _Attempt(model or setup.model, outcome, failure)


def _forecast(
    record: GlucoseRecord, settings: Settings, asked: Settings, progress: Progress
) -> GlucoseResult:
    count, step = len(record.times), usual_step(settings)
    origins = np.full(count, -1)
    if settings.horizon:
        origins = origins_of(record.times, settings.horizon, record.spacing)
    setup = set_up(settings, step)
    model, outcome, failure = _attempt(record, setup, settings.tune, origins, progress)
    if failure and step > 1:  # the learned parameters may have made the model stiff
        step = 1.0
        setup = set_up(settings, step)
        model, outcome, failure = _attempt(record, setup, settings.tune, origins, progress)
    if failure:
        raise InputError(
            f"{record.name}: the {settings.filter} filter failed {failure}, when the model's state "
            f"was no longer finite. {_cure(settings)}"
        )
    progress("Forecasting", 1)

    expected, later = np.array([outcome.mean, outcome.sd]), -len(_OUTLOOK)
    mean, sd = expected[:, :count]
    columns = tables.with_interval(mean, sd)
    scores = tables.score_rows(record, "next reading", np.arange(count) - 1, mean, sd)
    ahead = np.full((2, count), np.nan)
    ahead[:, origins >= 0] = expected[:, count:later]
    columns |= {"ahead": ahead[0], "ahead_sd": ahead[1]}
    if settings.horizon:
        scores += tables.score_rows(record, f"{settings.horizon:g} min", origins, *ahead)
    parameters = tables.parameter_table(record, jax.tree.map(lambda x: x[:count], outcome.learned))
    nominal = {name: float(getattr(setup.body, name)) for name in settings.learn}
    noise, tuned_on = noise_of(model), _tuning_count(record) if settings.tune else 0
    return GlucoseResult(
        table=tables.forecast_table(record, columns),
        parameters=parameters,
        outlook=tables.outlook_table(record, record.times[-1] + _OUTLOOK, *expected[:, later:]),
        scores=pl.DataFrame(scores),
        record=record,
        settings=settings,
        noise=noise,
        nominal=nominal,
        notes=assumptions(record, settings, noise, tuned_on, step),
        warnings=record.warnings + cautions(record, settings, asked, scores, parameters, nominal),
    )


def _cure(settings: Settings) -> str:
    if settings.preset != "default":
        return f"--preset {settings.preset} often fails on real people. Leave it out."
    other = "--filter joint" if settings.filter == "dual" else "--filter state"
    return f"Check the readings and meals near that time, or try {other} or another --model."
