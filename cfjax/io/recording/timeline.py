"""Putting tracks kept by different clocks on one timeline."""

from dataclasses import replace

import numpy as np

from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.log import Log
from cfjax.io.options import Options
from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.recording.wall_clock import localise, spell
from cfjax.io.tables import Times
from cfjax.io.track import Context, Floats, Track

_YEAR_S = 366 * 86400
_FIRST_S, _LAST_S = -170 * _YEAR_S, 230 * _YEAR_S  # about 1800 and 2200


def align(
    tracks: list[Track], contexts: list[Context], options: Options, log: Log
) -> tuple[list[Track], Clock]:
    """The tracks with their times on the timeline of the clock that is returned with them."""
    # Rows before the window are kept for now: they show when a device's clock was set.
    tracks = [_within(track, *options.window(), margin=_YEAR_S) for track in tracks]
    tracks = [_marked(track, options) for track in tracks if len(track)]
    if tracks:
        _check_span(tracks)
    clock = _choose_clock(tracks, contexts, options, log)
    _compare_offsets(clock, [hint for context in contexts for hint in context.offsets], log)
    first, last = options.window()
    if options.since or options.until:
        first, last = (
            edge - 60 * clock.offsets_at(np.array([edge]))[0] if _FIRST_S < edge < _LAST_S else edge
            for edge in (first, last)
        )
    placed = (_within(_place(track, clock, options, log), first, last) for track in tracks)
    return [track for track in placed if len(track)], clock


def _within(track: Track, first: float, last: float, margin: float = 0) -> Track:
    keep = (track.times.seconds >= first - margin) & (track.times.seconds < last + margin)
    if track.ends is not None:
        keep &= ~np.isnan(track.ends.seconds)
    return track if keep.all() else track[keep]


def _marked(track: Track, options: Options) -> Track:
    if track.clock == "local" or "utc" not in (track.clock, options.clock):
        return track
    return replace(track, times=track.times.as_utc(), ends=track.ends and track.ends.as_utc())


def _check_span(tracks: list[Track]) -> None:
    edges = [
        (float(edge), track.source)
        for track in tracks
        for edge in (track.times.seconds.min(), track.times.seconds.max())
    ]
    (first, _), (last, _) = min(edges), max(edges)
    if last - first <= 60 * limits.SPAN_MINUTES and first > _FIRST_S and last < _LAST_S:
        return
    middle = np.median(max(tracks, key=len).times.seconds)
    stray, source = max(edges, key=lambda edge: abs(edge[0] - middle))
    raise InputError(
        f"{source}: has a row at {spell(stray)}, and the limit is a span of {limits.SPAN_YEARS} "
        f"years, between 1800 and 2200 (most rows are near {spell(middle)}). Correct that row, or "
        "pass --since and --until. If these are several people's files, use `cfjax cohort`."
    )


def _choose_clock(
    tracks: list[Track], contexts: list[Context], options: Options, log: Log
) -> Clock:
    if options.tz:
        return Clock(options.tz)
    named = [context.zone for context in contexts] + [track.times.zone for track in tracks]
    if zone := next((zone for zone in named if zone and is_zone(zone)), None):
        log.note(f"The zone is {zone}, as the data say. --tz overrides it.")
        return Clock(zone)
    marked = [track for track in tracks if track.times.offsets is not None]
    if not marked:
        log.note("Times have no zone and are kept as the wall clock. --tz gives them one.")
        return Clock()
    if clock := _clock_in([track.times for track in marked]):
        return clock
    if hints := [hint for context in contexts for hint in context.offsets]:
        log.warn(
            "The zone is not stated, so offsets from UTC are inferred from where the export's "
            "days begin, and held beyond them. Pass --tz, as in --tz Europe/Berlin."
        )
        return _clock_of(*np.array(hints, float).T)
    for track in tracks:
        if track.times.offsets is None or np.isnan(track.times.offsets).any():
            raise InputError(
                f"{marked[0].source} has times in UTC and {track.source} has local times, and "
                "nothing gives the zone between them. Pass --tz, as in --tz Europe/Berlin."
            )
    log.warn(
        "Times are in UTC and the wearer's zone is unknown, so clock times are given in UTC. "
        "Pass --tz, as in --tz Europe/Berlin."
    )
    return Clock("UTC")


def _compare_offsets(clock: Clock, hints: list[tuple[float, int]], log: Log) -> None:
    if hints and clock.zone:
        seconds, offsets = np.array(hints, float).T
        days = np.unique((seconds + 60 * offsets)[clock.offsets_at(seconds) != offsets] // 86400)
        # A clock change alone can make one day look out of step.
        if len(days) > max(1, np.ptp(seconds) / _YEAR_S * 2):
            log.warn(
                f"{len(days)} days of the export, from {spell(days[0] * 86400)[:10]} on, begin at "
                f"a midnight other than that of {clock.zone}, so their sleep logs may be "
                "misplaced. Check --tz, or leave out days of travel with --since and --until."
            )


def _clock_in(columns: list[Times]) -> Clock | None:
    """The offsets of the longest column that is not all UTC, and of others beyond its span."""
    seconds, offsets = np.zeros(0), np.zeros(0)
    for times in sorted(columns, key=lambda times: -len(times.seconds)):
        if times.offsets is None or not np.nan_to_num(times.offsets).any():
            continue
        instants = times.seconds - 60 * times.offsets
        new = (instants < seconds.min(initial=np.inf)) | (instants > seconds.max(initial=-np.inf))
        seconds, offsets = np.append(seconds, instants[new]), np.append(offsets, times.offsets[new])
    if not len(seconds):
        return None
    clock = _clock_of(seconds, offsets)
    if len(clock.offsets) > 4 + np.ptp(seconds) / 86400:  # no travel, but rows in UTC among others
        return _clock_of(seconds[offsets != 0], offsets[offsets != 0])
    return clock


def _clock_of(seconds: Floats, offsets: Floats) -> Clock:
    if not (seconds[1:] >= seconds[:-1]).all():
        order = np.argsort(seconds, kind="stable")
        seconds, offsets = seconds[order], offsets[order]
    changes = np.flatnonzero(np.diff(offsets, prepend=np.inf))
    return Clock(
        offsets=tuple((np.datetime64(int(seconds[i]), "s"), int(offsets[i])) for i in changes)
    )


def _place(track: Track, clock: Clock, options: Options, log: Log) -> Track:
    start = _instants(track, track.times, clock, options, log)
    end = None
    if track.ends is not None:
        # An absurd end only has to stay absurd, to be set aside later.
        near = track.ends.seconds.clip(start - _YEAR_S, start + _YEAR_S)
        end = Times(_instants(track, replace(track.ends, seconds=near), clock, options, log))
    if track.delays is not None:
        start = start + track.delays
    return replace(track, times=Times(start), ends=end, delays=None)


def _instants(track: Track, times: Times, clock: Clock, options: Options, log: Log) -> Floats:
    if times.offsets is None:
        return localise(track, times.seconds, clock, options, log)
    instants = times.seconds - 60 * times.offsets
    if (unmarked := np.isnan(times.offsets)).any():
        log.note(
            f"{track.source}: rows without an offset, read as local time: {{n}}.", unmarked.sum()
        )
        instants[unmarked] = localise(track, times.seconds[unmarked], clock, options, log)
    return instants
