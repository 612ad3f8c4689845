"""The level-set filter on the clock, corrected once a cycle by heart rate."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar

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
_SHORTEST_CYCLE, _LONGEST_CYCLE = 15.0, 33.0
_METHOD = LevelSetFilter(INTEGRATOR)


class Evidence(NamedTuple):
    """One person's record as arrays. Times are hours since the record's start."""

    light: Light
    warm_up: Light
    rest_hour: Scalar  # the middle of the first week's usual rest
    first_window: Scalar  # the centre of the first heart-rate window; the others follow daily
    minima: Float[Array, " windows"]  # of heart rate; NaN where there is none
    minima_sd: Float[Array, " windows"]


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


def cycle_count(days: int) -> int:
    """Enough cycles for `days` and a forecast, even if the clock gains a turn every 12 days."""
    return days + days // 12 + 4


def track(
    parameters: Parameters, evidence: Evidence, cycles: int, *, smooth: bool, paper_start: bool
) -> Track:
    pacemaker, light = parameters.pacemaker, evidence.light
    lux = parameters.seen_lux(light)
    noise = jnp.sqrt(1 + (parameters.gap_noise**2 - 1) * light.missing)
    hours = jnp.arange(len(lux), dtype=lux.dtype) * STEP - LEAD_HOURS
    inputs = Signal(hours, {"lux": lux, "noise": noise})
    if paper_start:
        first_bin, prior = (
            round(LEAD_HOURS / STEP),
            Gaussian(pacemaker.state_at(hours[0] * 0), 0.1**0.5),
        )
    else:
        first_bin, prior = 0, _entrained_start(parameters, evidence)

    def model(phase_map: PyTree, sd: PyTree) -> Model:
        return Model(_GappedClock(pacemaker), _HeartRateMinima(pacemaker, phase_map, sd), prior)

    def turn(carry: tuple[FilterState, Array, Array, Array], _: None) -> tuple[PyTree, PyTree]:
        state, at, search, used = carry
        ahead = lux[jnp.minimum(at + jnp.arange(PATH_BINS), len(lux) - 1)]
        path = mean_path(pacemaker, state.estimate.mean, ahead)
        bins, phase_map = next_minimum(pacemaker, path, *(search - state.time))
        phase_map = eqx.tree_at(lambda m: m.minimum, phase_map, phase_map.minimum + state.time)
        at += bins
        time = at.astype(lux.dtype) * STEP - LEAD_HOURS

        # A cycle takes every window centred before its end, and so each is used once.
        windows = used + jnp.arange(2)
        due = evidence.first_window + 24 * windows.astype(lux.dtype) < time + 12
        due &= windows < len(evidence.minima)
        minima = jnp.where(due, evidence.minima.at[windows].get(mode="clip"), jnp.nan)
        sd = jnp.nan_to_num(evidence.minima_sd.at[windows].get(mode="clip"), nan=1)
        now = model(phase_map, jnp.hypot(sd, parameters.hr_noise_sd))

        if smooth:
            predicted, coupling = _METHOD.predict_coupled(now, state, time, inputs)
        else:
            predicted, coupling = _METHOD.predict(now, state, time, inputs), None
        state, info = _METHOD.update(now, predicted, minima)
        minimum = phase_map(pacemaker.angle(state.estimate.mean))
        marker = minimum - pacemaker.marker_delay
        search = jnp.clip(marker, time - 8, time + 8) + jnp.array(
            [_SHORTEST_CYCLE, _LONGEST_CYCLE], lux.dtype
        )
        used += jnp.sum(due)
        row = minimum, phase_map, predicted.estimate, state.estimate, coupling, used, info
        return (state, at, search, used), row

    start = _METHOD.init(model(None, None), hours[first_bin])  # init reads only the prior
    search = start.time + jnp.array([1, 25], lux.dtype)
    carry = start, jnp.array(first_bin), search, jnp.array(0)
    (final, *_), rows = jax.lax.scan(jax.checkpoint(turn), carry, length=cycles)
    times, maps, predicted, filtered, couplings, used, info = rows
    smoothed = smooth_backwards(predicted, filtered, couplings) if smooth else filtered
    return Track(
        times,
        maps,
        filtered,
        smoothed,
        used,
        info.log_likelihood,
        info.whitened[:, 0],
        final.result,
    )


def _entrained_start(parameters: Parameters, evidence: Evidence) -> Gaussian:
    """The state that the person's own first week would lead to, had they always lived so."""
    pacemaker = parameters.pacemaker
    minimum = evidence.rest_hour + HEART_RATE_LEAD - pacemaker.marker_delay
    guess = pacemaker.state_at(math.pi + (-LEAD_HOURS - minimum) * (math.pi / 12))
    lux = parameters.seen_lux(evidence.warm_up)
    state = mean_path(pacemaker, guess, jnp.append(lux, 0))[-1]
    # Without light to entrain it, the clock would only drift from the guess.
    state = jnp.where(jnp.any(lux > 0), state, guess)
    return Gaussian(state, jnp.stack([parameters.start_sd, parameters.start_sd, 0.1]))
