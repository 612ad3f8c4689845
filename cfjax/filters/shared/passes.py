"""The forward and backward passes behind the drivers."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from cfjax.backend.kernels import as_one_kernel
from cfjax.core.data import Data, Inputs, inputs_by_row
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS
from cfjax.core.starts import diffuse_states, finite_start
from cfjax.filters.kalman import KalmanFilter
from cfjax.filters.shared.base import (
    AbstractFilter,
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
    unless_nan,
)
from cfjax.filters.shared.diffuse import under_a_flat_prior, widened, with_slopes
from cfjax.filters.shared.in_turn import Rows, in_turn
from cfjax.filters.shared.smoother import smooth_with_lag
from cfjax.filters.solutions import Forecast, Solution

_Method = TypeVar("_Method", bound=AbstractFilter)


class _Paths(NamedTuple):
    paths: Float[Array, "count n d"]
    result: RESULTS


def filter_pass(
    method: AbstractFilter, model: Model, data: Data, state: FilterState | None
) -> Solution:
    if _is_diffuse(method, model, state):
        return _diffusely(method, model, data, lambda *own: (filter_pass(*own, state=None), None))[
            0
        ]
    return _forwards(method, model, data, state, linked=False)[0]


def smooth_pass(
    method: AbstractSmoothingFilter,
    model: Model,
    data: Data,
    state: FilterState | None,
    lag: int | None,
) -> Solution:
    if _is_diffuse(method, model, state):

        def plain(
            method: AbstractSmoothingFilter, model: Model, data: Data
        ) -> tuple[Solution, Array]:
            found = smooth_pass(method, model, data, state=None, lag=None)
            assert found.smoothed is not None
            return found, found.smoothed.mean

        solution, _, slopes, offset = _diffusely(method, model, data, plain)
        assert solution.smoothed is not None
        smoothed = jax.vmap(widened, (0, 0, None))(solution.smoothed, slopes, offset)
    else:
        solution, run = _forwards(method, model, data, state, linked=True)
        own = run.predicted, run.filtered, run.links
        smoothed = method.smooth_back(run) if lag is None else smooth_with_lag(*own, lag)
    solution, smoothed = _unless_failed(solution, smoothed)
    return dataclasses.replace(solution, smoothed=smoothed)


def sample_pass(
    method: AbstractSmoothingFilter, model: Model, data: Data, count: int, key: PRNGKeyArray
) -> _Paths:
    def plain(method: AbstractSmoothingFilter, model: Model, data: Data) -> tuple[Solution, PyTree]:
        solution, run = _forwards(method, model, data, state=None, linked=True)
        return solution, method.sample_back(run, count, key)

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


def _diffusely(
    method: _Method,
    model: Model,
    data: Data,
    run: Callable[[_Method, Model, Data], tuple[Solution, PyTree]],
) -> tuple[Solution, PyTree, PyTree, Gaussian]:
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


def forecast_pass(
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
    method: AbstractFilter,
    model: Model,
    state: FilterState,
    rows: Rows,
    inputs: Inputs,
    linked: bool,
) -> tuple[Solution, PyTree]:
    with explained(model, inputs):
        final, (predicted, filtered, info, learned, links) = as_one_kernel(
            in_turn, method, model, check_inputs(state, inputs), rows, inputs, linked
        )
    return Solution(rows[0], predicted, filtered, info, unless_nan(final), learned), links
