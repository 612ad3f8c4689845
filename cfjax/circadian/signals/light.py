"""From a recording to the light that drives the clock."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from cfjax.arrays import Floats
from cfjax.backend.devices import map_padded
from cfjax.circadian.signals.behaviour import Behaviour, clock_bins, usual
from cfjax.circadian.signals.grid import BINS_PER_HOUR, binned, clock_label, stretch
from cfjax.circadian.signals.sun import DAWN, DUSK, is_night
from cfjax.io import Recording
from cfjax.models.pacemakers import AbstractPacemaker

LUX_PER_STEP = 30.0
_WAKING_STEPS = 5.0  # a minute: evenly spread, they light the eye as ordinary walks do


class Levels(NamedTuple):
    """Of someone awake, in lux."""

    still: float
    most_at_night: float


# The first is fitted to loggers at the eye. A night by the clock may hold a summer's evening.
BY_SUN, BY_CLOCK = Levels(100.0, 40.0), Levels(50.0, 150.0)
# Eyelids pass from 0.3% of blue light to 5.6% of red (Ando and Kripke 1996).
EYELIDS = 0.03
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


def light_at_the_eye(
    recording: Recording,
    habits: Behaviour,
    pacemaker: AbstractPacemaker,
    bins: int,
    eyelids: float = EYELIDS,
) -> Light:
    """Measured where a sensor can be trusted, else inferred from movement, else as usual."""
    measured = habits.lux * (1 - (1 - eyelids) * np.nan_to_num(habits.sleeping))
    light = binned_light(measured, guessed_lux(recording, habits), pacemaker, bins)
    return with_usual_light(light, recording)


def guessed_lux(recording: Recording, habits: Behaviour) -> Floats:
    """Each minute's light, from movement and sleep."""
    asleep, movement = np.nan_to_num(habits.sleeping), habits.movement
    night = is_night(recording, habits.place, np.arange(recording.minutes) / 60)
    still, most = BY_SUN if habits.place else BY_CLOCK
    if habits.has_only_sleep:
        movement = np.where(np.isnan(habits.sleeping), np.nan, _WAKING_STEPS)
    lit = np.minimum(still + LUX_PER_STEP * movement, np.where(night, most, np.inf))
    return np.where(asleep == 1, 0, lit * (1 - asleep))


def light_notes(habits: Behaviour, scale: float = 1.0, eyelids: float = EYELIDS) -> list[str]:
    notes = []
    if np.any(habits.lux * habits.sleeping > 0):
        notes.append(f"Closed eyes pass {eyelids:.0%} of the measured light.")
    if np.any(np.isnan(habits.lux) & np.isfinite(habits.movement)):
        still, most = BY_SUN if habits.place else BY_CLOCK
        day = f"from {clock_label(DAWN)} to {clock_label(DUSK)}, since the place is not known"
        notes.append(
            f"Where light was not measured it comes from movement: by day {scale * still:.0f} "
            f"lux and {scale * LUX_PER_STEP:.0f} more for each step a minute, by night "
            f"at most {scale * most:.0f} lux, and none in sleep. Day is "
            + (f"when the sun is up at {habits.place}." if habits.place else f"{day}.")
        )
    if habits.has_only_sleep:
        notes.append(
            "With only the times of sleep, light is taken to be that of an ordinary day, and the "
            "intervals are wider for it."
        )
    return [*notes, "Gaps hold the person's usual light at that time of day."]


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
