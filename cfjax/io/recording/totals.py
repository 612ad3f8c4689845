"""Counts that are running totals: telling them, and taking their differences."""

from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.io.recording.clock import Clock
from cfjax.io.recording.quality import MOST_STEPS
from cfjax.io.tables import Times
from cfjax.io.track import Track

_DAY_S = 86400


def is_running_total(track: Track, signal: str) -> bool:
    """Whether counts only rise, but for a reset a day, in a way that no person's counts do."""
    values, stamps = track.values[signal], track.times.seconds
    days = np.ptp(stamps) / _DAY_S
    falls_often = np.count_nonzero(values[1:] < values[:-1]) > 2 + 3 * days
    if falls_often and track.counters is None and (stamps[1:] >= stamps[:-1]).all():
        return False
    stamps, values, counters = _by_counter(track, signal)
    same = counters[1:] == counters[:-1]
    changes, gaps = np.diff(values)[same], np.diff(stamps)[same]
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if len(rises) < max(3 * falls, 3) or falls > (1 + 1.5 * days) * (1 + np.count_nonzero(~same)):
        return False
    pace = max(np.median(gaps), 60) / 60
    if signal == "steps" and np.mean(values > MOST_STEPS * pace) > 0.2:
        return bool(np.median(rises) <= MOST_STEPS * pace)
    pauses = np.count_nonzero((changes == 0) & (values[1:][same] > 0))
    is_long = days >= 0.25 and len(rises) >= 5
    return bool((is_long and (pauses >= 3 or falls >= 2)) or (len(rises) >= 15 and np.ptp(rises)))


def differenced(track: Track, signal: str, clock: Clock) -> Track:
    """What each total gained, over the time since the row before it, or over its own interval."""
    stamps, values, counters = _by_counter(track, signal)
    starts_anew = np.diff(counters, prepend=np.nan) != 0
    gains = np.diff(values, prepend=0)
    is_reset = gains < 0
    if track.resets_daily and len(stamps):
        # A total at midnight closes the day before, and one that falls there opens the next.
        days = (stamps - 1 + 60 * clock.offsets_at(stamps - 1)) // _DAY_S
        is_reset |= np.diff(days, prepend=0) != 0
    elif len(stamps):
        is_slip = is_reset & (values > 0.9 * (values - gains))  # a correction, and no reset
        gains, is_reset = np.where(is_slip, 0, gains), is_reset & ~is_slip
    gains = np.where(is_reset | starts_anew, values, gains)
    distinct, row = np.unique(stamps, return_inverse=True)
    gains = np.bincount(row, gains, len(distinct))
    if track.ends is None:
        starts, ends, gains = distinct[:-1], distinct[1:], gains[1:]
    else:
        order = np.argsort(track.times.seconds)
        last = np.searchsorted(track.times.seconds[order], distinct)
        starts, ends = distinct, track.ends.seconds[order][last]
    # Nothing can be said of when a count was made over a break of days.
    keep = ends - starts <= _DAY_S
    return replace(
        track,
        times=Times(starts[keep]),
        ends=Times(ends[keep]),
        values={signal: gains[keep]},
        off_wrist=None,
        counters=None,
        epoch_s=None,
    )


def _by_counter(track: Track, signal: str) -> tuple[Floats, Floats, Floats]:
    """The stamps, values and counters of the rows with a value, by counter and then by time."""
    known = np.isfinite(track.values[signal])
    stamps, values = track.times.seconds[known], track.values[signal][known]
    counters = np.zeros(len(stamps)) if track.counters is None else track.counters[known]
    order = np.lexsort([-values, stamps, counters])
    return stamps[order], values[order], counters[order]
