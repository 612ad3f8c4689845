"""The moments of weighted particles, and of what they would show."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned
from cfjax.core.model import AbstractObservation, Model, has_moments, overrides
from cfjax.core.noise import law_of
from cfjax.filters.shared.base import (
    FilterState,
    require_same_shape,
)
from cfjax.numerics.linalg import as_factor, cholesky

_Found = TypeVar("_Found")


def for_each(
    function: Callable[..., _Found],
    model: Model,
    learned: Learned | None,
    positions: Float[Array, "n k"] | None,
    *rows: Array,
) -> _Found:
    """Map over the particles, each with the model at its own parameters."""
    if learned is None:
        return jax.vmap(lambda *row: function(model, *row))(*rows)
    apply = learned.selection.apply
    return jax.vmap(lambda own, *row: function(apply(model, own), *row))(positions, *rows)


def mean_and_covariance(rows: Float[Array, "n d"], weights: Array) -> tuple[Array, Array]:
    with jax.default_matmul_precision("highest"):
        weights = weights / jnp.sum(weights)
        mean = weights @ rows
        deviations = rows - mean[None, :]
        return mean, (weights[:, None] * deviations).T @ deviations


def weighted_moments(rows: Float[Array, "n d"], weights: Float[Array, " n"]) -> Gaussian:
    mean, covariance = mean_and_covariance(rows, weights)
    return Gaussian(mean, cholesky(covariance))


def can_expect(observation: AbstractObservation) -> bool:
    return has_moments(observation) or overrides(observation, AbstractObservation.sample)


def expected_reading(
    model: Model, state: FilterState, u: PyTree, shape: tuple[int, ...]
) -> Gaussian:
    t, cloud = state.time, state.memory
    if not can_expect(model.observation):
        return Gaussian(jnp.full(shape, jnp.nan, t.dtype), jnp.full(shape, jnp.nan, t.dtype))

    def moments(own: Model, x: Array) -> tuple[Array, Array]:
        mean = jnp.atleast_1d(own.observation.mean(t, x, u)).astype(t.dtype)
        noise = as_factor(own.observation.noise(t, x, u), len(mean), "Observation noise")
        if law := law_of(own.observation, t, u):
            mean, variances = law.moments(mean, 0 * mean, jnp.diag(noise).astype(t.dtype))
            return mean, jnp.diag(variances)
        return mean, (noise @ noise.T).astype(t.dtype)

    def drawn(own: Model, x: Array, key: PRNGKeyArray) -> tuple[Array, Scalar]:
        y = jnp.atleast_1d(own.observation.sample(t, x, u, key)).astype(t.dtype)
        y = jax.lax.stop_gradient(y)
        return y, jnp.reshape(own.observation.log_density(t, x, u, y), ()).astype(t.dtype)

    given, log_weights = (model, state.learned, cloud.positions, cloud.states), cloud.log_weights
    if has_moments(model.observation):
        means, noises = for_each(moments, *given)
    else:
        keys = jax.random.split(jax.random.fold_in(cloud.key, 2**31), len(log_weights))
        means, scores = for_each(drawn, *given, keys)
        noises = jnp.zeros((len(means), 1, 1), t.dtype)
        # A count has no derivative, so its weight carries that of its density.
        log_weights += jnp.where(jnp.isfinite(scores), scores - jax.lax.stop_gradient(scores), 0)
    require_same_shape(means.shape[1:], shape)
    # Averaged as residuals from one particle, so that angles may straddle their wrap.
    centre, weights = means[jnp.argmax(log_weights)], jax.nn.softmax(log_weights)
    residuals = jax.vmap(model.observation.residual, (0, None))(means, centre)
    shift, covariance = mean_and_covariance(residuals, weights)
    return Gaussian(centre + shift, cholesky(covariance + jnp.tensordot(weights, noises, 1)))
