"""Sleep seen as the times of its events (Bonarius, Papatsimpa and Linnartz 2021).

One step of this model is one event. Its input is an `Event`, and its state is that of `SleepWake`
followed by three times in hours: the state's own, that of its last event, and after a waking
that of the night's temperature minimum.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from cfjax.backend.loops import while_loop
from cfjax.core.gaussian import as_float, gaussian_log_density
from cfjax.core.model import AbstractObservation, AbstractTransition
from cfjax.models.pacemaker_base import parameter
from cfjax.models.sleep import SLEEP_STEP, WAKING_VOLTAGE, AlternatingSolver, SleepWake
from cfjax.numerics.integration import Integrator
from cfjax.numerics.unrolled import Unrolled, dense, unroll

_State = Float[Array, " 9"]
OWN_TIME, EVENT_TIME, MINIMUM_TIME = 6, 7, 8
_STEPS_A_ROUND = 3  # of the loop, whose bookkeeping would otherwise take a quarter of the time


class Event(NamedTuple):
    """The input of one step of `SleepEvents`: what to look for, and for how long.

    Args:
        direction: +1 for a waking, or -1 for a sleep onset.
        deadline: The time at which to give up, in hours.
        offset: How much later than the model's event the observed one is expected, in hours.
    """

    direction: Scalar
    deadline: Scalar
    offset: Scalar


class _EventSearch(NamedTuple):
    """Times are counted in steps."""

    steps: Scalar
    light: tuple[Scalar, ...]  # looked up ahead, or it would keep the arithmetic from vectorising
    crossed: Scalar  # when the event came, and negative until then
    fell: Scalar  # when the clock's x last fell
    state: Unrolled


class SleepEvents(AbstractTransition):
    """A transition that runs `SleepWake` on to its next sleep onset or waking.

    One step is one event, and its input is an `Event`. The state has nine numbers: the six of
    `SleepWake`, and then three times in hours. They are the state's own time, that of its last
    event, and after a waking that of the night's temperature minimum. If the deadline passes with
    no event, the event's time equals the state's own.

    Args:
        lux: The light in lux, of shape `(bins,)`. `lux[i]` holds from `i * light_step` hours, and
            the last value holds from then on.
        light_step: The length of a bin, in hours.
        sleeper: The model of sleep.
        light_scale: What multiplies `lux` to give the light that reaches the eye.
        gain_sd: The sd of a further gain about one, which is drawn afresh for each event.
        offset_sd: The sd of an offset that is drawn likewise, in lux.
        state_sd: The sd of the noise that each of the six states gets at each event.
        integrator: How to take the steps of 20 s between events.

    References:
        Bonarius, J., Papatsimpa, C. and Linnartz, J.-P. (2021). Parameter estimation in a model of
        the human circadian pacemaker using a particle filter. IEEE Transactions on Biomedical
        Engineering 68(4).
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
        """Run on to the next event, with no noise.

        Args:
            t: The number of the step.
            x: The state. Shape `(9,)`.
            event: The event of this step.

        Returns:
            The state just after the event or the deadline, of shape `(9,)`.
        """
        return self._until(event, x[:6], x[OWN_TIME], self.light_scale, jnp.zeros_like(t))

    def noise(self, t: Scalar, x: _State, event: Event) -> _State:
        """Give the sds of the state's noise, of shape `(9,)`, for any `t`, `x` and `event`."""
        return jnp.pad(jnp.full(6, self.state_sd), (0, 3))

    def sample(self, t: Scalar, x: _State, event: Event, key: PRNGKeyArray) -> _State:
        """Draw the noise of the state and of the light, and run on to the next event.

        Args:
            t: The number of the step.
            x: The state. Shape `(9,)`.
            event: The event of this step.
            key: A JAX random key.

        Returns:
            The state just after the event or the deadline, of shape `(9,)`.
        """
        # Drawn before the run, so that the copies that resampling made part ways.
        draws = jax.random.normal(key, (8,), x.dtype)
        state = x[:6] + self.state_sd * draws[:6]
        state = state.at[2].set(jnp.clip(state[2], 0, 1))
        gain = self.light_scale * jnp.maximum(1 + self.gain_sd * draws[6], 0)
        return self._until(event, state, x[OWN_TIME], gain, self.offset_sd * draws[7])

    def _until(
        self, event: Event, state: Array, start: Scalar, gain: Scalar, offset: Scalar
    ) -> _State:
        step, dtype = self.integrator.step, self._search_dtype(start)
        # The search counts from its own start, so that a long record costs it no digits.
        first_bin, into_bin = jnp.divmod(start * (1 / self.light_step), 1)
        first_bin, allowed = first_bin.astype(jnp.int32), (event.deadline - start) / step
        sleeper, lux, state, gain, offset, direction, into_bin, allowed = jax.tree.map(
            lambda leaf: jnp.asarray(leaf, dtype),
            (self.sleeper, self.lux, state, gain, offset, event.direction, into_bin, allowed),
        )

        def light(steps: Scalar) -> tuple[Scalar, ...]:
            ahead = ((steps + i + 0.5) * (step / self.light_step) for i in range(_STEPS_A_ROUND))
            bins = (first_bin + (into_bin + more).astype(jnp.int32) for more in ahead)
            return tuple(lux.at[b].get(mode="clip", wrap_negative_indices=False) for b in bins)

        def searching(at: _EventSearch) -> Bool[Array, ""]:
            return (at.crossed < 0) & (at.steps < allowed)

        def moved(y: Unrolled, measured: Scalar) -> Unrolled:
            seen = jnp.maximum(gain * measured + offset, 0)

            def drift(t: Scalar, y: Unrolled) -> Unrolled:
                return unroll(sleeper.drift(t, dense(y), seen))

            return self.integrator.flow(drift, y, zero, zero + step)[0]

        def advance(at: _EventSearch) -> _EventSearch:
            y, crossed = at.state, at.crossed
            for index, measured in enumerate(at.light):
                last, y = y, moved(y, measured)
                before, after = (direction * (z[4] - WAKING_VOLTAGE) for z in (last, y))
                # A crossing, and not a level: the last event left the voltage near the threshold.
                now = (before < 0) & (after >= 0)
                share = before / jnp.where(now, before - after, 1)
                crossed = jnp.where(now, at.steps + index + share, crossed)
            steps = at.steps + _STEPS_A_ROUND
            fell = jnp.where(y[0] < at.state[0], steps, at.fell)
            return _EventSearch(steps, light(steps), crossed, fell, y)

        zero = jnp.zeros((), dtype)
        first = _EventSearch(zero, light(zero), zero - 1, zero, unroll(state))
        end = while_loop(searching, advance, first, checkpoints=100)
        counts = end.steps, jnp.where(end.crossed < 0, end.steps, end.crossed), end.fell
        times = start + jnp.stack(counts).astype(start.dtype) * step
        return jnp.concatenate([dense(end.state), times.at[2].add(sleeper.clock.marker_delay)])

    def _search_dtype(self, time: Scalar) -> DTypeLike:
        return time.dtype


