"""Judging a fixed gain on a harmonic model by its output's spectrum (Ike et al. 2023)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar

from cfjax.core.model import Model
from cfjax.models.linear import LinearObservation, LinearTransition
from cfjax.numerics.linalg import as_factor
from cfjax.numerics.riccati import solve_riccati

_BAND_EDGE = 0.0309  # cycles an hour: the lower edge of the band about the daily rhythm


class Predictor(NamedTuple):
    """`x <- matrix @ x + gain * (y - row @ x)`, from `start`.

    It gives the means of `SteadyStateFilter` and nothing else. Its gradient is then 20 times as
    fast, which matters in a search for the gain.
    """

    matrix: Float[Array, "d d"]
    row: Float[Array, " d"]
    gain: Float[Array, " d"]
    start: Float[Array, " d"]

    @classmethod
    def of(cls, model: Model) -> "Predictor":
        """With the steady Kalman gain, which is NaN if there is none."""
        dynamics, observation = model.dynamics, model.observation
        if not (
            isinstance(dynamics, LinearTransition) and isinstance(observation, LinearObservation)
        ):
            raise TypeError("Give a model from `harmonic_model`.")
        q = as_factor(dynamics.noise_factor, len(dynamics.matrix), "`noise_factor`")
        r = as_factor(observation.noise_factor, 1, "Observation noise")
        gain = solve_riccati(dynamics.matrix, observation.matrix, q @ q.T, r @ r.T).gain
        return cls(dynamics.matrix, observation.matrix[0], gain[:, 0], model.prior.mean)

    def run(
        self, values: Float[Array, " n"], usable: Bool[Array, " n"]
    ) -> tuple[Float[Array, "n d"], Float[Array, " n"]]:
        """The state and the output before each sample."""

        def advance(x: Array, sample: tuple[Scalar, Scalar]) -> tuple[Array, tuple[Array, Scalar]]:
            output = jnp.sum(self.row * x)
            error = sample[1] * (sample[0] - output)
            return jnp.sum(self.matrix * x[None, :], axis=1) + self.gain * error, (x, output)

        samples = jnp.where(usable, values, 0), usable.astype(values.dtype)
        return jax.lax.scan(advance, self.start.astype(values.dtype), samples)[1]

    def cost(self, values: Float[Array, " n"], usable: Bool[Array, " n"], step: float) -> Scalar:
        passed, stopped = _band_weights(len(values), len(self.row) // 2, step)
        wanted, found = _amplitudes(values), _amplitudes(self.run(values, usable)[1])
        passed, stopped = jnp.asarray(passed, found.dtype), jnp.asarray(stopped, found.dtype)
        return jnp.sum(passed * (wanted - found) ** 2 + stopped * found**2)


def spectral_cost(
    model: Model, values: ArrayLike, usable: ArrayLike | None = None, step: float = 1 / 60
) -> Scalar:
    """Measure how far the steady filter is from keeping the daily harmonics and removing all else.

    Args:
        model: From `harmonic_model`, with a period of 24 hours.
        values: The signal, of shape `(n,)`. The filter passes over NaN, and in the spectrum NaN
            counts as the mean.
        usable: False where the filter should pass over a value too. Shape `(n,)`.
        step: The time between samples, in hours.

    Returns:
        The cost, in the signal's unit squared. It is NaN if the model has no steady gain.

    Raises:
        TypeError: If the model's transition or observation is not linear.

    References:
        Ike, C. O., Wen, J. T., Oishi, M. M. K., Brown, L. K. and Julius, A. A. (2023). Efficient
        estimation of the human circadian phase via Kalman filtering. 45th Annual International
        Conference of the IEEE Engineering in Medicine and Biology Society.
    """
    values = jnp.asarray(values, model.prior.mean.dtype)
    known = ~jnp.isnan(values)
    usable = known if usable is None else known & jnp.asarray(usable, bool)
    return Predictor.of(model).cost(jnp.where(known, values, jnp.nanmean(values)), usable, step)


def _amplitudes(values: Float[Array, " n"]) -> Float[Array, " bins"]:
    spectrum = jnp.fft.rfft(values)
    power = spectrum.real**2 + spectrum.imag**2
    sides = np.r_[1, np.full(len(power) - 2, 2), 1] / len(values)
    # The square root has no derivative at zero.
    sizes = jnp.where(power == 0, 0, jnp.sqrt(jnp.where(power == 0, 1, power)))
    return jnp.asarray(sides, sizes.dtype) * sizes


def _band_weights(samples: int, order: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Trapezoid weights over the pass bands, and over the stop bands between them."""
    hours, bins = samples * step, np.arange(samples // 2 + 1)
    half_width = max(round(hours / 24) - round(hours * _BAND_EDGE), 1)
    passed = bins < half_width
    for harmonic in range(1, order + 1):
        passed |= np.abs(bins - round(harmonic * hours / 24)) <= half_width

    def trapezoid(inside: np.ndarray) -> np.ndarray:
        return np.convolve(inside[1:] & inside[:-1], [0.5, 0.5])

    return trapezoid(passed), trapezoid(~passed)
