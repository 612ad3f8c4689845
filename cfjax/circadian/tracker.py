"""The level-set filter on the clock, corrected once a cycle by heart rate."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, Scalar

from cfjax.circadian.cycle import INTEGRATOR, PATH_BINS, STEP, PhaseMap, mean_path, next_minimum
from cfjax.circadian.light import LEAD_HOURS, Light
from cfjax.circadian.parameters import Parameters
from cfjax.core.data import Signal
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics, AbstractObservation, Model, wrap
from cfjax.core.results import RESULTS
from cfjax.filters.base import FilterState
from cfjax.filters.level_set import LevelSetFilter
from cfjax.filters.smoother import smooth_backwards
from cfjax.models.pacemakers import AbstractPacemaker

HEART_RATE_LEAD = 1.0  # hours by which the heart-rate minimum precedes the temperature minimum
_CYCLE_HOURS = 15.0, 33.0  # the shortest and the longest
_METHOD = LevelSetFilter(INTEGRATOR)


class Evidence(NamedTuple):
    """One person's record as arrays. Times are hours since the record's start."""

    light: Light
    warm_up: Light
    rest_hour: Scalar  # the middle of the first week's usual rest
    first_window: Scalar  # the centre of the first heart-rate window; the others follow daily
    minima: Float[Array, " windows"]  # of heart rate; NaN where there is none
    minima_sd: Float[Array, " windows"]


class Start(NamedTuple):
    bin: Int[Array, ""]
    estimate: Gaussian


class Track(NamedTuple):
    """One row for each cycle. The states are those at the minimum of that cycle's mean path."""

    times: Float[Array, " cycles"]  # of the filtered minima
    maps: PhaseMap
    filtered: Gaussian
    smoothed: Gaussian
    windows_used: Int[Array, " cycles"]
    log_likelihoods: Float[Array, " cycles"]
    surprises: Float[Array, " cycles"]  # the cycle's standardised innovation, or NaN
    result: RESULTS


class _GappedClock(AbstractDynamics):
    """A pacemaker whose noise grows where the light is a guess."""

    pacemaker: AbstractPacemaker

    def drift(self, t: Scalar, x: Float[Array, " 3"], u: PyTree) -> Float[Array, " 3"]:
        return self.pacemaker.drift(t, x, u["lux"])

    def diffusion(self, t: Scalar, x: Float[Array, " 3"], u: PyTree) -> Float[Array, " 3"]:
        first, second, light = self.pacemaker.diffusion(t, x, u["lux"])
        return jnp.stack([first * u["noise"], second * u["noise"], light])

    def decay_rates(self, t: Scalar, u: PyTree) -> Float[Array, " 3"]:
        return self.pacemaker.decay_rates(t, u["lux"])


class _HeartRateMinima(AbstractObservation):
    """The minima of the windows that fall to one cycle, each an hour before the body's."""

    pacemaker: AbstractPacemaker
    phase_map: PhaseMap
    sd: Float[Array, " 2"]

    def mean(self, t: Scalar, x: Float[Array, " 3"], u: PyTree) -> Float[Array, " 2"]:
        return jnp.full(2, self.phase_map(self.pacemaker.angle(x)) - HEART_RATE_LEAD)

    def noise(self, t: Scalar, x: Float[Array, " 3"], u: PyTree) -> Float[Array, " 2"]:
        return self.sd

    def residual(self, y: Float[Array, " 2"], y_hat: Float[Array, " 2"]) -> Float[Array, " 2"]:
        return wrap(y - y_hat, 24)


class _Progress(NamedTuple):
    state: FilterState
    bin: Int[Array, ""]  # of the state's time
    search: Float[Array, " 2"]  # the times between which the next minimum lies
    windows_used: Int[Array, ""]


