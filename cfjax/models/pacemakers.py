"""Models of the human circadian pacemaker. Time is in hours, and the input is light in lux."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.models.pacemaker_base import AbstractPacemaker, ClockState, parameter

_LIGHT_OF_1999: dict[str, Any] = {"alpha_0": 0.05, "exponent": 0.5, "beta": 0.0075, "gain": 33.75}


def dark_safe_power(
    base: Float[Array, "*shape"], exponent: Scalar | float
) -> Float[Array, "*shape"]:
    """`base ** exponent`, with a derivative of zero in darkness, where it would be infinite."""
    dark = base <= 0
    return jnp.where(dark, 0, jnp.exp(exponent * jnp.log(jnp.where(dark, 1, base))))


class _AbstractVanDerPol(AbstractPacemaker):
    """State (x, xc, n). The defaults are the light parameters of Kim, Lee and Forger (2023)."""

    period: Scalar = parameter(24.2)
    alpha_0: Scalar = parameter(0.16)
    exponent: Scalar = parameter(0.6)
    beta: Scalar = parameter(0.013)
    gain: Scalar = parameter(19.875)
    clock_noise_sd: Scalar = parameter(1e-3**0.5)
    light_noise_sd: Scalar = parameter(1e-3**0.5)

    def activation(self, lux: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.alpha_0 * dark_safe_power(lux / 9500, self.exponent)

    def equivalent_lux(self, activation: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return 9500 * dark_safe_power(activation / self.alpha_0, 1 / self.exponent)

    def angle(self, state: ClockState) -> Scalar:
        return jnp.arctan2(-state[1], state[0])

    def marker(self, state: ClockState) -> Scalar:
        return state[0]

    def phase_clarity(self, estimate: Gaussian) -> Scalar:
        (x, xc), p = estimate.mean[:2], estimate.covariance
        determinant = jnp.maximum(p[0, 0] * p[1, 1] - p[0, 1] ** 2, 1e-30)
        return jnp.sqrt((p[1, 1] * x**2 - 2 * p[0, 1] * x * xc + p[0, 0] * xc**2) / determinant)

    def state_at(self, angle: Scalar) -> ClockState:
        return jnp.stack([jnp.cos(angle), -jnp.sin(angle), jnp.full_like(angle, 0.5)])


def _state_and_drive(state: ClockState, drive: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    x, xc = state[0], state[1]
    return x, xc, drive * (1 - 0.4 * x) * (1 - 0.4 * xc)


class Forger(_AbstractVanDerPol):
    """The cubic oscillator of Forger, Jewett and Kronauer (1999), with state (x, xc, n).

    The default light parameters are those of Kim, Lee and Forger (2023). `pacemaker("forger99")`
    has those of 1999.

    Args:
        period: The intrinsic period, in hours.
        alpha_0: The rate at which 9,500 lux uses photoreceptors up, per minute.
        exponent: The power of lux with which that rate grows.
        beta: The rate at which photoreceptors recover, per minute.
        gain: What turns the rate of their use into the drive on the clock, in minutes.
        clock_noise_sd: The sd that each clock state gains, per square root of an hour.
        light_noise_sd: The sd that `n` gains, per square root of an hour.

    References:
        Forger, D. B., Jewett, M. E. and Kronauer, R. E. (1999). A simpler model of the human
        circadian pacemaker. Journal of Biological Rhythms 14(6).

        Kim, D. W., Lee, M. P. and Forger, D. B. (2023). Wearable data assimilation to estimate the
        circadian phase. SIAM Journal on Applied Mathematics.
    """

    marker_delay: ClassVar[float] = 0.0

    def clock_drift(self, state: ClockState, drive: Scalar) -> tuple[Scalar, Scalar]:
        x, xc, b = _state_and_drive(state, drive)
        stiffness = (24 / (0.99669 * self.period)) ** 2
        dxc = 0.23 * (xc - 4 / 3 * xc**3) - x * (stiffness + 0.55 * b)
        return math.pi / 12 * (xc + b), math.pi / 12 * dxc


class _AbstractJewett(_AbstractVanDerPol):
    marker_delay: ClassVar[float] = 0.8
    marker_smoothing: ClassVar[float] = 0.5  # its trough is lopsided, and 2 h would move it

    def clock_drift(self, state: ClockState, drive: Scalar) -> tuple[Scalar, Scalar]:
        x, xc, b = _state_and_drive(state, drive)
        stiffness = (24 / (0.99729 * self.period)) ** 2
        dx = xc + 0.13 * (x / 3 + 4 / 3 * x**3 - 256 / 105 * x**7) + b
        return math.pi / 12 * dx, math.pi / 12 * (b * xc / 3 - x * (stiffness + 0.55 * b))


class Jewett(_AbstractJewett):
    """The seventh-order oscillator of Jewett, Forger and Kronauer (1999), with state (x, xc, n).

    The default light parameters are the same as `Forger`'s.

    Args:
        period: The intrinsic period, in hours.
        alpha_0: The rate at which 9,500 lux uses photoreceptors up, per minute.
        exponent: The power of lux with which that rate grows.
        beta: The rate at which photoreceptors recover, per minute.
        gain: What turns the rate of their use into the drive on the clock, in minutes.
        clock_noise_sd: The sd that each clock state gains, per square root of an hour.
        light_noise_sd: The sd that `n` gains, per square root of an hour.

    References:
        Jewett, M. E., Forger, D. B. and Kronauer, R. E. (1999). Revised limit cycle oscillator
        model of human circadian pacemaker. Journal of Biological Rhythms 14(6).
    """


class StHilaire(_AbstractJewett):
    """Jewett's oscillator with the light response of St. Hilaire et al. (2007), weaker when dim.

    The state is (x, xc, n). The paper's non-photic drive is left out. The temperature minimum is
    0.97 h after the minimum of x, as the `circadian` package has it for this model. `SleepWake`
    needs that delay, since it has this light response, and Jewett's 0.8 h goes with another. The
    delay only dates the minimum, and moves no sleep or waking.

    Args:
        period: The intrinsic period, in hours.
        alpha_0: About the rate at which 9,500 lux uses photoreceptors up, per minute.
        beta: The rate at which photoreceptors recover, per minute.
        gain: What turns the rate of their use into the drive on the clock, in minutes.
        clock_noise_sd: The sd that each clock state gains, per square root of an hour.
        light_noise_sd: The sd that `n` gains, per square root of an hour.

    References:
        St. Hilaire, M. A., Klerman, E. B., Khalsa, S. B. S., Wright, K. P., Czeisler, C. A. and
        Kronauer, R. E. (2007). Addition of a non-photic component to a light-based mathematical
        model of the human circadian pacemaker. Journal of Theoretical Biology 247(4).
    """

    marker_delay: ClassVar[float] = 0.97
    alpha_0: Scalar = parameter(0.1)
    exponent: ClassVar[float] = 0.5
    beta: Scalar = parameter(0.007)
    gain: Scalar = parameter(37.0)

    def activation(self, lux: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        root = jnp.sqrt(jnp.where(lux <= 0, 1, lux) / 9500)
        return self.alpha_0 * root * lux / (lux + 100)

    def equivalent_lux(self, activation: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        # Newton's method on the logarithms, where the response is concave.
        dark = activation <= 0
        target = jnp.log(jnp.where(dark, 1, activation) / self.alpha_0) + math.log(9500) / 2
        guess = 2 * target
        for _ in range(6):
            lux = jnp.exp(guess)
            guess -= (1.5 * guess - jnp.log(lux + 100) - target) / (1.5 - lux / (lux + 100))
        return jnp.where(dark, 0, jnp.exp(guess))


class Hannay(AbstractPacemaker):
    """The single-population model of Hannay, Booth and Forger (2019), with state (R, psi, n).

    R is the amplitude of the rhythm, and psi its phase in radians.

    Args:
        period: The intrinsic period, in hours.
        alpha_0: The rate at which the brightest light uses photoreceptors up, per minute.
        beta: The rate at which photoreceptors recover, per minute.
        gain: What turns the rate of their use into the drive on the clock, in minutes.
        clock_noise_sd: The sd that each clock state gains, per square root of an hour.
        light_noise_sd: The sd that `n` gains, per square root of an hour.

    References:
        Hannay, K. M., Booth, V. and Forger, D. B. (2019). Macroscopic models for human circadian
        rhythms. Journal of Biological Rhythms 34(6).
    """

    period: Scalar = parameter(23.84)
    alpha_0: Scalar = parameter(0.05)
    beta: Scalar = parameter(0.0075)
    gain: Scalar = parameter(33.75)
    clock_noise_sd: Scalar = parameter(1e-3**0.5)
    light_noise_sd: Scalar = parameter(1e-3**0.5)
    marker_delay: ClassVar[float] = 0.0

    def activation(self, lux: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        intensity = dark_safe_power(lux, 1.5)
        return self.alpha_0 * intensity / (intensity + 9325)

    def equivalent_lux(self, activation: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        # In sunlight the response is saturated to within float32's precision.
        headroom = jnp.maximum(self.alpha_0 - activation, 1e-6 * self.alpha_0)
        return dark_safe_power(9325 * activation / headroom, 1 / 1.5)

    def clock_drift(self, state: ClockState, drive: Scalar) -> tuple[Scalar, Scalar]:
        r, psi = state[0], state[1]
        coupling, lag = 0.06358 / 2, -0.09318
        first, second = 0.3855 / 2 * drive, 0.1977 / 2 * drive
        first_angle, second_angle = psi - 0.0026, 2 * psi - 0.957756
        dr = (
            r * (coupling * math.cos(lag) * (1 - r**4) - 0.024)
            + first * (1 - r**4) * jnp.cos(first_angle)
            + second * r * (1 - r**8) * jnp.cos(second_angle)
        )
        dpsi = (
            2 * math.pi / self.period
            + coupling * math.sin(lag) * (1 + r**4)
            + 0.0400692 * drive
            # Noise can take R to zero, where the published 1/R has its pole.
            - first * (r**3 + 1 / jnp.maximum(r, 0.1)) * jnp.sin(first_angle)
            - second * (1 + r**8) * jnp.sin(second_angle)
        )
        return dr, dpsi

    def angle(self, state: ClockState) -> Scalar:
        return state[1]

    def marker(self, state: ClockState) -> Scalar:
        return jnp.cos(state[1])

    def phase_clarity(self, estimate: Gaussian) -> Scalar:
        sd = jnp.maximum(estimate.sd, 1e-15)
        return jnp.minimum(estimate.mean[0] / sd[0], math.pi / 2 / sd[1])

    def state_at(self, angle: Scalar) -> ClockState:
        return jnp.stack([jnp.full_like(angle, 0.8), angle, jnp.full_like(angle, 0.5)])


def pacemaker(name: str) -> AbstractPacemaker:
    """Make a pacemaker by the name that the command line uses.

    Args:
        name: `forger`, `forger99`, `jewett` or `hannay`. `forger99` is `Forger` with the light
            parameters of 1999.

    Returns:
        The pacemaker, with its default parameters.

    Raises:
        ValueError: If the name is none of these.
    """
    known: dict[str, Callable[[], AbstractPacemaker]] = {
        "forger": Forger,
        "forger99": lambda: Forger(**_LIGHT_OF_1999),
        "jewett": Jewett,
        "hannay": Hannay,
    }
    if name not in known:
        raise ValueError(f"There is no pacemaker {name!r}. Choose from {', '.join(known)}.")
    return known[name]()
