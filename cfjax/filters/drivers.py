"""Running any filter over a series, one observation at a time, or into the future."""

import dataclasses
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.backend.kernels import as_one_kernel
from cfjax.core.data import Data, Inputs, inputs_at, inputs_by_row
from cfjax.core.gaussian import Gaussian, Numbers
from cfjax.core.learned import Learned
from cfjax.core.model import AbstractObservation, Model, has_moments, overrides
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS
from cfjax.core.starts import diffuse_states, finite_start
from cfjax.filters.kalman import KalmanFilter
from cfjax.filters.shared.base import (
    AbstractFilter,
    AbstractGaussianFilter,
    AbstractSmoothingFilter,
    Checked,
    FilterState,
    ForwardRun,
    float_dtype,
    record_result,
)
from cfjax.filters.shared.checks import (
    check_inputs,
    explained,
    require_filter,
    unless_late,
    unless_nan,
)
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.shared.diffuse import under_a_flat_prior, widened, with_slopes
from cfjax.filters.shared.in_turn import Rows, in_turn
from cfjax.filters.shared.smoother import smooth_with_lag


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
    return contain_failure(_filter, require_filter(method), model, data, state)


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
    return contain_failure(_smooth, _able_to_smooth(method), model, data, state, lag)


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
    rows = times, jnp.full((len(times), size), jnp.nan, t.dtype), inputs_by_row(inputs, times)
    return contain_failure(_forecast, require_filter(method), model, state, rows, inputs)


class _Paths(NamedTuple):
    paths: Float[Array, "count n d"]
    result: RESULTS


def _able_to_smooth(method: Any) -> AbstractSmoothingFilter:
    if not isinstance(require_filter(method), AbstractSmoothingFilter):
        raise TypeError(
            f"{type(method).__name__} cannot smooth. To smooth parameters with the state, use the "
            "filter and the model that `JointFilter.augmented` gives."
        )
    return method


def _filter(
    method: AbstractFilter, model: Model, data: Data, state: FilterState | None
) -> Solution:
    if _is_diffuse(method, model, state):
        return _diffusely(method, model, data, lambda *own: (_filter(*own, None), None))[0]
    return _forwards(method, model, data, state, linked=False)[0]


def _smooth(
    method: Any, model: Model, data: Data, state: FilterState | None, lag: int | None
) -> Solution:
    if _is_diffuse(method, model, state):

        def plain(*own: Any) -> tuple[Solution, Array]:
            found: Any = _smooth(*own, state=None, lag=None)
            return found, found.smoothed.mean

        solution, _, slopes, offset = _diffusely(method, model, data, plain)
        smoothed = jax.vmap(widened, (0, 0, None))(solution.smoothed, slopes, offset)
    else:
        solution, run = _forwards(method, model, data, state, linked=True)
        own = run.predicted, run.filtered, run.links
        smoothed = method.smooth_back(run) if lag is None else smooth_with_lag(*own, lag)
    solution, smoothed = _unless_failed(solution, smoothed)
    return dataclasses.replace(solution, smoothed=smoothed)


def _sample(method: Any, model: Model, data: Data, count: int, key: PRNGKeyArray) -> _Paths:
    def plain(*own: Any) -> tuple[Solution, Array]:
        solution, run = _forwards(*own, state=None, linked=True)
        return solution, own[0].sample_back(run, count, key)

    if _is_diffuse(method, model, None):
        solution, paths, slopes, offset = _diffusely(method, model, data, plain)
        offsets = jax.vmap(offset.sample)(jax.random.split(jax.random.fold_in(key, 1), count))
        paths += jnp.einsum("cndq,cq->cnd", slopes, offsets, precision="highest")
    else:
        solution, paths = plain(method, model, data)
    solution, paths = _unless_failed(solution, paths)
    return _Paths(paths, solution.result)


def _is_diffuse(method: AbstractFilter, model: Model, state: FilterState | None) -> bool:
    """Any other filter refuses such a start in its `init`."""
    lawful = isinstance(model.observation, AbstractNonGaussianObservation)
    exact = isinstance(method, KalmanFilter) and not lawful
    return state is None and exact and bool(diffuse_states(model.prior))


def _diffusely(method: Any, model: Model, data: Data, run: Callable[..., Any]) -> tuple[Any, ...]:
    """The solution, the backward pass's means with their slopes in the offset, and that offset."""
    t0 = data.start.astype(float_dtype(model.prior, data.times, data.values))
    start = jax.tree.map(lambda leaf: leaf.astype(t0.dtype), finite_start(model, t0, data.inputs))
    method = dataclasses.replace(method, square_root=True)
    solution, back, slopes = with_slopes(
        lambda prior: run(method, dataclasses.replace(model, prior=prior), data),
        *(start, diffuse_states(model.prior)),
    )
    with jax.default_matmul_precision("highest"):
        solution, offset = under_a_flat_prior(solution, slopes)
    return solution, back, slopes.backwards, offset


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


def _forwards(
    method: AbstractFilter, model: Model, data: Data, state: FilterState | None, linked: bool
) -> tuple[Solution, ForwardRun]:
    with explained(model, data.inputs):
        if state is None:
            start = data.start.astype(float_dtype(model.prior, data.times, data.values))
            state = method.init(model, start, data.inputs)
        else:  # for a backward pass that runs forwards again
            model = dataclasses.replace(model, prior=state.estimate)
            data = eqx.tree_at(lambda own: own.start, data, state.time)
        found = None
        if isinstance(method, AbstractSmoothingFilter):
            found = method.run_at_once(model, check_inputs(state, data.inputs), data, linked)
    if found is None:
        times = data.times.astype(state.time.dtype)
        rows = times, data.values, inputs_by_row(data.inputs, times)
        solution, links = _run(method, model, state, rows, data.inputs, linked)
        solution = dataclasses.replace(solution, times=data.times)
    else:
        predicted, filtered, info, final, links = found
        solution = Solution(data.times, predicted, filtered, info, final)
    run = ForwardRun(model, data, solution.predicted, solution.filtered, links, solution.final)
    return solution, run


def _run(
    method: Any, model: Model, state: FilterState, rows: Rows, inputs: Inputs, linked: bool
) -> tuple[Solution, PyTree]:
    with explained(model, inputs):
        final, (predicted, filtered, info, learned, links) = as_one_kernel(
            in_turn, method, model, check_inputs(state, inputs), rows, inputs, linked
        )
    return Solution(rows[0], predicted, filtered, info, unless_nan(final), learned), links
