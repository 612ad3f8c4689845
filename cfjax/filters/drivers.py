"""Running any filter over a series, one observation at a time, or into the future."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar

from cfjax.core.data import Data, Inputs, inputs_at, inputs_in_order
from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned
from cfjax.core.model import Model
from cfjax.core.results import RESULTS, require
from cfjax.filters.base import (
    AbstractFilter,
    AbstractGaussianFilter,
    FilterState,
    float_dtype,
    record_result,
)
from cfjax.filters.conditioning import UpdateInfo
from cfjax.filters.containment import contain_failure
from cfjax.filters.smoother import smooth_backwards


class Solution(eqx.Module):
    """A filtered series. The estimates, `info` and `learned` have one row for each time."""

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
    """Take in one observation, for online use. Start from `method.init`."""
    state = method.predict(model, _check_inputs(state, inputs), time, inputs)
    return method.update(model, state, value, inputs)


@eqx.filter_jit
def filter(method: AbstractFilter, model: Model, data: Data) -> Solution:
    """Filter one series. Use `jax.vmap` for many.

    A series that fails has a result code, NaN estimates from there on, and a gradient of zero.
    """
    return contain_failure(lambda: _run(method, model, _start(method, model, data), data)[0])


@eqx.filter_jit
def smooth(method: AbstractGaussianFilter, model: Model, data: Data) -> Solution:
    """Filter one series, then fill in `smoothed`: each state given all the observations."""
    if not isinstance(method, AbstractGaussianFilter):
        raise TypeError(
            f"{type(method).__name__} cannot smooth. Use the Kalman, level-set, cubature or "
            "unscented filter."
        )

    def run() -> Solution:
        solution, couplings = _run(method, model, _start(method, model, data), data, coupled=True)
        smoothed = smooth_backwards(solution.predicted, solution.filtered, couplings)
        return dataclasses.replace(solution, smoothed=smoothed)

    return contain_failure(run)


@eqx.filter_jit
def forecast(
    method: AbstractFilter, model: Model, state: FilterState, times: Any, inputs: Inputs = None
) -> Forecast:
    """Predict from `state`, such as `solution.final`, to each of `times`."""
    t, x = state.time, state.estimate.mean
    times = jnp.atleast_1d(jnp.asarray(times, t.dtype))
    size = jnp.size(model.observation.mean(t, x, inputs_at(inputs, t)))
    nothing = jnp.full((len(times), size), jnp.nan, t.dtype)
    solution = contain_failure(lambda: _run(method, model, state, Data(times, nothing, inputs))[0])
    return Forecast(times, solution.predicted, solution.info.expected, solution.result)


@eqx.filter_jit
def _check_inputs(state: FilterState, inputs: Inputs) -> FilterState:
    return record_result(state, require(inputs_in_order(inputs), RESULTS.invalid_times))


def _start(method: AbstractFilter, model: Model, data: Data) -> FilterState:
    start = data.start.astype(float_dtype(model.prior, data.times, data.values))
    return method.init(model, start, data.inputs)


def _run(
    method: Any, model: Model, state: FilterState, data: Data, coupled: bool = False
) -> tuple[Solution, Any]:
    def advance(state: FilterState, row: tuple[Scalar, Array]) -> tuple[FilterState, Any]:
        if coupled:
            predicted, coupling = method.predict_coupled(model, state, row[0], data.inputs)
        else:
            predicted, coupling = method.predict(model, state, row[0], data.inputs), None
        state, info = method.update(model, predicted, row[1], data.inputs)
        return state, (predicted.estimate, state.estimate, info, state.learned, coupling)

    state, rows = _check_inputs(state, data.inputs), (data.times, data.values)
    # Reverse mode then keeps one state for each observation, and recomputes the steps between.
    try:
        final, outputs = jax.lax.scan(jax.checkpoint(advance), state, rows)
    except TypeError as error:
        if data.inputs is None and "NoneType" in str(error):
            error.add_note("No inputs were given, so `u` is None. Pass `inputs=cfjax.Signal(...)`.")
        raise
    predicted, filtered, info, learned, couplings = outputs
    return Solution(data.times, predicted, filtered, info, final, learned), couplings
