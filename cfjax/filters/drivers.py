"""Running any filter over a series, one observation at a time, or into the future."""

import dataclasses
from numbers import Integral
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.kernels import as_one_kernel
from cfjax.core.data import Data, Inputs, inputs_at, inputs_in_order
from cfjax.core.gaussian import Gaussian, Numbers
from cfjax.core.learned import Learned
from cfjax.core.model import AbstractObservation, Model, has_moments, overrides
from cfjax.core.results import RESULTS, require
from cfjax.filters.shared.base import (
    AbstractFilter,
    AbstractSmoothingFilter,
    Checked,
    FilterState,
    ForwardRun,
    float_dtype,
    record_result,
)
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.shared.in_turn import Rows, in_turn


class Solution(eqx.Module):
    """A filtered series. The estimates, `info` and `learned` have a row for each time.

    Attributes:
        times: Those of the data, of shape `(n,)`.
        predicted: Each state given the observations before it.
        filtered: Each state given the observations up to it.
        info: Each observation's prediction, innovation and likelihood.
        final: The last state, from which `forecast` and `step` go on.
        learned: The parameters, for a filter that learns them.
        smoothed: Each state given all observations. Only `smooth` fills it in.
    """

    times: Float[Array, " n"]
    predicted: Gaussian
    filtered: Gaussian
    info: UpdateInfo
    final: FilterState
    learned: Learned | None = None
    smoothed: Gaussian | None = None

    @property
    def log_likelihood(self) -> Scalar:
        """The marginal log-likelihood of all observations; `-inf` after a failure."""
        return self.final.log_likelihood

    @property
    def result(self) -> RESULTS:
        return self.final.result

    @property
    def successful(self) -> Bool[Array, ""]:
        return self.result == RESULTS.successful


