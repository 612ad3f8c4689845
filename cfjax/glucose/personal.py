"""Forecasts by the personal model: an exact Kalman filter, tuned on the first half."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from cfjax.arrays import Floats
from cfjax.core.constraints import Real
from cfjax.core.data import Data
from cfjax.core.model import Model
from cfjax.core.partial_readings import Censored
from cfjax.errors import InputError
from cfjax.filters.drivers import filter
from cfjax.filters.kalman import KalmanFilter
from cfjax.filters.solutions import Solution
from cfjax.glucose.bounds import range_of, within
from cfjax.glucose.estimate import OUTLOOK, Estimate, Noise, tuning_count
from cfjax.glucose.passes import Indices
from cfjax.glucose.portrait import Weights, clock_minutes, portray, weight_table
from cfjax.glucose.remarks import personal_assumptions
from cfjax.glucose.settings import Settings
from cfjax.glucose.tuning import STAGE, loss_weights
from cfjax.io.glucose import GlucoseRecord
from cfjax.learning.fitting import fit
from cfjax.models.glucose.personal import WEIGHTS, MealLog, PersonalModel, Step
from cfjax.progress import Progress

# The sd of each tuned value's prior, about where it starts; of its logarithm, but for the swing.
# A few days hold few meals, and with wider priors tuning fits their accidents.
_PRIOR_SDS = {
    "response_sd": 0.2,
    "meal_sd": 0.15,
    "meal_minutes": 0.1,
    "fast_sd": 0.25,
    "fast_minutes": 0.25,
    "fast_swing": 0.15,
    "slow_sd": 0.25,
    "sensor_sd": 1.0,
}
_MOST_STEPS = 6
_FORECAST_EVERY = 40  # minutes
_MANY_READINGS = 300  # from here on, tuning takes the weights as known
_USUAL_SPREAD, _ITS_READINGS = 25.0, 3  # mg/dl, and how many readings that guess counts for


class _Series(NamedTuple):
    """Readings, and the forecasts to make from them: each one `steps` on from its origin."""

    data: Data
    origins: Int[Array, " m"]
    steps: Step
    terms: Float[Array, "m weights"]


class _TuningData(NamedTuple):
    """A series, the readings that its forecasts are for, and each one's weight in the loss."""

    series: _Series
    start: PersonalModel
    targets: Float[Array, " m"]
    reading_weights: Float[Array, " n"]
    target_weights: Float[Array, " m"]


def estimate_personal(
    record: GlucoseRecord, settings: Settings, origins: Indices, progress: Progress
) -> Estimate:
    """Run the personal model. `origins` gives each reading's origin a horizon earlier, or -1."""
    count, targets = len(record.times), np.flatnonzero(origins >= 0)
    early = record.glucose[: max(count // 2, 1)]
    squares = len(early) * early.var() + _ITS_READINGS * _USUAL_SPREAD**2
    spread = np.sqrt(squares / (len(early) - 1 + _ITS_READINGS))
    # Larger swings last longer, and tuning does not move far from where it starts.
    lags = np.array([40, 15]) * (spread / 20) ** np.array([0.5, 0.25])
    person = PersonalModel(spread, fast_minutes=lags, sensor_sd=np.float64(settings.sensor_sd))
    person = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), person)  # one program serves
    sources = np.r_[origins[targets], np.full(len(OUTLOOK), count - 1)]
    ends = np.r_[record.times[targets], record.times[-1] + OUTLOOK]
    series = _series(record, count, sources, ends, _padded(count) + len(OUTLOOK))

    def run(person: PersonalModel) -> tuple[Floats, Weights]:
        readings, ahead, weights = jax.device_get(_estimate(person, series, range_of(record)))
        expected = np.c_[readings[:, :count], ahead[:, : len(ends)]]
        if not np.isfinite(expected).all():
            raise InputError(
                f"{record.name}: the Kalman filter failed, as its state was no longer finite. "
                "Check the readings and the meals for impossible values."
            )
        return expected, Weights(weights.mean[:count], weights.factor[:count])

    tuned_on = tuning_count(record) if settings.tune else 0
    if tuned_on:
        progress(STAGE, 0)
        known = run(person)[1].mean[tuned_on - 1] if tuned_on >= _MANY_READINGS else None
        training = _tuning_data(record, tuned_on, origins, person, known)
        person = _tuned(training, lambda done: progress(STAGE, done))
    progress("Forecasting", 0)
    expected, weights = run(person)
    noise = _noise_of(person)
    notes = personal_assumptions(record, noise, tuned_on)
    return Estimate(
        expected, weight_table(record, weights), noise, {}, notes, portray(record, weights)
    )


