"""The posterior of the heart-rate minimum by quadrature: deterministic and differentiable."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cfjax.models.heart_rate.window import (
    LARGEST_AMPLITUDE,
    PHASE_CELLS,
    HeartRatePrior,
    HeartRateWindow,
    PhasePosterior,
    collapse,
    flat_prior,
    regression,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH = 5  # sds of the amplitude that the nodes span on each side


def exact_posterior(window: HeartRateWindow, prior: HeartRatePrior | None = None) -> PhasePosterior:
    """Find the posterior of the time of the heart-rate minimum, by quadrature.

    The level, the effects and the size of the noise are integrated in closed form, and the noise's
    memory and the amplitude on grids. The result is deterministic and differentiable.

    Args:
        window: The heart rate and its covariates.
        prior: What other days say of the amplitude and the effects. By default, nothing.

    Returns:
        The posterior. It is flat if under 20 bins are observed, or heart rate never varies.

    References:
        Bowman, C. et al. (2021). A method for characterizing daily physiology from widely used
        wearables. Cell Reports Methods 1(4).
    """
    prior = flat_prior(window) if prior is None else prior
    data = regression(window, prior)
    factors, log_weights, freedom = collapse(data)
    log_joint = (
        jax.vmap(_over_amplitude, (0, None, None))(factors, freedom, prior) + log_weights[:, None]
    )
    probabilities = jnp.sum(jax.nn.softmax(log_joint, axis=None), axis=0)
    return PhasePosterior(jnp.where(data.usable, probabilities, 1 / PHASE_CELLS))


def _over_amplitude(
    factor: Float[Array, "3 3"], freedom: Scalar, prior: HeartRatePrior
) -> Float[Array, " cells"]:
    """For each phi, the log of the integral over A. `factor` is that of (-cos, -sin, HR)."""
    angles = np.arange(PHASE_CELLS) * (2 * np.pi / PHASE_CELLS)
    cos, sin = np.cos(angles).astype(factor.dtype), np.sin(angles).astype(factor.dtype)
    first, second = factor[0, 0] * cos + factor[1, 0] * sin, factor[1, 1] * sin
    # RSS(A) = curvature (A - best)^2 + least
    curvature = first**2 + second**2 + 1e-12
    best = (first * factor[2, 0] + second * factor[2, 1]) / curvature
    least = factor[2, 2] ** 2 + (first * factor[2, 1] - second * factor[2, 0]) ** 2 / curvature

    # Put the nodes where likelihood times prior has its mass.
    precision, prior_precision = curvature * freedom / least, prior.amplitude_sd**-2
    variance = 1 / (precision + prior_precision)
    centre = (precision * best + prior_precision * prior.amplitude) * variance
    peak = jnp.clip(centre, 0, LARGEST_AMPLITUDE)
    reach = jnp.sqrt((peak - centre) ** 2 + _REACH**2 * variance)
    low = jnp.clip(centre - reach, 0, LARGEST_AMPLITUDE)
    half_width = (jnp.clip(centre + reach, 0, LARGEST_AMPLITUDE) - low) / 2

    def rss(amplitude: Array) -> Array:
        return curvature * (amplitude - best) ** 2 + least

    def over_peak(amplitude: Array) -> Array:
        priors = prior.log_amplitude(amplitude) - prior.log_amplitude(peak)
        return jnp.exp(priors - freedom / 2 * _log_near_one(rss(amplitude) * (1 / rss(peak))))

    top = prior.log_amplitude(peak) - freedom / 2 * jnp.log(rss(peak))
    total = sum(
        float(weight) * over_peak(low + half_width * float(1 + node))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
    return top + jnp.log(total * half_width + jnp.finfo(factor.dtype).tiny)


def _log_near_one(ratio: Array) -> Array:
    """Within 1e-7 from 1/10 to 10, beyond which a node has no weight. `log` is far slower."""
    root = jnp.sqrt(jnp.sqrt(ratio))
    z = (root - 1) / (root + 1)
    return 8 * z * functools.reduce(lambda rest, k: 1 / k + z * z * rest, range(11, 0, -2), 1 / 13)
