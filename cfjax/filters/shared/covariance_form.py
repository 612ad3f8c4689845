"""The Kalman and extended filters on the covariance itself, wherever that loses no digits.

A step then needs no factorisation of the state's size. Each block of rows is tried in this way and
checked afterwards. One with a wide prior, a singular matrix, a gap or a fault is run again in
square-root form.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, Scalar

from cfjax.backend.internals import all_in_batch
from cfjax.core.data import Data, Inputs, inputs_at, inputs_by_row, jumps_among, one_piece_each
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractTransition, Model, as_state
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS, require
from cfjax.filters.shared.base import AbstractGaussianFilter, FilterState, observation_noise
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.shared.in_turn import Rows, in_turn
from cfjax.numerics.lapack import divided, gram
from cfjax.numerics.linalg import as_noise, jacobian_and_value

# With fewer states the square-root loop is as fast, since XLA can make it one kernel.
_FEWEST_STATES, _BLOCK_ROWS = 12, 32
_Found = tuple[Gaussian, Gaussian, UpdateInfo]  # the predictions, the estimates and the reports


class _Attempt(NamedTuple):
    found: _Found
    end: Gaussian
    result: RESULTS


def filter_by_covariance(
    method: AbstractGaussianFilter, model: Model, first: FilterState, data: Data
) -> tuple[Gaussian, Gaussian, UpdateInfo, FilterState, PyTree] | None:
    """None for a model that it does not suit, or would not make faster."""
    size, (count, width), dtype = len(first.estimate.mean), data.values.shape, first.time.dtype
    if (
        not isinstance(model.dynamics, AbstractTransition)
        or isinstance(model.observation, AbstractNonGaussianObservation)
        or jumps_among(data.inputs)
        or size < _FEWEST_STATES
        or width > max(24, 2 * size)
    ):
        return None

    def by_factors(state: FilterState, rows: Rows) -> tuple[FilterState, _Found]:
        state, found = in_turn(method, model, state, rows, data.inputs)
        return state, found[:3]

    def block(state: FilterState, rows: Rows) -> tuple[FilterState, _Found]:
        found, end, result = contain_failure(
            _attempt, model, state.time, state.estimate, rows, data.inputs
        )
        total = state.log_likelihood + jnp.sum(found[2].log_likelihood)
        changes = {"time": rows[0][-1], "estimate": end, "log_likelihood": total}
        return jax.lax.cond(
            all_in_batch(result == RESULTS.successful),
            lambda: (dataclasses.replace(state, **changes), found),
            lambda: by_factors(state, rows),
        )

    blocks = -(-count // _BLOCK_ROWS)
    spare = -count % blocks
    times = jnp.pad(data.times.astype(dtype), (0, spare), "edge")
    values = jnp.pad(data.values.astype(dtype), ((0, spare), (0, 0)), constant_values=jnp.nan)
    rows = times, values, inputs_by_row(data.inputs, times[:count])
    rows = jax.tree.map(
        lambda leaf: leaf[np.minimum(np.arange(len(times)), len(leaf) - 1)].reshape(
            blocks, -1, *leaf.shape[1:]
        ),
        rows,
    )
    final, found = jax.lax.scan(block, first, rows)
    found = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], found)
    return *found, final, None


def _attempt(model: Model, t0: Scalar, start: Gaussian, rows: Rows, inputs: Inputs) -> _Attempt:
    dynamics, observation = model.dynamics, model.observation
    assert isinstance(dynamics, AbstractTransition)

    def step(carry: tuple[Array, Array], row: PyTree) -> tuple[tuple[Array, Array], PyTree]:
        (mean, covariance), (before, t, value, own) = carry, row
        u = inputs_at(inputs, before)
        slope, moved = jacobian_and_value(
            lambda x: as_state(dynamics.transition(before, x, u), x, "transition"), mean
        )
        noise = _covariance_of(as_noise(dynamics.noise(before, mean, u), mean, "`noise`"))
        mean = jnp.where(t > before, moved, mean)
        covariance = jnp.where(t > before, slope @ covariance @ slope.T + noise, covariance)
        covariance = (covariance + covariance.T) / 2

        u, seen = inputs_at(one_piece_each(inputs, own), t), ~jnp.isnan(value)
        slope, expected = jacobian_and_value(
            lambda x: jnp.atleast_1d(observation.mean(t, x, u)), mean
        )
        cross = slope @ covariance
        spread = cross @ slope.T
        spread += _covariance_of(observation_noise(observation, t, mean, u, expected, value))
        miss = observation.residual(jnp.where(seen, value, expected), expected).astype(t.dtype)
        used = jnp.where(seen[:, None] & seen[None, :], spread, jnp.eye(len(seen), dtype=t.dtype))
        lower = _cholesky(used)
        solved = divided(lower, jnp.where(seen[:, None], jnp.column_stack([cross, miss]), 0))
        gain, whitened = solved[:, :-1], solved[:, -1]
        after = mean + whitened @ gain, covariance - gain.T @ gain
        # Each variance is set beside the numbers that were added or subtracted to give it.
        prior, pivots = _diagonal(covariance), _diagonal(lower) ** 2
        kept = jnp.concatenate([_diagonal(after[1]), pivots])
        sizes = jnp.concatenate([prior, jnp.where(seen, slope**2 @ prior + _diagonal(used), 0)])
        moments = (mean, covariance), after, (expected, spread)
        return after, (*moments, miss, whitened, pivots, _keeps_its_digits(kept, sizes))

    times, values, _ = rows
    befores, seen = jnp.append(t0, times[:-1]), ~jnp.isnan(values)
    with jax.default_matmul_precision("highest"):
        first = start.mean, gram(start.factor)
        last, found = jax.lax.scan(step, first, (befores, *rows))
    *moments, misses, whitened, pivots, kept = found
    # The factors are made outside the loop, so that those that no one reads cost nothing.
    rows_of = (Gaussian(mean, _cholesky(_lifted(own))) for mean, own in moments)
    end = Gaussian(last[0], _cholesky(last[1]))
    densities = jnp.where(seen, -(jnp.log(2 * math.pi * pivots) + whitened**2) / 2, 0)
    predicted, filtered, expected = rows_of
    misses, whitened = (jnp.where(seen, x, jnp.nan) for x in (misses, whitened))
    info = UpdateInfo(expected, misses, whitened, jnp.sum(densities, axis=1))
    sound = (
        jnp.all((times == befores) | (times == befores + 1) & (times > befores))
        & jnp.isfinite(jnp.sum(times + info.log_likelihood) + jnp.sum(end.mean))
        & _keeps_its_digits(_diagonal(end.factor) ** 2, _diagonal(last[1]))
        & kept.all()
    )
    return _Attempt((predicted, filtered, info), end, require(sound, RESULTS.nonfinite_state))


def _covariance_of(noise: Float[Array, "d ..."]) -> Float[Array, "d d"]:
    return jnp.diag(noise**2) if noise.ndim == 1 else gram(noise)


def _cholesky(covariance: Float[Array, "*n d d"]) -> Float[Array, "*n d d"]:
    return jax.lax.linalg.cholesky(covariance, symmetrize_input=False)


def _diagonal(matrix: Float[Array, "d d"]) -> Float[Array, " d"]:
    return matrix.ravel()[:: len(matrix) + 1]


def _lifted(covariances: Float[Array, "n d d"]) -> Float[Array, "n d d"]:
    """With each variance raised by its rounding error, so that a singular one has a factor."""
    size, dtype = covariances.shape[-1], covariances.dtype
    return covariances * (1 + jnp.eye(size, dtype=dtype)[None] * (4 * size * jnp.finfo(dtype).eps))


def _keeps_its_digits(variances: Array, sizes: Array) -> Bool[Array, ""]:
    limits = jnp.finfo(sizes.dtype)
    return jnp.all(variances > float(limits.eps) ** (1 / 3) * sizes + float(limits.tiny) ** 0.75)