def track(parameters: Parameters, evidence: Evidence, start: Start, *, smooth: bool) -> Track:
    """Filter the clock turn by turn, updating at the minimum of each turn's mean path."""
    pacemaker, lux = parameters.pacemaker, parameters.seen_lux(evidence.light)
    noise = jnp.sqrt(1 + (parameters.gap_noise**2 - 1) * evidence.light.missing)

    def hours(bin: Array) -> Array:
        return bin.astype(lux.dtype) * STEP - LEAD_HOURS

    inputs = Signal(hours(jnp.arange(len(lux))), {"lux": lux, "noise": noise})

    def model(phase_map: PyTree, sd: PyTree) -> Model:
        observation = _HeartRateMinima(pacemaker, phase_map, sd)
        return Model(_GappedClock(pacemaker), observation, start.estimate)

    def turn(last: _Progress, _: None) -> tuple[_Progress, PyTree]:
        state = last.state
        ahead = lux[jnp.minimum(last.bin + jnp.arange(PATH_BINS), len(lux) - 1)]
        path = mean_path(pacemaker, state.estimate.mean, ahead)
        bins, phase_map = next_minimum(pacemaker, path, *(last.search - state.time))
        phase_map = dataclasses.replace(phase_map, minimum=phase_map.minimum + state.time)
        time = hours(last.bin + bins)
        minima, sd, used = _windows_before(evidence, time + 12, last.windows_used)
        now = model(phase_map, jnp.hypot(sd, parameters.hr_noise_sd))
        if smooth:
            predicted, coupling = _METHOD.predict_coupled(now, state, time, inputs)
        else:
            predicted, coupling = _METHOD.predict(now, state, time, inputs), None
        state, info = _METHOD.update(now, predicted, minima)

        minimum = phase_map(pacemaker.angle(state.estimate.mean))
        marker = jnp.clip(minimum - pacemaker.marker_delay, time - 8, time + 8)
        search = marker + jnp.array(_CYCLE_HOURS, lux.dtype)
        row = minimum, phase_map, predicted.estimate, state.estimate, coupling, used, info
        return _Progress(state, last.bin + bins, search, used), row

    state = _METHOD.init(model(None, None), hours(start.bin))  # which reads only the prior
    first = _Progress(state, start.bin, state.time + jnp.array([1, 25], lux.dtype), jnp.array(0))
    # Enough for the record and a forecast, even if the clock gains a turn every 12 days.
    cycles = len(evidence.minima) * 13 // 12 + 2
    end, rows = jax.lax.scan(jax.checkpoint(turn), first, length=cycles)
    times, maps, predicted, filtered, couplings, used, info = rows
    smoothed = smooth_backwards(predicted, filtered, couplings) if smooth else filtered
    scores = info.log_likelihood, info.whitened[:, 0]
    return Track(times, maps, filtered, smoothed, used, *scores, end.state.result)


def _windows_before(evidence: Evidence, end: Scalar, used: Array) -> tuple[Array, Array, Array]:
    """The minima and sds of the unused windows centred before `end`, and the new count of used."""
    windows = used + jnp.arange(2)
    due = evidence.first_window + 24 * windows.astype(end.dtype) < end
    due &= windows < len(evidence.minima)
    minima, sd = (jnp.take(part, windows, mode="clip") for part in evidence[-2:])
    return jnp.where(due, minima, jnp.nan), jnp.nan_to_num(sd, nan=1), used + jnp.sum(due)


def entrained_start(parameters: Parameters, evidence: Evidence, shift: ArrayLike = 0.0) -> Start:
    """Where the person's first week would lead, had they always lived so; `shift` hours later."""
    pacemaker = parameters.pacemaker
    minimum = evidence.rest_hour + HEART_RATE_LEAD - pacemaker.marker_delay
    guess = pacemaker.state_at(math.pi + (-LEAD_HOURS - minimum) * (math.pi / 12))
    lux = parameters.seen_lux(evidence.warm_up)
    state = mean_path(pacemaker, guess, jnp.append(lux, 0))[-1]
    # Without light to entrain it, the clock would only drift from the guess.
    state = jnp.where(jnp.any(lux > 0), state, guess)
    shifted = pacemaker.state_at(pacemaker.angle(state) - shift * (math.pi / 12))
    sd = jnp.stack([parameters.start_sd, parameters.start_sd, 0.1]) * jnp.where(shift == 0, 1, 1.5)
    return Start(jnp.array(0), Gaussian(jnp.where(shift == 0, state, shifted), sd))


def paper_start(parameters: Parameters) -> Start:
    """The state (1, 0, 0.5) with covariance 0.1 I, at the first minute of the record."""
    state = parameters.pacemaker.state_at(jnp.zeros_like(parameters.start_sd))
    return Start(jnp.array(round(LEAD_HOURS / STEP)), Gaussian(state, 0.1**0.5))
