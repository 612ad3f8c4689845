"""A window of heart rate as a linear regression, at each value of the noise's memory rho."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from cfjax.backend.kernels import as_one_kernel
from cfjax.models.heart_rate.window import (
    FEWEST_BINS,
    RADIANS_PER_HOUR,
    HeartRatePrior,
    HeartRateWindow,
)
from cfjax.numerics.linalg import cholesky

# Beats a minute. A rhythm with no noise at all would have no proper posterior.
_NOISE_FLOOR = 0.01
# The nodes of the quadrature over rho are even in arcsin(rho), where its sd is constant.
_RHO_ANGLES = (np.arange(24) + 0.5) * (math.pi / 48)


class Regression(NamedTuple):
    """The columns (1, covariates, -cos, -sin, HR) beside those of the bin observed before."""

    columns: Float[Array, "n k"]
    previous: Float[Array, "n k"]
    gaps: Int[Array, " n"]  # bins since the last observed one; 0 for the first and the missing
    observed: Bool[Array, " n"]
    distinct: Bool[Array, " c"]  # the covariates that can be told apart


class Summary(NamedTuple):
    """All that a posterior needs of a window, whatever the prior."""

    grams: Float[Array, "nodes k k"]  # of the columns, with the noise made white
    log_scales: Float[Array, " nodes"]  # of that whitening
    distinct: Bool[Array, " c"]
    samples: Scalar
    usable: Bool[Array, ""]  # whether there are enough bins, and a heart rate that varies

    def prior_terms(self, prior: HeartRatePrior) -> tuple[Float[Array, "k k"], Scalar]:
        """The priors on the effects as extra observations: their Gram matrix, and the new count."""
        strength = jnp.where(self.distinct, prior.noise_sd / prior.effects_sd, 1)
        blank = jnp.zeros((len(strength), 1), self.samples.dtype)
        extra = jnp.column_stack(
            [blank, jnp.diag(strength), blank, blank, strength * prior.effects]
        )
        gram = (extra.T @ extra).at[-1, -1].add(self.samples * _NOISE_FLOOR**2)
        return gram, self.samples + jnp.sum(strength > 0).astype(self.samples.dtype)


def regression(window: HeartRateWindow) -> Regression:
    observed = jnp.isfinite(window.heart_rate) & jnp.isfinite(window.covariates).all(axis=1)
    weights = observed.astype(window.heart_rate.dtype)
    count = jnp.sum(weights)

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

    bins = jnp.arange(len(observed))
    latest = jax.lax.cummax(jnp.where(observed, bins, -1))
    before = jnp.concatenate([jnp.array([-1]), latest[:-1]])
    follows = observed & (before >= 0)
    previous = jnp.where(follows[:, None], columns[before], 0)
    gaps = jnp.where(follows, bins - before, 0)
    return Regression(columns, previous, gaps, observed, distinct)


def noise_memory(gaps: Array, rho: Array) -> tuple[Array, Array]:
    """Across each gap: the share of the noise that remains, and new variance over sigma^2.

    A gap of 0 marks the first sample, which is stationary.
    """
    carried = jnp.where(gaps == 0, 0, jnp.exp(gaps.astype(rho.dtype) * jnp.log(rho)))
    return carried, (1 - carried**2) / (1 - rho**2)


def summarise(data: Regression) -> Summary:
    """A white row is `change + (1 - carried) previous`, over an sd.

    So the rows after gaps of one length are summed once for all nodes. Changes lose no digits when
    rho is near one.
    """
    (count, size), dtype = data.columns.shape, data.columns.dtype
    # Gaps of different lengths add up to less than the window, so there are few lengths.
    room = math.isqrt(2 * count) + 2
    groups = (jnp.cumsum(jnp.zeros(count, jnp.int32).at[data.gaps].set(1)) - 1)[data.gaps]
    both = jnp.hstack([data.columns - data.previous, data.previous])
    sums = jax.ops.segment_sum(both[:, :, None] * both[:, None, :], groups, room)
    counts = jax.ops.segment_sum(data.observed.astype(dtype), groups, room)
    lengths = jnp.zeros(room, data.gaps.dtype).at[groups].set(data.gaps)

    carried, variance = noise_memory(
        lengths[None], jnp.asarray(np.sin(_RHO_ANGLES), dtype)[:, None]
    )
    weights = jnp.hstack([(1 - carried) ** power / variance for power in range(3)])
    cross = sums[:, :size, size:]
    terms = jnp.concatenate([sums[:, :size, :size], cross + cross.mT, sums[:, size:, size:]])
    grams = jnp.tensordot(weights, terms, 1, precision="highest")
    usable = (jnp.sum(counts) >= FEWEST_BINS) & (jnp.sum(data.columns[:, -1] ** 2) > 1e-6)
    return Summary(grams, -jnp.log(variance) @ counts / 2, data.distinct, jnp.sum(counts), usable)


def _factors(grams: Float[Array, "nodes k k"]) -> Float[Array, "nodes k k"]:
    return as_one_kernel(jax.vmap(cholesky), grams)


class Collapsed(NamedTuple):
    """The posterior at each node of rho, with the level, the effects and sigma integrated out.

    With G0 the nuisance columns' block of the whitened Gram matrix, k of them, and N samples, the
    density of (phi, A, rho) is `det(G0)^(-1/2) RSS^(-(N - k)/2)` times the whitening's scale.
    """

    factors: Float[Array, "nodes 3 3"]  # of (-cos, -sin, HR), which give the RSS over its least
    log_weights: Float[Array, " nodes"]  # all that does not depend on phi and A; at most zero
    freedom: Scalar


def collapse(data: Summary, prior: HeartRatePrior) -> Collapsed:
    prior_gram, count = data.prior_terms(prior)
    size, dtype = len(prior_gram), count.dtype
    # An unusable window gets a stand-in, so that neither value nor gradient is NaN.
    prior_gram += jnp.where(data.usable, 0, jnp.eye(size, dtype=dtype))
    factors = _factors(data.grams + prior_gram[None])
    log_weights = data.log_scales + np.log(np.cos(_RHO_ANGLES)).astype(dtype)
    log_weights -= jnp.sum(jnp.log(jnp.diagonal(factors, 0, 1, 2)[:, :-3]), axis=1)
    freedom, least = jnp.maximum(count - (size - 3), 1), factors[:, -1, -1]
    log_weights -= freedom * jnp.log(least)
    log_weights -= jax.lax.stop_gradient(jnp.max(log_weights))
    return Collapsed(factors[:, -3:, -3:] / least[:, None, None], log_weights, freedom)


def in_float32(target: Collapsed, prior: HeartRatePrior) -> tuple[Collapsed, HeartRatePrior]:
    """What is left to compute needs few digits, and only float32 has fast logarithms on a CPU."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), (target, prior))


def best_fit(
    data: Summary, prior: HeartRatePrior, rhythm_sd: float
) -> tuple[Scalar, Float[Array, "k k"]]:
    """The likeliest node of rho, and the Cholesky factor of its Gram matrix.

    The cosine and sine coefficients are pulled towards zero, as by a prior of `rhythm_sd`.
    """
    prior_gram, count = data.prior_terms(prior)
    grams = data.grams + prior_gram[None]
    pull = jnp.diag(jnp.zeros_like(grams[0, 0]).at[-3:-1].set(rhythm_sd**-2))
    factors = _factors(grams + pull[None] * (grams[:, -1:, -1:] / count))
    best = jnp.argmax(data.log_scales - count * jnp.log(factors[:, -1, -1]))
    return jnp.asarray(np.sin(_RHO_ANGLES), factors.dtype)[best], factors[best]
