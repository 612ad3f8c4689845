"""The exact step of a linear stochastic differential equation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.backend.loops import while_loop
from cfjax.numerics.linalg import product

_MOST_DOUBLINGS = 40


class LinearStep(NamedTuple):
    """`x <- matrix @ x + offset`, plus noise of this `covariance`."""

    matrix: Float[Array, "d d"]
    offset: Float[Array, " d"]
    covariance: Float[Array, "d d"]


def exact_step(
    slope: Float[Array, "d d"],
    forcing: Float[Array, " d"],
    diffusion: Float[Array, "d k"],
    span: Scalar,
) -> LinearStep:
    """Of `dx = (slope @ x + forcing) dt + diffusion @ dW`, over `span`.

    A short span is solved by its Taylor series and then doubled. Van Loan's block exponential
    would overflow for a fast decay over a long gap.
    """
    reach = jax.lax.stop_gradient(jnp.sum(jnp.abs(slope)) * span)
    doublings = jnp.ceil(jnp.log2(jnp.maximum(4 * reach, 1)))
    possible = doublings <= _MOST_DOUBLINGS
    h, identity = (
        jnp.where(possible, span / 2**doublings, jnp.nan),
        jnp.eye(len(slope), dtype=span.dtype),
    )
    rate = product(diffusion, diffusion.T)

    # The matrix is carried less the identity, so that slow modes keep their digits.
    def add_term(sums: LinearStep, order: Scalar) -> tuple[LinearStep, None]:
        change, offset, noise = sums
        spread = product(slope, noise)
        rates = slope + product(slope, change), forcing + slope @ offset, rate + spread + spread.T
        return LinearStep(*(rate * (h / order) for rate in rates)), None

    def double(state: tuple[Array, LinearStep]) -> tuple[Array, LinearStep]:
        left, (change, offset, noise) = state
        matrix = identity + change
        sums = (
            change + product(matrix, change),
            offset + matrix @ offset,
            noise + product(product(matrix, noise), matrix.T),
        )
        return left - 1, LinearStep(*sums)

    nothing = LinearStep(*map(jnp.zeros_like, (slope, forcing, slope)))
    sums, _ = jax.lax.scan(add_term, nothing, jnp.arange(14, 0, -1, dtype=span.dtype))
    left = jnp.where(possible, doublings, 0).astype(jnp.int32)
    _, sums = while_loop(lambda state: state[0] > 0, double, (left, sums), checkpoints=8)
    return sums._replace(matrix=identity + sums.matrix)


def settled(step: LinearStep) -> tuple[Float[Array, " d"], Float[Array, "d d"]]:
    """The mean and the covariance after endless such steps; NaN if they never settle."""

    def double(step: LinearStep, _: None) -> tuple[LinearStep, None]:
        matrix, offset, noise = step
        noise += product(product(matrix, noise), matrix.T)
        return LinearStep(product(matrix, matrix), offset + matrix @ offset, noise), None

    # More doublings would let rounding error pass for decay.
    length = int(jnp.finfo(step.matrix.dtype).nmant) - 4
    matrix, mean, covariance = jax.lax.scan(double, step, length=length)[0]
    return jnp.where(jnp.all(jnp.abs(matrix) < 1e-6), mean, jnp.nan), covariance
