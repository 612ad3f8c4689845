"""The paper's filter: it follows the clock turn by turn, and updates at each turn's minimum."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar

from cfjax.circadian.signals.grid import BINS_PER_HOUR
from cfjax.circadian.signals.heart_rate import HEART_RATE_LEAD
from cfjax.circadian.signals.light import LEAD_HOURS
from cfjax.circadian.signals.phases import LEAST_CLARITY, Phases, even_normal_pairs
from cfjax.core.data import Signal
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractObservation, Model, wrap
from cfjax.core.results import RESULTS
from cfjax.filters.drivers import step
from cfjax.filters.level_set import LevelSetFilter
from cfjax.filters.shared.base import FilterState
from cfjax.models.pacemakers import AbstractPacemaker
from cfjax.models.paths import mean_path
from cfjax.numerics.integration import Integrator
from cfjax.numerics.linalg import triangularise

STEP = 1 / BINS_PER_HOUR
INTEGRATOR = Integrator(STEP)
_CYCLE_HOURS = 15.0, 33.0  # the shortest and the longest
PATH_BINS = 44 * BINS_PER_HOUR
_KNOT_BINS, _KNOTS = BINS_PER_HOUR // 2, 24  # the map's knots on each side of the minimum
_EVEN_ADVANCE = math.pi / _KNOTS


class PhaseMap(eqx.Module):
    """Turns the angle of a state, at one moment near a minimum, into the time of that minimum.

    A state further along the mean path has an earlier minimum, by as long as the path takes to
    reach its angle.
    """

    minimum: Scalar  # of the mean path
    angle: Scalar  # of the mean path at that moment
    advances: Float[Array, " knots"]  # the path's angle less that, every half hour on both sides

    def __call__(self, angle: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        offset = wrap(angle - self.angle)
        widths = jnp.diff(self.advances)
        lower = self.advances[:-1].reshape(-1, *[1] * offset.ndim)
        crossed = jnp.clip((offset[None] - lower) / widths.reshape(lower.shape), 0, 1)
        return self.minimum - (jnp.sum(crossed, axis=0) - _KNOTS) * (_KNOT_BINS * STEP)


def next_minimum(
    pacemaker: AbstractPacemaker, path: Float[Array, "n 3"], earliest: Scalar, latest: Scalar
) -> tuple[Array, PhaseMap]:
    """The bin of the path's lowest marker between two times, and the map that holds there.

    All times are hours from the start of the path.
    """
    reach = round(pacemaker.marker_smoothing / 2 * BINS_PER_HOUR)
    marker = jax.vmap(pacemaker.marker)(path)
    totals = jnp.cumsum(marker) - marker / 2
    smooth = totals[2 * reach :] - totals[: -2 * reach]
    hours = (jnp.arange(len(smooth)) + reach).astype(path.dtype) * STEP
    allowed = (hours >= earliest) & (hours <= latest)
    best = 1 + jnp.argmin(jnp.where(allowed, smooth, jnp.inf)[1:-1])
    before, at, after = jax.lax.dynamic_slice(smooth, (best - 1,), (3,))
    vertex = jnp.clip((before - after) / jnp.maximum(2 * (before + after - 2 * at), 1e-12), -1, 1)

    knots = best + reach + _KNOT_BINS * jnp.arange(-_KNOTS, _KNOTS + 1)
    angles = jax.vmap(pacemaker.angle)(path[jnp.clip(knots, 0, len(path) - 1)])
    on_path = (knots[:-1] >= 0) & (knots[1:] < len(path))
    # Near the origin the angle may race or turn back, which would pass for precision.
    widths = jnp.clip(wrap(jnp.diff(angles)), _EVEN_ADVANCE / 2, _EVEN_ADVANCE * 1.5)
    advances = jnp.cumsum(jnp.where(on_path, widths, _EVEN_ADVANCE))
    advances = jnp.concatenate([jnp.zeros_like(advances[:1]), advances]) - advances[_KNOTS - 1]
    minimum = hours[best] + vertex * STEP + pacemaker.marker_delay
    return best + reach, PhaseMap(minimum, angles[_KNOTS], advances)


class Minima(NamedTuple):
    """Of heart rate, one for each day's window. Times are hours since the record's start."""

    first_centre: Scalar
    times: Float[Array, " windows"]  # NaN where there is none
    sds: Float[Array, " windows"]


class Track(NamedTuple):
    phases: Phases
    log_likelihood: Scalar
    result: RESULTS


class _HeartRateMinima(AbstractObservation):
    """The minima of the windows that fall to one cycle, each an hour before the body's."""

    pacemaker: AbstractPacemaker
    phase_map: PhaseMap | None
    sd: Float[Array, " 2"] | None

    def mean(self, t: Scalar, x: Float[Array, " 3"], u: PyTree) -> Float[Array, " 2"]:
        assert self.phase_map is not None
        return jnp.full(2, self.phase_map(self.pacemaker.angle(x)) - HEART_RATE_LEAD)

    def noise(self, t: Scalar, x: Float[Array, " 3"], u: PyTree) -> Float[Array, " 2"]:
        return jnp.asarray(self.sd)

    def residual(self, y: Float[Array, " 2"], y_hat: Float[Array, " 2"]) -> Float[Array, " 2"]:
        return wrap(y - y_hat, 24)