class QuickSleepEvents(SleepEvents):
    """Searches in float32, whose rounding is far below the state's noise. Times keep their type."""

    def _search_dtype(self, time: Scalar) -> DTypeLike:
        return jnp.float32


class EventTimes(AbstractObservation):
    """An observation of the time of each event of `SleepEvents`, in hours.

    Args:
        sd: The scale of the noise, in hours.
        degrees: The degrees of freedom of Student's t noise, under which a state that gave up
            counts as if its event came at the deadline. By default the noise is Gaussian, and such
            a state cannot explain the event.
    """

    sd: Scalar = parameter(0.5)
    degrees: float | None = eqx.field(default=None, static=True)

    def mean(self, t: Scalar, x: _State, event: Event) -> Float[Array, " 1"]:
        """Give the time at which the event is expected to be seen.

        Args:
            t: The number of the step.
            x: The state. Shape `(9,)`.
            event: The event of this step.

        Returns:
            The time in hours, of shape `(1,)`.
        """
        return x[EVENT_TIME, None] + event.offset

    def noise(self, t: Scalar, x: _State, event: Event) -> Scalar:
        """Give `sd`, in hours, for any `t`, `x` and `event`."""
        return self.sd

    def log_density(self, t: Scalar, x: _State, event: Event, y: Float[Array, " 1"]) -> Scalar:
        """Weigh an observed time.

        Args:
            t: The number of the step.
            x: The state. Shape `(9,)`.
            event: The event of this step.
            y: The observed time, in hours. Shape `(1,)`.

        Returns:
            The log-density, as a scalar.
        """
        residual = y - self.mean(t, x, event)
        if self.degrees is not None:
            # JAX's own density calls a library for its constant, and such a program is not stored.
            v, z = self.degrees, residual[0] / self.sd
            peak = math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v * math.pi) / 2
            return peak - jnp.log(self.sd) - (v + 1) / 2 * jnp.log1p(z**2 / v)
        density = gaussian_log_density(residual, self.sd, jnp.array([True]))
        # Finite, so that the weights stay as they were when every particle gave up.
        return jnp.where(gave_up(x), -1e3, density)


def gave_up(states: Float[Array, "*batch 9"]) -> Bool[Array, "*batch"]:
    return states[..., EVENT_TIME] == states[..., OWN_TIME]
