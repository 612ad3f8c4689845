"""Triangular factors for a few states, three times as fast on a batch and slower to compile."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.core.gaussian import Gaussian
from cfjax.filters.shared.base import Coupled
from cfjax.filters.shared.conditioning import Linearisation
from cfjax.numerics.linalg import as_factor, inverse_root, outer, rounding, triangularise

_LARGEST = 6


def triangularise_small(
    wide: Float[Array, "d n"], scale: Float[Array, " d"]
) -> Float[Array, "d d"]:
    """`triangularise`, with a step of its own for each row."""
    return _written_out(wide, scale) if len(wide) <= _LARGEST else triangularise(wide, scale)


@jax.custom_jvp
def _written_out(wide: Float[Array, "d n"], scale: Float[Array, " d"]) -> Float[Array, "d d"]:
    floors = rounding(wide) ** 2 * (jnp.sum(wide**2, axis=1) + scale**2)
    rows, columns = wide, []
    for index in range(len(wide)):
        overlaps = rows @ rows[0]
        inverse = inverse_root(overlaps[0], floors[index])
        columns.append(jnp.pad(overlaps * inverse, (index, 0)))
        rows = rows[1:] - outer(overlaps[1:] * inverse * inverse, rows[0])
    return jnp.stack(columns, axis=1)


# Finished rows are dropped above, but at deficient rank the derivative needs them.
_written_out.defjvp(lambda primals, tangents: jax.jvp(triangularise, primals, tangents))


def moved_small(start: Coupled, moved: Linearisation, noise: Float[Array, "d ..."]) -> Coupled:
    """`Coupled.moved`, through `triangularise_small` where no smoother needs the coupling."""
    if start.coupling is not None or len(noise) > _LARGEST:
        return start.moved(moved, noise)
    wide = jnp.concatenate([moved.value_spread, as_factor(noise, len(noise), "Noise")], axis=1)
    return Coupled(Gaussian(moved.mean, triangularise_small(wide, moved.resolution(noise))), None)
