"""Tuning the noise on a person's early readings."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cfjax.arrays import Floats
from cfjax.core.constraints import Positive
from cfjax.core.data import Signal
from cfjax.core.model import Model
from cfjax.core.selection import Selection
from cfjax.filters.shared.base import AbstractFilter
from cfjax.glucose.assembly import Setup
from cfjax.glucose.passes import Indices, Plan, plan, run
from cfjax.io.glucose import GlucoseRecord
from cfjax.learning.fitting import fit
from cfjax.models.glucose import AbstractGlucoseModel

STAGE = "Tuning the noise on the first half"
_MOST_STEPS = 25
_PRIOR_SD = 1.5  # of each logarithm, about its starting value
_SETTLING = 0.2  # the share of the readings in which the parameters are still being found
_FORECAST_EVERY = 20  # minutes; closer forecasts would only repeat each other's errors
# Sensors smooth their readings. Tuned on the next one alone, a filter follows trends too far.
_NEXT_READING_WEIGHT = 0.1

_PLAIN = {"noise": "dynamics.noise", "sensor_sd": "observation.sd"}
_WITH_UNEXPLAINED = {
    "noise": "dynamics.body.noise",
    "sensor_sd": "observation.sensor.sd",
    "unexplained_sd": "dynamics.sd",
    "unexplained_minutes": "dynamics.minutes",
}


class _Loss(eqx.Module):
    """The weighted negative log-density of the readings under their forecasts, and a weak prior."""

    method: AbstractFilter
    weights: Float[Array, " rows"]
    start: Float[Array, " n"]

    def __call__(self, model: Model, rows: Plan) -> Scalar:
        strayed = (_selection(model).unchecked(model) - self.start) / _PRIOR_SD
        densities = run(self.method, model, rows).log_likelihood
        return jnp.sum(strayed**2) / 2 - jnp.sum(self.weights * densities)


def _leaves(model: Model) -> dict[str, str]:
    return _PLAIN if isinstance(model.dynamics, AbstractGlucoseModel) else _WITH_UNEXPLAINED


def _selection(model: Model) -> Selection:
    return Selection(model, dict.fromkeys(_leaves(model).values(), Positive()))


def noise_of(model: Model) -> dict[str, float | list[float]]:
    selection = _selection(model)
    values = jax.device_get(selection.values(selection.unchecked(model)))
    return {name: values[leaf].round(6).tolist() for name, leaf in _leaves(model).items()}


def loss_weights(
    record: GlucoseRecord, count: int, origins: Indices, every: int
) -> tuple[Indices, Floats, Floats]:
    """The readings to forecast a horizon ahead; and the weights of all readings, and of those."""
    targets = np.flatnonzero(origins[:count] >= _SETTLING * count)[::every]
    weights = 1.0 * (np.arange(count) >= _SETTLING * count) * (record.beyond[:count] == 0)
    share = _NEXT_READING_WEIGHT / every if len(targets) else 1
    return targets, share * weights, weights[targets]


def tune_noise(
    setup: Setup,
    record: GlucoseRecord,
    count: int,
    origins: Indices,
    meals: Signal,
    start: float,
    progress: Callable[[float], None],
) -> Model | None:
    """The model that best forecasts the first `count` readings; None if the filter fails."""
    every = max(round(_FORECAST_EVERY / record.spacing), 1)
    targets, on_readings, on_targets = loss_weights(record, count, origins, every)
    entries = np.r_[np.arange(count), targets]
    rows, where = plan(
        *(record.times[entries], record.glucose[entries]),
        *(np.r_[np.full(count, -1), origins[targets]], meals, start),
    )
    weights = np.zeros(len(rows.kept))
    weights[where] = np.r_[on_readings, on_targets]
    selection = _selection(setup.model)
    try:
        found = fit(
            _Loss(setup.method, jnp.asarray(weights), selection.unchecked(setup.model)),
            setup.model,
            rows,
            dict(zip(selection.names, selection.constraints, strict=True)),
            max_steps=_MOST_STEPS,
            tolerance=0.1,
            standard_errors=False,
            progress=lambda step, _: progress((step + 1) / _MOST_STEPS),
        )
    except ValueError as error:
        if "not finite" not in str(error):
            raise
        return None
    return found.model
