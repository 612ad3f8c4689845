"""A person whose clock follows light, with their traits and what is seen of them.

The state is the pacemaker's three numbers, then the period, the light gain and the further gain at
night, and then one offset for each kind of evidence that has one. All but the first three never
move, and count standard deviations from the population's value.
"""

import abc
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cfjax.circadian.phase.evidence.base import AbstractEvidence
from cfjax.circadian.phase.parameters import Parameters
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics, Model, wrap
from cfjax.core.noise import AbstractNonGaussianObservation, Outliers
from cfjax.core.partial_readings import Within
from cfjax.models.pacemakers import AbstractPacemaker, dark_safe_power
from cfjax.numerics.linalg import safe_root

STEP = 0.5
STATES = ("clock_0", "clock_1", "photoreceptors", "period", "light_gain", "night_gain")
PERIOD, LIGHT_GAIN, NIGHT_GAIN = 3, 4, 5
# The drive grows as about this power of the lux, in ordinary light.
DRIVE_PER_LUX = 0.36
_PIVOT_LUX = 300.0  # the light map's exponent leaves this level where it is


class Exposure(NamedTuple):
    """The light of one step."""

    lux: Scalar
    inferred: Scalar  # the share that comes from movement, not from a light sensor
    night: Scalar  # the share that is inferred, and at night
    missing: Scalar  # the share that is the person's usual light; more, deep in a gap
    nearby: Scalar  # the eye's mean response about the step's start
    lasting: Scalar  # its least response for some hours on both sides


class ReadingErrors(NamedTuple):
    """Of the readings at one time, one for each kind of evidence."""

    sd: Float[Array, " kinds"]
    offset_scale: Float[Array, " kinds"]
    slips: Float[Array, " kinds"]
    reach: Float[Array, " kinds"]  # of a reading that is only a range
    masked: Float[Array, " kinds"]  # 1 where the reading follows `rest`, and not the clock
    rest: Scalar  # the minimum that the nearest sleep would imply


class PersonInputs(NamedTuple):
    light: Exposure
    errors: ReadingErrors


class PersonDynamics(AbstractDynamics):
    """A pacemaker whose period and response to light are the person's own."""

    pacemaker: AbstractPacemaker
    sensitivity: Scalar
    light_scale: Scalar
    light_exponent: Scalar
    period_sd: Scalar
    sensitivity_sd: Scalar
    night_gain_sd: Scalar
    gap_noise: Scalar
    size: int = eqx.field(static=True)

    def seen_lux(self, light: Exposure) -> Scalar:
        bent = _PIVOT_LUX * dark_safe_power(light.lux / _PIVOT_LUX, self.light_exponent)
        return self.sensitivity * (
            light.lux + light.inferred * (self.light_scale * bent - light.lux)
        )

    def drift(self, t: Scalar, x: Float[Array, " d"], u: PersonInputs) -> Float[Array, " d"]:
        log_gain = DRIVE_PER_LUX * self.sensitivity_sd * x[LIGHT_GAIN]
        log_gain += self.night_gain_sd * u.light.night * x[NIGHT_GAIN]
        period = self.pacemaker.period + self.period_sd * x[PERIOD]
        own = period, self.pacemaker.gain * jnp.exp(log_gain)
        clock = eqx.tree_at(lambda clock: (clock.period, clock.gain), self.pacemaker, own)
        return jnp.pad(clock.drift(t, x[:3], self.seen_lux(u.light)), (0, len(x) - 3))

    def diffusion(self, t: Scalar, x: Float[Array, " d"], u: PersonInputs) -> Float[Array, " d"]:
        first, second, light = self.pacemaker.diffusion(t, x[:3], u.light.lux)
        more = jnp.sqrt(1 + (self.gap_noise**2 - 1) * u.light.missing)
        return jnp.pad(jnp.stack([first * more, second * more, light]), (0, len(x) - 3))

    def decay_rates(self, t: Scalar, u: PersonInputs) -> Float[Array, " d"]:
        rates = self.pacemaker.decay_rates(t, self.seen_lux(u.light))
        return jnp.pad(rates, (0, self.size - 3))


