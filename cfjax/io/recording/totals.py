"""Counts that are running totals: telling them, taking their differences, and checking days."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.recording.clock import Clock
from cfjax.io.recording.quality import MOST_STEPS
from cfjax.io.recording.recording import Recording
from cfjax.io.recording.wall_clock import spell
from cfjax.io.tables import Times
from cfjax.io.track import DailySteps, Mask, Track

_DAY_S = 86400
_WALKING_PACE = 2  # steps a second
_NEAR_SHARE, _NEAR_STEPS = 0.02, 50  # within either, two totals of a day agree


def is_running_total(track: Track, signal: str) -> bool:
    """Whether counts only rise, but for a reset a day, in a way that no person's counts do."""
    values, stamps = track.values[signal], track.times.seconds
    days = np.ptp(stamps) / _DAY_S
    falls_often = np.count_nonzero(values[1:] < values[:-1]) > 2 + 3 * days
    if falls_often and track.counters is None and (stamps[1:] >= stamps[:-1]).all():
        return False
    stamps, values, counters, _ = _by_counter(track, signal)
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
    stamps, values, counters, rows = _by_counter(track, signal)
    is_first = np.diff(counters, prepend=np.nan) != 0
    is_reset = is_first.copy()
    if track.resets_daily and len(stamps):
        # A total at midnight closes the day before, and one that falls there opens the next.
        days = (stamps - 1 + 60 * clock.offsets_at(stamps - 1)) // _DAY_S
        days = days if track.days is None else track.days[rows]
        is_reset |= np.diff(days, prepend=0) != 0
    # A stamp may have both the last total and the 0 of a reset. In a first row, the 0 came first.
    has_counted = ~is_reset & (values > 0) & (np.roll(values, 1) > 0)
    is_reset |= np.roll(has_counted & _is_beside_a_zero(track, signal, rows), 1)
    most = MOST_STEPS * np.maximum(np.diff(stamps, prepend=-np.inf) / 60, 1)
    gains = _gains(values, is_reset, most if signal == "steps" else np.full(len(most), np.inf))
    distinct, row = np.unique(stamps, return_inverse=True)
    summed = np.bincount(row, gains, len(distinct))
    if track.ends is None:
        # A counter that was silent while others spoke may tell of more than one row's time.
        earliest = distinct.copy()
        np.minimum.at(earliest, row, np.where(is_first | (gains == 0), stamps, np.roll(stamps, 1)))
        starts, ends, summed = distinct[:-1], distinct[1:], summed[1:]
        is_late = (summed > MOST_STEPS * np.maximum((ends - starts) / 60, 1)) & (signal == "steps")
        walked = np.maximum(ends - summed / _WALKING_PACE, earliest[1:])
        starts = np.where(is_late, np.minimum(walked, starts), starts)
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
        values={signal: summed[keep]},
        off_wrist=None,
        counters=None,
        days=None,
        epoch_s=None,
    )


def _gains(values: Floats, is_reset: Mask, most: Floats) -> Floats:
    """What each total adds to the highest since its reset. No row can add more than `most`."""
    gains = np.where(is_reset, values, np.diff(values, prepend=0))
    settled = 0
    for fall in np.flatnonzero(gains < 0).tolist():
        if fall < settled:
            continue
        high, row = values[fall - 1], fall
        while row < len(values) and values[row] < high and not is_reset[row]:
            # A correction, a stale copy or a blank is no reset: no one walked from 0 to there.
            is_slip = values[row] > min(0.9 * high, most[row])
            after = row + 1
            is_back = after < len(values) and not is_reset[after] and values[after] >= high
            if not (is_slip or (is_back and values[after] - values[row] > most[after])):
                gains[row] = values[row]
                break
            gains[row], row = 0, after
        else:
            if row < len(values) and not is_reset[row]:
                gains[row] = values[row] - high
        settled = row + 1
    return gains


def _is_beside_a_zero(track: Track, signal: str, rows: NDArray[np.intp]) -> Mask:
    """Those of the `rows` whose counter also gave 0 at the same stamp."""
    counters = np.zeros(len(track)) if track.counters is None else track.counters
    moments = track.times.seconds + 1j * counters
    return np.isin(moments[rows], moments[track.values[signal] == 0])


def _by_counter(track: Track, signal: str) -> tuple[Floats, Floats, Floats, NDArray[np.intp]]:
    """The stamps, values, counters and numbers of rows, by counter and then by time.

    Of a counter's totals at one stamp, as a sync or an overlapping file gives, the highest counts.
    """
    rows = np.flatnonzero(np.isfinite(track.values[signal]))
    stamps, values = track.times.seconds, track.values[signal]
    counters = np.zeros(len(stamps)) if track.counters is None else track.counters
    rows = rows[np.lexsort([-values[rows], stamps[rows], counters[rows]])]
    is_new = [np.diff(column[rows], prepend=np.nan) != 0 for column in (stamps, counters)]
    rows = rows[is_new[0] | is_new[1]]
    return stamps[rows], values[rows], counters[rows], rows


def check_days(recording: Recording, totals: list[DailySteps], log: Log) -> None:
    """Compare each day's steps with the total that the export itself gives for it."""
    if "steps" not in recording.signals or not totals:
        return
    steps = recording.signals["steps"]
    seconds = recording.start.astype(float) + 60 * np.flatnonzero(~np.isnan(steps))
    days = ((seconds + 60 * recording.clock.offsets_at(seconds)) // _DAY_S).astype(int)
    first = int(days.min())
    ours = np.bincount(days - first, steps[~np.isnan(steps)])
    stated: dict[int, tuple[float, str]] = {}
    for source, _, own in totals:
        stated |= {day: (own[day], source) for day in own if 0 <= day - first < len(ours)}
    errors = {day: abs(ours[day - first] - total) for day, (total, _) in stated.items()}
    wrong = [d for d in errors if errors[d] > max(_NEAR_SHARE * stated[d][0], _NEAR_STEPS)]
    if not wrong:
        log.note("Days whose steps agree with the export's own daily total: {n}.", len(stated))
        return
    worst = max(wrong, key=errors.__getitem__)
    log.warn(
        f"{stated[worst][1]}: the steps that were read differ from the export's own total on "
        f"{len(wrong):,} of {len(stated):,} days, most on {spell(worst * _DAY_S)[:10]}, with "
        f"{ours[worst - first]:,.0f} for {stated[worst][0]:,.0f}. Check --tz, and that the export "
        "is whole, or leave those days out with --since and --until."
    )
