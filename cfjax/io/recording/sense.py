"""The one place that checks every recording for nonsense, and mends or refuses it."""

from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.log import Log, listed
from cfjax.io.recording.clock import Clock
from cfjax.io.recording.recording import CORE
from cfjax.io.recording.temperature import with_sensible_temperatures
from cfjax.io.recording.totals import differenced, is_running_total
from cfjax.io.recording.wear import runs
from cfjax.io.track import COUNTS, Mask, Track

LONGEST_USUAL_SLEEP_S = 14 * 3600
_LONGEST_SLEEP_S = 18 * 3600
_LONGEST_MEAN_S = 3600 + 60  # of heart rate; a longer one says nothing of any minute
_LONGEST_MEAN_LIGHT_S = 20 * 3600  # a protocol may hold one level of light for hours
_DAY_S = 86400
_WALK = 1000  # steps, in the middle of one sleep
_EDGE = 60  # minutes at each end of a sleep, into which hourly counts and rough diaries spill


def sensible_tracks(tracks: list[Track], clock: Clock, log: Log) -> list[Track]:
    """Tracks on the timeline, with what cannot be meant as it stands mended or left out."""
    tracks = [part for track in tracks for part in _without_totals(track, clock, log)]
    tracks = [with_sensible_temperatures(track, log) for track in tracks]
    tracks = [_without_long_sleeps(track, log) for track in tracks if len(track)]
    tracks = [_without_summaries(track, log) for track in tracks if len(track)]
    tracks = _without_needless_sleep(_on_one_scale(tracks, log))
    for track in (track for track in tracks if track.stands_for_sleep and "asleep" in track.values):
        log.note(
            f"{track.source}: sleep is taken from {track.stands_for_sleep}, so any waking within "
            "it counts as sleep. Such sleeps: {n}.",
            np.sum(track.values["asleep"] > 0),
        )
    return tracks


def _without_totals(track: Track, clock: Clock, log: Log) -> list[Track]:
    stamps = track.times.seconds
    # One total may run on through rows of every type, unless the types are listed side by side.
    if track.counters is not None and not track.resets_daily and not _mostly_repeat(stamps):
        whole = replace(track, counters=None)
        if any(is_running_total(whole, signal) for signal in track.values.keys() & set(COUNTS)):
            track = whole
    totals = [
        signal
        for signal in COUNTS
        if signal in track.values and not track.averaged
        if track.resets_daily or is_running_total(track, signal)
    ]
    for signal in totals:
        report = log.note if track.resets_daily else log.warn
        report(f"{track.source}: its {signal} are running totals, so their differences are used.")
    if not totals:
        return [track]
    rest = {signal: values for signal, values in track.values.items() if signal not in totals}
    return [*(differenced(track, signal, clock) for signal in totals), replace(track, values=rest)]


def _mostly_repeat(stamps: Floats) -> bool:
    return len(np.unique(stamps)) < 0.8 * len(stamps)


def _without_long_sleeps(track: Track, log: Log) -> Track:
    if track.ends is None or "asleep" not in track.values:
        return track
    lengths, asleep = track.ends.seconds - track.times.seconds, track.values["asleep"] == 1
    is_long = asleep & (lengths > LONGEST_USUAL_SLEEP_S)
    if is_long.sum() > max((asleep & (lengths > 3 * 3600)).sum() / 2, 1):
        raise InputError(
            f"{track.source}: its sleeps last {np.median(lengths[is_long]) / 3600:.0f} hours. "
            "Check that the start and the end are not swapped, and write times on the 24-hour "
            "clock or with am and pm."
        )
    is_long &= lengths > _LONGEST_SLEEP_S
    log.warn(
        f"{track.source}: sleeps of over 18 hours, set aside: {{n}}. Check their dates, and their "
        "am and pm.",
        is_long.sum(),
    )
    return track[~is_long] if is_long.any() else track


def _without_summaries(track: Track, log: Log) -> Track:
    """A day's mean or total is no sample, whether it spans the day or is repeated on its rows."""
    values = dict(track.values)
    for signal in values.keys() & {"heart_rate", "light", CORE} if track.ends is not None else ():
        assert track.ends is not None
        longest = _LONGEST_MEAN_LIGHT_S if signal == "light" else _LONGEST_MEAN_S
        is_mean = (track.ends.seconds - track.times.seconds > longest) & ~np.isnan(values[signal])
        log.warn(
            f"{track.source}: means of {signal} over hours, and no samples, set aside: {{n}}.",
            is_mean.sum(),
        )
        values[signal] = np.where(is_mean, np.nan, values[signal])
    for signal in sorted(values.keys() & {"heart_rate", CORE, *COUNTS}):
        if _is_daily(track.times.seconds, values[signal]):
            log.warn(
                f"{track.source}: {signal} has one value for each day, which is a summary and no "
                "sample, so it is set aside."
            )
            del values[signal]
    return replace(track, values=values)


