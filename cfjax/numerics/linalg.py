"""Matrix factors whose values and derivatives survive deficient rank.

A dependent row gives a zero column. Each column is computed in full, above the diagonal too:
those entries are zero, but their derivatives are not when a pivot vanishes, and carrying them
keeps the derivative of `L @ L.T` exact under ordinary automatic differentiation.

Those loops suit small matrices. A large one goes to LAPACK whenever it is well conditioned.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from cfjax.numerics.lapack import by_cholesky, divided, gram, is_large
from cfjax.numerics.unrolled import (
    Matrix,
    Position,
    Unrolled,
    compute_once,
    dense,
    entry,
    join,
    like,
    row_of,
    scan_rows,
    total,
)

_MOST_SUMMED = 400


def rounding(array: Array) -> float:
    """The relative size below which a result of a few operations is noise."""
    return 16 * float(jnp.finfo(array.dtype).eps)


def is_negligible(square: Array, floor: Float[ArrayLike, "..."]) -> Array:
    # The absolute floor keeps derivatives from overflowing.
    return square <= jnp.maximum(floor, float(jnp.finfo(square.dtype).tiny) ** 0.75)


def inverse_root(square: Float[Array, ""], floor: Float[ArrayLike, ""]) -> Float[Array, ""]:
    """`1 / sqrt(square)`, or zero at and below `floor`. NaN stays NaN."""
    negligible = is_negligible(square, floor)
    return jnp.where(negligible, 0, jax.lax.rsqrt(jnp.where(negligible, 1, square)))


def safe_root(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A square root whose derivative at zero is zero, not NaN."""
    return jnp.where(value == 0, 0, jnp.sqrt(jnp.where(value == 0, 1, value)))


@jax.custom_jvp
def flush(value: Array, is_noise: Array) -> Array:
    """Zero where the value is only rounding error. Its derivative is real, and stays."""
    return jnp.where(is_noise, 0, value)


flush.defjvp(lambda primals, tangents: (flush(*primals), tangents[0]))


def jacobian_and_value(
    function: Callable[[Array], Array], x: Float[Array, " d"]
) -> tuple[Float[Array, "p d"], Float[Array, " p"]]:
    """From one evaluation, and in the dtype of `x`."""
    return jax.jacfwd(lambda x: (function(x).astype(x.dtype),) * 2, has_aux=True)(x)


def outer(left: Float[Matrix, " d"], right: Float[Matrix, " n"]) -> Float[Matrix, "d n"]:
    return left[:, None] * right[None, :]


def product(left: Float[Matrix, "d k"], right: Float[Matrix, "k n"]) -> Float[Matrix, "d n"]:
    """`left @ right`. XLA calls a library for that, and no loop that does so becomes one kernel."""
    if not isinstance(left, jax.Array) or is_large(left) or math.prod(right.shape) > _MOST_SUMMED:
        return left @ right
    return jnp.sum(left[:, :, None] * right[None], axis=1)


def project_out(
    rows: Float[Matrix, "d n"], index: Position, floor: Float[ArrayLike, ""]
) -> tuple[Float[Matrix, "d n"], Float[Matrix, " d"], Float[Matrix, " n"]]:
    """One Gram-Schmidt step on row `index`, skipped if its squared norm is at most `floor`.

    Returns what is left of the rows, their components along that row, and its unit vector.
    """
    row = row_of(rows, index)
    direction = row * inverse_root(total(row * row), floor)
    components = (rows * direction[None, :]).sum(1)
    return rows - outer(components, direction), components, direction


def lq(
    wide: Float[Array, "d n"], scale: Float[Array, " d"] | None = None
) -> tuple[Float[Array, "d d"], Float[Array, "d n"]]:
    """`wide == L @ Q`, with `L` lower-triangular and the rows of `Q` orthonormal or zero.

    A row counts as zero when it is rounding error next to its own norm, or next to `scale`.
    """
    floors = _floors(wide, scale)
    if not is_large(wide):
        return _gram_schmidt(wide, floors)
    return by_cholesky(
        gram(wide),
        floors,
        lambda lower: (lower, divided(lower, wide)),
        lambda: _gram_schmidt(wide, floors),
    )


def reorthogonalised(directions: Float[Array, "d n"]) -> Float[Array, "d n"]:
    """The `Q` of `lq` after a second pass. One leaves rows that were nearly parallel askew."""
    return directions - product(jnp.tril(product(directions, directions.T), -1), directions)


