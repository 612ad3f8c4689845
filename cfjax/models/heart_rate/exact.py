"""The posterior of the heart-rate minimum by quadrature: deterministic and differentiable."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cfjax.models.heart_rate.regression import Summary, collapse, in_float32, regression, summarise
from cfjax.models.heart_rate.window import (
    LARGEST_AMPLITUDE,
    PHASE_CELLS,
    HeartRatePrior,
    HeartRateWindow,
    PhasePosterior,
    flat_prior,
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
    return integrated(summarise(regression(window)), prior, quick=False)


def integrated(data: Summary, prior: HeartRatePrior, quick: bool) -> PhasePosterior:
    """With `quick`, the probabilities have about five digits."""
    target = collapse(data, prior)
    if quick:
        target, prior = in_float32(target, prior)
    tops, integrals = jax.vmap(_over_amplitude, (0, None, None))(
        target.factors, target.freedom, prior
    )
    tops += target.log_weights[:, None]
    masses = jnp.exp(tops - jax.lax.stop_gradient(jnp.max(tops))) * integrals
    probabilities = (jnp.ones(len(masses), masses.dtype) @ masses).astype(data.samples.dtype)
    return PhasePosterior(
        jnp.where(data.usable, probabilities / jnp.sum(probabilities), 1 / PHASE_CELLS)
    )


def _over_amplitude(
    factor: Float[Array, "3 3"], freedom: Scalar, prior: HeartRatePrior
) -> tuple[Float[Array, " cells"], Float[Array, " cells"]]:
    """For each phi, the log-density at the likeliest A, and the integral over A in that unit."""
    angles = np.arange(PHASE_CELLS) * (2 * np.pi / PHASE_CELLS)
    cos, sin = np.cos(angles).astype(factor.dtype), np.sin(angles).astype(factor.dtype)
    first, second = factor[0, 0] * cos + factor[1, 0] * sin, factor[1, 1] * sin
    # RSS(A) = curvature (A - best)^2 + least
    curvature = first**2 + second**2 + 1e-12
    best = (first * factor[2, 0] + second * factor[2, 1]) / curvature
    least = 1 + (first * factor[2, 1] - second * factor[2, 0]) ** 2 / curvature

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
    return top, total * half_width + jnp.finfo(factor.dtype).tiny


def _log_near_one(ratio: Array) -> Array:
    """Within 1e-7 from 1/10 to 10, beyond which a node has no weight. `log` is far slower."""
    if ratio.dtype == jnp.float32:
        return jnp.log(ratio)
    root = jnp.sqrt(jnp.sqrt(ratio))
    z = (root - 1) / (root + 1)
    return 8 * z * functools.reduce(lambda rest, k: 1 / k + z * z * rest, range(11, 0, -2), 1 / 13)
