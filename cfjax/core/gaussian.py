"""Gaussians in square-root form."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.core.linalg import as_factor, cholesky, rounding


def as_float(value: Any) -> Array:
    """An array that keeps its float dtype; whole numbers take the default one."""
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


class Gaussian(eqx.Module):
    """A normal distribution with covariance `factor @ factor.T`, which may be singular.

    `factor` is a matrix, one sd for each component, or one sd for all. Results over time are
    Gaussians whose fields have leading axes.
    """

    mean: Float[Array, "*batch d"]
    factor: Float[Array, "*batch d k"]

    def __init__(self, mean: Any, factor: Any) -> None:
        self.mean = jnp.atleast_1d(as_float(mean))
        batched = self.mean.ndim > 1
        factor = as_float(factor)
        self.factor = factor if batched else as_factor(factor, len(self.mean), "`factor`")

    @classmethod
    def from_covariance(cls, mean: Any, covariance: Any) -> Self:
        """From a positive semi-definite matrix. Any other gives NaN, which filters report."""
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
        variance = jnp.sum(self.factor**2, axis=-1)
        # The square root has no derivative at zero.
        return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))

    def sample(self, key: PRNGKeyArray) -> Float[Array, "*batch d"]:
        shape = (*self.mean.shape[:-1], 1, self.factor.shape[-1])
        draws = jax.random.normal(key, shape, self.factor.dtype)
        return self.mean + jnp.sum(self.factor * draws, axis=-1)

    def __getitem__(self, index: Any) -> Self:
        """Pick along the leading axes, as in `solution.filtered[-1]`."""
        return jax.tree.map(lambda leaf: leaf[index], self)
