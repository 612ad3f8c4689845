"""What a recording says of movement, rest and daily habit."""

from dataclasses import dataclass

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.columns import wall_seconds
from cfjax.circadian.signals.grid import BINS_PER_DAY, BINS_PER_HOUR, binned, ratio, runs_of
from cfjax.circadian.signals.sensor import covered, stuck
from cfjax.circadian.signals.sun import Place, is_night, place_of
from cfjax.io import Recording

# Activity counts have no common unit, so their mean is set to that of about 10,000 steps a day.
_TYPICAL_STEPS_PER_MINUTE = 7.0
_REST_MINUTES, _REST_SHARE = 31, 0.2
_SHORTEST_SLEEP, _LONGEST_BREAK = 150, 10  # minutes
_HABIT_DAYS = 7.0  # a day this far away counts 1/e towards what is usual
_TURNS = np.exp(2j * np.pi * (np.arange(BINS_PER_DAY) + 0.5) / BINS_PER_DAY)


@dataclass(frozen=True)
class Behaviour:
    """For each minute: movement in steps, the share asleep or at rest, and light. NaN: unknown."""

    movement: Floats
    resting: Floats
    sleeping: Floats  # the same, but without a sleep record only long rest counts
    lux: Floats  # where a working sensor measured it
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    place: Place | None
    has_only_sleep: bool = False  # so that all light is guessed from when the person is awake


def behaviour(recording: Recording, place: tuple[float, float] | None = None) -> Behaviour:
    signals, unknown = recording.signals, np.full(recording.minutes, np.nan)
    notes = []
    steps, activity = (_without_spikes(signals.get(n, unknown)) for n in ("steps", "activity"))
    movement = steps
    if np.any(np.isnan(steps) & np.isfinite(activity)):
        scaled = activity * (_TYPICAL_STEPS_PER_MINUTE / np.nanmean(activity))
        movement = np.where(np.isnan(steps), scaled, steps)
        notes.append("Activity counts stand in for steps, scaled to 10,000 steps a day.")

    asleep = signals.get("asleep", unknown)
    at_rest = _at_rest(movement) if np.isnan(asleep).any() else unknown
    if np.any(np.isnan(asleep) & np.isfinite(at_rest)):
        notes.append(
            "Where there is no sleep record, half an hour of little movement is rest, and 2.5 h "
            "of rest is taken to be dark."
        )
    resting = np.where(np.isnan(asleep), at_rest, asleep)
    sleeping = np.where(np.isnan(asleep), _long_rest(at_rest), asleep)
    lux, found, warnings = signals.get("light", unknown), place_of(recording, place), []
    if np.isfinite(lux).any():
        night = is_night(recording, found, np.arange(recording.minutes) / 60)
        faults = {
            "never changed, and is taken to be stuck": stuck(lux, movement, sleeping),
            "was dark while its wearer was about by day, and is taken to be covered or off": (
                covered(lux, movement, sleeping, night)
            ),
        }
        warnings = [
            f"For {minutes.sum() / 60:.0f} h the light sensor {fault}. Its readings there are "
            "set aside, and light comes from movement, where there is any."
            for fault, minutes in faults.items()
            if minutes.sum() > 30
        ]
        lux = np.where(np.any(list(faults.values()), axis=0), np.nan, lux)
    return Behaviour(movement, resting, sleeping, lux, tuple(notes), tuple(warnings), found)


def _without_spikes(counts: Floats) -> Floats:
    """Capped at a high quantile, so that one bad sample cannot rescale the record.

    A sensor that never moved says nothing.
    """
    moving = counts[counts > 0]
    if not len(moving):
        return np.full_like(counts, np.nan)
    return np.minimum(counts, 2 * np.quantile(moving, 0.99))


def _at_rest(movement: Floats) -> Floats:
    known = np.isfinite(movement)
    if not known.any():
        return movement
    half = _REST_MINUTES // 2
    parts = np.pad([np.where(known, movement, 0), known], ((0, 0), (half + 1, half)))
    totals = np.cumsum(parts, axis=1)
    sums = totals[:, _REST_MINUTES:] - totals[:, :-_REST_MINUTES]
    return np.where(known, ratio(*sums) < _REST_SHARE * np.nanmean(movement), np.nan)


def _long_rest(at_rest: Floats) -> Floats:
    """Rest that lasts for hours, short breaks aside. An hour in a chair is no sleep."""
    edges = runs_of(at_rest == 1)
    if not len(edges):
        return at_rest
    starts, ends = edges.T
    bouts = np.cumsum(np.r_[0, starts[1:] - ends[:-1] > _LONGEST_BREAK])
    long = (np.bincount(bouts, ends - starts) >= _SHORTEST_SLEEP)[bouts]
    # Rest that meets a gap or an end of the record may have gone on.
    unseen = np.isnan(np.r_[np.nan, at_rest, np.nan])
    kept = long | unseen[starts] | unseen[ends + 1]
    marks = np.zeros(len(at_rest) + 1)
    marks[starts[kept]], marks[ends[kept]] = 1, -1
    return at_rest * np.cumsum(marks)[:-1]


def clock_bins(recording: Recording, first: int, count: int) -> np.ndarray:
    """For each of `count` bins from `first`, its number on the local clock since 1970."""
    hours = np.arange(first // BINS_PER_HOUR, (first + count) // BINS_PER_HOUR + 1)
    minutes = wall_seconds(recording, hours.astype(float)) // 60
    bins = (minutes * BINS_PER_HOUR // 60)[:, None] + np.arange(BINS_PER_HOUR)
    return bins.ravel()[first % BINS_PER_HOUR :][:count]


def usual(values: Floats, clock: np.ndarray) -> Floats:
    """For each bin, the mean of the known values at that clock time, favouring nearby days."""
    slots = clock - clock.min()
    size = (slots.max() // BINS_PER_DAY + 1) * BINS_PER_DAY
    sums = np.stack(
        [np.bincount(slots, part, size) for part in (np.nan_to_num(values), np.isfinite(values))]
    ).reshape(2, -1, BINS_PER_DAY)
    days = sums.swapaxes(0, 1)
    both, keep = np.stack([days, days[::-1]], axis=1), np.exp(-1 / _HABIT_DAYS)
    for today, yesterday in zip(both[1:], both, strict=False):
        today += keep * yesterday
    return ratio(*(both[:, 0] + both[::-1, 1] - days).swapaxes(0, 1)).ravel()[slots]


def quietest_hour(recording: Recording, habits: Behaviour, days: int | None = None) -> float:
    """Hours from the start to the middle of the usual rest, modulo 24, over the first `days`."""
    signals = recording.signals
    candidates = (
        lambda: -habits.resting,
        lambda: signals.get("heart_rate"),
        lambda: signals.get("core_temperature"),
        lambda: np.log1p(habits.lux),
    )
    for minutes in (candidate() for candidate in candidates):
        values = np.array([]) if minutes is None else binned(minutes)
        known = np.flatnonzero(np.isfinite(values))
        if len(known) and days is not None:
            known = known[known < known[0] + days * BINS_PER_DAY]
        # Too few times of day would show when the device was worn, and not when the person rests.
        if (
            np.count_nonzero(np.bincount(known % BINS_PER_DAY)) > BINS_PER_DAY // 2
            and np.ptp(values[known]) > 0
        ):
            turns = _TURNS[known % BINS_PER_DAY]
            return float(np.angle((values[known].mean() - values[known]) @ turns) * 12 / np.pi % 24)
    return float((3 - clock_bins(recording, 0, 1)[0] / BINS_PER_HOUR) % 24)
