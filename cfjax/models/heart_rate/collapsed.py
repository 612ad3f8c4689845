"""The posterior of the heart-rate minimum from an ensemble sampler in three dimensions.

The level, the effects and sigma are integrated out in closed form. The walkers explore the rhythm
and rho, and mix many times as fast as they do with every parameter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from cfjax.learning.differential import differential_sampler
from cfjax.learning.ensemble import EnsembleState
from cfjax.models.heart_rate.regression import Collapsed, Summary, collapse, in_float32
from cfjax.models.heart_rate.window import (
    LARGEST_AMPLITUDE,
    PHASE_CELLS,
    HeartRatePrior,
    PhasePosterior,
)

_ENSEMBLES, _WALKERS = 2, 16
_ROUND, _MOST_ROUNDS, _THINNING = 32, 48, 2
_LARGEST_R_HAT, _ENOUGH_SAMPLES = 1.03, 300


class _Run(NamedTuple):
    rounds: Array
    state: EnsembleState
    counts: Float[Array, " cells"]
    sums: Float[Array, "2 ensembles walkers"]  # of cos(phi) and sin(phi)
    squares: Float[Array, " 2"]


def sample_collapsed(
    data: Summary, prior: HeartRatePrior, key: PRNGKeyArray
) -> tuple[PhasePosterior, Scalar, Scalar]:
    """The posterior, R-hat and the effective samples. It runs until those two are good enough."""
    (target, prior), (for_start, key) = (
        in_float32(collapse(data, prior), prior),
        jax.random.split(key),
    )

    sampler = differential_sampler(_logdensity(target, prior), _ROUND)

    def again(run: _Run) -> _Run:
        keys = jax.random.split(jax.random.fold_in(key, run.rounds), _ENSEMBLES)
        state, path = jax.vmap(sampler.step)(keys, run.state)
        cos, sin = (draws[:, _THINNING - 1 :: _THINNING] for draws in cast(tuple, path)[:2])
        points = jnp.stack([cos, sin]) * jax.lax.rsqrt(cos**2 + sin**2)[None]
        cells = jnp.round(jnp.arctan2(sin, cos) * (PHASE_CELLS / (2 * math.pi))).astype(jnp.int32)
        counts = jnp.bincount(cells.ravel() % PHASE_CELLS, length=PHASE_CELLS).astype(cos.dtype)
        found = counts, jnp.sum(points, axis=2), jnp.sum(points**2, axis=(1, 2, 3))
        # The first round is the warm-up.
        totals = (
            old + jnp.where(run.rounds > 0, new, 0) for old, new in zip(run[2:], found, strict=True)
        )
        return _Run(run.rounds + 1, cast(EnsembleState, state), *totals)

    def unfinished(run: _Run) -> Array:
        r_hat, samples = _r_hat_and_samples(run)
        good = (r_hat < _LARGEST_R_HAT) & (samples > _ENOUGH_SAMPLES)
        return data.usable & (run.rounds < _MOST_ROUNDS) & ~good

    start = jax.vmap(lambda position: sampler.init(position, None))(
        _starting_walkers(target, for_start)
    )
    shapes = (PHASE_CELLS,), (2, _ENSEMBLES, _WALKERS), (2,)
    zeros = (jnp.zeros(shape, jnp.float32) for shape in shapes)
    first = _Run(jnp.array(0), cast(EnsembleState, start), *zeros)
    run = jax.lax.while_loop(unfinished, again, first)
    shares = jnp.where(data.usable, run.counts / jnp.sum(run.counts), 1 / PHASE_CELLS)
    return PhasePosterior(shares), *_r_hat_and_samples(run)


def _logdensity(target: Collapsed, prior: HeartRatePrior) -> Callable[[tuple], Scalar]:
    f = target.factors
    table = jnp.stack(
        [
            f[:, 0, 0],
            f[:, 1, 0],
            f[:, 1, 1],
            f[:, 2, 0],
            f[:, 2, 1],
            target.log_weights,
        ],
        axis=1,
    )

    def logdensity(position: tuple[Scalar, Scalar, Scalar]) -> Scalar:
        cos, sin, node = position
        row = table.at[node.astype(jnp.int32)].get(mode="clip", wrap_negative_indices=False)
        squares = (row[0] * cos + row[1] * sin - row[3]) ** 2 + (row[2] * sin - row[4]) ** 2 + 1
        amplitude = jnp.sqrt(cos**2 + sin**2)
        # Uniform in A and phi is 1 / A in the plane.
        total = row[5] - target.freedom / 2 * jnp.log(squares) - jnp.log(amplitude)
        inside = (node >= 0) & (node < len(table)) & (amplitude < LARGEST_AMPLITUDE)
        return jnp.where(inside, total + prior.log_amplitude(amplitude), -jnp.inf)

    return logdensity


def _starting_walkers(target: Collapsed, key: PRNGKeyArray) -> tuple[Array, Array, Array]:
    """About the least-squares fit at the best rho, and wider than its errors."""
    factors, nodes = target.factors, len(target.factors)
    best = jnp.argmax(target.log_weights)
    factor = factors[best]
    offsets = jax.random.uniform(key, (3, _ENSEMBLES, _WALKERS), factor.dtype, -2.5, 2.5)
    sigma = jax.lax.rsqrt(target.freedom)
    sin = (factor[2, 1] + sigma * offsets[1]) / (factor[1, 1] + 1e-6)
    cos = (factor[2, 0] + sigma * offsets[0] - factor[1, 0] * sin) / (factor[0, 0] + 1e-6)
    shrink = jnp.minimum(1, LARGEST_AMPLITUDE * (0.5 + offsets[2] / 6) / jnp.hypot(cos, sin))
    node = jnp.abs(best.astype(factor.dtype) + 0.5 + offsets[2])
    return cos * shrink, sin * shrink, jnp.minimum(node, 2 * nodes - node)


def _r_hat_and_samples(run: _Run) -> tuple[Scalar, Scalar]:
    """The worse of cos(phi) and sin(phi), from how the means of walkers and ensembles differ."""
    draws = jnp.sum(run.counts)
    means = run.sums * (_ENSEMBLES * _WALKERS / draws)
    variance = jnp.maximum(run.squares / draws - jnp.mean(means, axis=(1, 2)) ** 2, 1e-12)
    between = jnp.var(jnp.mean(means, axis=2), axis=1, ddof=1)
    samples = _ENSEMBLES * _WALKERS * variance / jnp.var(means, axis=(1, 2), ddof=1)
    return jnp.sqrt(1 + jnp.max(between / variance)), jnp.min(samples)
