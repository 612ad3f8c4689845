"""The Kalman filter and smoother as associative scans, in square-root form.

The scan finds each filtered state. One ordinary step from each of those, all at once, then gives
the predictions, the innovations and the result codes, exactly as the sequential filter does.
"""

import dataclasses
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Data, inputs_at, inputs_by_row, one_piece_each
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractObservation, AbstractTransition, Model, overrides
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS
from cfjax.filters.shared.base import (
    AbstractGaussianFilter,
    FilterState,
    ForwardRun,
    observation_noise,
    record_result,
)
from cfjax.filters.shared.conditioning import Linearisation, Observed, UpdateInfo, absorb
from cfjax.filters.shared.smoother import look_back
from cfjax.numerics.linalg import as_factor, solve_lower, triangularise
from cfjax.numerics.scans import running_joins


class _Map(NamedTuple):
    """`matrix @ x + offset + factor @ standard normal`."""

    matrix: Float[Array, "d d"]
    offset: Float[Array, " d"]
    factor: Float[Array, "d k"]

    def then(self, later: "_Map") -> "_Map":
        wide = jnp.concatenate([later.matrix @ self.factor, later.factor], axis=1)
        offset = later.matrix @ self.offset + later.offset
        return _Map(later.matrix @ self.matrix, offset, triangularise(wide))


class _Stretch(NamedTuple):
    """Some steps of the series. States are measured from the prior's mean.

    `onward` gives the last state from the one before the stretch, given its observations. Those
    say of that earlier state `x` that `evidence @ (x, -1)` is standard normal.
    """

    onward: _Map
    evidence: Float[Array, "d+1 d+1"]


def filter_in_parallel(
    method: AbstractGaussianFilter, model: Model, first: FilterState, data: Data, linked: bool
) -> tuple[Gaussian, Gaussian, UpdateInfo, FilterState, PyTree] | None:
    """None for a model with angles, whose residuals cannot be known before the state is."""
    if isinstance(model.observation, AbstractNonGaussianObservation):
        warnings.warn("A noise law has no parallel form, so the filter runs in turn.", stacklevel=2)
        return None
    if overrides(model.observation, AbstractObservation.residual) or (
        isinstance(model.dynamics, AbstractTransition)
        and overrides(model.dynamics, AbstractTransition.state_difference)
    ):
        return None
    prior, times = first.estimate, data.times.astype(first.time.dtype)
    starts, values = jnp.append(first.time, times[:-1]), data.values.astype(times.dtype)
    own = inputs_by_row(data.inputs, times)

    def stretch(t0: Scalar, t1: Scalar, value: Array, own: PyTree, is_first: Array) -> _Stretch:
        def moved(x: Array) -> tuple[Array, Gaussian]:
            start = Gaussian(x, jnp.where(is_first, prior.factor, 0))
            end = method.propagate(model, start, t0, t1, data.inputs, False)[0].estimate
            return end.mean, end

        matrix, end = jax.jacfwd(moved, has_aux=True)(prior.mean)
        u, unit = (
            inputs_at(one_piece_each(data.inputs, own), t1),
            jnp.eye(len(matrix), dtype=times.dtype),
        )
        joint = method.linearise(model, Gaussian(end.mean, unit), t1, u)
        noise = observation_noise(model.observation, t1, end.mean, u, joint.mean, value)
        step = _Map(jnp.where(is_first, 0, matrix), end.mean - prior.mean, end.factor)
        onward, rows = _given(step, joint, noise, value)
        return _Stretch(onward._replace(factor=triangularise(onward.factor)), _compressed(rows))

    def one_step(estimate: Gaussian, t0: Scalar, t1: Scalar, value: Array, own: PyTree) -> PyTree:
        state = dataclasses.replace(first, time=t0, estimate=estimate)
        if linked:
            state, link = method.predict_linked(model, state, t1, data.inputs)
        else:
            state, link = method.predict(model, state, t1, data.inputs), None
        updated, info = method.update(model, state, value, one_piece_each(data.inputs, own))
        return state.estimate, info, updated.result, link

    with jax.default_matmul_precision("highest"):
        stretches = jax.vmap(stretch)(starts, times, values, own, jnp.arange(len(times)) == 0)
        found = running_joins(_joined, stretches).onward
    filtered = Gaussian(prior.mean[None, :] + found.offset, found.factor)
    before = jax.tree.map(
        lambda one, rest: jnp.concatenate([one[None], rest[:-1]]), prior, filtered
    )
    predicted, info, results, links = jax.vmap(one_step)(before, starts, times, values, own)

    failed = jnp.cumsum(results != RESULTS.successful) > 0
    predicted, filtered = (
        jax.vmap(lambda lost, row: jax.tree.map(lambda x: jnp.where(lost, jnp.nan, x), row))(*pair)
        for pair in ((jnp.append(False, failed[:-1]), predicted), (failed, filtered))
    )
    last = FilterState(
        times[-1], filtered[-1], first.log_likelihood + jnp.sum(info.log_likelihood), first.result
    )
    result = jax.tree.map(lambda codes: codes[jnp.argmax(failed)], results)
    return predicted, filtered, info, record_result(last, result), links


