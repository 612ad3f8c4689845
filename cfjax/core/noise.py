"""Observations whose noise is not Gaussian, in a form that the Gaussian filters can use."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from cfjax.core.gaussian import as_float
from cfjax.core.model import AbstractObservation

Readings = Float[Array, " p"]


class AbstractNoiseLaw(eqx.Module):
    """How each reading scatters about its noise-free value, independently of the others.

    A Gaussian filter takes the mean and variance of its update from the first two derivatives of
    `log_density`. They are exact for one linear reading of a Gaussian state.

    Masreliez, C. J. (1975). Approximate non-Gaussian filtering with linear state and observation
    relations. IEEE Transactions on Automatic Control 20, 107-110.
    """

    @abc.abstractmethod
    def log_density(
        self, value: Readings, mean: Readings, variance: Readings, sd: Readings, /
    ) -> Readings:
        """The log density of each reading, when its noise-free value is itself normal.

        Args:
            value: The readings, of shape `(p,)`.
            mean: The mean of each noise-free value.
            variance: Its variance, which may be zero.
            sd: What the observation's `noise` gave for each reading.
        """

    def moments(
        self, mean: Readings, variance: Readings, sd: Readings
    ) -> tuple[Readings, Readings]:
        """What to report of a reading before it is seen, from the same `mean`, `variance` and `sd`.

        The default is the mean and the variance that Gaussian noise would give.
        """
        return mean, variance + sd**2

    def miss(self, value: Readings, expected: Readings) -> Readings:
        """What to report as the innovation of `value`, given the `expected` one."""
        return value - expected

    @abc.abstractmethod
    def sample(self, mean: Readings, sd: Readings, key: PRNGKeyArray, /) -> Readings:
        """Draw readings.

        Args:
            mean: The noise-free values, of shape `(p,)`.
            sd: What the observation's `noise` gave for each.
            key: A JAX random key.
        """


def normal_log_density(miss: Array, variance: Array) -> Array:
    return -(miss**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2


class StudentT(AbstractNoiseLaw):
    """Student's t, with the observation's `noise` as its scale.

    Args:
        degrees: The degrees of freedom: one number, or one for each reading. Fewer give heavier
            tails, and 4 is a common choice.
    """

    degrees: Float[Array, "*p"] = eqx.field(converter=as_float)

    def log_density(
        self, value: Readings, mean: Readings, variance: Readings, sd: Readings
    ) -> Readings:
        # It is a normal whose precision has a gamma distribution, summed here over that precision.
        nodes = np.linspace(-5, 2.2, 96)[:, None]
        shape = jnp.broadcast_to(self.degrees.astype(mean.dtype) / 2, mean.shape)[None]
        log_precision = jnp.maximum(np.sinh(nodes).astype(mean.dtype) * jax.lax.rsqrt(shape), -40)
        weights = shape * (log_precision - jnp.expm1(log_precision))
        weights += np.log(np.cosh(nodes)).astype(mean.dtype)
        total = variance[None] + sd[None] ** 2 * jnp.exp(-log_precision)
        densities = normal_log_density((value - mean)[None], total)
        return logsumexp(weights + densities, 0) - logsumexp(weights, 0)

    def sample(self, mean: Readings, sd: Readings, key: PRNGKeyArray) -> Readings:
        return mean + sd * jax.random.t(key, self.degrees, mean.shape, mean.dtype)


class Outliers(AbstractNoiseLaw):
    """Gaussian noise, but a share of the readings have nothing to do with the state.

    Args:
        share: The chance of such a reading, from 0 to 1: one number, or one for each reading.
        width: The width of the range over which they fall evenly, such as 24 for a time of day.
        usual: The law of the other readings, if that is not Gaussian.
    """

    share: Float[Array, "*p"] = eqx.field(converter=as_float)
    width: Float[Array, "*p"] = eqx.field(converter=as_float)
    usual: AbstractNoiseLaw | None = None

    def log_density(
        self, value: Readings, mean: Readings, variance: Readings, sd: Readings
    ) -> Readings:
        share, width = self.share.astype(mean.dtype), self.width.astype(mean.dtype)
        usual = (
            normal_log_density(value - mean, variance + sd**2)
            if self.usual is None
            else self.usual.log_density(value, mean, variance, sd)
        )
        # Written so that a share of exactly 0 or 1 has no infinite logarithm to differentiate.
        some, every = share > 0, share >= 1
        stray = jnp.log(jnp.where(some, share, 1) / width)
        both = jnp.logaddexp(usual + jnp.log1p(-jnp.where(every, 0, share)), stray)
        return jnp.where(some, jnp.where(every, stray, both), usual)

    def moments(
        self, mean: Readings, variance: Readings, sd: Readings
    ) -> tuple[Readings, Readings]:
        return (self.usual or super()).moments(mean, variance, sd)

    def miss(self, value: Readings, expected: Readings) -> Readings:
        return (self.usual or super()).miss(value, expected)

    def sample(self, mean: Readings, sd: Readings, key: PRNGKeyArray) -> Readings:
        usual, choice = jax.random.split(key)
        picked, place = jax.random.uniform(choice, (2, *mean.shape), mean.dtype)
        noise = (
            sd * jax.random.normal(usual, mean.shape, mean.dtype)
            if self.usual is None
            else self.usual.sample(mean, sd, usual) - mean
        )
        stray = self.width.astype(mean.dtype) * (place - 0.5)
        return mean + jnp.where(picked < self.share.astype(mean.dtype), stray, noise)


class AbstractNonGaussianObservation(AbstractObservation):
    """An observation with a `mean`, a `noise` for each reading, and a law of that noise.

    Subclass it when the law changes with time or the inputs. Otherwise use `NonGaussian`.
    """

    @abc.abstractmethod
    def noise_law(self, t: Scalar, u: PyTree, /) -> AbstractNoiseLaw:
        """The law of the readings at time `t`, where the inputs are `u`."""

    def log_density(self, t: Scalar, x: Float[Array, " d"], u: PyTree, y: Readings) -> Scalar:
        seen, mean = ~jnp.isnan(y), jnp.atleast_1d(self.mean(t, x, u)).astype(y.dtype)
        value = nearest_value(self, jnp.where(seen, y, mean), mean)
        sd = jnp.where(seen, separate_sds(self.noise(t, x, u), mean), 1)
        densities = self.noise_law(t, u).log_density(value, mean, jnp.zeros_like(mean), sd)
        return jnp.sum(jnp.where(seen, densities, 0))

    def sample(self, t: Scalar, x: Float[Array, " d"], u: PyTree, key: PRNGKeyArray) -> Readings:
        mean = jnp.atleast_1d(self.mean(t, x, u)).astype(x.dtype)
        return self.noise_law(t, u).sample(mean, separate_sds(self.noise(t, x, u), mean), key)


class NonGaussian(AbstractNonGaussianObservation):
    """Any observation, with another law in place of its Gaussian noise.

    Args:
        observation: It gives the mean, and one sd or an sd for each reading.
        law: Such as `StudentT(4)`, `Outliers(0.05, 100)`, `Censored(0.1)` or `Poisson()`.
    """

    observation: AbstractObservation
    law: AbstractNoiseLaw

    def mean(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Readings:
        return self.observation.mean(t, x, u)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: PyTree) -> Float[Array, "..."]:
        return self.observation.noise(t, x, u)

    def residual(self, y: Readings, y_hat: Readings) -> Readings:
        return self.observation.residual(y, y_hat)

    def noise_law(self, t: Scalar, u: PyTree) -> AbstractNoiseLaw:
        return self.law


def law_of(observation: AbstractObservation, t: Scalar, u: PyTree) -> AbstractNoiseLaw | None:
    if isinstance(observation, AbstractNonGaussianObservation):
        return observation.noise_law(t, u)
    return None


def nearest_value(observation: AbstractObservation, value: Readings, mean: Readings) -> Readings:
    """The value itself to the last digit, or for an angle its turn that is nearest to `mean`."""
    turns = observation.residual(value, mean).astype(value.dtype) - (value - mean)
    return value + jax.lax.stop_gradient(turns)


def separate_sds(noise: Float[Array, "..."], mean: Readings) -> Readings:
    noise = jnp.asarray(noise, mean.dtype)
    if noise.ndim == 2 and noise.size > 1:
        raise TypeError(
            "A noise law treats each reading by itself, so `noise` must be one sd or an sd for "
            f"each reading, and not a matrix of shape {noise.shape}."
        )
    return jnp.broadcast_to(jnp.abs(noise.ravel()), mean.shape)
