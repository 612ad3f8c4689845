"""From a solved path to the temperature minimum of each cycle, and its interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from cfjax.arrays import Floats
from cfjax.circadian.phase.solve import Path
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.phases import (
    LARGEST_KNOWN_SD,
    Phases,
    even_normal_pairs,
    nearest_index,
)
from cfjax.core.devices import map_padded
from cfjax.core.gaussian import Gaussian
from cfjax.core.linalg import lq
from cfjax.core.model import wrap
from cfjax.models.pacemakers import AbstractPacemaker

_POINTS = 256
LEAST_CLARITY = 2.0


class Cloud(NamedTuple):
    """Each cycle's minimum as equally likely points, under one account of the record."""

    time: Floats
    offsets: Floats  # from `time`, a row for each cycle
    clear: np.ndarray  # whether the state is far from those that have no phase
    ties: Floats  # the covariance of the minimum with each state
    states: Gaussian


def minima_of(times: Floats, path: Path) -> Floats:
    """Where the time since the nearest minimum passes zero."""
    lags = np.maximum.accumulate(np.unwrap(times - np.asarray(path.minima, float), period=24))
    whole = 24 * np.arange(math.ceil(lags[0] / 24), math.floor(lags[-1] / 24) + 1)
    return np.interp(whole, lags, times)


def cloud_at(pacemaker: AbstractPacemaker, path: Path, rows: np.ndarray, time: Floats) -> Cloud:
    states = jax.tree.map(lambda leaf: leaf[rows], path.states)
    offsets, clarity, ties = map_padded(_spread, pacemaker, states, 48)
    return Cloud(time, offsets.astype(float), clarity > LEAST_CLARITY, ties, states)


def _spread(pacemaker: AbstractPacemaker, state: Gaussian) -> tuple[Array, Scalar, Array]:
    # The angle depends on the two clock states alone.
    lower, directions = lq(state.factor[:2])
    pairs = jnp.asarray(even_normal_pairs(_POINTS), lower.dtype)
    points = state.mean[None, :3] + jnp.pad(pairs @ lower.T, ((0, 0), (0, 1)))
    offsets = wrap(pacemaker.angle(state.mean[:3]) - jax.vmap(pacemaker.angle)(points)) * (
        12 / math.pi
    )
    ties = state.factor @ (directions.T @ (offsets @ pairs / _POINTS))
    return offsets, pacemaker.phase_clarity(Gaussian(state.mean[:3], state.factor[:3])), ties


def blended(clouds: Sequence[Cloud], weights: Floats) -> Phases:
    """One phase and interval from several accounts, whose clouds are of the same cycles."""
    leader = clouds[int(np.argmax(weights))].time
    apart = np.stack([wrapped(cloud.time - leader) for cloud in clouds])
    centre = weights @ apart
    offsets = np.hstack(
        [wrapped(c.offsets + (a - centre)[:, None]) for c, a in zip(clouds, apart, strict=True)]
    )
    shares = np.repeat(weights / _POINTS, _POINTS)
    order = np.argsort(offsets, axis=1)
    ranked, below = np.take_along_axis(offsets, order, 1), np.cumsum(shares[order], axis=1)
    lower, upper = (
        ranked[np.arange(len(ranked)), np.argmax(below >= q, axis=1)] for q in (0.025, 0.975)
    )
    time, sd = leader + centre, np.sqrt(offsets**2 @ shares)
    unknown = (weights @ np.stack([~cloud.clear for cloud in clouds]) > 0.5) | (
        sd > LARGEST_KNOWN_SD
    )
    return Phases(time, sd, time + lower, time + upper, unknown)


def smoothed_cloud(pacemaker: AbstractPacemaker, times: Floats, path: Path, near: Floats) -> Cloud:
    """Of the cycles nearest to the times in `near`."""
    own = minima_of(times, path)
    time = own[nearest_index(own, near)]
    return cloud_at(pacemaker, path, nearest_index(times, time), time)


def filtered_cloud(
    pacemaker: AbstractPacemaker,
    times: Floats,
    filtered: Path,
    smoothed: Path,
    minima: Floats,
    seen: Floats,
) -> Cloud:
    """As it was known just after each of the smoothed `minima`, and after its reading in `seen`."""
    after = np.searchsorted(times, np.fmax(minima, seen), side="right") - np.isfinite(seen) * (
        seen > minima
    )
    rows = np.minimum(after, len(times) - 1)
    time = minima + wrapped(np.asarray(filtered.minima[rows] - smoothed.minima[rows], float))
    return cloud_at(pacemaker, filtered, rows, time)