def _given(step: _Map, joint: Linearisation, noise: Array, value: Array) -> tuple[_Map, Array]:
    """A step given an observation of its end, and the rows of evidence about its start.

    `joint.value_spread` is the observation's matrix.
    """
    matrix = joint.value_spread
    observed = Observed.of(
        joint._replace(value_spread=matrix @ step.factor), noise, value, jnp.subtract
    )
    # An exact observation has no finite information. Noise below the last digit of a variance has.
    known = jnp.diag(absorb(jax.lax.stop_gradient(observed), step.factor[:0]).lower) == 0
    hair = jnp.where(known & observed.seen, jnp.finfo(value.dtype).eps ** 0.5 * joint.magnitude, 0)
    noise = jnp.hstack([as_factor(observed.noise, len(value), "Noise"), jnp.diag(hair)])
    return _conditioned(step, observed._replace(noise=noise), matrix)


def _conditioned(step: _Map, observed: Observed, matrix: Array) -> tuple[_Map, Array]:
    found = absorb(observed, step.factor)
    slopes = solve_lower(found.lower, matrix @ step.matrix)
    moved = _Map(step.matrix - found.gain @ slopes, step.offset + found.shift, found.rest)
    return moved, jnp.column_stack([slopes, found.scores.whitened])


def _compressed(rows: Float[Array, "n d+1"]) -> Float[Array, "d+1 d+1"]:
    return triangularise(rows.T).T


def _joined(earlier: _Stretch, later: _Stretch) -> _Stretch:
    step, matrix, value = earlier.onward, later.evidence[:, :-1], later.evidence[:, -1]
    ones, zeros = jnp.ones_like(value), jnp.zeros_like(value)
    observed = Observed(
        ones > 0, value - matrix @ step.offset, matrix @ step.factor, ones, zeros, zeros
    )
    step, rows = _conditioned(step, observed, matrix)
    return _Stretch(step.then(later.onward), _compressed(jnp.concatenate([earlier.evidence, rows])))


def _reversed(maps: _Map) -> _Map:
    return jax.tree.map(lambda rows: rows[::-1], maps)


def smooth_in_parallel(run: ForwardRun) -> Gaussian:
    """Each state's offset from its filtered mean is a `_Map` of the next one's."""
    filtered, predicted = run.filtered, run.predicted
    identity = jnp.eye(filtered.mean.shape[1], dtype=filtered.mean.dtype)

    def back(now: Gaussian, prediction: Gaussian, coupling: Array, later: Array) -> _Map:
        gain, unexplained = look_back(now, prediction, coupling, identity)
        return _Map(gain, gain @ (later - prediction.mean), triangularise(unexplained))

    with jax.default_matmul_precision("highest"):
        maps = jax.vmap(back)(filtered[:-1], predicted[1:], run.links[1:], filtered.mean[1:])
        last = _Map(jnp.zeros_like(identity), jnp.zeros_like(identity[0]), filtered.factor[-1])
        maps = jax.tree.map(lambda rows, row: jnp.concatenate([rows, row[None]]), maps, last)
        found = _reversed(running_joins(_Map.then, _reversed(maps)))
    return Gaussian(filtered.mean + found.offset, found.factor)
