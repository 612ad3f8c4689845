"""Matrix factors whose values and derivatives survive deficient rank.

A dependent row gives a zero column. Each column is computed in full, above the diagonal too:
those entries are zero, but their derivatives are not when a pivot vanishes, and carrying them
keeps the derivative of `L @ L.T` exact under ordinary automatic differentiation.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from cfjax.core.unrolled import Matrix, like, scan_rows
from cfjax.core.xla import compute_once


def rounding(array: Array) -> float:
    """The relative size below which a result of a few operations is noise."""
    return 16 * float(jnp.finfo(array.dtype).eps)


def inverse_root(square: Float[Array, ""], floor: Float[ArrayLike, ""]) -> Float[Array, ""]:
    """`1 / sqrt(square)`, or zero at and below `floor`. NaN stays NaN."""
    # The absolute floor keeps the derivative from overflowing.
    negligible = square <= jnp.maximum(floor, float(jnp.finfo(square.dtype).tiny) ** 0.75)
    return jnp.where(negligible, 0, 1) / jnp.sqrt(jnp.where(negligible, 1, square))


@jax.custom_jvp
def flush(value: Array, is_noise: Array) -> Array:
    """Zero where the value is only rounding error. Its derivative is real, and stays."""
    return jnp.where(is_noise, 0, value)


flush.defjvp(lambda primals, tangents: (flush(*primals), tangents[0]))


def outer(left: Matrix, right: Matrix) -> Matrix:
    return left[:, None] * right[None, :]


def project_out(
    rows: Matrix, index: Any, floor: Float[ArrayLike, ""]
) -> tuple[Matrix, Matrix, Matrix]:
    """One Gram-Schmidt step on row `index`, skipped if its squared norm is at most `floor`.

    Returns what is left of the rows, their components along that row, and its unit vector.
    """
    row = rows[index]
    direction = row * inverse_root((row * row).sum(0), floor)
    components = (rows * direction[None, :]).sum(1)
    return rows - outer(components, direction), components, direction


def lq(
    wide: Float[Array, "d n"], scale: Float[Array, " d"] | None = None
) -> tuple[Float[Array, "d d"], Float[Array, "d n"]]:
    """`wide == L @ Q`, with `L` lower-triangular and the rows of `Q` orthonormal or zero.

    A row counts as zero when it is rounding error next to its own norm, or next to `scale`.
    """
    floors = rounding(wide) ** 2 * (jnp.sum(wide**2, axis=1) + (0 if scale is None else scale**2))

    def eliminate(rows: Array, index: Any) -> tuple[Array, tuple[Array, Array]]:
        rows, column, direction = project_out(rows, index, floors[index])
        return rows, (column, direction)

    _, (columns, directions) = scan_rows(eliminate, wide, len(wide))
    return columns.T, directions


def triangularise(
    wide: Float[Array, "d n"], scale: Float[Array, " d"] | None = None
) -> Float[Array, "d d"]:
    """The lower-triangular `L` with `L @ L.T == wide @ wide.T`."""
    return lq(wide, scale)[0]


def solve_factor(factor: Float[Array, "d d"], right: Float[Array, "d n"]) -> Float[Array, "d n"]:
    """The shortest solution of `factor @ x == right`, ignoring rows that repeat earlier ones."""
    # A wide margin, since a direction that is mostly rounding error would be magnified.
    lower, directions = lq(factor, rounding(factor) ** -0.2 * jnp.linalg.norm(factor, axis=1))
    return directions.T @ solve_lower(lower, right)


def solve_lower(lower: Float[Array, "d d"], right: Float[Array, "d n"]) -> Float[Array, "d n"]:
    """Forward substitution. A zero on the diagonal gives a row of zeros."""

    def substitute(rest: Array, index: Any) -> tuple[Array, tuple[Array]]:
        solved = rest[index] * inverse_root(lower[index, index] ** 2, 0)
        return rest - outer(lower[:, index], solved), (solved,)

    return scan_rows(substitute, right, len(lower))[1][0]


def _cholesky_solve(covariance: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """The Cholesky factor `L` of a semi-definite matrix, and `L^-1 @ right`."""

    def eliminate(carry: tuple[Matrix, Matrix], index: Any) -> tuple[Any, tuple[Matrix, Matrix]]:
        remainder, rows = carry
        variance = covariance[index, index]
        scale = inverse_root(remainder[index, index], rounding(variance) * variance)
        column, solved = compute_once((remainder[index] * scale, rows[index] * scale))
        return (remainder - outer(column, column), rows - outer(column, solved)), (column, solved)

    _, (columns, solution) = scan_rows(eliminate, (covariance, right), covariance.shape[0])
    return columns.T, solution


def cholesky(covariance: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The lower-triangular factor of a positive semi-definite matrix."""
    symmetric = (covariance + covariance.T) / 2
    return _cholesky_solve(symmetric, symmetric[:, :0])[0]


def add_covariance(
    factor: Matrix, extra: Matrix, coupling: Matrix | None = None
) -> tuple[Matrix, Matrix | None]:
    """The factor of `factor @ factor.T + extra` that lies nearest to `factor`.

    This is the flow of `dM/dt = extra @ M^-T / 2` over unit time, without the inverse that makes
    it stiff. It is `L @ Q`, with `L` the Cholesky factor of the sum and `Q` the orthogonal part of
    `L^-1 @ factor`. Any orthogonal `Q` gives the exact covariance, so one Newton-Schulz step and
    Gram-Schmidt are enough, and the identity serves where `factor` is too small to have a shape.

    `coupling`, the covariance of the whitened state with anything else, is carried along.
    """
    size = factor.shape[0]
    lower, whitened = _cholesky_solve(factor @ factor.T + extra, factor)
    guess = compute_once(whitened * 3 - (whitened @ whitened.T) @ whitened)
    dtype = jax.tree.leaves(factor)[0].dtype
    # Below this, Gram-Schmidt would lose orthogonality, and the covariance its accuracy.
    floor = float(jnp.finfo(dtype).eps) ** 0.5

    def orthonormalise(carry: tuple[Matrix, Array], index: Any) -> tuple[Any, tuple[Matrix]]:
        rows, shapeless = carry
        rows, components, direction = project_out(rows, index, floor)
        shapeless |= (components[index] == 0) & (lower[index, index] > 0)
        return (compute_once(rows), shapeless), (compute_once(direction),)

    (_, shapeless), (rotation,) = scan_rows(orthonormalise, (guess, jnp.array(False)), size)
    identity = like(factor, jnp.eye(size, dtype=dtype))
    rotation = jax.tree.map(lambda i, q: jnp.where(shapeless, i, q), identity, rotation)
    if coupling is not None:
        coupling = rotation.T @ compute_once(whitened @ coupling)
    return compute_once(lower @ rotation), coupling


def as_factor(noise: ArrayLike, size: int, name: str) -> Float[Array, "size k"]:
    """A noise factor as a matrix, from a matrix, a vector of sds or one sd."""
    noise = jnp.asarray(noise)
    if noise.shape in ((), (size,)):
        return jnp.diag(jnp.broadcast_to(noise, (size,)))
    if noise.ndim != 2 or len(noise) != size:
        raise ValueError(
            f"{name} has shape {noise.shape}. Give one sd, {size} sds, or a factor of the "
            f"covariance with {size} rows."
        )
    return noise
