"""Sleep seen as the times of its events (Bonarius, Papatsimpa and Linnartz 2021).

One step of this model is one event. Its input is an `Event`, and its state is that of `SleepWake`
followed by three times in hours: the state's own, that of its last event, and after a waking
that of the night's temperature minimum.
"""

from typing import NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from cfjax.core.gaussian import as_float, gaussian_log_density
from cfjax.core.integration import Integrator
from cfjax.core.model import AbstractObservation, AbstractTransition
from cfjax.core.unrolled import Unrolled, dense, unroll
from cfjax.models.pacemakers import parameter
from cfjax.models.sleep import SLEEP_STEP, WAKING_VOLTAGE, AlternatingSolver, SleepWake

_State = Float[Array, " 9"]
OWN_TIME, EVENT_TIME, MINIMUM_TIME = 6, 7, 8


class Event(NamedTuple):
    """What to look for: waking (+1) or sleep onset (-1), and the time at which to give up.

    `offset` is how much later than the model's event the observed one is expected.
    """

    direction: Scalar
    deadline: Scalar
    offset: Scalar


class _Progress(NamedTuple):
    steps: Scalar
    light: Scalar  # looked up a step ahead, or it would keep the arithmetic from being vectorised
    before: Scalar  # the wake neurons' last voltage
    fell: Scalar  # the last count at which the clock's x fell
    state: Unrolled


class SleepEvents(AbstractTransition):
    """Runs the sleep model on to its next event. `lux[i]` holds from `i * light_step` hours.

    The light that reaches the eye is `light_scale * lux`, with a gain about one and an offset in
    lux that are drawn afresh for each event. So is `state_sd`, the noise of every state.
    """

    lux: Float[Array, " bins"] = eqx.field(converter=as_float)
    light_step: float = eqx.field(static=True)
    sleeper: SleepWake = eqx.field(default_factory=SleepWake)
    light_scale: Scalar = parameter(1.0)
    gain_sd: Scalar = parameter(0.15)
    offset_sd: Scalar = parameter(0.0)
    state_sd: Scalar = parameter(0.02)
    integrator: Integrator = eqx.field(
        default_factory=lambda: Integrator(SLEEP_STEP, AlternatingSolver())
    )

    def transition(self, t: Scalar, x: _State, event: Event) -> _State:
        return self._until(event, x[:6], x[OWN_TIME], self.light_scale, jnp.zeros_like(t))

    def noise(self, t: Scalar, x: _State, event: Event) -> _State:
        return jnp.pad(jnp.full(6, self.state_sd), (0, 3))

    def sample(self, t: Scalar, x: _State, event: Event, key: PRNGKeyArray) -> _State:
        # Drawn before the run, so that the copies that resampling made part ways.
        draws = jax.random.normal(key, (8,), x.dtype)
        state = x[:6] + self.state_sd * draws[:6]
        state = state.at[2].set(jnp.clip(state[2], 0, 1))
        gain = self.light_scale * jnp.maximum(1 + self.gain_sd * draws[6], 0)
        return self._until(event, state, x[OWN_TIME], gain, self.offset_sd * draws[7])

    def _until(
        self, event: Event, state: Array, start: Scalar, gain: Scalar, offset: Scalar
    ) -> _State:
        step = self.integrator.step

        def beyond(voltage: Scalar) -> Scalar:
            return event.direction * (voltage - WAKING_VOLTAGE)

        # A crossing, and not a level: the last event left the voltage on the threshold.
        def crossed(before: Scalar, y: Unrolled) -> Bool[Array, ""]:
            return (beyond(before) < 0) & (beyond(y[4]) >= 0)

        def light(count: Scalar) -> Scalar:
            index = ((start + (count + 0.5) * step) * (1 / self.light_step)).astype(jnp.int32)
            return self.lux.at[index].get(mode="clip", wrap_negative_indices=False)

        def searching(at: _Progress) -> Bool[Array, ""]:
            return ~crossed(at.before, at.state) & (start + at.steps * step < event.deadline)

        def advance(at: _Progress) -> _Progress:
            lux = jnp.maximum(gain * at.light + offset, 0)

            def drift(t: Scalar, y: Unrolled) -> Unrolled:
                return unroll(self.sleeper.drift(t, dense(y), lux).astype(start.dtype))

            moved, _ = self.integrator.flow(drift, at.state, zero, zero + step)
            count = at.steps + 1
            fell = jnp.where(moved[0] < at.state[0], count, at.fell)
            return _Progress(count, light(count), at.state[4], fell, moved)

        zero = jnp.zeros((), start.dtype)
        first = _Progress(zero, light(zero), state[4], zero, unroll(state))
        count, _, before, fell, y = eqxi.while_loop(
            searching, advance, first, kind="checkpointed", checkpoints=100
        )
        found, now = crossed(before, y), start + count * step
        overshoot = (y[4] - WAKING_VOLTAGE) / jnp.where(found, y[4] - before, 1)
        minimum = start + fell * step + self.sleeper.clock.marker_delay
        times = now, jnp.where(found, now - overshoot * step, now), minimum
        return jnp.concatenate([dense(y), jnp.stack(times)])


class EventTimes(AbstractObservation):
    """The time of each event, with noise of scale `sd` hours.

    The noise is Gaussian, and a state that gave up cannot explain the event. With `degrees` it is
    Student's t, and such a state counts as if its event came at the deadline.
    """

    sd: Scalar = parameter(0.5)
    degrees: float | None = eqx.field(default=None, static=True)

    def mean(self, t: Scalar, x: _State, event: Event) -> Float[Array, " 1"]:
        return x[EVENT_TIME, None] + event.offset

    def noise(self, t: Scalar, x: _State, event: Event) -> Scalar:
        return self.sd

    def log_density(self, t: Scalar, x: _State, event: Event, y: Float[Array, " 1"]) -> Scalar:
        residual = y - self.mean(t, x, event)
        if self.degrees is not None:
            return jax.scipy.stats.t.logpdf(residual[0], self.degrees, scale=self.sd)
        density = gaussian_log_density(residual, self.sd, jnp.array([True]))
        # Finite, so that the weights stay as they were when every particle gave up.
        return jnp.where(gave_up(x), -1e3, density)


def gave_up(states: Float[Array, "*batch 9"]) -> Bool[Array, "*batch"]:
    return states[..., EVENT_TIME] == states[..., OWN_TIME]
