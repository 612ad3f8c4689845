"""Wall-clock readings through clock changes, which a device may follow or ignore."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.options import Options
from cfjax.io.recording.clock import Clock
from cfjax.io.track import Mask, Track


def spell(seconds: float) -> str:
    """Seconds since 1970 as a date and time for a message."""
    try:
        return f"{datetime(1970, 1, 1) + timedelta(seconds=seconds):%Y-%m-%d %H:%M}"
    except OverflowError:
        return "a time outside the calendar"


@dataclass(frozen=True)
class _Change:
    """A clock change: the readings from `first` to `last` are skipped, or happen twice."""

    first: float
    last: float
    repeats: bool

    def rows(self, wall: Floats) -> Mask:
        return (wall >= self.first) & (wall < self.last)


def localise(track: Track, wall: Floats, clock: Clock, options: Options, log: Log) -> Floats:
    """UTC from wall-clock readings, whether or not that clock followed the clock changes."""
    instants, offsets = clock.pieces(wall.min() - 86400, wall.max() + 86400)
    shifts = 60 * offsets
    changes = [
        _Change(instant + min(before, after), instant + max(before, after), after < before)
        for instant, before, after in zip(instants[1:], shifts[:-1], shifts[1:], strict=True)
    ]
    if not changes:
        return wall - shifts[0]
    piece = np.searchsorted(np.maximum.accumulate([c.last for c in changes]), wall, side="right")
    crossed = changes[piece.min() : piece.max() + 1]
    crossed = [change for change in crossed if change.first <= wall.max()]
    kind = options.clock or track.clock
    shown = None if options.clock or kind == "local" else _ignores(track, wall, crossed)
    if crossed and (kind == "fixed" if shown is None else shown):
        sentence = (
            f"{track.source}: its clock is taken to have ignored the clock change of "
            f"{spell(crossed[0].first)[:10]} and kept its first offset, as device clocks do. "
            "If it followed the change, pass --clock local."
        )
        (log.note if kind else log.warn)(sentence)
        return wall - shifts[piece.min()]
    result = wall - shifts[piece]
    for change in crossed:
        rows = np.flatnonzero(change.rows(wall))
        if change.repeats and track.delays is None and track.ends is None:
            result[rows[_second_pass(wall, rows)]] += change.last - change.first
        log.note(
            f"{track.source}: its clock is taken to have followed the clock changes. "
            "If it did not, pass --clock fixed."
        )
    return result


def _ignores(track: Track, wall: Floats, changes: list[_Change]) -> bool | None:
    """False if the stamps follow a change, else True if they run straight through one."""
    verdict = None
    for change in changes if track.ends is None else ():
        length = change.last - change.first
        near = wall[(wall >= change.first - length) & (wall < change.last + length)]
        inside = change.rows(near).sum()
        before, after = (near < change.first).sum(), (near >= change.last).sum()
        if not change.repeats and inside:
            verdict = True
        elif before and abs(before - after) <= 0.1 * before:  # only a steady pace can tell
            if inside > 1.5 * before if change.repeats else not inside:
                return False
            if abs(inside - before) <= 0.05 * before:
                verdict = True
    return verdict


def _second_pass(wall: Floats, rows: np.ndarray) -> Mask:
    """Which readings of a repeated hour belong to its second pass."""
    direction = -1 if wall[0] > wall[-1] else 1
    readings = wall[rows][::direction]
    steps_back = np.flatnonzero(np.diff(readings) < 0)
    if len(steps_back) == 1:
        return (np.arange(len(rows)) > steps_back[0])[::direction]
    second = np.ones(len(rows), bool)
    second[np.unique(readings, return_index=True)[1]] = False
    return second[::direction]
