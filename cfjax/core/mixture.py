"""Mixtures of Gaussians."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, ArrayLike, Float

from cfjax.core.gaussian import Gaussian, Index, Numbers, as_float
from cfjax.numerics.linalg import safe_root


class Mixture(eqx.Module):
    """A weighted sum of `k` Gaussians. Results over time have leading axes, as a Gaussian's do.

    Args:
        weights: Of shape `(..., k)`, and adding to one along that axis.
        parts: A Gaussian whose mean has the shape `(..., k, d)`. A part with no weight may be NaN.

    Raises:
        ValueError: If there is not one weight for each part.
    """

    weights: Float[Array, "*batch k"]
    parts: Gaussian

    def __init__(self, weights: Numbers, parts: Gaussian) -> None:
        weights, shape = as_float(weights), parts.mean.shape[:-1]
        if not shape or weights.shape[-1:] != shape[-1:]:
            raise ValueError(
                f"The weights have shape {weights.shape}, and the parts' means "
                f"{parts.mean.shape}. Give `(..., k)` and `(..., k, d)`."
            )
        self.weights = jnp.broadcast_to(weights, shape).astype(parts.mean.dtype)
        unused = self.weights[..., None] == 0
        mean = jnp.where(unused & ~jnp.isfinite(parts.mean), 0, parts.mean)
        factor = jnp.where(unused[..., None] & ~jnp.isfinite(parts.factor), 0, parts.factor)
        self.parts = Gaussian(mean, factor)

    def _averaged(self, values: Float[Array, "*batch k d"]) -> Float[Array, "*batch d"]:
        return jnp.sum(self.weights[..., None] * values, axis=-2)

    @property
    def mean(self) -> Float[Array, "*batch d"]:
        return self._averaged(self.parts.mean)

    @property
    def covariance(self) -> Float[Array, "*batch d d"]:
        apart = self.parts.mean - self.mean[..., None, :]
        each = self.parts.covariance + apart[..., None] * apart[..., None, :]
        return jnp.sum(self.weights[..., None, None] * each, axis=-3)

    @property
    def sd(self) -> Float[Array, "*batch d"]:
        apart = self.parts.mean - self.mean[..., None, :]
        return safe_root(self._averaged(jnp.sum(self.parts.factor**2, axis=-1) + apart**2))

    def cdf(self, x: ArrayLike) -> Float[Array, "*batch d"]:
        """The chance that each component is at most `x`, a number or an array like the mean."""
        x = jnp.broadcast_to(jnp.asarray(x, self.weights.dtype), self.mean.shape)
        apart, sds = x[..., None, :] - self.parts.mean, self.parts.sd
        below = jnp.where(sds > 0, ndtr(apart / jnp.where(sds > 0, sds, 1)), apart >= 0)
        return self._averaged(below)

    def quantile(self, share: ArrayLike) -> Float[Array, "*batch d"]:
        """The value of each component below which lies `share` of the mixture, between 0 and 1."""
        share = jnp.asarray(share, self.weights.dtype)
        fixed, wanted = jax.lax.stop_gradient((self, share))
        own, used = fixed.parts.mean + fixed.parts.sd * ndtri(wanted), fixed.weights[..., None] > 0

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            above = fixed.cdf(middle) >= wanted
            return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

        ends = jnp.where(used, own, jnp.inf).min(-2), jnp.where(used, own, -jnp.inf).max(-2)
        root = jax.lax.fori_loop(0, jnp.finfo(share.dtype).nmant, halve, ends)[1]
        # A term of no size, which gives the root the derivative that its equation implies.
        density, miss = jax.jvp(fixed.cdf, (root,), (jnp.ones_like(root),))[1], self.cdf(root)
        miss = (miss - share) / jnp.where(density > 0, density, jnp.inf)
        return root - (miss - jax.lax.stop_gradient(miss)) + 0 * fixed.mean

    def interval(self, level: float = 0.95) -> tuple[Float[Array, "*batch d"], ...]:
        """The lower and upper ends of each component's central interval of probability `level`."""
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def __getitem__(self, index: Index) -> Self:
        """Pick along the leading axes, as in `weighed.smoothed[-1]`."""
        return jax.tree.map(lambda leaf: leaf[index], self)
