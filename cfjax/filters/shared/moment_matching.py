"""The update of a Gaussian by readings that have a noise law."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractObservation
from cfjax.core.noise import law_of, nearest_value, separate_sds
from cfjax.core.results import RESULTS, require
from cfjax.filters.shared.conditioning import Linearisation, UpdateInfo, condition
from cfjax.numerics.linalg import product, safe_root, triangularise, with_noise


def take_in(
    observation: AbstractObservation,
    t: Scalar,
    u: PyTree,
    prior: Gaussian,
    joint: Linearisation,
    noise: Float[Array, "p ..."],
    value: Float[Array, " p"],
) -> tuple[Gaussian, UpdateInfo, RESULTS]:
    """Condition on Gaussian noise, or match the moments that each reading gives, in turn."""
    law = law_of(observation, t, u)
    if law is None:
        return condition(prior, joint, noise, value, observation.residual)
    seen, size = ~jnp.isnan(value), len(value)
    target = nearest_value(observation, jnp.where(seen, value, 1), joint.mean)
    sds, ones = separate_sds(noise, joint.mean), jnp.ones_like(joint.mean)
    stated = jnp.where(seen, sds, 1)

    def one(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        means, rows = carry
        overlaps = rows @ rows[index]
        variances = jnp.sum(rows[:size] ** 2, axis=1)

        def sloped(mean: Array) -> tuple[Array, Array]:
            return jax.jvp(
                lambda m: law.log_density(target, m, variances, stated), (mean,), (ones,)
            )

        (density, slope), (_, bend) = jax.jvp(sloped, (means[:size],), (ones,))
        expected, total = law.moments(means[:size], variances, stated)
        score = law.miss(target, expected) * jax.lax.rsqrt(total)
        density, slope, bend, score = (
            jnp.where(seen[index], part[index], 0) for part in (density, slope, bend, score)
        )
        left = jnp.maximum(1 + bend * variances[index], jnp.finfo(bend.dtype).eps)
        rows = rows + bend / (1 + jnp.sqrt(left)) * jnp.outer(overlaps, rows[index])
        return (means + slope * overlaps, rows), jnp.stack([density, score])

    spread = prior.factor if joint.basis is None else product(prior.factor, joint.basis)
    first = jnp.concatenate([joint.mean, prior.mean]), jnp.concatenate([joint.value_spread, spread])
    (means, rows), found = jax.lax.scan(one, first, jnp.arange(size))
    moved = Gaussian(means[size:], triangularise(rows[size:], prior.sd))
    posterior = jax.tree.map(lambda new, old: jnp.where(seen.any(), new, old), moved, prior)
    total = jnp.sum(found[:, 0])
    variances = jnp.sum(joint.value_spread**2, axis=1)
    (mean, spread), (slope, _) = jax.jvp(
        lambda at: law.moments(at, variances, sds), (joint.mean,), (ones,)
    )
    own = safe_root(jnp.maximum(spread - slope**2 * variances, sds**2))
    info = UpdateInfo(
        Gaussian(mean, with_noise(slope[:, None] * joint.value_spread, own, None)),
        jnp.where(seen, law.miss(target, mean), jnp.nan),
        jnp.where(seen, found[:, 1], jnp.nan),
        jnp.where(jnp.isfinite(total), total, -jnp.inf),
    )
    return posterior, info, require(jnp.isfinite(total), RESULTS.nonfinite_observation)
