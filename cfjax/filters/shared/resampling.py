"""Choosing the ancestors of the next particles, in time linear in their number."""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

Resampling = Literal["systematic", "stratified"]


def ancestors(
    scheme: Resampling, weights: Float[Array, " n"], key: PRNGKeyArray
) -> Int[Array, " n"]:
    """One draw from each of n equal strata, at one offset for all or at one for each."""
    count = len(weights)
    totals = _running_sum(weights)
    ends = totals * (count / totals[-1])
    strata = jnp.minimum(ends.astype(jnp.int32), count - 1)
    if scheme == "systematic":
        offsets = jax.random.uniform(key, (), weights.dtype)
    else:
        offsets = jax.random.uniform(key, (count,), weights.dtype)[strata]
    # How many draws fall before each particle's end. Counting those spares a search.
    passed = strata + (offsets < ends - strata.astype(ends.dtype)).astype(jnp.int32)
    marks = jnp.zeros(count, jnp.int32).at[passed[:-1]].add(1, mode="drop")
    return _running_sum(marks)


def _running_sum(values: Array) -> Array:
    return jnp.cumsum(values, dtype=values.dtype)
