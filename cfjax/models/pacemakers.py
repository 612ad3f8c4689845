"""Models of the human circadian pacemaker. Time is in hours, and the input is light in lux."""

import abc
import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.core.gaussian import Gaussian, as_float
from cfjax.core.model import AbstractDynamics

_State = Float[Array, " 3"]
_LIGHT_OF_1999: dict[str, Any] = {"alpha_0": 0.05, "exponent": 0.5, "beta": 0.0075, "gain": 33.75}


def parameter(default: float) -> Any:
    return eqx.field(default=default, converter=as_float)


def dark_safe_power(base: Float[Array, "*shape"], exponent: Any) -> Float[Array, "*shape"]:
    """`base ** exponent`, with a derivative of zero in darkness, where it would be infinite."""
    dark = base <= 0
    return jnp.where(dark, 0, jnp.exp(exponent * jnp.log(jnp.where(dark, 1, base))))


class AbstractPacemaker(AbstractDynamics):
    """Two clock states, and `n`, the share of photoreceptors that light has used up.

    `clock_noise_sd` and `light_noise_sd` are the sds that the clock states and `n` gain, per square
    root of an hour. `period` is in hours, and the recovery rate `beta` per minute.
    """

    period: eqx.AbstractVar[Scalar]
    beta: eqx.AbstractVar[Scalar]
    gain: eqx.AbstractVar[Scalar]
    clock_noise_sd: eqx.AbstractVar[Scalar]
    light_noise_sd: eqx.AbstractVar[Scalar]
    marker_delay: eqx.AbstractClassVar[float]  # hours from the marker's minimum to the body's
    # Flickering light makes the marker's minimum jump, so it is averaged over this many hours.
    marker_smoothing: ClassVar[float] = 2.0

    @abc.abstractmethod
    def activation(self, lux: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The rate alpha, per minute, at which light uses photoreceptors up."""

    @abc.abstractmethod
    def equivalent_lux(self, activation: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The inverse of `activation`."""

    @abc.abstractmethod
    def clock_drift(self, state: _State, drive: Scalar) -> tuple[Scalar, Scalar]:
        """The rates of change of the two clock states under the light drive."""

    @abc.abstractmethod
    def angle(self, state: _State) -> Scalar:
        """Progress round the cycle, in radians and modulo a turn."""

    @abc.abstractmethod
    def marker(self, state: _State) -> Scalar:
        """What is lowest `marker_delay` before the core body temperature minimum."""

    @abc.abstractmethod
    def phase_clarity(self, estimate: Gaussian) -> Scalar:
        """The distance, in sds, from the estimate to states that have no phase."""

    @abc.abstractmethod
    def state_at(self, angle: Scalar) -> _State:
        """A state of ordinary amplitude with the given angle."""

    def drift(self, t: Scalar, state: _State, lux: Scalar) -> _State:
        n = state[2]
        used = self.activation(lux) * (1 - n)
        return jnp.stack([*self.clock_drift(state, self.gain * used), 60 * (used - self.beta * n)])

    def diffusion(self, t: Scalar, state: _State, lux: Scalar) -> _State:
        return jnp.stack([self.clock_noise_sd, self.clock_noise_sd, self.light_noise_sd])

    def decay_rates(self, t: Scalar, lux: Scalar) -> _State:
        rate = 60 * (self.activation(lux) + self.beta)
        return jnp.stack([jnp.zeros_like(rate), jnp.zeros_like(rate), rate])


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

    def angle(self, state: _State) -> Scalar:
        return jnp.arctan2(-state[1], state[0])

    def marker(self, state: _State) -> Scalar:
        return state[0]

    def phase_clarity(self, estimate: Gaussian) -> Scalar:
        (x, xc), p = estimate.mean[:2], estimate.covariance
        determinant = jnp.maximum(p[0, 0] * p[1, 1] - p[0, 1] ** 2, 1e-30)
        return jnp.sqrt((p[1, 1] * x**2 - 2 * p[0, 1] * x * xc + p[0, 0] * xc**2) / determinant)

    def state_at(self, angle: Scalar) -> _State:
        return jnp.stack([jnp.cos(angle), -jnp.sin(angle), jnp.full_like(angle, 0.5)])


def _modulated(state: _State, drive: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    x, xc = state[0], state[1]
    return x, xc, drive * (1 - 0.4 * x) * (1 - 0.4 * xc)


class Forger(_AbstractVanDerPol):
    """The cubic oscillator of Forger, Jewett and Kronauer (1999)."""

    marker_delay: ClassVar[float] = 0.0

    def clock_drift(self, state: _State, drive: Scalar) -> tuple[Scalar, Scalar]:
        x, xc, b = _modulated(state, drive)
        stiffness = (24 / (0.99669 * self.period)) ** 2
        dxc = 0.23 * (xc - 4 / 3 * xc**3) - x * (stiffness + 0.55 * b)
        return math.pi / 12 * (xc + b), math.pi / 12 * dxc


class _AbstractJewett(_AbstractVanDerPol):
    marker_delay: ClassVar[float] = 0.8
    marker_smoothing: ClassVar[float] = 0.5  # its trough is lopsided, and 2 h would move it

    def clock_drift(self, state: _State, drive: Scalar) -> tuple[Scalar, Scalar]:
        x, xc, b = _modulated(state, drive)
        stiffness = (24 / (0.99729 * self.period)) ** 2
        dx = xc + 0.13 * (x / 3 + 4 / 3 * x**3 - 256 / 105 * x**7) + b
        return math.pi / 12 * dx, math.pi / 12 * (b * xc / 3 - x * (stiffness + 0.55 * b))


class Jewett(_AbstractJewett):
    """The seventh-order oscillator of Jewett, Forger and Kronauer (1999)."""


class StHilaire(_AbstractJewett):
    """Jewett's oscillator with the light response of St. Hilaire et al. (2007), weaker when dim."""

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
    """The single-population model of Hannay, Booth and Forger (2019), with state (R, psi, n)."""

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

    def clock_drift(self, state: _State, drive: Scalar) -> tuple[Scalar, Scalar]:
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

    def angle(self, state: _State) -> Scalar:
        return state[1]

    def marker(self, state: _State) -> Scalar:
        return jnp.cos(state[1])

    def phase_clarity(self, estimate: Gaussian) -> Scalar:
        sd = jnp.maximum(estimate.sd, 1e-15)
        return jnp.minimum(estimate.mean[0] / sd[0], math.pi / 2 / sd[1])

    def state_at(self, angle: Scalar) -> _State:
        return jnp.stack([jnp.full_like(angle, 0.8), angle, jnp.full_like(angle, 0.5)])


def pacemaker(name: str) -> AbstractPacemaker:
    """The pacemaker that the command line knows by `name`, with its default parameters."""
    known: dict[str, Any] = {
        "forger": Forger,
        "forger99": lambda: Forger(**_LIGHT_OF_1999),
        "jewett": Jewett,
        "hannay": Hannay,
    }
    if name not in known:
        raise ValueError(f"There is no pacemaker {name!r}. Choose from {', '.join(known)}.")
    return known[name]()
