"""The posterior of the heart-rate minimum from the ensemble sampler."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from cfjax.learning.ensemble import ensemble_sampler
from cfjax.models.heart_rate.regression import (
    Regression,
    Summary,
    best_fit,
    noise_memory,
    regression,
    summarise,
)
from cfjax.models.heart_rate.window import (
    LARGEST_AMPLITUDE,
    PHASE_CELLS,
    HeartRatePrior,
    HeartRateWindow,
    PhasePosterior,
    flat_prior,
)

# mu, the effects, A cos(phi), A sin(phi), log(sigma), rho. The wrap of phi does not arise.
Position = tuple[Scalar, ...]
_THINNING = 10


class Diagnostics(NamedTuple):
    """How well the sampler mixed, by the worse of the cosine and the sine of the phase.

    Attributes:
        r_hat: Compares the halves of independent ensembles. It is near 1 if they agree.
        effective_samples: The number of independent draws that the run is worth.
        acceptance: The share of moves that were accepted.
    """

    r_hat: Scalar
    effective_samples: Scalar
    acceptance: Scalar


def sample_posterior(
    window: HeartRateWindow,
    prior: HeartRatePrior | None = None,
    *,
    key: PRNGKeyArray,
    ensembles: int = 2,
    walkers: int = 32,
    warmup: int = 400,
    steps: int = 1600,
    gap_lengths: int | None = None,
) -> tuple[PhasePosterior, Diagnostics]:
    """Find the posterior of the time of the heart-rate minimum, by sampling every parameter.

    Args:
        window: The heart rate and its covariates.
        prior: What other days say of the amplitude and the effects. By default, nothing.
        key: A JAX random key.
        ensembles: The number of independent ensembles.
        walkers: The walkers of each. Give an even number, at least `2 * (c + 5)` for `c`
            covariates.
        warmup: The steps to discard.
        steps: The steps after those, of which every tenth is kept.
        gap_lengths: A bound on how many different distances there are between observed bins. A
            tight bound is faster, and one that is too tight gives NaN. The default is always
            enough.

    Returns:
        The posterior, and how well the sampler mixed. The posterior is flat if under 20 bins are
        observed, or heart rate never varies.

    Raises:
        ValueError: If the walkers are too few or odd in number.

    References:
        Bowman, C. et al. (2021). A method for characterizing daily physiology from widely used
        wearables. Cell Reports Methods 1(4).

        Goodman, J. and Weare, J. (2010). Ensemble samplers with affine invariance. Communications
        in Applied Mathematics and Computational Science 5(1).
    """
    from blackjax.util import run_inference_algorithm  # slow to import

    prior = flat_prior(window) if prior is None else prior
    data = regression(window)
    summary = summarise(data)
    lengths = math.isqrt(2 * len(window.hours)) if gap_lengths is None else gap_lengths
    logdensity, complete = log_posterior(data, summary, prior, lengths)
    algorithm = ensemble_sampler(logdensity)

    def run(keys: PRNGKeyArray) -> tuple[Array, Array]:
        _, draws = run_inference_algorithm(
            keys[0],
            algorithm,
            warmup + steps,
            initial_state=algorithm.init(_scatter_walkers(summary, prior, keys[1], walkers), None),
            transform=lambda state, info: (*state.position[-4:-2], info.is_accepted),
        )
        cos, sin, accepted = (draw[warmup::_THINNING] for draw in draws)
        return jnp.arctan2(sin, cos), accepted.astype(cos.dtype)

    angles, accepted = jax.vmap(run)(jax.random.split(key, (ensembles, 2)))
    cells = jnp.round(angles * (PHASE_CELLS / (2 * math.pi))).astype(jnp.int32) % PHASE_CELLS
    shares = jnp.bincount(cells.ravel(), length=PHASE_CELLS).astype(angles.dtype) / cells.size
    shares = jnp.where(summary.usable, jnp.where(complete, shares, jnp.nan), 1 / PHASE_CELLS)
    return PhasePosterior(shares), diagnose(angles, jnp.mean(accepted))


def diagnose(angles: Float[Array, "ensembles draws walkers"], acceptance: Scalar) -> Diagnostics:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    ensembles, draws, walkers = angles.shape
    points = jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=-1)
    halves = points[:, : draws // 2 * 2].reshape(2 * ensembles, -1, 2)
    # BlackJAX's loop gives (draws, chains), and its diagnostics want (chains, draws).
    chains = jnp.swapaxes(points, 1, 2).reshape(ensembles * walkers, draws, 2)
    r_hat, samples = potential_scale_reduction(halves), effective_sample_size(chains)
    return Diagnostics(jnp.max(r_hat), jnp.min(samples), acceptance)


def log_posterior(
    data: Regression, summary: Summary, prior: HeartRatePrior, gap_lengths: int
) -> tuple[Callable[[Position], Scalar], Array]:
    """A log-density that never touches the data again, and whether it covers every gap length.

    The residual sum is a quadratic form in the linear parameters, with three Gram matrices for
    each gap length: of the columns, of the previous columns, and between them.
    """
    prior_gram, count = summary.prior_terms(prior)
    lengths = jnp.unique(data.gaps, size=gap_lengths + 1, fill_value=-1)[1:]
    members = (data.gaps[None, :] == lengths[:, None]).astype(count.dtype)
    counts, lengths = jnp.sum(members, axis=1), jnp.maximum(lengths, 1)
    pairs = (data.columns,) * 2, (data.columns, data.previous), (data.previous,) * 2
    grams = [jnp.einsum("gn,ni,nj->gij", members, *pair) for pair in pairs]
    first = data.columns[jnp.argmax(data.observed)]
    size = len(first)
    upper = [(i, j) for i in range(size) for j in range(i, size)]

    def folded(gram: Array) -> Array:
        return jnp.stack([gram[..., i, j] + (i != j) * gram[..., j, i] for i, j in upper], axis=-1)

    forms = folded(jnp.concatenate([*grams, prior_gram[None]]))

    def logdensity(position: Position) -> Scalar:
        *linear, log_sigma, rho = position
        weights = [*linear, -jnp.ones_like(rho)]
        sums = forms @ jnp.stack([weights[i] * weights[j] for i, j in upper])
        squares = sums[-1] + (1 - rho**2) * sum(w * first[i] for i, w in enumerate(weights)) ** 2
        log_scale = jnp.log(1 - rho**2)
        for g in range(gap_lengths):
            own, between, previous = (sums[g + k * gap_lengths] for k in range(3))
            carried, variance = noise_memory(lengths[g], rho)
            squares += (own - carried * (2 * between - carried * previous)) / variance
            log_scale -= counts[g] * jnp.log(variance)
        amplitude = jnp.sqrt(linear[-2] ** 2 + linear[-1] ** 2)
        total = (
            (log_scale - squares * jnp.exp(-2 * log_sigma)) / 2
            - count * log_sigma
            + prior.log_amplitude(amplitude)
            - jnp.log(amplitude)  # uniform in A and phi is 1 / A in the plane
        )
        return jnp.where((rho > 0) & (rho < 1) & (amplitude < LARGEST_AMPLITUDE), total, -jnp.inf)

    return logdensity, jnp.sum(counts) == jnp.sum(data.gaps > 0)


def _scatter_walkers(
    summary: Summary, prior: HeartRatePrior, key: PRNGKeyArray, walkers: int
) -> Position:
    """Spread the walkers about the least-squares fit at the best rho."""
    count = summary.prior_terms(prior)[1]
    dtype, size = count.dtype, summary.grams.shape[-1] - 1
    # A weak pull towards no rhythm keeps the walkers of a short window near the prior.
    (best_rho, factor), error = (
        best_fit(summary, prior, LARGEST_AMPLITUDE / 2),
        jax.lax.rsqrt(count),
    )
    sigma = factor[-1, -1] * error
    # Uniform, with an sd a little over one.
    offsets = jax.random.uniform(key, (size + 2, walkers), dtype, -2, 2)

    def substitute(targets: Array, i: Array) -> tuple[Array, Array]:
        solved = targets[i] / factor[i, i]
        return targets - factor[i, :-1, None] * solved[None, :], solved

    targets = factor[-1, :-1, None] + sigma * offsets[:size]
    _, linear = jax.lax.scan(substitute, targets, jnp.arange(size), reverse=True)
    limit = LARGEST_AMPLITUDE * (0.95 + offsets[0] / 50)
    rhythm = linear[-2:] * jnp.minimum(1, limit / jnp.hypot(linear[-2], linear[-1]))[None, :]
    rho = jnp.abs(jnp.sin(jnp.arcsin(best_rho) + error * offsets[-1]))
    return *linear[:-2], *rhythm, jnp.log(sigma) + error * offsets[-2], rho
