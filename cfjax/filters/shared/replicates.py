"""What the pathspace filter takes from a series before it iterates: moments and anchors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Moments(NamedTuple):
    """Of each time's replicates. A time with fewer than two has the pooled variance."""

    replicates: Float[Array, " n"]
    mean: Float[Array, " n"]
    variance: Float[Array, " n"]


def masked_mean(values: Float[Array, " n"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    return jnp.sum(jnp.where(mask, values, 0)) / jnp.maximum(jnp.sum(mask, dtype=values.dtype), 1)


def replicate_moments(values: Float[Array, "n replicates"], pooled: bool) -> Moments:
    present = ~jnp.isnan(values)
    count = jnp.sum(present, axis=1, dtype=values.dtype)
    values = jnp.where(present, values, 0)
    mean = jnp.sum(values, axis=1) / jnp.maximum(count, 1)
    squares = jnp.sum(jnp.where(present, values - mean[:, None], 0) ** 2, axis=1)
    variance = squares / jnp.maximum(count - 1, 1)
    own = (count > 1) & (not pooled)
    return Moments(count, mean, jnp.where(own, variance, masked_mean(variance, count > 1)))


def floored(moments: Moments) -> Float[Array, " n"]:
    """Identical replicates would otherwise claim to be exact. The floor scales with the data."""
    observed = moments.replicates > 0
    floor = jnp.maximum(
        1e-3 * masked_mean(moments.variance, observed),
        masked_mean((1e-6 * moments.mean) ** 2, observed),
    )
    return jnp.maximum(moments.variance, jnp.where(floor == 0, 1, floor))


def neighbours(observed: Bool[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """The nearest observed row before each row, or -1, and the nearest after it, or `n`."""
    size = len(observed)
    rows = jnp.arange(size, dtype=jnp.int32)
    latest = jax.lax.cummax(jnp.where(observed, rows, -1))
    soonest = jax.lax.cummin(jnp.where(observed, rows, size), reverse=True)
    return (
        jnp.pad(latest[:-1], (1, 0), constant_values=-1),
        jnp.pad(soonest[1:], (0, 1), constant_values=size),
    )


def anchors(
    before: Int[Array, " n"], after: Int[Array, " n"]
) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """A row's two neighbours; for the first row the next two, and for the last the previous two."""
    last = len(before) - 1
    left, right = jnp.maximum(before, 0), jnp.minimum(after, last)
    a = jnp.where(before < 0, right, jnp.where(after > last, left[left], left))
    b = jnp.where(before < 0, right[right], jnp.where(after > last, left, right))
    return a, b
