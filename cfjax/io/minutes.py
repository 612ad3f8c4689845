"""Laying samples of any length on the grid of minutes."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.epochs import Pace, find_pace, spans
from cfjax.io.log import Log
from cfjax.io.quality import possible
from cfjax.io.track import COUNTS, Floats, Mask, Track

_BLOCK_ROWS = 2**18
_LONGEST_COUNT = 6 * 60  # minutes


@dataclass(frozen=True, eq=False)
class Samples:
    """One signal of one track: sorted, possible, and with starts and ends in minutes."""

    track: Track
    signal: str
    starts: Floats
    ends: Floats
    values: Floats
    epoch_s: float | None
    is_sparse: bool


def samples_of(track: Track, log: Log) -> list[Samples]:
    """The signals of a sorted track, each with the stretch of time that its rows stand for."""
    stamps = track.times.seconds
    if track.ends is not None:
        pace, (starts, ends) = None, (stamps / 60, track.ends.seconds / 60)
    elif track.epoch_s == 0:
        pace, starts = None, stamps / 60
        ends = starts
    else:
        pace = Pace(track.epoch_s, True) if track.epoch_s else find_pace(stamps)
        starts, ends = _spans(stamps, pace)
    found = []
    for signal, values in track.values.items():
        if track.off_wrist is not None:
            moved = values > 0 if signal in COUNTS and not track.averaged else False
            values = np.where(track.off_wrist & ~np.asarray(moved), np.nan, values)
        epoch_s = pace.epoch_s if pace and pace.is_regular else None
        samples = Samples(track, signal, starts, ends, values, epoch_s, False)
        if pace is not None:
            samples = (
                _counts(samples, pace, log) if signal in COUNTS else _levels(samples, pace, log)
            )
        elif signal == "heart_rate" and track.ends is not None:
            samples = replace(samples, ends=np.where(ends - starts > 60, starts, ends))
        elif signal in COUNTS and (long := ends - starts > _LONGEST_COUNT).any():
            log.note(
                f"{track.source}: {signal} summed over more than 6 hours, set aside: {{n}}.",
                long.sum(),
            )
            samples = replace(samples, values=values[~long], starts=starts[~long], ends=ends[~long])
        if not len(samples.values):
            continue
        lengths = samples.ends - samples.starts if signal in COUNTS else 1
        values = possible(track.source, signal, samples.values, lengths, log)
        if not np.isnan(values).all():
            found.append(replace(samples, values=values, is_sparse=_is_sparse(samples)))
    return found


def _spans(stamps: Floats, pace: Pace) -> tuple[Floats, Floats]:
    if pace.is_regular:
        return spans(stamps, pace.epoch_s)
    longest = min(2 * pace.epoch_s, limits.LONGEST_EPOCH_S)
    gaps = np.diff(stamps, append=np.inf)
    return stamps / 60, (stamps + np.where(gaps <= longest, gaps, longest / 2)) / 60


def _counts(samples: Samples, pace: Pace, log: Log) -> Samples:
    known = ~np.isnan(samples.values)
    if 2 < known.sum() <= len(known) / 2 + 1:
        # In a table merged with a faster signal, counts keep a slower epoch of their own.
        stamps = samples.track.times.seconds[known]
        own = find_pace(stamps)
        is_steady = np.mean(np.abs(np.diff(stamps) - own.epoch_s) <= 2) > 0.9
        if own.is_regular and is_steady and own.epoch_s > pace.epoch_s:
            starts, ends = spans(stamps, own.epoch_s)
            pace, values = own, samples.values[known]
            samples = replace(samples, starts=starts, ends=ends, values=values, epoch_s=own.epoch_s)
    if pace.epoch_s > 60:
        log.note(
            f"{samples.track.source}: {samples.signal} of each {pace.epoch_s / 60:.3g} minutes "
            "are spread evenly over them."
        )
    return samples


def _levels(samples: Samples, pace: Pace, log: Log) -> Samples:
    source, signal, stamps = samples.track.source, samples.signal, samples.track.times.seconds
    gaps = np.diff(stamps)
    is_steady = pace.is_regular and np.sum(gaps <= 1.2 * pace.epoch_s) >= 0.7 * len(gaps)
    if signal == "heart_rate" and not is_steady:
        if len(gaps) and np.median(gaps) > 60:
            log.note(f"{source}: heart rates are spot samples, and each stays in its own minute.")
        return replace(samples, starts=stamps / 60, ends=stamps / 60, epoch_s=None)
    if signal == "asleep" and not is_steady and np.all(np.abs(np.diff(samples.values)) == 1):
        log.note(f"{source}: rows mark falling asleep and waking, and each holds until the next.")
        lengths = np.append(np.where(gaps <= 22 * 3600, gaps, 0), 0)
        return replace(samples, starts=stamps / 60, ends=(stamps + lengths) / 60, epoch_s=None)
    if pace.epoch_s > 60:
        minutes = min(pace.epoch_s, limits.LONGEST_EPOCH_S) / 60
        log.note(f"{source}: each value of {signal} is held over its {minutes:.3g} minutes.")
    return samples


def _is_sparse(samples: Samples) -> bool:
    """Whether rows are written only where there are steps, or sleep."""
    if samples.signal not in (*COUNTS, "asleep"):
        return False
    if samples.track.sparse is not None:
        return samples.track.sparse
    breaks = np.flatnonzero(samples.starts[1:] > samples.ends[:-1] + 0.01)
    if not len(breaks):
        return False
    stretches = samples.ends[np.append(breaks, -1)] - samples.starts[np.append(0, breaks + 1)]
    if samples.signal == "asleep":
        return bool(stretches.max() < 1440 and np.mean(samples.values > 0) > 0.6)
    if not (samples.values == 0).any():
        return bool(stretches.max() < 1440)
    listed = stretches.sum() / (samples.ends[-1] - samples.starts[0])
    return bool(listed < 0.5 and len(breaks) > 20 and np.median(stretches) < 10)


@dataclass
class Grid:
    """Signals from the minute `first` on. What is laid first outranks what comes later."""

    first: int
    size: int
    signals: dict[str, Floats] = field(default_factory=dict)
    unlisted: dict[str, Mask] = field(default_factory=dict)  # no row, in a sparse signal

    def lay(self, samples: Samples) -> tuple[float, int]:
        """Returns the counts that were there already, and the minutes at which two disagree."""
        start = max(int(np.floor(samples.starts[0])) - self.first, 0)
        stop = min(int(np.ceil(samples.ends.max())) + 1 - self.first, self.size)
        is_first = samples.signal not in self.signals
        if is_first:
            self.signals[samples.signal] = np.full(self.size, np.nan)
        old = self.signals[samples.signal][start:stop]
        is_count = samples.signal in COUNTS and not samples.track.averaged
        new = self._binned(samples, start, stop, is_count)
        if is_first:
            old[:] = new
            return 0, 0
        disagree = int((np.abs(new - old) > 1e-6).sum())
        if not (is_count and ((old > 0) & (new > 0)).any()):
            old[:] = np.fmax(old, new) if is_count else np.where(np.isnan(old), new, old)
            return 0, disagree
        rest = self._binned(samples, start, stop, is_count, counted=np.nan_to_num(old))
        old[:] = np.fmax(old, rest)
        return float(np.nansum(new) - np.nansum(rest)), disagree

    def cover(self, samples: Samples, rows: Mask | slice = slice(None)) -> Mask:
        """The minutes that those rows touch."""
        first, last = _minutes(samples.starts[rows] - self.first, samples.ends[rows] - self.first)
        edges = np.bincount(first, minlength=self.size + 1)
        edges -= np.bincount(last + 1, minlength=self.size + 1)
        return np.cumsum(edges[:-1]) > 0

    def _binned(
        self, samples: Samples, start: int, stop: int, is_count: bool, counted: Floats | None = None
    ) -> Floats:
        size, origin = stop - start, self.first + start
        if counted is None and _is_gridded(samples):
            return np.append(samples.values, np.full(size - len(samples.values), np.nan))
        if np.sum(samples.ends - samples.starts) > 4 * limits.SPAN_MINUTES:
            raise InputError(
                f"{samples.track.source}: its intervals overlap, and add up to more than the "
                f"limit of {4 * limits.SPAN_YEARS} years. Check the column of end times."
            )
        total, weight = np.zeros(size), np.zeros(size)
        for block in range(0, len(samples.values), _BLOCK_ROWS):
            rows = block + np.flatnonzero(~np.isnan(samples.values[block : block + _BLOCK_ROWS]))
            if not len(rows):
                continue
            values = samples.values[rows]
            row, minute, part = _pieces(samples.starts[rows] - origin, samples.ends[rows] - origin)
            amount = part
            if counted is not None:
                # Only what the earlier devices missed is added, in the minutes they left empty.
                values = np.maximum(values - np.bincount(row, part * counted[minute]), 0)
                amount = part * (counted[minute] == 0)
            if is_count:
                amount = amount / np.maximum(np.bincount(row, amount), 1e-12)[row]
            low = minute.min()
            sums = np.bincount(minute - low, amount * values[row])
            total[low : low + len(sums)] += sums
            weight[low : low + len(sums)] += np.bincount(minute - low, part)
        weight[weight == 0] = np.nan
        return total + 0 * weight if is_count else np.round(total / weight, 9)


def _is_gridded(samples: Samples) -> bool:
    starts = samples.starts
    return bool(
        starts[0] % 1 == 0
        and starts[-1] - starts[0] == len(starts) - 1
        and (samples.ends - starts == 1).all()
        and (starts[1:] == samples.ends[:-1]).all()
    )


def _minutes(starts: Floats, ends: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    first = np.floor(starts + 1e-6).astype(np.intp)
    return first, np.maximum(np.ceil(ends - 1e-6).astype(np.intp) - 1, first)


def _pieces(starts: Floats, ends: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Intervals cut at each minute: a piece's row, its minute, and its share of that minute."""
    first, last = _minutes(starts, ends)
    counts = last - first + 1
    row = np.repeat(np.arange(len(first)), counts)
    minute = np.arange(len(row)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    part = np.minimum(ends[row], minute + 1) - np.maximum(starts[row], minute)
    return row, minute, np.maximum(np.round(part * 60, 3), 1e-3) / 60
