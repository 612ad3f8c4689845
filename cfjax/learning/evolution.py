"""The evolution strategy of Ike et al. (2023), kept as the baseline for gradient tuning."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar


def signed_log_uniform(
    key: PRNGKeyArray, shape: tuple[int, ...], reach: float, lowest: float
) -> Array:
    """Either sign, over `reach` powers of ten from `10 ** lowest`, and now and then zero."""
    draws = jax.random.uniform(key, shape, minval=-reach, maxval=reach)
    return jnp.where(jnp.abs(draws) <= 0.5, 0, jnp.sign(draws) * 10 ** (jnp.abs(draws) + lowest))


def evolve(
    cost: Callable[[Float[Array, " k"]], Scalar],
    members: Float[Array, "population k"],
    key: PRNGKeyArray,
    iterations: int = 50,
) -> tuple[Float[Array, " k"], Scalar]:
    """The cheapest member, and its cost, which is infinite if every member failed.

    Each round averages distinct pairs from the older half, and drops the costliest. Nothing
    mutates, so the search stays within the hull of its first population.
    """
    size = len(members)
    pairs = jnp.asarray(np.triu_indices(size // 2, 1)).T

    def costs_of(members: Array) -> Array:
        costs = jax.vmap(cost)(members)
        return jnp.where(jnp.isfinite(costs), costs, jnp.inf)

    def generation(
        carry: tuple[Array, Array], key: PRNGKeyArray
    ) -> tuple[tuple[Array, Array], None]:
        members, costs = carry
        children = members[jax.random.choice(key, pairs, (size // 2,), replace=False)].mean(axis=1)
        members = jnp.concatenate([members, children])
        costs = jnp.concatenate([costs, costs_of(children)])
        survivors = jnp.sort(jnp.argsort(costs)[:size])  # still in order of age
        return (members[survivors], costs[survivors]), None

    first = members, costs_of(members)
    (members, costs), _ = jax.lax.scan(generation, first, jax.random.split(key, iterations))
    return members[jnp.argmin(costs)], jnp.min(costs)
