"""LAPACK's Cholesky factor for large matrices, where it loses little to the careful loops."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from cfjax.backend.internals import all_in_batch
from cfjax.numerics.unrolled import Unrolled

_Result = TypeVar("_Result")
_LARGEST_LOOPED = 16


def is_large(matrix: Array | Unrolled) -> bool:
    return matrix.shape[0] > _LARGEST_LOOPED


def by_cholesky(
    covariance: Float[Array, "*several d d"],
    floors: Float[ArrayLike, "*#several #d"],
    quick: Callable[[Float[Array, "*several d d"]], _Result],
    careful: Callable[[], _Result],
) -> _Result:
    """`quick(factor)` if the factor keeps two thirds of its digits, and otherwise `careful()`.

    The two must agree. No squared pivot may be at or below its floor.
    """
    fixed, limits = jax.lax.stop_gradient(covariance), jnp.finfo(covariance.dtype)
    lower = jax.lax.linalg.cholesky(fixed, symmetrize_input=False)
    least = jnp.maximum(float(limits.eps) ** (1 / 3) * _diagonal(fixed), floors)
    sound = jnp.all(_diagonal(lower) ** 2 > least + float(limits.tiny) ** 0.75)
    factor_of = jnp.vectorize(_factor_of, signature="(d,d),(d,d)->(d,d)")
    # Without the checkpoint, reverse mode would fill the loop's residuals with zeros at each step.
    return jax.lax.cond(
        all_in_batch(sound), lambda: quick(factor_of(covariance, lower)), jax.checkpoint(careful)
    )


def divided(lower: Float[Array, "d d"], right: Float[Array, "d n"]) -> Float[Array, "d n"]:
    """`lower^-1 @ right`. LAPACK stores columns, so as a transpose `right` needs no copy."""
    return jax.lax.linalg.triangular_solve(lower, right.T, lower=True, transpose_a=True).T


def _diagonal(matrices: Float[Array, "*several d d"]) -> Float[Array, "*several d"]:
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return jax.lax.slice_in_dim(flat, 0, None, matrices.shape[-1] + 1, axis=-1)


@jax.custom_jvp
def _factor_of(covariance: Array, lower: Array) -> Array:
    """`lower`, with the derivative of a Cholesky factor, which only a sound one may have."""
    return lower


@_factor_of.defjvp
def _factor_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # Found anew, since higher derivatives may not see this rule.
    lower = jax.lax.linalg.cholesky(primals[0])
    whitened = divided(lower, divided(lower, tangents[0]).T)
    shares = np.tri(len(lower)) - np.eye(len(lower)) / 2
    return lower, lower @ (whitened * shares.astype(lower.dtype))


@jax.custom_jvp
def gram(wide: Float[Array, "d n"]) -> Float[Array, "d d"]:
    """`wide @ wide.T`, with one product in its derivative instead of two."""
    return wide @ wide.T


@gram.defjvp
def _gram_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = tangents[0] @ primals[0].T
    return gram(*primals), half + half.T