class _Progress(NamedTuple):
    state: FilterState
    bin: Int[Array, ""]  # of the state's time
    search: Float[Array, " 2"]  # the times between which the next minimum lies
    windows_used: Int[Array, ""]


@eqx.filter_jit
def track(pacemaker: AbstractPacemaker, lux: Float[Array, " bins"], minima: Minima) -> Track:
    """From the state (1, 0, 0.5) with covariance 0.1 I, at the first minute of the record."""
    method = LevelSetFilter(INTEGRATOR)
    prior = Gaussian(pacemaker.state_at(jnp.zeros((), lux.dtype)), 0.1**0.5)

    def hours(bin: Array) -> Array:
        return bin.astype(lux.dtype) * STEP - LEAD_HOURS

    inputs = Signal(hours(jnp.arange(len(lux))), lux)

    def turn(last: _Progress, _: None) -> tuple[_Progress, Phases]:
        state = last.state
        ahead = lux[jnp.minimum(last.bin + jnp.arange(PATH_BINS), len(lux) - 1)]
        path = mean_path(pacemaker, state.estimate.mean, ahead, STEP)
        bins, phase_map = next_minimum(pacemaker, path, *(last.search - state.time))
        phase_map = dataclasses.replace(phase_map, minimum=phase_map.minimum + state.time)
        time = hours(last.bin + bins)
        values, sd, used = _windows_before(minima, time + 12, last.windows_used)
        model = Model(pacemaker, _HeartRateMinima(pacemaker, phase_map, sd), prior)
        state = step(method, model, state, time, values, inputs)[0]
        phase = _phase_of(pacemaker, phase_map, state.estimate)
        marker = jnp.clip(phase.time - pacemaker.marker_delay, time - 8, time + 8)
        return _Progress(
            state, last.bin + bins, marker + jnp.array(_CYCLE_HOURS, lux.dtype), used
        ), phase

    start = jnp.array(LEAD_HOURS * BINS_PER_HOUR)
    state = method.init(
        Model(pacemaker, _HeartRateMinima(pacemaker, None, None), prior), hours(start)
    )
    first = _Progress(state, start, state.time + jnp.array([1, 25], lux.dtype), jnp.array(0))
    # Enough for the record and a forecast, even if the clock gains a turn every 12 days.
    end, phases = jax.lax.scan(turn, first, length=len(minima.times) * 13 // 12 + 2)
    return Track(phases, end.state.log_likelihood, end.state.result)


def _windows_before(minima: Minima, end: Scalar, used: Array) -> tuple[Array, Array, Array]:
    """The minima and sds of the unused windows centred before `end`, and the new count of used."""
    windows = used + jnp.arange(2)
    due = minima.first_centre + 24 * windows.astype(end.dtype) < end
    due &= windows < len(minima.times)
    times, sds = (jnp.take(part, windows, mode="clip") for part in minima[1:])
    return jnp.where(due, times, jnp.nan), jnp.nan_to_num(sds, nan=1), used + jnp.sum(due)


def _phase_of(pacemaker: AbstractPacemaker, phase_map: PhaseMap, state: Gaussian) -> Phases:
    """By pushing the whole Gaussian through the map."""
    time, pairs = phase_map(pacemaker.angle(state.mean)), even_normal_pairs(512)
    # The angle depends on the two clock states alone, which the first two columns span.
    points = state.mean[None, :] + pairs.astype(time.dtype) @ triangularise(state.factor)[:, :2].T
    offsets = wrap(phase_map(jax.vmap(pacemaker.angle)(points)) - time, 24)
    lower, upper = time + jnp.quantile(offsets, jnp.array([0.025, 0.975], offsets.dtype))
    unknown = pacemaker.phase_clarity(state) <= LEAST_CLARITY
    return Phases._make((time, jnp.sqrt(jnp.mean(offsets**2)), lower, upper, unknown))
