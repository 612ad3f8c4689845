"""Running any filter over a series, one observation at a time, or into the future."""

import warnings
from numbers import Integral

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from cfjax.core.data import Data, Inputs, inputs_at, inputs_by_row
from cfjax.core.gaussian import Numbers
from cfjax.core.model import AbstractObservation, Model, has_moments, overrides
from cfjax.core.starts import diffuse_states
from cfjax.filters.shared.base import (
    AbstractFilter,
    AbstractGaussianFilter,
    AbstractSmoothingFilter,
    FilterState,
)
from cfjax.filters.shared.checks import (
    check_inputs,
    explained,
    require_filter,
    unless_late,
)
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.shared.passes import filter_pass, forecast_pass, sample_pass, smooth_pass
from cfjax.filters.solutions import Forecast, Solution


def step(
    method: AbstractFilter,
    model: Model,
    state: FilterState,
    time: ArrayLike,
    value: ArrayLike,
    inputs: Inputs = None,
) -> tuple[FilterState, UpdateInfo]:
    """Take in one observation, for online use.

    Args:
        method: The filter.
        model: The model.
        state: From `method.init`, or from the last step.
        time: When the observation was made. One before `state.time` is refused, and the state stays
            as it was. `info.refused` then says so, as does a warning outside `jit`.
        value: The observation, of shape `(p,)`. NaN is missing.
        inputs: The model's input signals, if it has any.

    Returns:
        The new state, and what the observation said. A failure is in the state's `result`.
    """
    require_filter(method)
    with explained(model, inputs):
        predicted = method.predict(model, check_inputs(state, inputs), time, inputs)
        after, info = unless_late(state, *method.update(model, predicted, value, inputs))
    if not isinstance(info.refused, Tracer) and info.refused:
        warnings.warn(f"A reading at {time} is before {state.time}, and is not used.", stacklevel=2)
    return after, info


@eqx.filter_jit
def filter(
    method: AbstractFilter, model: Model, data: Data, *, state: FilterState | None = None
) -> Solution:
    """Filter one series. Use `jax.vmap` for many.

    Args:
        method: The filter.
        model: The model.
        data: One series of `n` times.
        state: One to go on from, such as an earlier `final`, in place of the model's prior.

    Returns:
        The estimates and the likelihood. A series that fails has a result code, NaN estimates from
        there on, and a gradient of zero.

    Raises:
        TypeError: If the method does not suit the model.
        ValueError: If the shapes of the model and the data disagree.
    """
    return contain_failure(filter_pass, require_filter(method), model, data, state)


@eqx.filter_jit
def smooth(
    method: AbstractSmoothingFilter,
    model: Model,
    data: Data,
    *,
    state: FilterState | None = None,
    lag: int | None = None,
) -> Solution:
    """Filter one series, and then find each state given all the observations.

    Sarkka, S. and Svensson, L. (2023). Bayesian Filtering and Smoothing, second edition. Cambridge
    University Press.

    Args:
        method: The filter.
        model: The model.
        data: One series of `n` times.
        state: One to go on from, such as an earlier `final`, in place of the model's prior.
        lag: For a Gaussian filter, how many later rows each state may see. The default is all.

    Returns:
        What `filter` does, with `smoothed` filled in. That is all NaN if the series fails.

    Raises:
        TypeError: For the dual and joint filters, and as `filter` does.
    """
    if lag is not None and not (isinstance(lag, Integral) and lag >= 0):
        raise ValueError(f"`lag` must be a whole number from 0 up, not {lag}.")
    if lag is not None and (
        not isinstance(method, AbstractGaussianFilter)
        or (state is None and diffuse_states(model.prior))
    ):
        raise TypeError("`lag` needs a Gaussian filter, and a start that is not diffuse.")
    return contain_failure(smooth_pass, _able_to_smooth(method), model, data, state, lag)


@eqx.filter_jit
def sample_paths(
    method: AbstractSmoothingFilter, model: Model, data: Data, count: int, *, key: PRNGKeyArray
) -> Float[Array, "count n d"]:
    """Draw whole paths of the state, given all the observations.

    Args:
        method: Any filter that `smooth` takes.
        model: The model.
        data: One series of `n` times.
        count: How many paths to draw.
        key: A JAX random key.

    Returns:
        The states, of shape `(count, n, d)`. They are all NaN if the series fails, and `smooth`
        then gives the cause.
    """
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"`count` must be a whole number from 1 up, not {count}.")
    return contain_failure(sample_pass, _able_to_smooth(method), model, data, count, key).paths


@eqx.filter_jit
def forecast(
    method: AbstractFilter, model: Model, state: FilterState, times: Numbers, inputs: Inputs = None
) -> Forecast:
    """Carry a filter's state forward, with no observations.

    Args:
        method: The filter that made `state`.
        model: The model. It may differ from the one that was filtered.
        state: Where to start, usually `solution.final`.
        times: Increasing times after `state.time`, of shape `(n,)`.
        inputs: Signals that cover those times.

    Returns:
        The Gaussians of the state and of the observation at each time, and a result code.
    """
    t, x, observation = state.time, state.estimate.mean, model.observation
    times, size = jnp.atleast_1d(jnp.asarray(times, t.dtype)), 0
    with explained(model, inputs):
        if has_moments(observation):
            size = jnp.size(observation.mean(t, x, inputs_at(inputs, t)))
        elif overrides(observation, AbstractObservation.sample):
            size = jnp.size(observation.sample(t, x, inputs_at(inputs, t), jax.random.key(0)))
    rows = times, jnp.full((len(times), size), jnp.nan, t.dtype), inputs_by_row(inputs, times)
    return contain_failure(forecast_pass, require_filter(method), model, state, rows, inputs)


def _able_to_smooth(method: object) -> AbstractSmoothingFilter:
    method = require_filter(method)
    if not isinstance(method, AbstractSmoothingFilter):
        raise TypeError(
            f"{type(method).__name__} cannot smooth. To smooth parameters with the state, use the "
            "filter and the model that `JointFilter.augmented` gives."
        )
    return method
