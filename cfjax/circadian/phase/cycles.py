"""From weighed accounts to the temperature minimum of each cycle, and its interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.backend.devices import map_padded
from cfjax.circadian.phase.solve import Path, Run
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.phases import LARGEST_KNOWN_SD, Phases, nearest_index
from cfjax.core.gaussian import Gaussian
from cfjax.core.mixture import Mixture

_MOST_PARTS, _LEAST_MODE = 16, 0.15
_TURN = 1j * np.pi / 12


class Blend(NamedTuple):
    phases: Phases
    onset: Floats
    onset_sd: Floats
    modes: Floats  # two times for each cycle; the second is NaN if there is one mode


def _lags(times: Floats, minima: Floats) -> Floats:
    """The hours since some one minimum, as the clock counts them."""
    return np.maximum.accumulate(times - np.unwrap(np.asarray(minima, float), period=24))


def _whole_days(times: Floats, lags: Floats) -> Floats:
    whole = 24 * np.arange(math.ceil(lags[0] / 24), math.floor(lags[-1] / 24) + 1)
    return np.interp(whole, lags, times)


def common_cycles(runs: Sequence[Run], weights: Floats) -> Floats:
    """The minima of the accounts' mean clock."""
    times = np.asarray(runs[0].rival.data.times)
    turns = np.zeros(len(times), complex)
    for index in np.flatnonzero(weights).tolist():
        own, path = np.asarray(runs[index].rival.data.times), runs[index].solved.smoothed
        phase = times - np.interp(times, own, _lags(own, np.asarray(path.minimum)))
        turns = turns + weights[index] * np.exp(_TURN * phase)
    return _whole_days(times, _lags(times, np.angle(turns) * 12 / np.pi))


def smoothed_at(run: Run, near: Floats) -> Path:
    """The account's own cycles that are nearest to the times in `near`."""
    times, path = np.asarray(run.rival.data.times), run.solved.smoothed
    own = _whole_days(times, _lags(times, np.asarray(path.minimum)))
    time = own[nearest_index(own, near)]
    rows = nearest_index(times, time)
    return Path._make((time, *(part[rows] for part in path[1:])))


def rows_known(run: Run, minima: Floats, seen: Floats) -> np.ndarray:
    """The row just after each minimum, or that of its reading in `seen` if that is later."""
    times = np.asarray(run.rival.data.times)
    after = np.searchsorted(times, np.fmax(minima, seen), side="right") - (seen > minima)
    # An account with a row a day must not look a day ahead.
    after = np.minimum(after, len(times) - 1)
    return after - (times[after] > np.fmax(minima, seen) + 2)


def filtered_at(run: Run, near: Floats, rows: np.ndarray) -> Path:
    filtered, smoothed = run.solved[:2]
    moved = wrapped(np.asarray(filtered.minimum[rows] - smoothed.minimum[rows], float))
    time = smoothed_at(run, near).minimum + moved
    return Path._make((time, *(part[rows] for part in filtered[1:])))


def blended(paths: Sequence[Path], weights: Floats, near: Floats) -> Blend:
    """The circular mean and the quantiles. `weights` has a column for each path."""
    time, sd, lead, onset_sd, unclear = np.moveaxis(np.array(paths, float), 0, -1)
    weights = np.broadcast_to(weights, time.shape)
    turns = np.sum(weights * np.exp(_TURN * (time - near[:, None])), axis=1)
    centre = near + np.angle(turns) * 12 / np.pi
    apart, mean_lead = wrapped(time - centre[:, None]), np.sum(weights * lead, axis=1)
    onsets = apart - lead + mean_lead[:, None]
    spread, onset_spread = (
        np.sqrt(np.sum(weights * (own**2 + away**2), axis=1))
        for own, away in ((sd, apart), (onset_sd, onsets))
    )
    parts = np.pad([weights, apart, sd], ((0, 0), (0, 0), (0, _MOST_PARTS)))
    heaviest = np.argsort(-parts[:1], axis=2)[..., :_MOST_PARTS]
    parts = tuple(np.take_along_axis(parts, heaviest, 2))
    lower, upper = centre + np.clip(map_padded(_interval, None, parts, 48).T, -12, 12)
    unknown = (np.sum(weights * unclear, axis=1) > 0.5) | (spread > LARGEST_KNOWN_SD)
    modes = centre[:, None] + _modes(weights, apart, sd)
    return Blend(
        Phases(centre, spread, lower, upper, unknown), centre - mean_lead, onset_spread, modes
    )


def _interval(_: None, row: tuple[Array, Array, Array]) -> Array:
    weights, means, sds = row
    twice = jnp.ones((1, 2), means.dtype)
    parts = Gaussian(means[:, None] * twice, (sds[:, None] * twice)[..., None])
    return Mixture(weights / jnp.sum(weights), parts).quantile(jnp.array([0.025, 0.975]))


def _modes(weights: Floats, apart: Floats, sds: Floats) -> Floats:
    """The highest peak, and a second that has real weight and a deep valley on both sides."""
    hours, rows = np.arange(-12, 12, 0.25), np.arange(len(apart))[:, None]
    sds = np.maximum(sds, 0.5)[..., None]
    bells = np.exp(-((wrapped(hours - apart[..., None]) / sds) ** 2) / 2) / sds
    density = np.sum(weights[..., None] * bells, axis=1)
    order = (np.argmax(density, axis=1)[:, None] + np.arange(len(hours))) % len(hours)
    density = density[rows, order] / density.sum(axis=1, keepdims=True)
    onwards, back = np.minimum.accumulate(density, 1), np.minimum.accumulate(density[:, ::-1], 1)
    rise = density - np.maximum(onwards, back[:, ::-1])
    second = np.argmax(rise, axis=1)[:, None]
    real = (rise.sum(axis=1) > _LEAST_MODE) & (rise > density / 2)[rows, second][:, 0]
    return np.c_[hours[order[:, 0]], np.where(real, hours[order[rows, second][:, 0]], np.nan)]
