"""Putting tracks kept by different clocks on one timeline."""

from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io import limits
from cfjax.io.log import Log
from cfjax.io.options import Options
from cfjax.io.recording.clock import Clock, is_zone
from cfjax.io.recording.strays import without_strays
from cfjax.io.recording.travel import choose_clocks
from cfjax.io.recording.wall_clock import localise, spell
from cfjax.io.tables import Times
from cfjax.io.track import Context, Track

_YEAR_S = 366 * 86400
_FIRST_S, _LAST_S = -170 * _YEAR_S, 230 * _YEAR_S  # about 1800 and 2200


def align(
    tracks: list[Track], contexts: list[Context], options: Options, log: Log
) -> tuple[list[Track], Clock]:
    """The tracks with their times on the timeline of the clock that is returned with them."""
    # Rows before the window are kept for now: they show when a device's clock was set.
    tracks = [_within(track, *options.window(), margin=_YEAR_S) for track in tracks]
    tracks = without_strays([track for track in tracks if len(track)], options.window(), log)
    tracks = _marked(tracks, options, log)
    if tracks:
        _check_span(tracks)
    clock, lived = choose_clocks(tracks, contexts, options, log)
    first, last = options.window()
    if options.since or options.until:
        first, last = (
            edge - 60 * clock.offsets_at(np.array([edge]))[0] if _FIRST_S < edge < _LAST_S else edge
            for edge in (first, last)
        )
    placed = (_within(_place(track, lived, options, log), first, last) for track in tracks)
    return [track for track in placed if len(track)], clock


def _within(track: Track, first: float, last: float, margin: float = 0) -> Track:
    keep = (track.times.seconds >= first - margin) & (track.times.seconds < last + margin)
    if track.ends is not None:
        keep &= ~np.isnan(track.ends.seconds)
    return track if keep.all() else track[keep]


def _marked(tracks: list[Track], options: Options, log: Log) -> list[Track]:
    """The tracks with the clocks that their formats and --clock give to unmarked times."""
    # Beside times with no zone, --clock is meant for those, and Unix times stay UTC.
    has_unmarked = any(t.times.offsets is None and t.clock != "utc" for t in tracks)
    marked = []
    for track in tracks:
        times, ends = track.times, track.ends
        if track.clock == "utc" or (options.clock == "utc" and track.clock != "local"):
            times, ends = times.as_utc(), ends and ends.as_utc()
        elif options.clock in ("local", "fixed") and times.is_counted and not has_unmarked:
            log.note(f"{track.source}: its Unix times count local time, as --clock says.")
            times, ends = Times(times.seconds), ends and Times(ends.seconds)
        if options.clock and _ignores_flag(times, options, has_unmarked):
            log.warn(f"{track.source}: has a clock of its own, so --clock does not apply to it.")
        marked.append(replace(track, times=times, ends=ends))
    return marked


def _ignores_flag(times: Times, options: Options, has_unmarked: bool) -> bool:
    if options.clock == "utc":
        return times.offsets is None or (bool(times.offsets.any()) and not times.is_own)
    is_marked = times.offsets is not None and not np.isnan(times.offsets).any()
    return is_marked and (times.is_counted or not (has_unmarked or times.is_own))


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
    if times.zone and is_zone(times.zone):
        clock = Clock(times.zone)
    if times.offsets is None:
        return localise(track, times.seconds, clock, options, log)
    instants = times.seconds - 60 * times.offsets
    if (unmarked := np.isnan(times.offsets)).any():
        log.note(
            f"{track.source}: rows without an offset, read as local time: {{n}}.", unmarked.sum()
        )
        instants[unmarked] = localise(track, times.seconds[unmarked], clock, options, log)
    return instants
