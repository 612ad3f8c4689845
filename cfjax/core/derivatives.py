"""What the custom reverse-mode rules share."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def partial_vjp(
    function: Callable[[Any], Any], argument: PyTree, perturbed: PyTree[bool]
) -> tuple[Any, Callable[[PyTree], PyTree]]:
    """`jax.vjp` in the perturbed leaves only. The pullback is a pytree, and reads None as zero."""
    moving, fixed = eqx.partition(argument, perturbed)

    def split(moving: PyTree) -> tuple[PyTree, PyTree]:
        return eqx.partition(function(eqx.combine(moving, fixed)), eqx.is_inexact_array)

    floats, pullback, others = jax.vjp(split, moving, has_aux=True)
    return eqx.combine(floats, others), jax.tree_util.Partial(_pull_back, pullback, floats)


def _pull_back(pullback: Callable[[PyTree], Any], floats: PyTree, cotangent: PyTree) -> PyTree:
    return pullback(eqx.combine(cotangent, jax.tree.map(jnp.zeros_like, floats)))[0]
