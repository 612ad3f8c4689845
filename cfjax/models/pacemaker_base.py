"""What every model of the circadian pacemaker has."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.core.gaussian import Gaussian, as_float
from cfjax.core.model import AbstractDynamics

ClockState = Float[Array, " 3"]


def parameter(default: float) -> Any:
    return eqx.field(default=default, converter=as_float)


class AbstractPacemaker(AbstractDynamics):
    """A model of the body clock. Time is in hours, and the input is light in lux.

    The state has three numbers: two for the clock, and `n`, the share of photoreceptors that light
    has used up.

    Attributes:
        period: The intrinsic period, in hours.
        beta: The rate at which photoreceptors recover, per minute.
        gain: What turns the rate of their use into the drive on the clock, in minutes.
        clock_noise_sd: The sd that each clock state gains, per square root of an hour.
        light_noise_sd: The sd that `n` gains, per square root of an hour.
        marker_delay: The hours from the minimum of `marker` to that of core body temperature.
        marker_smoothing: The hours over which light, or `marker`, is averaged to find a minimum.
    """

    period: eqx.AbstractVar[Scalar]
    beta: eqx.AbstractVar[Scalar]
    gain: eqx.AbstractVar[Scalar]
    clock_noise_sd: eqx.AbstractVar[Scalar]
    light_noise_sd: eqx.AbstractVar[Scalar]
    marker_delay: eqx.AbstractClassVar[float]  # hours from the marker's minimum to the body's
    # Flickering light makes the marker's minimum jump, so one of them is averaged over these hours.
    marker_smoothing: ClassVar[float] = 2.0

    @abc.abstractmethod
    def activation(self, lux: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Give the rate alpha at which light uses photoreceptors up.

        Args:
            lux: The light, in lux, of any shape.

        Returns:
            The rate per minute, in the same shape.
        """

    @abc.abstractmethod
    def equivalent_lux(self, activation: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Invert `activation`.

        Args:
            activation: The rate per minute, of any shape.

        Returns:
            The light that gives that rate, in lux and in the same shape.
        """

    @abc.abstractmethod
    def clock_drift(self, state: ClockState, drive: Scalar) -> tuple[Scalar, Scalar]:
        """Give the motion of the clock alone.

        Args:
            state: The two clock states and `n`. Shape `(3,)`.
            drive: The drive of light, `gain * activation(lux) * (1 - n)`, with no unit.

        Returns:
            The rate of change of each of the two clock states, per hour.
        """

    @abc.abstractmethod
    def angle(self, state: ClockState) -> Scalar:
        """Give the progress round the cycle.

        Args:
            state: The two clock states and `n`. Shape `(3,)`.

        Returns:
            The angle in radians, modulo a turn.
        """

    @abc.abstractmethod
    def marker(self, state: ClockState) -> Scalar:
        """Give what is lowest `marker_delay` hours before the core body temperature minimum.

        Args:
            state: The two clock states and `n`. Shape `(3,)`.

        Returns:
            A scalar with no unit.
        """

    @abc.abstractmethod
    def phase_clarity(self, estimate: Gaussian) -> Scalar:
        """Say how well an estimate defines a phase.

        Args:
            estimate: A Gaussian of one state, with a mean of shape `(3,)`.

        Returns:
            The distance, in sds, from the estimate to states that have no phase.
        """

    @abc.abstractmethod
    def state_at(self, angle: Scalar) -> ClockState:
        """Make a state of ordinary amplitude.

        Args:
            angle: Its angle, in radians.

        Returns:
            The state, of shape `(3,)`.
        """

    def drift(self, t: Scalar, state: ClockState, lux: Scalar) -> ClockState:
        """Give the motion of the whole state.

        Args:
            t: The time, in hours.
            state: The two clock states and `n`. Shape `(3,)`.
            lux: The light, in lux. A scalar.

        Returns:
            The rates of change per hour, of shape `(3,)`.
        """
        n = state[2]
        used = self.activation(lux) * (1 - n)
        return jnp.stack([*self.clock_drift(state, self.gain * used), 60 * (used - self.beta * n)])

    def diffusion(self, t: Scalar, state: ClockState, lux: Scalar) -> ClockState:
        """Give the noise, which is the same at every `t`, `state` and `lux`.

        Returns:
            The sd that each state gains per square root of an hour, of shape `(3,)`.
        """
        return jnp.stack([self.clock_noise_sd, self.clock_noise_sd, self.light_noise_sd])

    def decay_rates(self, t: Scalar, lux: Scalar) -> ClockState:
        """Declare the fast decay of `n`, so that long steps stay stable in bright light.

        Args:
            t: The time, in hours.
            lux: The light, in lux. A scalar.

        Returns:
            The rates per hour, of shape `(3,)`. Those of the clock states are zero.
        """
        rate = 60 * (self.activation(lux) + self.beta)
        return jnp.stack([jnp.zeros_like(rate), jnp.zeros_like(rate), rate])
