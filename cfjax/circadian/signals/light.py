"""From a recording to the light that drives the clock."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.circadian.signals.behaviour import Behaviour, clock_bins, usual
from cfjax.circadian.signals.grid import BINS_PER_DAY, BINS_PER_HOUR, binned, stretch
from cfjax.core.devices import map_padded
from cfjax.io import Recording
from cfjax.models.pacemakers import AbstractPacemaker

LUX_PER_STEP, INDOOR_LUX, MOST_LUX_AT_NIGHT = 30.0, 50.0, 150.0
_DUSK, _DAWN = 19.5, 7.5
LEAD_HOURS = 12  # the bins start this long before the record, to see its first minimum whole
_CHUNK = 1 << 14


class Light(NamedTuple):
    """Five-minute bins from `LEAD_HOURS` before the record to some days after it."""

    response: Floats  # of the eye, as the pacemaker's `activation`
    inferred: Floats  # the share that comes from movement, not from a light sensor
    missing: Floats  # the share with neither


def table_lux(activity: Floats) -> Floats:
    """The five levels of Huang et al. (2021), against half of the record's largest activity."""
    if not np.any(activity > 0):
        return activity
    share = activity / (np.nanmax(activity) / 2)
    levels = [share == 0, share < 0.1, share < 0.25, share < 0.4, share >= 0.4]
    return np.select(levels, [0.0, 100, 200, 500, 2000], np.nan)


def proportional_lux(habits: Behaviour) -> Floats:
    """For each minute, light in proportion to movement, and darkness at rest."""
    awake = 1 - np.nan_to_num(habits.resting)
    return np.where(awake == 0, 0, LUX_PER_STEP * habits.movement * awake)


def likely_lux(recording: Recording, habits: Behaviour) -> Floats:
    """The same, but those who sit still are not in the dark, and night has no sun."""
    night = is_night(clock_bins(recording, 0, -(-recording.minutes // 5)))
    most = np.where(night, MOST_LUX_AT_NIGHT, np.inf).repeat(5)[: recording.minutes]
    awake = 1 - np.nan_to_num(habits.sleeping)
    lit = np.minimum(INDOOR_LUX + LUX_PER_STEP * habits.movement, most)
    return np.where(awake == 0, 0, lit * awake)


def is_night(clock: np.ndarray) -> np.ndarray:
    hours = clock % BINS_PER_DAY / BINS_PER_HOUR
    return (hours >= _DUSK) | (hours < _DAWN)


def binned_light(
    measured: Floats, guessed: Floats, pacemaker: AbstractPacemaker, bins: int
) -> Light:
    """From each minute's measured lux where there is some, and else its guess. Gaps are NaN."""
    lux = np.where(np.isnan(measured), guessed, measured)

    def on_grid(minutes: Floats) -> Floats:
        return stretch(binned(minutes), -LEAD_HOURS * BINS_PER_HOUR, bins)

    # The eye's response is averaged, not the lux: a bright minute is not a bright bin.
    return Light(
        on_grid(map_padded(_activation, pacemaker, lux, _CHUNK)),
        on_grid(np.where(np.isnan(lux), np.nan, np.isnan(measured))),
        np.nan_to_num(on_grid(np.isnan(lux).astype(float)), nan=1),
    )


def with_usual_light(light: Light, recording: Recording) -> Light:
    """Gaps hold the person's usual light at that time of day."""
    clock = clock_bins(recording, -LEAD_HOURS * BINS_PER_HOUR, len(light.missing))
    filled = (np.where(np.isnan(part), usual(part, clock), part) for part in light[:2])
    return Light(*map(np.nan_to_num, filled), light.missing)  # pyright: ignore[reportCallIssue]


def steady_lux(pacemaker: AbstractPacemaker, response: Floats) -> Floats:
    """The unchanging light that gives this response. NaN is darkness."""
    return map_padded(_equivalent_lux, pacemaker, np.nan_to_num(response), _CHUNK // 4)


def _activation(pacemaker: AbstractPacemaker, lux: Array) -> Array:
    return pacemaker.activation(lux)


def _equivalent_lux(pacemaker: AbstractPacemaker, activation: Array) -> Array:
    return pacemaker.equivalent_lux(activation)
