"""The stretch of time that each row of a track stands for."""

from dataclasses import dataclass, replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.io import limits
from cfjax.io.log import Log
from cfjax.io.recording.epochs import Pace, find_pace, spans
from cfjax.io.recording.quality import possible
from cfjax.io.recording.recording import CORE
from cfjax.io.track import COUNTS, Track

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
    is_sparse: bool = False
    is_gridded: bool = False  # a row for each minute, so that the values are the grid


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
    found, is_gridded = [], _is_gridded(starts, ends)
    for signal, values in track.values.items():
        if track.off_wrist is not None and signal != CORE:
            moved = values > 0 if signal in COUNTS and not track.averaged else False
            values = np.where(track.off_wrist & ~np.asarray(moved), np.nan, values)
        epoch_s = pace.epoch_s if pace and pace.is_regular else None
        samples = Samples(track, signal, starts, ends, values, epoch_s)
        if pace is not None:
            samples = (
                _counts(samples, pace, log) if signal in COUNTS else _levels(samples, pace, log)
            )
        elif signal in COUNTS and (long := (ends - starts > _LONGEST_COUNT) & (values > 0)).any():
            log.note(
                f"{track.source}: {signal} summed over more than 6 hours, set aside: {{n}}.",
                long.sum(),
            )
            samples = replace(samples, values=values[~long], starts=starts[~long], ends=ends[~long])
        if not len(samples.values):
            continue
        samples = replace(samples, is_gridded=is_gridded and samples.starts is starts)
        lengths = 1 if samples.is_gridded or signal not in COUNTS else samples.ends - samples.starts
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
    if pace == Pace(60, True) and stamps[-1] - stamps[0] < 70 * len(stamps):
        return samples
    if signal == CORE:  # a sample that was held would count as several
        return replace(samples, starts=stamps / 60, ends=stamps / 60)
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
    if samples.is_gridded:
        return False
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


def _is_gridded(starts: Floats, ends: Floats) -> bool:
    return bool(
        starts[0] % 1 == 0
        and ends[-1] - starts[0] == len(starts)
        and (ends - starts == 1).all()
        and (starts[1:] == ends[:-1]).all()
    )
