"""One pass over the readings, with side trips that forecast further ahead."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cfjax.arrays import Floats
from cfjax.backend.devices import padded_size
from cfjax.core.data import Data, Signal
from cfjax.core.learned import Learned
from cfjax.core.model import Model
from cfjax.core.results import RESULTS
from cfjax.filters.drivers import step
from cfjax.filters.shared.base import AbstractFilter, FilterState

Indices = np.ndarray
_NEVER = 1e9  # minutes


class Plan(NamedTuple):
    """Rows of `data` in the order to run them. The filter moves on only at those that are `kept`.

    At the others it forecasts from where it stands, and then forgets having done so.
    """

    data: Data
    kept: Bool[Array, " rows"]


class PassResult(NamedTuple):
    """For each row: its forecast, and the parameters and the result code after it."""

    mean: Float[Array, " rows"]
    sd: Float[Array, " rows"]
    log_likelihood: Float[Array, " rows"]
    learned: Learned | None
    result: RESULTS


def origins_of(times: Floats, horizon: float, spacing: float) -> Indices:
    """For each reading, the one taken a `horizon` earlier, or -1 if there is none."""
    slack = min(spacing, horizon) / 2
    origins = np.searchsorted(times, times - horizon + slack) - 1
    return np.where(times - times[origins] <= horizon + spacing / 2, origins, -1)


def plan(
    times: Floats, values: Floats, origins: Indices, meals: Signal, start: float
) -> tuple[Plan, Indices]:
    """Also gives the row of each entry. The readings come first, in order, with an origin of -1.

    The other entries are forecasts from the reading that their origin numbers.
    """
    count, kept = len(times), origins < 0
    order = np.argsort(np.where(kept, np.arange(count), origins + 0.5), kind="stable")
    extra = (0, padded_size(count, 64) - count)
    data = Data(
        np.pad(times[order], extra, constant_values=times[kept][-1]),
        np.pad(values[order], extra, constant_values=np.nan),
        _padded_meals(meals),
        np.asarray(start, float),
    )
    return Plan(data, jnp.asarray(np.pad(kept[order], extra))), np.argsort(order)


@eqx.filter_jit
def run(method: AbstractFilter, model: Model, plan: Plan) -> PassResult:
    data = plan.data

    def advance(state: FilterState, row: tuple[Array, ...]) -> tuple[FilterState, PassResult]:
        time, value, kept = row
        after, info = step(method, model, state, time, value, data.inputs)
        mean, sd = info.expected.mean[0], info.expected.sd[0]
        state = jax.tree.map(lambda new, old: jnp.where(kept, new, old), after, state)
        return state, PassResult(mean, sd, info.log_likelihood, after.learned, after.result)

    first = method.init(model, data.start, data.inputs)
    return jax.lax.scan(jax.checkpoint(advance), first, (data.times, data.values, plan.kept))[1]


def _padded_meals(meals: Signal) -> Signal:
    count = len(meals.times)
    rows = np.minimum(np.arange(padded_size(count, 128)), count - 1)
    times = np.pad(np.asarray(meals.times), (0, len(rows) - count), constant_values=_NEVER)
    return Signal(times, jax.tree.map(lambda leaf: np.asarray(leaf)[rows], meals.values))
