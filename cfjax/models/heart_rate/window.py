"""The heart-rate model of one window of evenly spaced bins.

    HR_t = mu + effects . covariates_t - A cos(2 pi (t - phi) / 24) + v_t
    v_t  = rho v_(t-1) + Normal(0, sigma^2)

Given rho, that is a linear regression on the columns (1, covariates, -cos, -sin). The priors are
flat on mu and the effects, uniform on phi, rho and 0 < A < 20, and 1 / sigma.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from cfjax.core.linalg import cholesky

LARGEST_AMPLITUDE = 20.0  # beats a minute
FEWEST_BINS = 20
PHASE_CELLS = 144
RADIANS_PER_HOUR = math.pi / 12
# Beats a minute. A rhythm with no noise at all would have no proper posterior.
_NOISE_FLOOR = 0.01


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


class Regression(NamedTuple):
    """The columns (1, covariates, -cos, -sin, HR) beside those of the bin observed before.

    `prior_gram` holds the priors on the effects as extra observations; `size` counts them.
    """

    columns: Float[Array, "n k"]
    previous: Float[Array, "n k"]
    gaps: Int[Array, " n"]  # bins since the last observed one; 0 for the first and the missing
    observed: Bool[Array, " n"]
    prior_gram: Float[Array, "k k"]
    size: Scalar

    @property
    def usable(self) -> Bool[Array, ""]:
        """Whether there are enough bins, and a heart rate that varies."""
        return (jnp.sum(self.observed) >= FEWEST_BINS) & (jnp.sum(self.columns[:, -1] ** 2) > 1e-6)


def regression(window: HeartRateWindow, prior: HeartRatePrior) -> Regression:
    observed = jnp.isfinite(window.heart_rate) & jnp.isfinite(window.covariates).all(axis=1)
    weights = observed.astype(window.heart_rate.dtype)
    count, effects = jnp.sum(weights), window.covariates.shape[1]

    def centred(values: Array) -> Array:
        values = jnp.where(observed[:, None], values, 0)
        return (values - jnp.sum(values, 0, keepdims=True) / jnp.maximum(count, 1)) * weights[
            :, None
        ]

    angles = RADIANS_PER_HOUR * window.hours
    rhythm = jnp.stack([-jnp.cos(angles), -jnp.sin(angles), window.heart_rate], axis=1)
    # A covariate that is constant, or repeats another, cannot be told apart: leave it out.
    raw = jnp.where(observed[:, None], jnp.column_stack([weights, window.covariates]), 0)
    gram = jax.lax.stop_gradient(raw.T @ raw)
    distinct = (jnp.diag(cholesky(gram)) ** 2 > 1e-4 * jnp.diag(gram))[1:]
    covariates = jnp.where(distinct[None, :], centred(window.covariates), 0)
    columns = jnp.column_stack([weights, covariates, centred(rhythm)])

    strength = jnp.where(distinct, prior.noise_sd / prior.effects_sd, 1)
    blank = jnp.zeros((effects, 1), weights.dtype)
    extra = jnp.column_stack([blank, jnp.diag(strength), blank, blank, strength * prior.effects])
    prior_gram = (extra.T @ extra).at[-1, -1].add(count * _NOISE_FLOOR**2)

    bins = jnp.arange(len(observed))
    latest = jax.lax.cummax(jnp.where(observed, bins, -1))
    before = jnp.concatenate([jnp.array([-1]), latest[:-1]])
    follows = observed & (before >= 0)
    previous = jnp.where(follows[:, None], columns[before], 0)
    gaps = jnp.where(follows, bins - before, 0)
    count += jnp.sum(strength > 0).astype(count.dtype)
    return Regression(columns, previous, gaps, observed, prior_gram, count)


def noise_memory(gaps: Array, rho: Array) -> tuple[Array, Array]:
    """Across each gap: the share of the noise that remains, and new variance over sigma^2.

    A gap of 0 marks the first sample, which is stationary.
    """
    carried = jnp.where(gaps == 0, 0, jnp.exp(gaps.astype(rho.dtype) * jnp.log(rho)))
    return carried, (1 - carried**2) / (1 - rho**2)


def whitened_gram(data: Regression, rho: Scalar) -> tuple[Float[Array, "k k"], Scalar]:
    """The Gram matrix of the columns with the noise made white, and the log of that scaling."""
    carried, variance = noise_memory(data.gaps, rho)
    white = (data.columns - carried[:, None] * data.previous) * jax.lax.rsqrt(variance)[:, None]
    log_scale = -0.5 * jnp.sum(jnp.where(data.observed, jnp.log(variance), 0))
    return white.T @ white + data.prior_gram, log_scale


def rho_nodes(dtype: jnp.dtype) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """Quadrature over rho and its log-weights: even in arcsin(rho), where its sd is constant."""
    angles = (jnp.arange(24, dtype=dtype) + 0.5) * (math.pi / 48)
    return jnp.sin(angles), jnp.log(jnp.cos(angles))


class Collapsed(NamedTuple):
    """The posterior at each node of rho, with the level, the effects and sigma integrated out.

    With G0 the nuisance columns' block of the whitened Gram matrix, k of them, and N samples, the
    density of (phi, A, rho) is `det(G0)^(-1/2) RSS^(-(N - k)/2)` times the whitening's scale.
    """

    factors: Float[Array, "nodes 3 3"]  # of (-cos, -sin, HR), which give the RSS
    log_weights: Float[Array, " nodes"]  # all that does not depend on phi and A
    freedom: Scalar


def collapse(data: Regression) -> Collapsed:
    size, dtype = len(data.prior_gram), data.size.dtype
    rhos, log_weights = rho_nodes(dtype)
    grams, log_scales = jax.vmap(whitened_gram, (None, 0))(data, rhos)
    # An unusable window gets a stand-in, so that neither value nor gradient is NaN.
    factors = jax.vmap(cholesky)(
        grams + jnp.where(data.usable, 0, jnp.eye(size, dtype=dtype))[None]
    )
    log_weights += log_scales - jnp.sum(jnp.log(jnp.diagonal(factors, 0, 1, 2)[:, :-3]), axis=1)
    return Collapsed(factors[:, -3:, -3:], log_weights, jnp.maximum(data.size - (size - 3), 1))


def best_fit(data: Regression, rhythm_sd: float) -> tuple[Scalar, Float[Array, "k k"]]:
    """The likeliest node of rho, and the Cholesky factor of its Gram matrix.

    The cosine and sine coefficients are pulled towards zero, as by a prior of `rhythm_sd`.
    """
    rhos, _ = rho_nodes(data.size.dtype)
    grams, log_scales = jax.vmap(whitened_gram, (None, 0))(data, rhos)
    pull = jnp.diag(jnp.zeros_like(grams[0, 0]).at[-3:-1].set(rhythm_sd**-2))
    factors = jax.vmap(cholesky)(grams + pull[None] * (grams[:, -1:, -1:] / data.size))
    best = jnp.argmax(log_scales - data.size * jnp.log(factors[:, -1, -1]))
    return rhos[best], factors[best]
