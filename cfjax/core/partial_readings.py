"""Laws of readings that say less than a number would: bounds, and counts."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr, logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.core.gaussian import as_float
from cfjax.core.noise import AbstractNoiseLaw, Readings, normal_log_density
from cfjax.numerics.linalg import safe_root

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_NEWTON_STEPS = 20


class Censored(AbstractNoiseLaw):
    """Gaussian noise, on a scale with ends. A reading at or past one says only that it is past it.

    Args:
        lower: The limit of detection: one number, or one for each reading.
        upper: The same for the top of the scale.
    """

    lower: Float[Array, "*p"] = eqx.field(default=-np.inf, converter=as_float)
    upper: Float[Array, "*p"] = eqx.field(default=np.inf, converter=as_float)

    def _clipped(self, value: Readings) -> Readings:
        return jnp.clip(value, self.lower.astype(value.dtype), self.upper.astype(value.dtype))

    def log_density(
        self, value: Readings, mean: Readings, variance: Readings, sd: Readings
    ) -> Readings:
        lower, upper, total = (
            self.lower.astype(mean.dtype),
            self.upper.astype(mean.dtype),
            variance + sd**2,
        )
        low, high = value <= lower, value >= upper
        miss = jnp.where(low, lower, jnp.where(high, upper, value)) - mean
        beyond = log_ndtr(jnp.where(low, miss, -miss) * jax.lax.rsqrt(total))
        return jnp.where(low | high, beyond, normal_log_density(miss, total))

    def miss(self, value: Readings, expected: Readings) -> Readings:
        value = self._clipped(value)
        return jnp.where(value == self._clipped(expected), 0, value - expected)

    def sample(self, mean: Readings, sd: Readings, key: PRNGKeyArray) -> Readings:
        return self._clipped(mean + sd * jax.random.normal(key, mean.shape, mean.dtype))


class Within(AbstractNoiseLaw):
    """Gaussian noise, but a reading says only that the noisy value lies within `reach` of it.

    Args:
        reach: Half the width of that range: one number, or one for each reading. With 0, a reading
            is exact.
    """

    reach: Float[Array, "*p"] = eqx.field(converter=as_float)

    def log_density(
        self, value: Readings, mean: Readings, variance: Readings, sd: Readings
    ) -> Readings:
        total, is_range = variance + sd**2, self.reach > 0
        reach, away = jnp.where(is_range, self.reach, 1).astype(mean.dtype), jnp.abs(value - mean)
        near, far = log_ndtr(jnp.stack([reach - away, -reach - away]) * jax.lax.rsqrt(total)[None])
        inside = near + jnp.log(-jnp.expm1(far - near) / (2 * reach))
        return jnp.where(is_range, inside, normal_log_density(value - mean, total))

    def miss(self, value: Readings, expected: Readings) -> Readings:
        reach = self.reach.astype(value.dtype)
        return value - expected - jnp.clip(value - expected, -reach, reach)

    def sample(self, mean: Readings, sd: Readings, key: PRNGKeyArray) -> Readings:
        noise, place = jax.random.split(key)
        shift = jax.random.uniform(place, mean.shape, mean.dtype, -1, 1)
        noisy = mean + sd * jax.random.normal(noise, mean.shape, mean.dtype)
        return noisy + self.reach.astype(mean.dtype) * shift


class Poisson(AbstractNoiseLaw):
    """Counts, whose rate has the observation's `mean` as its logarithm.

    The observation's `noise` scatters that logarithm afresh at each reading, which spreads the
    counts more widely. Give 0 for plain Poisson counts.
    """

    def log_density(
        self, value: Readings, mean: Readings, variance: Readings, sd: Readings
    ) -> Readings:
        # Gauss-Hermite nodes about the mode, in a form that stays smooth at a variance of zero.
        variance += sd**2
        mode = _likeliest_log_rate(*jax.lax.stop_gradient((value, mean, variance)))
        rate, root = jnp.exp(mode), safe_root(variance)
        share, nodes = 1 / (1 + variance * rate), _NODES[:, None].astype(mean.dtype)
        centre = root * share * (value - rate + rate * (mode - mean))
        scores = centre[None] + jnp.sqrt(share)[None] * nodes
        away = (mean - mode)[None] + root[None] * scores
        terms = value[None] * away - rate[None] * jnp.expm1(away) + (nodes**2 - scores**2) / 2
        weights = np.log(_WEIGHTS / _WEIGHTS.sum())[:, None].astype(mean.dtype)
        total = logsumexp(terms + weights, 0) + jnp.log(share) / 2
        return jnp.where(value >= 0, total + value * mode - rate - gammaln(value + 1), -jnp.inf)

    def moments(
        self, mean: Readings, variance: Readings, sd: Readings
    ) -> tuple[Readings, Readings]:
        # The bound keeps the forecast from a wide prior finite.
        variance = jnp.minimum(variance + sd**2, 20)
        rate = jnp.exp(mean + variance / 2)
        return rate, rate + rate**2 * jnp.expm1(variance)

    def sample(self, mean: Readings, sd: Readings, key: PRNGKeyArray) -> Readings:
        scatter, count = jax.random.split(key)
        rate = jnp.exp(mean + sd * jax.random.normal(scatter, mean.shape, mean.dtype))
        return jax.random.poisson(count, rate).astype(mean.dtype)


def _likeliest_log_rate(count: Readings, mean: Readings, variance: Readings) -> Readings:
    def newton(_: int, at: Readings) -> Readings:
        rate = jnp.exp(at)
        return at + (mean - at + variance * (count - rate)) / (1 + variance * rate)

    # From above, the steps never overshoot. The mode cannot pass either of these bounds.
    above = jnp.log(count + (jnp.abs(mean) + 1) / jnp.maximum(variance, 1e-12) + 1)
    return jax.lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.minimum(mean + variance * count, above))
