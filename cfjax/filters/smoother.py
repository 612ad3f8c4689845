"""The square-root Rauch-Tung-Striebel smoother, for any Gaussian filter.

It reads only the filter's estimates, so wrapped angles and missing data need no care here.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cfjax.core.gaussian import Gaussian
from cfjax.core.linalg import cholesky, flush, rounding, solve_factor, triangularise


def _resolved(estimate: Gaussian) -> Float[Array, "d d"]:
    """The factor, less the rows that are smaller than the last digit of their mean."""
    last_digit = jnp.finfo(estimate.mean.dtype).eps * jnp.abs(estimate.mean)
    return flush(estimate.factor, (estimate.sd < last_digit)[:, None])


def smooth_backwards(
    predicted: Gaussian, filtered: Gaussian, couplings: Float[Array, "n d d"]
) -> Gaussian:
    """`couplings[k]` ties `predicted[k]` to `filtered[k - 1]`."""

    def step_back(
        later: Gaussian, row: tuple[Gaussian, Gaussian, Array]
    ) -> tuple[Gaussian, Gaussian]:
        now, prediction, coupling = row
        offsets = jnp.column_stack([later.mean - prediction.mean, later.factor])
        pulled = now.factor @ (coupling.T @ solve_factor(_resolved(prediction), offsets))
        # What the later state cannot tell of this one. Rounding must not make it indefinite.
        identity = jnp.eye(len(coupling), dtype=coupling.dtype) * (1 + rounding(coupling))
        unexplained = now.factor @ cholesky(identity - coupling.T @ coupling)
        wide = jnp.concatenate([pulled[:, 1:], unexplained], axis=1)
        smoothed = Gaussian(now.mean + pulled[:, 0], triangularise(wide))
        return smoothed, smoothed

    with jax.default_matmul_precision("highest"):
        rows = filtered[:-1], predicted[1:], couplings[1:]
        _, earlier = jax.lax.scan(step_back, filtered[-1], rows, reverse=True)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), earlier, filtered[-1:])
