"""LAPACK's Cholesky factor for large matrices, where it loses little to the careful loops."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float

from cfjax.core.internals import all_in_batch
from cfjax.core.unrolled import Matrix

_Result = TypeVar("_Result")
_LARGEST_LOOPED = 16


def is_large(matrix: Matrix) -> bool:
    return matrix.shape[0] > _LARGEST_LOOPED


def by_cholesky(
    covariance: Float[Array, "d d"],
    floors: Float[ArrayLike, " #d"],
    quick: Callable[[Float[Array, "d d"]], _Result],
    careful: Callable[[], _Result],
) -> _Result:
    """`quick(factor)` if the factor keeps two thirds of its digits, and otherwise `careful()`.

    The two must agree. No squared pivot may be at or below its floor.
    """
    fixed, limits = jax.lax.stop_gradient(covariance), jnp.finfo(covariance.dtype)
    lower = jax.lax.linalg.cholesky(fixed, symmetrize_input=False)
    least = jnp.maximum(float(limits.eps) ** (1 / 3) * jnp.diag(fixed), floors)
    sound = jnp.all(jnp.diag(lower) ** 2 > least + float(limits.tiny) ** 0.75)
    # Without the checkpoint, reverse mode would fill the loop's residuals with zeros at each step.
    return jax.lax.cond(
        all_in_batch(sound), lambda: quick(_factor_of(covariance, lower)), jax.checkpoint(careful)
    )


@jax.custom_jvp
def _factor_of(covariance: Array, lower: Array) -> Array:
    """`lower`, with the derivative of a Cholesky factor, which only a sound one may have."""
    return lower


@_factor_of.defjvp
def _factor_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # Found anew, since higher derivatives may not see this rule.
    lower = jax.lax.linalg.cholesky(primals[0])
    inverse = solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True)
    whitened = inverse @ tangents[0] @ inverse.T
    return lower, lower @ (jnp.tril(whitened, -1) + jnp.diag(jnp.diag(whitened)) / 2)


@jax.custom_jvp
def gram(wide: Float[Array, "d n"]) -> Float[Array, "d d"]:
    """`wide @ wide.T`, with one product in its derivative instead of two."""
    return wide @ wide.T


@gram.defjvp
def _gram_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = tangents[0] @ primals[0].T
    return gram(*primals), half + half.T
