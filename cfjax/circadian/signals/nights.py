"""From minutes of sleep to one onset and one waking a night. Times are hours since the start."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.grid import runs_of
from cfjax.io import Recording

_WINDOW = 41  # minutes; sleep that fills under half of it is stillness
_LONGEST_BREAK, _SHORTEST_NIGHT, _LONG_NIGHT, _LONGEST_NIGHT = 120, 180, 720, 960  # minutes
_LEAST_APART = 15 * 60  # minutes between the middles of two nights
_BROKEN = 30  # minutes awake in a row


class Nights(NamedTuple):
    """Main sleeps in order. An edge is not `seen` if the record may have missed it."""

    edges: Floats  # onset and waking, one row a night
    seen: np.ndarray
    broken: np.ndarray
    naps: Floats  # like `edges`

    @property
    def whole(self) -> Floats:
        return self.edges[self.seen.all(axis=1)]


def find_nights(recording: Recording) -> Nights:
    """The longest sleep of about each day is its night, and any other is a nap."""
    asleep = recording.signals["asleep"] >= 0.5
    padded = np.cumsum(np.append(False, np.pad(asleep, _WINDOW // 2, "edge")), dtype=np.int32)
    slept, settled = padded[_WINDOW // 2 :], padded[_WINDOW:] - padded[:-_WINDOW]
    bouts = runs_of(asleep & (settled > _WINDOW / 2))
    episodes = np.array([e for whole in _joined(bouts) for e in _split(whole, bouts)], int)
    episodes = episodes.reshape(-1, 2)
    amounts = slept[episodes[:, 1]] - slept[episodes[:, 0]]
    middles, main = episodes.mean(axis=1), np.zeros(len(episodes), bool)
    for index in np.argsort(-amounts, kind="stable"):
        alone = np.all(np.abs(middles[main] - middles[index]) >= _LEAST_APART)
        plausible = amounts[index] >= _SHORTEST_NIGHT and np.ptp(episodes[index]) <= _LONGEST_NIGHT
        main[index] = alone and plausible
    nights, breaks = episodes[main], bouts[:-1, 1][bouts[1:, 0] - bouts[:-1, 1] >= _BROKEN]
    broken = np.searchsorted(breaks, nights[:, 1]) > np.searchsorted(breaks, nights[:, 0])
    inside = (episodes[:, 0] > 0) & (episodes[:, 1] < len(asleep))
    naps = episodes[~main & inside & (amounts >= _WINDOW / 2)]
    return Nights(nights / 60, _edges_seen(recording, nights), broken, naps / 60)


def _joined(bouts: np.ndarray) -> np.ndarray:
    """Across short breaks. A doze joins only what is close, so that it does not move bedtime."""
    for longest in (_BROKEN, _LONGEST_BREAK):
        if not len(bouts):
            break
        lengths, gaps = bouts[:, 1] - bouts[:, 0], bouts[1:, 0] - bouts[:-1, 1]
        reach = np.clip(2 * np.minimum(lengths[1:], lengths[:-1]), _BROKEN, longest)
        firsts = np.append(True, gaps > reach)
        bouts = np.column_stack([bouts[firsts, 0], bouts[np.roll(firsts, -1), 1]])
    return bouts


def _split(episode: np.ndarray, bouts: np.ndarray) -> list[np.ndarray]:
    """At its longest breaks, if rest before or after a night has run together with it."""
    inside = bouts[(bouts[:, 0] >= episode[0]) & (bouts[:, 1] <= episode[1])]
    if np.ptp(episode) <= _LONG_NIGHT or len(inside) == 1:
        return [episode]
    last = np.argmax(inside[1:, 0] - inside[:-1, 1])
    halves = np.array([[episode[0], inside[last, 1]], [inside[last + 1, 0], episode[1]]])
    return [part for half in halves for part in _split(half, inside)]


def _edges_seen(recording: Recording, nights: np.ndarray) -> np.ndarray:
    """Whether waking was recorded in the quarter of an hour outside each edge.

    A diary may list sleep alone, so another signal will do, unless the night looks cut short.
    """

    minutes = nights[..., None] + np.arange(15) - np.array([[15], [0]])
    inside = (minutes >= 0) & (minutes < recording.minutes)

    def beside(*signals: Floats) -> np.ndarray:
        known = np.any([np.isfinite(own.take(minutes, mode="clip")) for own in signals], axis=0)
        return np.sum(known & inside, axis=-1) >= 8

    lengths = np.diff(nights)
    full = lengths >= 0.9 * np.median(lengths) if len(nights) else False
    return beside(recording.signals["asleep"]) | (full & beside(*recording.signals.values()))
