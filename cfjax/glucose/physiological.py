"""Forecasts by a model of glucose and insulin, whose parameters an unscented filter learns."""

from typing import NamedTuple

import jax
import numpy as np

from cfjax.core.model import Model
from cfjax.core.results import RESULTS
from cfjax.errors import InputError
from cfjax.filters.dual import DualFilter
from cfjax.glucose.assembly import Setup, set_up, usual_step
from cfjax.glucose.bounds import range_of, within
from cfjax.glucose.estimate import OUTLOOK, Estimate, tuning_count
from cfjax.glucose.passes import Indices, PassResult, plan, run
from cfjax.glucose.remarks import assumptions
from cfjax.glucose.settings import Settings
from cfjax.glucose.tables import parameter_table
from cfjax.glucose.tuning import STAGE, noise_of, tune_noise
from cfjax.io.glucose import GlucoseRecord
from cfjax.progress import Progress

_DIGESTION = 360  # minutes before the first reading in which a meal still matters


def estimate_physiological(
    record: GlucoseRecord, settings: Settings, origins: Indices, progress: Progress
) -> Estimate:
    """Run the ultradian or the meal model. `origins` is as for `estimate_personal`."""
    count, step = len(record.times), usual_step(settings)
    setup = set_up(settings, step)
    model, outcome, failure = _attempt(record, setup, settings.tune, origins, progress)
    if failure and step > 1:  # the learned parameters may have made the model stiff
        step = 1.0
        setup = set_up(settings, step)
        model, outcome, failure = _attempt(record, setup, settings.tune, origins, progress)
    if failure:
        raise InputError(
            f"{record.name}: the {settings.filter} filter failed {failure}, when the model's state "
            f"was no longer finite. {_advice_on_failure(settings)}"
        )
    noise, tuned_on = noise_of(model), tuning_count(record) if settings.tune else 0
    return Estimate(
        np.array([outcome.mean, outcome.sd]),
        parameter_table(record, jax.tree.map(lambda leaf: leaf[:count], outcome.learned)),
        noise,
        {name: float(getattr(setup.body, name)) for name in settings.learn},
        assumptions(record, settings, noise, tuned_on, step),
    )


class _Attempt(NamedTuple):
    """`outcome` has the readings, then those that have an origin, then the outlook."""

    model: Model
    outcome: PassResult
    failure: str | None


def _attempt(
    record: GlucoseRecord, setup: Setup, tune: bool, origins: Indices, progress: Progress
) -> _Attempt:
    meals, count = setup.body.meals(record.meal_times, record.meal_grams), len(record.times)
    start = record.meal_times[record.meal_times > -_DIGESTION].min(initial=-5)
    model = setup.model
    if tune:
        progress(STAGE, 0)
        model = tune_noise(
            setup,
            record,
            tuning_count(record),
            origins,
            meals,
            start,
            lambda d: progress(STAGE, d),
        )
    progress("Forecasting", 0)
    targets = np.flatnonzero(origins >= 0)
    times = np.r_[record.times, record.times[targets], record.times[-1] + OUTLOOK]
    values = np.r_[record.glucose, np.full(len(times) - count, np.nan)]
    sources = np.r_[np.full(count, -1), origins[targets], np.full(len(OUTLOOK), count - 1)]
    rows, where = plan(times, values, sources, meals, start)
    limits = None if isinstance(setup.method, DualFilter) else range_of(record)
    outcome = run(setup.method, within(model or setup.model, limits), rows)
    sound = np.asarray(outcome.result == RESULTS.successful)[where]
    outcome = jax.tree.map(lambda leaf: np.asarray(leaf)[where], outcome)
    failure = None if model else "while its noise was tuned"
    if not sound.all():
        failure = "at " + record.stamps(times[~sound].min(keepdims=True))[0][:16].replace("T", " ")
    return _Attempt(model or setup.model, outcome, failure)


def _advice_on_failure(settings: Settings) -> str:
    if settings.preset != "default":
        return f"--preset {settings.preset} often fails on real people. Leave it out."
    other = "--filter joint" if settings.filter == "dual" else "--filter state"
    return f"Check the readings and meals near that time, or try {other} or --model personal."
