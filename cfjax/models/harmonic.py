"""A rhythm as a level and a few harmonics (Ike et al. 2023). Time is in hours."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.linalg import block_diag, expm

from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.models.linear import LinearObservation, LinearTransition


def harmonic_matrices(order: int, period: float = 24.0) -> tuple[np.ndarray, np.ndarray]:
    """The generator of the state in continuous time, and the row that reads the signal from it."""
    rates = 2 * np.pi / period * np.arange(1, order + 1)
    generator = block_diag(*([[0, 1], [-(rate**2), 0]] for rate in rates), 0)
    return np.asarray(generator), np.append(np.outer(2 / rates, [0, 1]), 1)


def harmonic_model(
    order: int = 1,
    step: float = 1 / 60,
    *,
    noise_factor: ArrayLike = 1e-3,
    observation_sd: ArrayLike = 1.0,
    level: ArrayLike = 0.0,
    period: float = 24.0,
) -> Model:
    """Make a discrete-time model of a rhythm, as a level and a few harmonics.

    The state has `d = 2 * order + 1` numbers: a position and a velocity for each harmonic, and then
    the level. Both noises are for one sample, and only their ratio sets the steady gain.

    Args:
        order: The number of harmonics.
        step: The time between samples, in hours. The data's times count these steps.
        noise_factor: The noise, as one sd, as an sd for each component, or as a factor `L` of the
            covariance `L @ L.T`, of shape `(d, k)`.
        observation_sd: The sd of one sample, in the signal's unit.
        level: The value at which the rhythm starts, flat, in the signal's unit.
        period: The period of the first harmonic, in hours.

    Returns:
        A linear model that observes one component.

    Raises:
        ValueError: If there is no harmonic, or the fastest has two samples a cycle or fewer.

    References:
        Ike, C. O., Wen, J. T., Oishi, M. M. K., Brown, L. K. and Julius, A. A. (2023). Efficient
        estimation of the human circadian phase via Kalman filtering. 45th Annual International
        Conference of the IEEE Engineering in Medicine and Biology Society.
    """
    if order < 1 or not 0 < 2 * order * step < period:
        raise ValueError("Give at least one harmonic, and over two samples a cycle of the fastest.")
    generator, row = harmonic_matrices(order, period)
    return Model(
        LinearTransition(expm(generator * step), noise_factor),
        LinearObservation(row[None], observation_sd),
        Gaussian(jnp.zeros(len(row)).at[-1].set(level), 0.0),
    )


def harmonic_angle(
    states: Float[Array, "*batch d"], period: float = 24.0
) -> Float[Array, "*batch"]:
    """Read the phase of the first harmonic from states of a `harmonic_model`.

    Args:
        states: Shape `(*batch, d)`.
        period: The model's period, in hours.

    Returns:
        The angle in radians, from -pi to pi, of shape `(*batch,)`. It is zero at the harmonic's
        peak and gains a turn each period.
    """
    return jnp.arctan2(2 * np.pi / period * states[..., 0], states[..., 1])