class AbstractClockObservation(AbstractNonGaussianObservation):
    """One column for each kind of evidence. `pacemaker` serves only to read a state's phase."""

    pacemaker: AbstractPacemaker
    kinds: tuple[AbstractEvidence, ...]

    @abc.abstractmethod
    def minimum(self, t: Scalar, x: Float[Array, " d"], u: Any) -> Scalar:
        """The time of the nearest temperature minimum, if the clock turned evenly from here."""

    @abc.abstractmethod
    def phase(self, t: Scalar, x: Float[Array, " d"], u: Any) -> Scalar:
        """That time, up to a constant and whole days, from the first two states alone."""

    @abc.abstractmethod
    def as_read(self, t: Scalar, x: Float[Array, " d"], u: Any) -> tuple[Scalar, Array]:
        """The minimum and the pacemaker's state, as a reading finds them."""

    @abc.abstractmethod
    def clarity(self, state: Gaussian) -> Scalar:
        """The distance, in sds, to the states that have no phase."""

    def offset_states(self) -> dict[str, int]:
        """Where each kind that has an offset keeps it, from the end of the state."""
        names = [kind.name for kind in self.kinds if kind.offset_sd is not None]
        return {name: index - len(names) for index, name in enumerate(names)}

    def mean(self, t: Scalar, x: Float[Array, " d"], u: Any) -> Float[Array, " kinds"]:
        (minimum, clock), places = self.as_read(t, x, u), self.offset_states()

        def predicted(kind: AbstractEvidence, scale: Scalar, masked: Scalar) -> Scalar:
            offset = 0 if kind.offset_sd is None else kind.offset_sd * scale * x[places[kind.name]]
            cue = jnp.where(masked > 0, u.errors.rest, minimum)
            return kind.expected(t, cue, clock, u.light.lux) + offset

        return jnp.stack(list(map(predicted, self.kinds, u.errors.offset_scale, u.errors.masked)))

    def noise(self, t: Scalar, x: Float[Array, " d"], u: Any) -> Float[Array, " kinds"]:
        return safe_root(
            u.errors.sd**2 + jnp.stack([jnp.square(kind.noise_sd) for kind in self.kinds])
        )

    def noise_law(self, t: Scalar, u: Any) -> Outliers:
        return Outliers(u.errors.slips, 24, Within(u.errors.reach))

    def residual(self, y: Float[Array, " kinds"], y_hat: Float[Array, " kinds"]) -> Array:
        return jnp.stack(
            [
                wrap(miss, 24) if kind.is_time else miss
                for kind, miss in zip(self.kinds, y - y_hat, strict=True)
            ]
        )


class PersonObservation(AbstractClockObservation):
    def phase(self, t: Scalar, x: Float[Array, " d"], u: PersonInputs) -> Scalar:
        return self.pacemaker.angle(x[:3]) * (-12 / math.pi)

    def clarity(self, state: Gaussian) -> Scalar:
        return self.pacemaker.phase_clarity(Gaussian(state.mean[:3], state.factor[:3]))

    def as_read(self, t: Scalar, x: Float[Array, " d"], u: PersonInputs) -> tuple[Scalar, Array]:
        # A reading may come hours from the minimum, so only light that spans both can count.
        return self._minimum(t, x, u.light.lasting), x[:3]

    def minimum(self, t: Scalar, x: Float[Array, " d"], u: PersonInputs) -> Scalar:
        return self._minimum(t, x, u.light.nearby)

    def _minimum(self, t: Scalar, x: Float[Array, " d"], response: Scalar) -> Scalar:
        # The marker is lowest where its slope is zero, and light moves that point.
        clock, state = self.pacemaker, x[:3]
        rates = clock.clock_drift(state, clock.gain * response * (1 - state[2]))
        marker, slope = jax.jvp(clock.marker, (state,), (jnp.stack([*rates, jnp.zeros_like(t)]),))
        return (
            t - jnp.arctan2(slope * (12 / math.pi), -marker) * (12 / math.pi) + clock.marker_delay
        )


def person_model(parameters: Parameters, kinds: Sequence[AbstractEvidence]) -> Model:
    """The same for everyone. Its prior holds at a low of the marker, days before a record."""
    p, observation = parameters, PersonObservation(parameters.pacemaker, tuple(kinds))
    size = len(STATES) + len(observation.offset_states())
    light = p.sensitivity, p.light_scale, p.light_exponent
    spreads = p.period_sd, p.sensitivity_sd, p.night_gain_sd, p.gap_noise
    start_sd = jnp.asarray(p.start_sd)
    mean = jnp.pad(p.pacemaker.state_at(jnp.full_like(start_sd, math.pi)), (0, size - 3))
    sds = jnp.pad(jnp.stack([start_sd, start_sd, 0.05]), (0, size - 3), constant_values=1)
    return Model(
        PersonDynamics(p.pacemaker, *light, *spreads, size), observation, Gaussian(mean, sds)
    )