def _is_daily(stamps: Floats, values: Floats) -> bool:
    days = np.ptp(stamps) / _DAY_S
    if days < 1.5:
        return False
    first = stamps[:2000]  # whose rows mostly settle it
    if len(_changes(first, values[:2000])) > 2 + np.ptp(first) / (0.9 * _DAY_S):
        return False
    if np.count_nonzero(values > 0) < max(12 * days, 0.9 * np.isfinite(values).sum()):
        return False
    changes = _changes(stamps, values)
    return bool(len(changes) >= max(days // 2, 1) and (np.diff(changes) > 0.9 * _DAY_S).all())


def _changes(stamps: Floats, values: Floats) -> Floats:
    """When a value above 0 differs from the one before it."""
    known = values > 0
    order = np.argsort(stamps[known], kind="stable")
    return stamps[known][order][1:][np.diff(values[known][order]) != 0]


def _on_one_scale(tracks: list[Track], log: Log) -> list[Track]:
    """Two measures of activity cannot be joined, so the one that covers more time is kept."""
    active = [track for track in tracks if "activity" in track.values and len(track)]
    if len({(track.unit, track.scale) for track in active}) < 2:
        return tracks
    spans: dict[tuple[str, str], float] = {}
    for track in active:
        own = track.unit, track.scale
        spans[own] = spans.get(own, 0) + np.ptp(track.times.seconds)
    unit, scale = max(spans, key=spans.__getitem__)
    scale = scale or next((other for own, other in spans if own == unit and other), "")
    others = [track for track in active if track.unit != unit or track.scale not in ("", scale)]
    kept = [track.source for track in active if track not in others]
    log.warn(
        f"{listed(list(dict.fromkeys(track.source for track in others)))}: activity is on another "
        f"scale than in {kept[0]}, so it is set aside. To use it, read it without that file.",
        len(others),
    )
    return [
        replace(track, values={s: v for s, v in track.values.items() if s != "activity"})
        if track in others
        else track
        for track in tracks
    ]


def _without_needless_sleep(tracks: list[Track]) -> list[Track]:
    """An export may list a night twice, by its stages and as a whole. The better one counts."""
    sleeps = [track for track in tracks if "asleep" in track.values and len(track)]
    better = [track for track in sleeps if not track.is_fallback]
    if not better or len(better) == len(sleeps):
        return tracks
    starts = np.concatenate([track.times.seconds for track in better])
    ends = np.concatenate([(t.ends or t.times.later(t.epoch_s or 60)).seconds for t in better])
    return [
        track[~overlap(track.times.seconds, track.ends.seconds, starts, ends)]
        if track.is_fallback and track.ends is not None and "asleep" in track.values
        else track
        for track in tracks
    ]


def overlap(starts: Floats, ends: Floats, other_starts: Floats, other_ends: Floats) -> Mask:
    """Which intervals share any time with one of the others."""
    begun = np.searchsorted(np.sort(other_starts), ends)
    return begun > np.searchsorted(np.sort(other_ends), starts, side="right")


def check_signals(signals: dict[str, Floats], log: Log) -> None:
    """Set aside, in place, the sleep that the rest of the recording shows to be none."""
    if "asleep" not in signals:
        return
    asleep = signals["asleep"]
    count = next((signals[name] for name in COUNTS if name in signals), None)
    if count is not None and _is_busier_asleep(asleep, count):
        log.warn(
            "There is more movement asleep than awake, so sleep is set aside. If 0 means asleep, "
            "pass --asleep-value 0; otherwise check --tz and --clock."
        )
        asleep[:] = np.nan
        return
    starts, stops = runs(asleep > 0.5)
    is_long = stops - starts > _LONGEST_SLEEP_S / 60
    log.warn("Unbroken sleeps of over 18 hours, set aside: {n}.", is_long.sum())
    is_walked = _is_walked(asleep, signals["steps"], starts, stops) if "steps" in signals else False
    log.warn(
        "Sleeps with as much walking in them as in the day, set aside: {n}. They may be on another "
        "clock than the steps: check --tz and --clock.",
        int(np.sum(is_walked & ~is_long)),
    )
    for start, stop in zip(starts[is_long | is_walked], stops[is_long | is_walked], strict=True):
        asleep[start:stop] = np.nan


def _is_busier_asleep(asleep: Floats, count: Floats) -> bool:
    known = ~np.isnan(count)
    sleeping, waking = count[known & (asleep == 1)], count[known & (asleep == 0)]
    if min(len(sleeping), len(waking)) <= 180 or sleeping.mean() <= 1.2 * waking.mean():
        return False
    level = np.median(count[known])  # 0 for steps, and the sensor's noise for acceleration
    return bool(np.mean(sleeping > level) > 1.2 * np.mean(waking > level))


def _is_walked(asleep: Floats, steps: Floats, starts: np.ndarray, stops: np.ndarray) -> Mask:
    first, last = starts + _EDGE, stops - _EDGE
    walked = np.zeros(len(starts))
    for sleep in np.flatnonzero(last > first):
        inside = steps[first[sleep] : last[sleep]]
        walked[sleep] = inside[inside > 0].sum()
    if not (walked > _WALK).any():
        return walked > _WALK
    waking = steps[~(asleep > 0.5) & ~np.isnan(steps)]
    usual = waking.mean() if len(waking) > 180 else np.inf
    return (walked > _WALK) & (walked > 0.5 * usual * np.maximum(last - first, 1))
