"""The exact diffuse start of de Jong (1991).

Every mean of a linear filter is affine in an offset of the prior's, and no covariance depends on
it. So one run and its slopes give least squares for that offset, under a flat prior.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cfjax.core.gaussian import Gaussian
from cfjax.core.results import RESULTS, require
from cfjax.filters.shared.base import record_result
from cfjax.filters.shared.conditioning import UpdateInfo
from cfjax.filters.solutions import Solution
from cfjax.numerics.linalg import product, solve_lower, triangularise


class Slopes(NamedTuple):
    """Of a run's means in the offset, along a last axis."""

    predicted: Array
    filtered: Array
    expected: Array
    whitened: Array
    backwards: Array | None  # of the smoothed means, or of the drawn paths


def with_slopes(
    run: Callable[[Gaussian], tuple[Solution, Array | None]],
    start: Gaussian,
    states: tuple[int, ...],
) -> tuple[Solution, Array | None, Slopes]:
    """`run` gives a solution, and any means of a backward pass."""

    def means(offset: Array) -> tuple[Slopes, tuple[Solution, Array | None]]:
        found, back = run(Gaussian(start.mean.at[np.array(states)].add(offset), start.factor))
        own = found.predicted.mean, found.filtered.mean, found.info.expected.mean
        return Slopes(*own, found.info.whitened, back), (found, back)

    slopes, (found, back) = jax.jacfwd(means, has_aux=True)(
        jnp.zeros(len(states), start.mean.dtype)
    )
    return found, back, slopes


def widened(estimate: Gaussian, slope: Float[Array, "d q"], offset: Gaussian) -> Gaussian:
    wide = jnp.hstack([estimate.factor, product(slope, offset.factor)])
    return Gaussian(estimate.mean + slope @ offset.mean, triangularise(wide))


def under_a_flat_prior(solution: Solution, slopes: Slopes) -> tuple[Solution, Gaussian]:
    """The solution with the offset integrated out, and the offset given all the observations."""
    info, size = solution.info, slopes.whitened.shape[-1]
    seen, dtype = ~jnp.isnan(info.whitened), info.whitened.dtype
    rows = jnp.concatenate([slopes.whitened, -info.whitened[..., None]], axis=2)
    rows = jnp.where(seen[..., None], rows, 0)
    # Information below rounding error, which keeps the first estimates finite.
    scales = jax.lax.stop_gradient(jnp.sqrt(jnp.sum(rows[..., :-1] ** 2, axis=(0, 1))))
    least = float(jnp.finfo(dtype).eps) ** 0.75 * jnp.where(scales > 0, scales, 1)
    first = jnp.diag(jnp.pad(least, (0, 1)))

    def take_in(lower: Array, row: Array) -> tuple[Array, Array]:
        lower = triangularise(jnp.hstack([lower[:, :-1], row.T]))
        return lower, lower

    def offset_of(lower: Array) -> Gaussian:
        factor = solve_lower(lower[:-1, :-1], jnp.eye(size, dtype=dtype)).T
        return Gaussian(factor @ lower[-1, :-1], factor)

    lowers = jnp.concatenate([first[None], jax.lax.scan(take_in, first, rows)[1]])
    offsets, pivots = jax.vmap(offset_of)(lowers), jnp.diagonal(lowers, 0, 1, 2)
    volumes = jnp.sum(jnp.log(pivots[1:, :-1]), axis=1)
    misfits = pivots[1:, -1] ** 2 - jnp.sum(rows[..., -1] ** 2, axis=1)
    densities = info.log_likelihood - misfits / 2 - jnp.diff(volumes, prepend=0)
    predicted = jax.vmap(widened)(solution.predicted, slopes.predicted, offsets[:-1])
    filtered = jax.vmap(widened)(solution.filtered, slopes.filtered, offsets[1:])
    expected = jax.vmap(widened)(info.expected, slopes.expected, offsets[:-1])
    misses = jnp.where(seen, info.innovation + info.expected.mean - expected.mean, 0)
    own = jax.vmap(triangularise)(jnp.where(seen[..., None], expected.factor, 0))
    whitened = jax.vmap(solve_lower)(own, misses[..., None])[..., 0]
    misses, whitened = (jnp.where(seen, x, jnp.nan) for x in (misses, whitened))
    info = UpdateInfo(expected, misses, whitened, densities)
    final = dataclasses.replace(
        solution.final, estimate=filtered[-1], log_likelihood=jnp.sum(densities)
    )
    fixed = require(jnp.all(pivots[-1, :-1] > 4 * least), RESULTS.start_unknown)
    changes = {"predicted": predicted, "filtered": filtered, "info": info}
    return dataclasses.replace(solution, final=record_result(final, fixed), **changes), offsets[-1]