def _padded(count: int) -> int:
    """At least 128 rows, and at most a quarter more than are needed, so that few shapes compile."""
    step = max(2 ** ((count - 1).bit_length() - 3), 128)
    return -(-count // step) * step


def _series(
    record: GlucoseRecord, count: int, origins: Indices, ends: Floats, forecasts: int
) -> _Series:
    """The first `count` readings. The rows that pad them see nothing."""
    size, meals = _padded(count), MealLog(record.meal_times, record.meal_grams)
    times = np.r_[record.times[:count], record.times[count - 1] + np.arange(1, size - count + 1)]
    inputs = PersonalModel.inputs(times, clock_minutes(record, times), *meals)
    values = np.pad(record.glucose[:count], (0, size - count), constant_values=np.nan)
    data = Data(np.arange(size, dtype=float), values, inputs, np.float64(-1))
    origins = np.pad(origins, (0, forecasts - len(origins)))
    ends = np.pad(ends, (0, forecasts - len(ends)), constant_values=record.times[-1] + OUTLOOK[-1])
    clock = clock_minutes(record, ends)
    steps = meals.steps(times[origins], ends, clock)
    return _Series(data, *jax.device_put((origins, steps, meals.terms(ends, clock))))


def _forecasts(person: PersonalModel, model: Model, series: _Series) -> tuple[Solution, Array]:
    solution = filter(KalmanFilter(square_root=True), model, series.data)
    ahead = jax.vmap(person.ahead)(solution.filtered[series.origins], series.steps, series.terms)
    return solution, jnp.stack(ahead)


@eqx.filter_jit
def _estimate(
    person: PersonalModel, series: _Series, limits: Censored | None
) -> tuple[Array, Array, Weights]:
    solution, ahead = _forecasts(person, within(person.model(), limits), series)
    expected, state = solution.info.expected, solution.filtered
    weights = jax.tree.map(lambda leaf: leaf[:, :WEIGHTS], (state.mean, state.factor))
    return jnp.stack([expected.mean[:, 0], expected.sd[:, 0]]), ahead, Weights(*weights)


def _tuning_data(
    record: GlucoseRecord, count: int, origins: Indices, start: PersonalModel, known: Floats | None
) -> _TuningData:
    """With `known` weights only the six residual states are left, which is many times as fast."""
    size = _padded(count)
    every = max(round(_FORECAST_EVERY / record.spacing), 1)
    targets, on_readings, on_targets = loss_weights(record, count, origins, every)
    forecasts = -(-size // every)
    series = _series(record, count, origins[targets], record.times[targets], forecasts)
    extra = 0, forecasts - len(targets)
    wanted = np.pad(record.glucose[targets], extra)
    if known is not None:
        data, inputs = series.data, series.data.inputs
        terms = np.asarray(inputs.values.terms)
        inputs = eqx.tree_at(lambda signal: signal.values.terms, inputs, jnp.asarray(terms[:, :0]))
        rest = np.asarray(data.values)[:, 0] - terms[1:] @ known
        wanted -= np.asarray(series.terms) @ known
        series = series._replace(
            data=Data(data.times, rest, inputs, data.start), terms=jnp.zeros((forecasts, 0))
        )
    weights = np.pad(on_readings, (0, size - count)), np.pad(on_targets, extra)
    return _TuningData(series, start, *jax.device_put((wanted, *weights)))


def _model_at(start: PersonalModel, scores: dict[str, Array]) -> PersonalModel:
    """Each tuned value, so many of its prior's sds from where it starts."""
    values = {}
    for name, score in scores.items():
        value, shift = getattr(start, name), _PRIOR_SDS[name] * score
        values[name] = value + shift if name == "fast_swing" else value * jnp.exp(shift)
    return dataclasses.replace(start, **values)


def _loss(scores: dict[str, Array], training: _TuningData) -> Scalar:
    """The weighted negative log-density of the readings under their forecasts, and the priors."""
    person = _model_at(training.start, scores)
    model = person.model() if training.series.terms.shape[1] else person.residuals()
    solution, (mean, sd) = _forecasts(person, model, training.series)
    ahead = training.target_weights @ (jnp.log(sd) + ((training.targets - mean) / sd) ** 2 / 2)
    prior = sum(jnp.sum(score**2) for score in scores.values()) / 2
    return ahead - training.reading_weights @ solution.info.log_likelihood + prior


def _tuned(training: _TuningData, progress: Callable[[float], None]) -> PersonalModel:
    """In units of the priors the loss is nearly round, so a few steps are enough."""
    found = fit(
        _loss,
        {name: jnp.zeros_like(getattr(training.start, name)) for name in _PRIOR_SDS},
        training,
        dict.fromkeys(_PRIOR_SDS, Real()),
        max_steps=_MOST_STEPS,
        standard_errors=False,
        progress=lambda step, _: progress((step + 1) / _MOST_STEPS),
    )
    return _model_at(training.start, found.model)


def _noise_of(person: PersonalModel) -> Noise:
    """The model's values, with its sds in mg/dl."""
    values = {name: np.asarray(getattr(person, name)) for name in ("spread", *_PRIOR_SDS)}
    for name in "response_sd", "meal_sd", "fast_sd", "slow_sd":
        values[name] = values[name] * values["spread"]
    return {name: value.round(6).tolist() for name, value in values.items()}
