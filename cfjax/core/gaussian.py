"""Gaussians in square-root form."""

from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Scalar

from cfjax.numerics.linalg import (
    as_factor,
    cholesky,
    rounding,
    safe_root,
    solve_lower,
    triangularise,
)

_Row = ArrayLike | Sequence[ArrayLike]
Numbers = _Row | Sequence[_Row | Sequence[_Row]]  # an array, a number, or nested lists of them
_AxisIndex = ArrayLike | slice | Sequence[int] | EllipsisType | None
Index = _AxisIndex | tuple[_AxisIndex, ...]

NOT_A_VECTOR = (
    "A state is one vector, not a pytree. Flatten yours with `jax.flatten_util.ravel_pytree`, and "
    "unflatten it inside the model's methods."
)


def as_float(value: Numbers) -> Array:
    """An array that keeps its float dtype; whole numbers take the default one."""
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def is_one_array(value: object) -> bool:
    """Whether JAX can make an array of it. Parts of different sizes are a pytree."""
    if isinstance(value, tuple):
        return len({jnp.shape(leaf) for leaf in jax.tree.leaves(value)}) < 2
    return not isinstance(value, Mapping | eqx.Module)


class Gaussian(eqx.Module):
    """A normal distribution with covariance `factor @ factor.T`, which may be singular.

    Results over time are Gaussians whose fields have leading axes.

    Args:
        mean: A vector of shape `(d,)`.
        factor: One sd, an sd for each component, or a factor of the covariance with a row for each.

    Raises:
        TypeError: If the mean is a pytree.
        ValueError: If the factor does not fit the mean.
    """

    mean: Float[Array, "*batch d"]
    factor: Float[Array, "*batch d k"]

    def __init__(self, mean: Numbers, factor: Numbers) -> None:
        if not is_one_array(mean):
            raise TypeError(NOT_A_VECTOR)
        self.mean = jnp.atleast_1d(as_float(mean))
        batched = self.mean.ndim > 1
        factor = as_float(factor)
        self.factor = factor if batched else as_factor(factor, len(self.mean), "`factor`")

    @classmethod
    def from_covariance(cls, mean: Numbers, covariance: Numbers) -> Self:
        """From a mean and a covariance.

        Args:
            mean: A vector of shape `(d,)`.
            covariance: A positive semi-definite matrix. Any other gives NaN, which filters report.
        """
        covariance = jnp.atleast_2d(as_float(covariance))
        factor = cholesky(covariance)
        slack = rounding(covariance) ** 0.5 * jnp.max(jnp.abs(covariance))
        valid = jnp.all(jnp.abs(factor @ factor.T - covariance) <= slack)
        return cls(mean, jnp.where(valid, factor, jnp.nan))

    @property
    def covariance(self) -> Float[Array, "*batch d d"]:
        return jnp.matmul(self.factor, self.factor.mT, precision="highest")

    @property
    def sd(self) -> Float[Array, "*batch d"]:
        return safe_root(jnp.sum(self.factor**2, axis=-1))

    def interval(self, level: ArrayLike = 0.95) -> tuple[Float[Array, "*batch d"], ...]:
        """The lower and upper ends of each component's central interval of probability `level`."""
        reach = ndtri((1 + jnp.asarray(level, self.mean.dtype)) / 2) * self.sd
        return self.mean - reach, self.mean + reach

    def sample(self, key: PRNGKeyArray) -> Float[Array, "*batch d"]:
        """One draw of the mean's shape, from the JAX random `key`."""
        shape = (*self.mean.shape[:-1], 1, self.factor.shape[-1])
        draws = jax.random.normal(key, shape, self.factor.dtype)
        return self.mean + jnp.sum(self.factor * draws, axis=-1)

    def __getitem__(self, index: Index) -> Self:
        """Pick along the leading axes, as in `solution.filtered[-1]`."""
        return jax.tree.map(lambda leaf: leaf[index], self)


def perturb(mean: Float[Array, " d"], noise: Numbers, key: PRNGKeyArray) -> Float[Array, " d"]:
    """A draw about `mean`, with `noise` in any of the forms of a factor."""
    noise = jnp.asarray(noise).astype(mean.dtype)
    if noise.shape in ((), mean.shape):
        return mean + noise * jax.random.normal(key, mean.shape, mean.dtype)
    return Gaussian(mean, as_factor(noise, len(mean), "The model's noise")).sample(key)


def gaussian_log_density(
    residual: Float[Array, " p"], noise: Float[Array, "..."], seen: Bool[Array, " p"]
) -> Scalar:
    """Of the components that were seen, whose noise must not be singular."""
    if noise.shape in ((), residual.shape):
        sds = jnp.where(seen, jnp.abs(noise), 1)
        scores = residual / sds
    else:
        factor = jnp.where(seen[:, None], as_factor(noise, len(seen), "Observation noise"), 0)
        lower = triangularise(factor)
        sds = jnp.where(seen, jnp.diag(lower), 1)
        # Inverted first, since the noise is usually the same for every particle.
        scores = jnp.sum(
            solve_lower(lower, jnp.eye(len(seen), dtype=sds.dtype)) * residual[None], 1
        )
    return -jnp.sum(jnp.where(seen, jnp.log(sds) + (scores**2 + jnp.log(2 * jnp.pi)) / 2, 0))
