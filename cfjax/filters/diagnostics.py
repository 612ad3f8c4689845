"""Whether a filter's uncertainty is honest."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from cfjax.core.gaussian import Gaussian
from cfjax.core.linalg import solve_factor
from cfjax.filters.drivers import Solution


def nis(solution: Solution) -> Float[Array, "*batch n"]:
    """The normalised innovation squared at each time, and NaN where nothing was observed.

    For a correct model it is chi-squared, with as many degrees as components observed.
    """
    whitened = solution.info.whitened
    return jnp.where(jnp.isnan(whitened).all(-1), jnp.nan, jnp.nansum(whitened**2, axis=-1))


def nees(estimate: Gaussian, truth: Float[Array, "*batch d"]) -> Float[Array, "*batch"]:
    """The normalised estimation error squared: chi-squared, with the covariance's rank."""
    errors = (truth - estimate.mean).reshape(-1, truth.shape[-1], 1)
    whitened = jax.vmap(solve_factor)(
        estimate.factor.reshape(-1, *estimate.factor.shape[-2:]), errors
    )
    return jnp.sum(whitened**2, axis=(1, 2)).reshape(truth.shape[:-1])


def coverage(
    estimate: Gaussian, truth: Float[Array, "*batch d"], level: float = 0.95
) -> Float[Array, " d"]:
    """For each component, the share of true values inside the central interval.

    A true value of NaN is left out, so observations can be scored against `info.expected`.
    """
    inside = jnp.abs(truth - estimate.mean) <= ndtri((1 + level) / 2) * estimate.sd
    inside = jnp.where(jnp.isnan(estimate.mean), jnp.nan, inside.astype(estimate.mean.dtype))
    known = ~jnp.isnan(truth).reshape(-1, truth.shape[-1])
    return jnp.sum(inside.reshape(known.shape), axis=0) / jnp.sum(known, axis=0)
