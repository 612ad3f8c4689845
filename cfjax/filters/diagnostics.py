"""Whether a filter's uncertainty is honest."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaincc, ndtri
from jaxtyping import Array, Bool, Float

from cfjax.core.gaussian import Gaussian
from cfjax.filters.particle import ParticleInfo
from cfjax.filters.solutions import Solution
from cfjax.numerics.linalg import solve_factor


def nis(solution: Solution) -> Float[Array, "*batch n"]:
    """The normalised innovation squared.

    For a correct model it is chi-squared, with as many degrees as components observed.

    Args:
        solution: From `filter` or `smooth`, for one series or a batch.

    Returns:
        A value for each time, and NaN where nothing was observed.
    """
    whitened = solution.info.whitened
    return jnp.where(jnp.isnan(whitened).all(-1), jnp.nan, jnp.nansum(whitened**2, axis=-1))


def lost_track(
    solution: Solution, window: int = 10, false_alarms: float = 0.001
) -> Bool[Array, "*batch n"]:
    """Whether, at each time, the last innovations are too large for the filter's own intervals.

    A filter that has diverged still reports success, since its numbers are finite. This needs no
    truth. It also rings for a wrong model, and for outliers.

    Args:
        solution: From `filter` or `smooth`, for one series or a batch.
        window: How many times each test spans.
        false_alarms: At most this share of sound series are marked anywhere.

    Returns:
        True at the times when the filter is lost, and from any failure on. A reading whose
        likelihood or whitened innovation is NaN counts as lost.

    Raises:
        TypeError: If the observation has only a `log_density`, which predicts no interval.
    """
    info, whitened = solution.info, solution.info.whitened
    if isinstance(info, ParticleInfo) and not info.has_moments:
        raise TypeError(
            "`lost_track` needs predictions of the observation, which has only a `log_density`. "
            "Give it a `sample` too."
        )

    def recent(values: Array) -> Array:
        spans = (1,) * (values.ndim - 1) + (window,)
        padding = [(0, 0)] * (values.ndim - 1) + [(window - 1, 0)]
        return jax.lax.reduce_window(values, 0.0, jax.lax.add, spans, (1,) * values.ndim, padding)

    squares = recent(jnp.nansum(whitened**2, axis=-1))
    degrees = recent(jnp.sum(~jnp.isnan(whitened), axis=-1).astype(whitened.dtype))
    surprising = gammaincc(degrees / 2, squares / 2) < false_alarms / whitened.shape[-2]
    unscored = (jnp.isnan(whitened) & ~jnp.isnan(info.innovation)).any(axis=-1)
    failed = jnp.isnan(solution.filtered.mean).any(axis=-1) | jnp.isnan(info.log_likelihood)
    return (surprising & (degrees > 0)) | jnp.isinf(squares) | unscored | failed


def nees(estimate: Gaussian, truth: Float[Array, "*batch d"]) -> Float[Array, "*batch"]:
    """The normalised estimation error squared.

    For an honest filter it is chi-squared, with the covariance's rank.

    Args:
        estimate: Gaussians with any leading axes, such as `solution.filtered`.
        truth: The true states, of the shape of their means.

    Returns:
        A value for each Gaussian.
    """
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

    Args:
        estimate: Gaussians with any leading axes, such as `solution.filtered`.
        truth: The true states, of the shape of their means.
        level: The probability of the interval.

    Returns:
        A share for each component, of shape `(d,)`.
    """
    inside = jnp.abs(truth - estimate.mean) <= ndtri((1 + level) / 2) * estimate.sd
    inside = jnp.where(jnp.isnan(estimate.mean), jnp.nan, inside.astype(estimate.mean.dtype))
    known = ~jnp.isnan(truth).reshape(-1, truth.shape[-1])
    return jnp.sum(inside.reshape(known.shape), axis=0) / jnp.sum(known, axis=0)