class Forecast(eqx.Module):
    """The distributions of states and of observations at future times.

    Attributes:
        times: The times asked for, of shape `(n,)`.
        states: A Gaussian with a row for each.
        observations: The same for what would be seen, with its noise.
        result: The first failure, or `RESULTS.successful`.
    """

    times: Float[Array, " n"]
    states: Gaussian
    observations: Gaussian
    result: RESULTS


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
        time: When the observation was made, no earlier than `state.time`.
        value: The observation, of shape `(p,)`. NaN is missing.
        inputs: The model's input signals, if it has any.

    Returns:
        The new state, and what the observation said. A failure is in the state's `result`.
    """
    state = method.predict(model, _check_inputs(state, inputs), time, inputs)
    return method.update(model, state, value, inputs)


@eqx.filter_jit
def filter(method: AbstractFilter, model: Model, data: Data) -> Solution:
    """Filter one series. Use `jax.vmap` for many.

    Args:
        method: The filter.
        model: The model.
        data: One series of `n` times.

    Returns:
        The estimates and the likelihood. A series that fails has a result code, NaN estimates from
        there on, and a gradient of zero.

    Raises:
        TypeError: If the method does not suit the model.
        ValueError: If the shapes of the model and the data disagree.
    """
    return contain_failure(_filter, method, model, data)


@eqx.filter_jit
def smooth(method: AbstractSmoothingFilter, model: Model, data: Data) -> Solution:
    """Filter one series, and then find each state given all the observations.

    Sarkka, S. and Svensson, L. (2023). Bayesian Filtering and Smoothing, second edition. Cambridge
    University Press.

    Args:
        method: The filter.
        model: The model.
        data: One series of `n` times.

    Returns:
        What `filter` does, with `smoothed` filled in. That is all NaN if the series fails.

    Raises:
        TypeError: For the dual and joint filters, and as `filter` does.
    """
    return contain_failure(_smooth, _able_to_smooth(method), model, data)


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
    return contain_failure(_sample, _able_to_smooth(method), model, data, count, key).paths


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
    if has_moments(observation):
        size = jnp.size(observation.mean(t, x, inputs_at(inputs, t)))
    elif overrides(observation, AbstractObservation.sample):
        size = jnp.size(observation.sample(t, x, inputs_at(inputs, t), jax.random.key(0)))
    nothing = jnp.full((len(times), size), jnp.nan, t.dtype)
    return contain_failure(_forecast, method, model, state, (times, nothing), inputs)


class _Paths(NamedTuple):
    paths: Float[Array, "count n d"]
    result: RESULTS


def _able_to_smooth(method: AbstractFilter) -> AbstractSmoothingFilter:
    if not isinstance(method, AbstractSmoothingFilter):
        raise TypeError(
            f"{type(method).__name__} cannot smooth. To smooth parameters with the state, use the "
            "filter and the model that `JointFilter.augmented` gives."
        )
    return method


def _filter(method: AbstractFilter, model: Model, data: Data) -> Solution:
    return _forwards(method, model, data, linked=False)[0]


def _smooth(method: AbstractSmoothingFilter, model: Model, data: Data) -> Solution:
    solution, run = _forwards(method, model, data, linked=True)
    solution, smoothed = _unless_failed(solution, method.smooth_back(run))
    return dataclasses.replace(solution, smoothed=smoothed)


def _sample(
    method: AbstractSmoothingFilter, model: Model, data: Data, count: int, key: PRNGKeyArray
) -> _Paths:
    solution, run = _forwards(method, model, data, linked=True)
    solution, paths = _unless_failed(solution, method.sample_back(run, count, key))
    return _Paths(paths, solution.result)


def _forecast(
    method: AbstractFilter, model: Model, state: FilterState, rows: Rows, inputs: Inputs
) -> Forecast:
    solution, _ = _run(method, model, state, rows, inputs, linked=False)
    return Forecast(rows[0], solution.predicted, solution.info.expected, solution.result)


def _unless_failed(solution: Solution, answer: PyTree) -> tuple[Solution, PyTree]:
    if isinstance(answer, Checked):
        solution = dataclasses.replace(solution, final=record_result(solution.final, answer.result))
        answer = answer.answer
    sound = solution.successful
    return solution, jax.tree.map(lambda leaf: jnp.where(sound, leaf, jnp.nan), answer)


@eqx.filter_jit
def _check_inputs(state: FilterState, inputs: Inputs) -> FilterState:
    if inputs is None:
        return state
    return record_result(state, require(inputs_in_order(inputs), RESULTS.invalid_times))


def _forwards(
    method: AbstractFilter, model: Model, data: Data, linked: bool
) -> tuple[Solution, ForwardRun]:
    start = data.start.astype(float_dtype(model.prior, data.times, data.values))
    state, rows = method.init(model, start, data.inputs), (data.times, data.values)
    found = (
        method.run_at_once(model, _check_inputs(state, data.inputs), data, linked)
        if isinstance(method, AbstractSmoothingFilter)
        else None
    )
    if found is None:
        solution, links = _run(method, model, state, rows, data.inputs, linked)
    else:
        predicted, filtered, info, final, links = found
        solution = Solution(data.times, predicted, filtered, info, final)
    run = ForwardRun(model, data, solution.predicted, solution.filtered, links, solution.final)
    return solution, run


def _run(
    method: Any, model: Model, state: FilterState, rows: Rows, inputs: Inputs, linked: bool
) -> tuple[Solution, PyTree]:
    try:
        final, outputs = as_one_kernel(
            in_turn, method, model, _check_inputs(state, inputs), rows, inputs, linked
        )
    except TypeError as error:
        if inputs is None and "NoneType" in str(error):
            error.add_note("No inputs were given, so `u` is None. Pass `inputs=cfjax.Signal(...)`.")
        elif "shape" in str(error) or "dimensions" in str(error):
            error.add_note(
                f"The prior gives the state the shape {model.prior.mean.shape}. Check that the "
                "dynamics and the observation expect that."
            )
        raise
    predicted, filtered, info, learned, links = outputs
    return Solution(rows[0], predicted, filtered, info, final, learned), links
