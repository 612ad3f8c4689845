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
        step = float(jnp.finfo(position.dtype).eps) ** 0.25
        ends = jax.lax.map(lambda axis: gradient(position + step * axis), jnp.vstack([axes, -axes]))
        return (ends[: len(axes)] - ends[len(axes) :]) / (2 * step)
