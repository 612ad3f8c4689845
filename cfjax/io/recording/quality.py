"""Setting aside rows that are repeated and values that cannot be."""

from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.recording.recording import CORE, SKIN
from cfjax.io.recording.temperature import POSSIBLE_C
from cfjax.io.tables import Times
from cfjax.io.track import COUNTS, Track

MOST_STEPS = 400  # in a minute

# The least and the most of each signal; for counts, in a minute.
_POSSIBLE = {
    "steps": (0, MOST_STEPS, f"steps below 0 or above {MOST_STEPS} a minute"),
    "activity": (0, 1e9, "activity below 0 or beyond any device"),
    "heart_rate": (25, 250, "heart rates outside 25 to 250 beats a minute"),
    "light": (0, 300_000, "light outside 0 to 300,000 lux"),
    "asleep": (0, 1, "shares of sleep outside 0 to 1"),
    CORE: (*POSSIBLE_C[CORE], "core temperatures outside 30 to 44 °C"),
    SKIN: (*POSSIBLE_C[SKIN], "skin temperatures outside 1 to 55 °C"),
    "other": (-1e30, 1e30, "values beyond any sensor"),
}
_LONGEST_INTERVAL_S = 25 * 3600


def possible(source: str, signal: str, values: Floats, minutes: Floats | float, log: Log) -> Floats:
    """`values`, of samples that last so many `minutes`, with NaN for the impossible ones."""
    least, most, description = _POSSIBLE[signal]
    if np.fmin.reduce(values) >= least and np.fmax.reduce(values) <= most:
        return values
    bad = (values < least) | (values > most * (np.maximum(minutes, 1) if signal in COUNTS else 1))
    # Devices write a heart rate of 0 for no reading, so only a majority is a cause to act.
    report = log.warn if bad.sum() > np.isfinite(values).sum() / 2 else log.note
    report(f"{source}: {description}, set aside as impossible: {{n}}.", bad.sum())
    return np.where(bad, np.nan, values)


def in_order(track: Track, log: Log) -> Track:
    """The track sorted by time, with each stamp or interval once."""
    if track.ends is not None:
        lengths = track.ends.seconds - track.times.seconds
        bad = (lengths < 0) | (lengths > _LONGEST_INTERVAL_S)
        log.warn(
            f"{track.source}: intervals that end before they start or last over a day, "
            "set aside: {n}.",
            bad.sum(),
        )
        track = track[~bad] if bad.any() else track
    stamps = track.times.seconds
    if (stamps[1:] > stamps[:-1]).all():
        return track
    if track.ends is None and (restored := _with_seconds(track, log)) is not None:
        return restored
    keys = [stamps] if track.ends is None else [track.ends.seconds, stamps]
    order = np.lexsort(keys)
    is_new = np.concatenate([[True], np.any([np.diff(key[order]) != 0 for key in keys], axis=0)])
    track = track[order]
    return track if is_new.all() else _merge_repeats(track, np.flatnonzero(is_new), log)


def _with_seconds(track: Track, log: Log) -> Track | None:
    """Give back the seconds that a spreadsheet dropped, if each minute has as many rows."""
    stamps = track.times.seconds
    steps = np.diff(stamps, prepend=stamps[0] - 60)
    firsts = np.flatnonzero(steps)
    sizes = np.diff(firsts, append=len(stamps))
    size = int(sizes.max())
    if (steps < 0).any() or (stamps % 60).any() or 60 % size or len(firsts) < 10:
        return None
    differs = any((np.abs(np.diff(v))[steps[1:] == 0] > 0).any() for v in track.values.values())
    if not differs or min(np.mean(sizes == size), np.mean(steps[firsts] == 60)) < 0.9:
        return None
    log.warn(
        f"{track.source}: each minute has {size} rows, which are read as epochs of {60 // size} s "
        "whose seconds were lost. If they are several people's or devices', pass "
        "--column subject=NAME or --column device=NAME."
    )
    seconds = (np.arange(len(stamps)) - np.repeat(firsts, sizes)) * (60 // size)
    return replace(track, times=Times(stamps + seconds))


def _merge_repeats(track: Track, firsts: np.ndarray, log: Log) -> Track:
    merged, differ = {}, np.zeros(len(firsts), bool)
    for signal, values in track.values.items():
        if signal not in COUNTS:  # or one impossible value would spoil the mean
            values = possible(track.source, signal, values, 1, log)
        least, most = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
        differ |= least < most
        if signal in COUNTS:
            merged[signal] = most
        else:
            known = np.maximum(np.add.reduceat(np.isfinite(values), firsts, dtype=int), 1)
            mean = np.add.reduceat(np.nan_to_num(values), firsts) / known
            merged[signal] = np.where(least < most, mean, most)
    log.note(
        f"{track.source}: rows that repeat a time, counted once: {{n}}.", len(track) - len(firsts)
    )
    log.warn(
        f"{track.source}: times with rows that disagree: {{n}}. The larger count and the mean "
        "level are used. If the clocks went back, pass --tz; if the rows are of several people or "
        "devices, pass --column subject=NAME or --column device=NAME.",
        differ.sum(),
    )
    return replace(track[firsts], values=merged)