def triangularise(
    wide: Float[Matrix, "d n"], scale: Float[Array, " d"] | None = None
) -> Float[Matrix, "d d"]:
    """The lower-triangular `L` with `L @ L.T == wide @ wide.T`."""
    if not is_large(wide):
        return _gram_schmidt(wide, _floors(wide, scale))[0]
    spread = dense(wide)
    return like(wide, with_noise(spread, spread[:, :0], scale))


def with_noise(
    spread: Float[Array, "d n"], noise: Float[Array, "d ..."], scale: Float[Array, " d"] | None
) -> Float[Array, "d d"]:
    """`triangularise` of `spread` beside `noise`, which is a factor or an sd for each row."""

    def by_rows() -> Array:
        wide = jnp.concatenate([spread, as_factor(noise, len(spread), "Noise")], axis=1)
        return _gram_schmidt(wide, _floors(wide, scale))[0]

    if not is_large(spread):
        return by_rows()
    covariance = gram(spread) + (jnp.diag(noise**2) if noise.ndim == 1 else gram(noise))
    return by_cholesky(
        covariance,
        rounding(covariance) ** 2 * (0 if scale is None else scale**2),
        lambda lower: lower,
        by_rows,
    )


def _floors(wide: Float[Matrix, "d n"], scale: Float[Array, " d"] | None) -> Float[Matrix, " d"]:
    squares = (wide * wide).sum(1) + (0 if scale is None else scale**2)
    return squares * rounding(jax.tree.leaves(wide)[0]) ** 2


def _gram_schmidt(
    wide: Float[Matrix, "d n"], floors: Float[Matrix, " d"]
) -> tuple[Float[Matrix, "d d"], Float[Matrix, "d n"]]:
    def eliminate(rows: Matrix, index: Position) -> tuple[Matrix, tuple[Matrix, Matrix]]:
        rows, column, direction = project_out(rows, index, entry(floors, index))
        return compute_once(rows), (column, direction)

    _, (columns, directions) = scan_rows(eliminate, wide, wide.shape[0])
    return columns.T, directions


def null_space(rows: Float[Array, "s d"]) -> Float[Array, "d-s d"]:
    """Orthonormal rows at right angles to `rows`, by Householder reflections, at any rank."""
    count, size = rows.shape
    floors, columns = rounding(rows) ** 2 * jnp.sum(rows**2, axis=1), jnp.arange(size)

    def reflect(both: Array, index: Array) -> tuple[Array, None]:
        row = jnp.where(columns >= index, both[index], 0)
        row *= inverse_root(jnp.sum(row**2), floors[index])
        normal = row + jnp.where(columns == index, jnp.where(row < 0, -1, 1), 0).astype(row.dtype)
        normal *= 2**0.5 * inverse_root(jnp.sum(normal**2), 0)
        return both - outer(jnp.sum(both * normal[None, :], axis=1), normal), None

    both = jnp.concatenate([rows, jnp.eye(size, dtype=rows.dtype)])
    return jax.lax.scan(reflect, both, jnp.arange(count))[0][count:, count:].T


def solve_factor(factor: Float[Array, "d d"], right: Float[Array, "d n"]) -> Float[Array, "d n"]:
    """The shortest solution of `factor @ x == right`, ignoring rows that repeat earlier ones."""
    lower, directions = lq(factor, jnp.linalg.norm(factor, axis=1))
    return product(reorthogonalised(directions).T, solve_lower(lower, right))


def solve_lower(lower: Float[Array, "d d"], right: Float[Array, "d n"]) -> Float[Array, "d n"]:
    """Forward substitution. A zero on the diagonal gives a row of zeros."""

    def substitute(rest: Array, index: Position) -> tuple[Array, tuple[Array]]:
        solved = rest[index] * inverse_root(lower[index, index] ** 2, 0)
        return rest - outer(lower[:, index], solved), (solved,)

    if not is_large(lower):
        return scan_rows(substitute, right, len(lower))[1][0]
    void = is_negligible(jnp.diag(lower) ** 2, 0)[:, None]
    whole = jnp.where(void, jnp.eye(len(lower), dtype=lower.dtype), lower)
    return divided(whole, jnp.where(void, 0, right))


