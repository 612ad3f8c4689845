"""Maps from unconstrained numbers to the values that a parameter may take."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cfjax.numerics.linalg import triangularise


class AbstractConstraint(eqx.Module):
    @abc.abstractmethod
    def free(self, value: Array) -> Array:
        """The unconstrained numbers of a value. Not finite if the value is not allowed."""

    @abc.abstractmethod
    def constrain(self, free: Array) -> Array: ...

    @abc.abstractmethod
    def log_jacobian(self, free: Array) -> Scalar:
        """The log of how much `constrain` stretches volumes."""


class Real(AbstractConstraint):
    """Any value.

    Args:
        scale: A change that matters, so that all parameters move alike.
    """

    scale: float = 1.0

    def free(self, value: Array) -> Array:
        return value / self.scale

    def constrain(self, free: Array) -> Array:
        return free * self.scale

    def log_jacobian(self, free: Array) -> Scalar:
        return jnp.sum(jnp.full_like(free, np.log(self.scale)))


class Positive(AbstractConstraint):
    """Above zero, learned as a logarithm."""

    def free(self, value: Array) -> Array:
        return jnp.log(value)

    def constrain(self, free: Array) -> Array:
        return jnp.exp(free)

    def log_jacobian(self, free: Array) -> Scalar:
        return jnp.sum(free)


class Interval(AbstractConstraint):
    """A value strictly between two bounds.

    Args:
        low: The lower bound.
        high: The upper bound.
    """

    low: float
    high: float

    def free(self, value: Array) -> Array:
        return jnp.log(value - self.low) - jnp.log(self.high - value)

    def constrain(self, free: Array) -> Array:
        return self.low + (self.high - self.low) * jax.nn.sigmoid(free)

    def log_jacobian(self, free: Array) -> Scalar:
        slopes = jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)
        return jnp.sum(slopes + float(np.log(self.high - self.low)))


class CovarianceFactor(AbstractConstraint):
    """A lower-triangular factor of a positive definite matrix, as a dense noise factor is.

    Each row is learned as the logarithm of its diagonal entry, and its other entries over that.
    """

    def free(self, value: Float[Array, "d k"]) -> Array:
        if value.ndim != 2:
            raise ValueError(
                f"CovarianceFactor needs a matrix, not shape {value.shape}. Use Positive for sds."
            )
        factor = jax.jit(triangularise)(value)  # outside jit, its loop would compile at each call
        diagonal = jnp.diag(factor)
        below = (factor / diagonal[:, None])[np.tril_indices(len(factor), -1)]
        return jnp.concatenate([jnp.log(diagonal), below])

    def constrain(self, free: Array) -> Float[Array, "d d"]:
        size = _side(free)
        unit = jnp.eye(size, dtype=free.dtype).at[np.tril_indices(size, -1)].set(free[size:])
        return jnp.exp(free[:size, None]) * unit

    def log_jacobian(self, free: Array) -> Scalar:
        size = _side(free)
        return free[:size] @ jnp.arange(1, size + 1, dtype=free.dtype)


class PositiveDefinite(AbstractConstraint):
    """A symmetric positive definite matrix."""

    def free(self, value: Float[Array, "d d"]) -> Array:
        return CovarianceFactor().free(jnp.linalg.cholesky(value))

    def constrain(self, free: Array) -> Float[Array, "d d"]:
        factor = CovarianceFactor().constrain(free)
        return factor @ factor.T

    def log_jacobian(self, free: Array) -> Scalar:
        size = _side(free)
        squaring = size * float(np.log(2)) + free[:size] @ jnp.arange(size, 0, -1, dtype=free.dtype)
        return CovarianceFactor().log_jacobian(free) + squaring


def _side(triangle: Array) -> int:
    return int((2 * len(triangle)) ** 0.5)


class Autoregressive(AbstractConstraint):
    """The coefficients of a stationary autoregression, that of the first lag first.

    They are learned through their partial autocorrelations (Barndorff-Nielsen and Schou 1973).
    """

    def free(self, value: Array) -> Array:
        rest, partials = value.ravel(), []
        while len(rest):
            partials.append(rest[-1])
            rest = (rest[:-1] + rest[-1] * rest[:-1][::-1]) / (1 - rest[-1] ** 2)
        return jnp.arctanh(jnp.stack(partials[::-1])).reshape(value.shape)

    def constrain(self, free: Array) -> Array:
        value = free.ravel()[:0]
        for partial in jnp.tanh(free.ravel()):
            value = jnp.append(value - partial * value[::-1], partial)
        return value.reshape(free.shape)

    def log_jacobian(self, free: Array) -> Scalar:
        lags, free = np.arange(1, free.size + 1), free.ravel()
        below, above = (np.log(2) + jax.nn.log_sigmoid(sign * 2 * free) for sign in (-1, 1))
        return below @ (lags // 2 + 1.0) + above @ ((lags + 1) // 2 * 1.0)


class Probabilities(AbstractConstraint):
    """Positive numbers that add up to one along the last axis, as each row of switches does."""

    def free(self, value: Array) -> Array:
        sound = jnp.abs(jnp.sum(value, axis=-1, keepdims=True) - 1) < 1e-4
        return jnp.where(sound, jnp.log(value[..., 1:] / value[..., :1]), jnp.nan)

    def constrain(self, free: Array) -> Array:
        return jax.nn.softmax(jnp.concatenate([jnp.zeros_like(free[..., :1]), free], axis=-1))

    def log_jacobian(self, free: Array) -> Scalar:
        return jnp.sum(jnp.log(self.constrain(free)))
