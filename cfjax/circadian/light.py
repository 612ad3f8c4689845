"""From a recording to the light that drives the clock."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from cfjax.circadian.behaviour import Behaviour, clock_bins, usual
from cfjax.circadian.grid import BINS_PER_DAY, BINS_PER_HOUR, Floats, binned, stretch
from cfjax.core.devices import map_padded
from cfjax.io import Recording
from cfjax.models.pacemakers import AbstractPacemaker

LUX_PER_STEP = 30.0
LEAD_HOURS = 12  # the clock starts this long before the record, to see its first minimum whole
WARM_UP_DAYS = 14
_CHUNK = 1 << 14


class Light(NamedTuple):
    """Bins from `LEAD_HOURS` before the record to some days after it."""

    lux: Floats
    inferred: Floats  # the share that comes from movement, not from a light sensor
    missing: Floats  # the share with neither, which holds the person's usual light


def table_lux(activity: Floats) -> Floats:
    """The five levels of Huang et al. (2021), against half of the record's largest activity."""
    if not np.any(activity > 0):
        return activity
    share = activity / (np.nanmax(activity) / 2)
    levels = [share == 0, share < 0.1, share < 0.25, share < 0.4, share >= 0.4]
    return np.select(levels, [0.0, 100, 200, 500, 2000], np.nan)


def light_input(
    recording: Recording, habits: Behaviour, pacemaker: AbstractPacemaker, bins: int, plain: bool
) -> Light:
    """Measured light where there is some, else light inferred from movement.

    `plain` is the published recipe: the table, no dark rest, and darkness in gaps.
    """
    signals, unknown = recording.signals, np.full(recording.minutes, np.nan)
    measured = habits.lux
    if plain:
        guessed = table_lux(signals.get("steps", signals.get("activity", unknown)))
    else:
        awake = 1 - np.nan_to_num(habits.resting)
        guessed = np.where(awake == 0, 0, LUX_PER_STEP * habits.movement * awake)
    lux = np.where(np.isnan(measured), guessed, measured)

    def on_grid(minutes: Floats) -> Floats:
        return stretch(binned(minutes), -LEAD_HOURS * BINS_PER_HOUR, bins)

    # The eye's response is averaged, not the lux: a bright minute is not a bright bin.
    response = on_grid(map_padded(_activation, pacemaker, lux, _CHUNK))
    inferred = on_grid(np.where(np.isnan(lux), np.nan, np.isnan(measured)))
    missing = np.nan_to_num(on_grid(np.isnan(lux).astype(float)), nan=1)
    if not plain:
        clock = clock_bins(recording, -LEAD_HOURS * BINS_PER_HOUR, bins)
        response = np.where(np.isnan(response), usual(response, clock), response)
        inferred = np.where(np.isnan(inferred), usual(inferred, clock), inferred)
    lux = map_padded(_equivalent_lux, pacemaker, np.nan_to_num(response), _CHUNK)
    return Light(lux, np.nan_to_num(inferred), np.zeros(bins) if plain else missing)


def warm_up_light(light: Light, record_days: int) -> Light:
    """The first week, or as many whole days as there are, repeated up to the clock's start."""
    lead = LEAD_HOURS * BINS_PER_HOUR
    repeat = min(max(record_days, 1), 7) * BINS_PER_DAY
    picks = lead + (np.arange(-WARM_UP_DAYS * BINS_PER_DAY, 0) - lead) % repeat
    return Light(*(part[picks] for part in light))


def _activation(pacemaker: AbstractPacemaker, lux: Array) -> Array:
    return pacemaker.activation(lux)


def _equivalent_lux(pacemaker: AbstractPacemaker, activation: Array) -> Array:
    return pacemaker.equivalent_lux(activation)
