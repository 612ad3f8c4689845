"""The daily phase of one signal, followed by a steady-state filter. Days count from the start."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.backend.devices import padded_size
from cfjax.circadian.settings import ShiftSettings
from cfjax.circadian.shift.gains import STEP, choose_gain
from cfjax.circadian.signals.grid import wrapped
from cfjax.core.data import Data
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import Model
from cfjax.filters.drivers import filter
from cfjax.filters.steady_state import SteadyStateFilter
from cfjax.models.harmonic import harmonic_angle
from cfjax.models.linear import LinearObservation, LinearTransition
from cfjax.models.spectral import Predictor

DAY = 1440
_HOURS_A_RADIAN = 12 / np.pi


class Rhythm(NamedTuple):
    """`peaks` holds the hour of each day, counted from its start, at which the rhythm is highest.

    `own_peaks` is the same from that day's samples alone, and NaN if they cover too little of it.
    """

    fitted: Floats
    peaks: Floats
    own_peaks: Floats
    coverage: Floats
    memory_h: float


def by_day(minutes: Floats) -> Floats:
    """A row for each day. A last day of under 12 hours is left out."""
    days = (len(minutes) + DAY // 2) // DAY
    return np.append(minutes, np.full(DAY, np.nan))[: days * DAY].reshape(days, DAY)


def follow_rhythm(values: Floats, usable: np.ndarray, settings: ShiftSettings) -> Rhythm:
    """`values` has one a minute, and NaN in gaps."""
    days, known = len(by_day(values)), np.isfinite(values)
    # The cost's spectrum needs a value everywhere, though the filter passes over these.
    filled = np.where(known, values, _cosinor(values) @ _basis(len(values)))
    order, memory = settings.harmonics, settings.memory
    assert order is not None and memory is not None
    key = jax.random.key(settings.seed)
    samples = jnp.asarray(filled), jnp.asarray(usable)
    predictor = choose_gain(settings.tuning, samples, order, memory, key)
    if settings.tuning == "fixed":
        predictor = predictor._replace(start=_first_state(np.where(usable, values, np.nan), order))
    room = 0, padded_size(days + 1, 16) * DAY - len(values)
    angles, fitted = map(np.asarray, _run(predictor, np.pad(filled, room), np.pad(usable, room)))

    turned = np.unwrap(angles[: days * DAY].reshape(days, DAY), axis=1) * _HOURS_A_RADIAN
    coverage = np.isfinite(by_day(values)).mean(axis=1)
    own = np.array([_peak(_cosinor(day)) for day in by_day(values)])
    return Rhythm(
        fitted[: len(values)],
        np.mean(np.arange(DAY) * STEP - turned, axis=1) % 24,
        np.where(coverage >= 0.75, own, np.nan),
        coverage,
        _memory_hours(predictor),
    )


def scatter_sd(rhythm: Rhythm, reference: int) -> Floats:
    """The sd that day-to-day scatter gives each day's shift from the day at index `reference`.

    The filter is taken as a running mean that forgets with its time constant.
    """
    steps = np.abs(wrapped(np.diff(rhythm.own_peaks)))
    steps = steps[np.isfinite(steps)]
    if len(steps) < 3:
        return np.full(len(rhythm.peaks), np.nan)
    # Capped, so that a true shift counts for little.
    variance = np.mean(np.minimum(steps, 3 * np.median(steps)) ** 2) / 2
    keep, days = np.exp(-24 / rhythm.memory_h), np.arange(len(rhythm.peaks))
    weights = np.tril(keep ** np.abs(days[:, None] - days[None, :])) * (rhythm.coverage + 1e-9)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.sqrt(variance * np.sum((weights - weights[reference]) ** 2, axis=1))


@jax.jit
def _run(predictor: Predictor, values: Array, usable: Array) -> tuple[Array, Array]:
    """The rhythm's angle and its value, as predicted before each sample."""
    matrix, row, gain, start = predictor
    method = SteadyStateFilter(gain=jnp.linalg.solve(matrix, gain)[:, None])
    # With the gain given, the noises bear only on the covariance, which is not used.
    model = Model(
        LinearTransition(matrix, 0.0), LinearObservation(row[None], 1.0), Gaussian(start, 0.0)
    )
    data = Data(jnp.arange(len(values), dtype=values.dtype), jnp.where(usable, values, jnp.nan))
    states = filter(method, model, data).predicted.mean
    return harmonic_angle(states), states @ row


def _basis(minutes: int) -> Floats:
    angles = np.arange(minutes) * STEP / _HOURS_A_RADIAN
    return np.stack([np.cos(angles), np.sin(angles), np.ones(minutes)])


def _cosinor(values: Floats) -> Floats:
    """The least-squares weights of a 24-hour cosine, sine and level."""
    known = np.isfinite(values)
    basis = _basis(len(values))[:, known]
    return np.linalg.lstsq(basis @ basis.T, basis @ values[known], rcond=1e-4)[0]


def _peak(weights: Floats) -> float:
    return float(np.arctan2(weights[1], weights[0]) * _HOURS_A_RADIAN % 24)


def _first_state(values: Floats, order: int) -> Array:
    """The rhythm of the first two days' worth of samples, so that no start-up poses as a shift."""
    enough = np.searchsorted(np.cumsum(np.isfinite(values)), 2 * DAY) + 1
    cosine, sine, level = _cosinor(values[:enough])
    return jnp.array([-sine / 2, cosine / _HOURS_A_RADIAN / 2, *np.zeros(2 * order - 2), level])


def _memory_hours(predictor: Predictor) -> float:
    """The time constant of the filter's mode that lies nearest to 24 hours."""
    loop = np.asarray(predictor.matrix) - np.outer(predictor.gain, predictor.row)
    if not np.isfinite(loop).all():
        return np.nan
    rates = np.log(np.linalg.eigvals(loop).astype(complex)) / STEP
    return float(-1 / rates[np.argmin(np.abs(rates - 1j / _HOURS_A_RADIAN))].real)