def _cholesky_solve(
    covariance: Float[Matrix, "d d"], right: Float[Matrix, "d n"]
) -> tuple[Float[Matrix, "d d"], Float[Matrix, "d n"]]:
    """The Cholesky factor `L` of a semi-definite matrix, and `L^-1 @ right`."""

    def eliminate(
        carry: tuple[Matrix, Matrix], index: Position
    ) -> tuple[tuple[Matrix, Matrix], tuple[Matrix, Matrix]]:
        remainder, rows = carry
        variance = entry(covariance, (index, index))
        scale = inverse_root(entry(remainder, (index, index)), rounding(variance) * variance)
        column, solved = compute_once(
            (row_of(remainder, index) * scale, row_of(rows, index) * scale)
        )
        return (remainder - outer(column, column), rows - outer(column, solved)), (column, solved)

    def by_rows() -> tuple[Matrix, Matrix]:
        _, (columns, solution) = scan_rows(eliminate, (covariance, right), covariance.shape[0])
        return columns.T, solution

    if not is_large(covariance):
        return by_rows()

    def at_once(lower: Array) -> tuple[Matrix, Matrix]:
        return like(covariance, lower), like(right, divided(lower, dense(right)))

    return by_cholesky(dense(covariance), 0, at_once, by_rows)


def cholesky(covariance: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The lower-triangular factor of a positive semi-definite matrix."""
    symmetric = (covariance + covariance.T) / 2
    return _cholesky_solve(symmetric, symmetric[:, :0])[0]


def add_covariance(
    factor: Float[Matrix, "d d"],
    extra: Float[Matrix, "d d"],
    coupling: Float[Matrix, "d 2*d"] | None = None,
) -> tuple[Float[Matrix, "d d"], Float[Matrix, "d 2*d"] | None]:
    """The factor of `factor @ factor.T + extra` that lies nearest to `factor`.

    This is the flow of `dM/dt = extra @ M^-T / 2` over unit time, without the inverse that makes
    it stiff. It is `L @ Q`, with `L` the Cholesky factor of the sum and `Q` the orthogonal part of
    `L^-1 @ factor`. Any orthogonal `Q` gives the exact covariance, so one Newton-Schulz step and
    Gram-Schmidt are enough, and the identity serves where `factor` is too small to have a shape.

    `coupling`, which writes the whitened state in an earlier one and noise, is carried along.
    """
    size = factor.shape[0]
    parts = [factor] if coupling is None else [factor, _cholesky_solve(extra, extra[:, :1])[0]]
    lower, solved = _cholesky_solve(product(factor, factor.T) + extra, join(parts, 1))
    whitened = solved[:, :size]
    guess = compute_once(whitened * 3 - product(product(whitened, whitened.T), whitened))
    dtype = jax.tree.leaves(factor)[0].dtype
    # Below this, Gram-Schmidt would lose orthogonality, and the covariance its accuracy.
    floor = float(jnp.finfo(dtype).eps) ** 0.5

    def orthonormalise(
        carry: tuple[Matrix, Array], index: Position
    ) -> tuple[tuple[Matrix, Array], tuple[Matrix]]:
        rows, shapeless = carry
        rows, components, direction = project_out(rows, index, floor)
        shapeless |= (components[index] == 0) & (lower[index, index] > 0)
        return (compute_once(rows), shapeless), (compute_once(direction),)

    if not isinstance(guess, Unrolled) and is_large(guess):
        pivots, rotation = lq(guess, jnp.full(size, floor**0.5 / rounding(guess), dtype))
        shapeless = jnp.any((jnp.diag(pivots) == 0) & (jnp.diag(dense(lower)) > 0))
    else:
        (_, shapeless), (rotation,) = scan_rows(orthonormalise, (guess, jnp.array(False)), size)
    identity = like(factor, jnp.eye(size, dtype=dtype))
    rotation = jax.tree.map(lambda i, q: jnp.where(shapeless, i, q), identity, rotation)
    if coupling is not None:
        carried = compute_once(product(whitened, coupling))
        noise = triangularise(join([carried[:, size:], solved[:, size:]], 1))
        coupling = product(rotation.T, join([carried[:, :size], noise], 1))
    return compute_once(product(lower, rotation)), coupling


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


def as_noise(noise: ArrayLike, like: Float[Array, " size"], name: str) -> Float[Array, "size ..."]:
    """An sd for each component of `like` if the noise is independent, and otherwise a factor."""
    noise = jnp.asarray(noise).astype(like.dtype)
    if noise.shape in ((), like.shape):
        return jnp.broadcast_to(noise, like.shape)
    return as_factor(noise, len(like), name)
