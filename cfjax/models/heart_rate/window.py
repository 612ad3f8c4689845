"""The heart-rate model of one window of evenly spaced bins.

    HR_t = mu + effects . covariates_t - A cos(2 pi (t - phi) / 24) + v_t
    v_t  = rho v_(t-1) + Normal(0, sigma^2)

Given rho, that is a linear regression on the columns (1, covariates, -cos, -sin). The priors are
flat on mu and the effects, uniform on phi, rho and 0 < A < 20, and 1 / sigma.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

LARGEST_AMPLITUDE = 20.0  # beats a minute
FEWEST_BINS = 20
PHASE_CELLS = 144
RADIANS_PER_HOUR = math.pi / 12


class HeartRateWindow(NamedTuple):
    """About a day of heart rate, in evenly spaced bins.

    Args:
        hours: The time of each bin, in hours. Shape `(n,)`.
        heart_rate: In beats a minute, and NaN where missing. Shape `(n,)`.
        covariates: What else moves heart rate, such as steps and sleep. Shape `(n, c)`. A bin with
            NaN here counts as missing.
    """

    hours: Float[Array, " n"]
    heart_rate: Float[Array, " n"]
    covariates: Float[Array, "n c"]


class HeartRatePrior(NamedTuple):
    """What other days say, as normal priors on the amplitude and effects. An sd may be infinite.

    Args:
        amplitude: The mean amplitude of the daily rhythm, in beats a minute.
        amplitude_sd: Its sd, in beats a minute.
        effects: The mean effect of one unit of each covariate, in beats a minute. Shape `(c,)`.
        effects_sd: Their sds. Shape `(c,)`.
        noise_sd: The sd of each bin's fresh noise at which `effects_sd` holds, in beats a minute.
            The effects' sds scale with the noise, which keeps their prior conjugate.
    """

    amplitude: Scalar
    amplitude_sd: Scalar
    effects: Float[Array, " c"]
    effects_sd: Float[Array, " c"]
    noise_sd: Scalar

    def log_amplitude(self, amplitude: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Weigh an amplitude by the prior.

        Args:
            amplitude: In beats a minute, of any shape.

        Returns:
            The log-density up to a constant, in the same shape.
        """
        return -0.5 * ((amplitude - self.amplitude) * (1 / self.amplitude_sd)) ** 2


def flat_prior(window: HeartRateWindow) -> HeartRatePrior:
    zeros = jnp.zeros_like(window.covariates[0])
    zero = jnp.sum(zeros)
    return HeartRatePrior(zero, zero + jnp.inf, zeros, zeros + jnp.inf, zero + 1)


class PhasePosterior(eqx.Module):
    """The posterior of the time of the heart-rate minimum, modulo 24 hours.

    Args:
        probabilities: The probability that the minimum is nearest to each of `hours`. Shape
            `(*batch, 144)`. It is flat without data.
    """

    probabilities: Float[Array, "*batch cells"]

    @property
    def hours(self) -> Float[Array, " cells"]:
        """The centres of the cells, 10 minutes apart on the window's clock. Shape `(144,)`."""
        return jnp.arange(PHASE_CELLS, dtype=self.probabilities.dtype) * (24 / PHASE_CELLS)

    @property
    def _resultant(self) -> Array:
        angles = RADIANS_PER_HOUR * self.hours
        return self.probabilities @ jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1)

    @property
    def mean(self) -> Float[Array, "*batch"]:
        """The circular mean, in hours."""
        resultant = self._resultant
        return jnp.arctan2(resultant[..., 1], resultant[..., 0]) / RADIANS_PER_HOUR % 24

    @property
    def sd(self) -> Float[Array, "*batch"]:
        """The circular sd, in hours, and never less than the cells can resolve."""
        length_squared = jnp.clip(jnp.sum(self._resultant**2, axis=-1), 1e-30, 1)
        variance = -jnp.log(length_squared) / RADIANS_PER_HOUR**2
        return jnp.sqrt(jnp.maximum(variance, (12 / PHASE_CELLS) ** 2))
