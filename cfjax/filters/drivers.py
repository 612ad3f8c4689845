"""Running any filter over a series, one observation at a time, or into the future."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar

from cfjax.core.data import Data, Inputs, inputs_at, inputs_in_order
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, require
from cfjax.filters.base import AbstractFilter, FilterState, float_dtype, record_result
from cfjax.filters.conditioning import UpdateInfo


class Solution(eqx.Module):
    """A filtered series. `predicted`, `filtered` and `info` have one row for each time."""

    times: Float[Array, " n"]
    predicted: Gaussian
    filtered: Gaussian
    info: UpdateInfo
    final: FilterState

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
    """The distributions of states and of observations at future times."""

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
    """Take in one observation, for online use. Start from `method.init(model, time)`."""
    state = method.predict(model, _check_inputs(state, inputs), time, inputs)
    return method.update(model, state, value, inputs)


@eqx.filter_jit
def filter(method: AbstractFilter, model: Model, data: Data) -> Solution:
    """Filter one series. Use `jax.vmap` for many.

    A series that fails has a result code, NaN estimates from there on, and a gradient of zero.
    """
    start = data.start.astype(float_dtype(model.prior, data.times, data.values))
    return _contain_failure(lambda: _run(method, model, method.init(model, start), data))


@eqx.filter_jit
def forecast(
    method: AbstractFilter, model: Model, state: FilterState, times: Any, inputs: Inputs = None
) -> Forecast:
    """Predict from `state`, such as `solution.final`, to each of `times`."""
    t, x = state.time, state.estimate.mean
    times = jnp.atleast_1d(jnp.asarray(times, t.dtype))
    size = jnp.size(model.observation.mean(t, x, inputs_at(inputs, t)))
    nothing = jnp.full((len(times), size), jnp.nan, t.dtype)
    solution = _contain_failure(lambda: _run(method, model, state, Data(times, nothing, inputs)))
    return Forecast(times, solution.predicted, solution.info.expected, solution.result)


@eqx.filter_jit
def _check_inputs(state: FilterState, inputs: Inputs) -> FilterState:
    return record_result(state, require(inputs_in_order(inputs), RESULTS.invalid_times))


def _run(method: AbstractFilter, model: Model, state: FilterState, data: Data) -> Solution:
    def advance(state: FilterState, row: tuple[Scalar, Array]) -> tuple[FilterState, Any]:
        predicted = method.predict(model, state, row[0], data.inputs)
        state, info = method.update(model, predicted, row[1], data.inputs)
        return state, (predicted.estimate, state.estimate, info)

    state = _check_inputs(state, data.inputs)
    final, rows = jax.lax.scan(jax.checkpoint(advance), state, (data.times, data.values))
    return Solution(data.times, *rows, final)


def _contain_failure(run: Callable[[], Solution]) -> Solution:
    """Zero the derivatives of a failed run.

    Otherwise its NaNs would reach the parameters that it shares with the rest of its batch, even
    when the loss masks it out.
    """
    return _contained(eqx.filter_closure_convert(run))


@eqx.filter_custom_vjp
def _contained(run: Callable[[], Solution]) -> Solution:
    return run()


@_contained.def_fwd
def _contained_forward(perturbed: Any, run: Callable[[], Solution]) -> tuple[Solution, Any]:
    moving, fixed = eqx.partition(run, perturbed)

    def split(moving: Any) -> tuple[Solution, Solution]:
        return eqx.partition(eqx.combine(moving, fixed)(), eqx.is_inexact_array)

    floats, pullback, others = jax.vjp(split, moving, has_aux=True)
    solution = eqx.combine(floats, others)
    return solution, (pullback, floats, solution.successful)


@_contained.def_bwd
def _contained_backward(saved: Any, cotangent: Solution, perturbed: Any, run: Any) -> Any:
    pullback, floats, successful = saved
    (gradient,) = pullback(eqx.combine(cotangent, jax.tree.map(jnp.zeros_like, floats)))
    return jax.tree.map(lambda leaf: jnp.where(successful, leaf, 0), gradient)
