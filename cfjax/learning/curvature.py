"""The Hessian of a loss."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

_Vector = TypeVar("_Vector", Array, np.ndarray)
_Slopes = TypeVar("_Slopes", Array, np.ndarray)


def hessian(loss: Callable[[Array], Scalar], position: Float[Array, " n"]) -> Float[Array, "n n"]:
    """Forward mode over reverse, a column at a time, so that memory stays that of one gradient."""
    gradient, axes = jax.grad(loss), jnp.eye(len(position), dtype=position.dtype)
    try:
        return jax.lax.map(lambda axis: jax.jvp(gradient, (position,), (axis,))[1], axes)
    except (TypeError, RuntimeError, NotImplementedError):
        # A caller's loss may have no forward mode, as with Diffrax's default adjoint.
        return by_differences(lambda points: jax.lax.map(gradient, points), position)


def by_differences(gradients: Callable[[_Vector], _Slopes], position: _Vector) -> _Slopes:
    """From central differences of the gradient. `gradients` gives it at each of several points."""
    size, step = len(position), float(jnp.finfo(position.dtype).eps) ** 0.25
    moves = step * np.eye(size, dtype=position.dtype)
    found = gradients(position[None] + np.vstack([moves, -moves]))
    return (found[:size] - found[size:]) / (2 * step)
