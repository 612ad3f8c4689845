"""The Hessian of a loss."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar


def hessian(loss: Callable[[Array], Scalar], position: Float[Array, " n"]) -> Float[Array, "n n"]:
    """Forward mode over reverse, a column at a time, so that memory stays that of one gradient."""
    gradient, axes = jax.grad(loss), jnp.eye(len(position), dtype=position.dtype)
    try:
        return jax.lax.map(lambda axis: jax.jvp(gradient, (position,), (axis,))[1], axes)
    except (TypeError, RuntimeError, NotImplementedError):
        # A caller's loss may have no forward mode, as with Diffrax's default adjoint.
        return by_differences(lambda points: jax.lax.map(gradient, points), position)


def by_differences(
    gradients: Callable[[Float[Array, "2*n n"]], Array], position: Float[Array, " n"]
) -> Float[Array, "n n"]:
    """From central differences of the gradient. `gradients` gives it at each of several points."""
    step = float(jnp.finfo(position.dtype).eps) ** 0.25
    moves = step * jnp.eye(len(position), dtype=position.dtype)
    ahead, behind = jnp.split(gradients(position[None] + jnp.vstack([moves, -moves])), 2)
    return (ahead - behind) / (2 * step)
