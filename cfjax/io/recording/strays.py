"""Rows whose dates lie far from the rest, as a slip or a clock that was reset gives them."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.recording.wall_clock import spell
from cfjax.io.track import Track

_DAY_S = 86400
_BREAK_DAYS, _YEAR_DAYS = 60, 366
_MOST_DAYS, _MOST_ROWS, _MOST_SHARE = 2, 50, 0.1


def without_strays(tracks: list[Track], window: tuple[float, float], log: Log) -> list[Track]:
    """The tracks less their strays inside a `window`. The work grows with rows, and not with time.

    A stray spell has few of the rows. It lasts a day or two and lies months from any other, or it
    has a handful of rows and lies over a year away.
    """
    edges = [edge(track.times.seconds) for track in tracks for edge in (np.min, np.max)]
    if not edges or max(edges) - min(edges) <= _BREAK_DAYS * _DAY_S:
        return tracks
    own_days = [np.floor(t.times.seconds.clip(-1e15, 1e15) / _DAY_S) for t in tracks]
    days, rows = _rows_a_day(np.concatenate(own_days))
    inside = (days * _DAY_S >= window[0]) & (days * _DAY_S < window[1])
    days, rows = days[inside], rows[inside]
    gaps = np.diff(days, prepend=-np.inf, append=np.inf)
    breaks = np.flatnonzero(gaps > _BREAK_DAYS)
    if len(breaks) <= 2:
        return tracks
    sizes, lengths = np.add.reduceat(rows, breaks[:-1]), np.diff(breaks)
    is_remote = np.minimum(gaps[breaks[:-1]], gaps[breaks[1:]]) > _YEAR_DAYS
    is_stray = (lengths <= _MOST_DAYS) | (is_remote & (sizes < _MOST_ROWS))
    is_stray &= sizes <= _MOST_SHARE * sizes.max()
    strays, kept = days[np.repeat(is_stray, lengths)], []
    for track, own in zip(tracks, own_days, strict=True):
        if (is_lost := np.isin(own, strays)).any():
            log.warn(
                f"{track.source}: rows dated far from all the others, set aside: "
                f"{is_lost.sum():,}, from {spell(track.times.seconds[is_lost].min())}. Correct "
                "their dates, or read them alone with --since and --until."
            )
        kept += [track[~is_lost] if is_lost.any() else track] * (not is_lost.all())
    return kept


def _rows_a_day(days: Floats) -> tuple[Floats, Floats]:
    firsts = np.flatnonzero(np.diff(days, prepend=np.nan))  # rows mostly come in runs
    distinct, which = np.unique(days[firsts], return_inverse=True)
    return distinct, np.bincount(which, np.diff(firsts, append=len(days))).astype(float)
