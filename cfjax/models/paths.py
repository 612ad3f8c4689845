"""The path of a pacemaker through given light."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.models.pacemaker_base import AbstractPacemaker
from cfjax.numerics.integration import Integrator
from cfjax.numerics.unrolled import Unrolled, dense, unroll


def mean_path(
    pacemaker: AbstractPacemaker,
    state: Float[Array, " 3"],
    lux: Float[Array, " n"],
    step: float,
    kicks: Float[Array, "n 3"] | None = None,
) -> Float[Array, "n 3"]:
    """The states at the start of each step: free of noise, unless `kicks` adds it after each."""
    start, end = jnp.zeros((), state.dtype), jnp.asarray(step, state.dtype)

    def advance(x: Unrolled, row: tuple[Scalar, Array | None]) -> tuple[Unrolled, Unrolled]:
        lux, kick = row
        rates = unroll(pacemaker.decay_rates(start, lux))
        moved, _ = Integrator(step).flow(
            lambda t, x: unroll(pacemaker.drift(t, dense(x), lux)), x, start, end, rates
        )
        return moved if kick is None else moved + unroll(kick), x

    _, path = jax.lax.scan(advance, unroll(state), (lux, kicks))
    return jnp.stack(jax.tree.leaves(path), axis=1)
