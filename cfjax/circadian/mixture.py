"""One phase and interval from a bank of filters, each weighed by how well it predicts."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cfjax.circadian.cycle import PhaseMap
from cfjax.circadian.grid import Floats
from cfjax.circadian.tracker import Track
from cfjax.core.devices import map_padded
from cfjax.core.gaussian import Gaussian
from cfjax.core.linalg import triangularise
from cfjax.core.model import wrap
from cfjax.models.pacemakers import AbstractPacemaker

_POINTS = 512
_LEAST_CLARITY, _LARGEST_KNOWN_SD = 2.0, 4.5


def _even_points() -> tuple[np.ndarray, np.ndarray]:
    """Standard normal pairs on a sunflower spiral, and for each a share that picks its member."""
    index = np.arange(_POINTS // 2)
    radius = np.sqrt(-2 * np.log1p(-(index + 0.5) / len(index)))
    angle = index * math.pi * (3 - math.sqrt(5))
    pairs = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    shares = (np.argsort(np.argsort(index * math.sqrt(2) % 1)) + 0.5) / len(index)
    return np.concatenate([pairs, -pairs]), np.tile(shares, 2)


class Phases(NamedTuple):
    """The temperature minimum of each cycle, in hours since the record's start."""

    time: Any
    sd: Any
    lower: Any
    upper: Any
    unknown: Any  # whether the estimate covers states that have no phase


def combine(
    pacemaker: AbstractPacemaker, tracks: Track, log_prior: Floats, smoothed: bool, rows: Floats
) -> Phases:
    """The bank's phase for the cycles nearest to the times in `rows`.

    Members count their cycles apart. Filtered phases weigh them by the past alone.
    """
    nearest = np.stack([nearest_index(times, rows) for times in tracks.times])
    members = np.arange(len(log_prior))[:, None]
    maps, states = jax.tree.map(
        lambda leaf: leaf[members, nearest].swapaxes(0, 1),
        (tracks.maps, tracks.smoothed if smoothed else tracks.filtered),
    )
    totals = np.cumsum(tracks.log_likelihoods, axis=1)
    if smoothed:
        evidence = np.broadcast_to(totals[:, -1:], nearest.shape)
    else:
        # Every member is judged on the same windows, whichever cycle it gave them to.
        seen = np.median(tracks.windows_used[members, nearest], axis=0)
        upto = np.stack([np.searchsorted(used, seen, "right") for used in tracks.windows_used])
        evidence = np.pad(totals, ((0, 0), (1, 0)))[members, upto]
    log_weights = (log_prior[:, None] + evidence).T.astype(tracks.times.dtype)
    *hours, unknown = map_padded(_blend, pacemaker, (maps, states, log_weights), 16)
    return Phases(*(part.astype(float) for part in hours), unknown=unknown)


def widened(phases: Phases, extra_sd: float) -> Phases:
    """With an independent error added. An interval never exceeds the day."""
    below, above = (
        np.minimum(np.hypot(end - phases.time, 1.96 * extra_sd), 12) for end in phases[2:4]
    )
    sd = np.hypot(phases.sd, extra_sd)
    unknown = phases.unknown | (sd > _LARGEST_KNOWN_SD)
    return Phases(phases.time, sd, phases.time - below, phases.time + above, unknown)


def nearest_index(times: Floats, targets: Floats) -> np.ndarray:
    """For each target, the index of the nearest of the increasing `times`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, targets)


def _blend(
    pacemaker: AbstractPacemaker, row: tuple[PhaseMap, Gaussian, Float[Array, " members"]]
) -> Phases:
    """One cycle's phase, by pushing every member's whole Gaussian through its map."""
    maps, states, log_weights = row
    to_times = jax.vmap(lambda phase_map, state: phase_map(pacemaker.angle(state)))
    weights, times = jax.nn.softmax(log_weights), to_times(maps, states.mean)
    leader = times[jnp.argmax(weights)]
    time = leader + weights @ wrap(times - leader, 24)

    pairs, shares = (part.astype(weights.dtype) for part in _even_points())
    members = jnp.sum(shares[:, None] > jnp.cumsum(weights)[None, :-1], axis=1)
    # The angle depends on the two clock states alone, which the first two columns span.
    factors = jax.vmap(triangularise)(states.factor)[members, :, :2]
    points = states.mean[members] + jnp.sum(factors * pairs[:, None, :], axis=2)
    offsets = wrap(to_times(jax.tree.map(lambda leaf: leaf[members], maps), points) - time, 24)
    lower, upper = jnp.quantile(offsets, jnp.array([0.025, 0.975], offsets.dtype))
    clear = jax.vmap(pacemaker.phase_clarity)(states) > _LEAST_CLARITY
    sd = jnp.sqrt(jnp.mean(offsets**2))
    return Phases(time, sd, time + lower, time + upper, jnp.sum(jnp.where(clear, 0, weights)) > 0.5)
