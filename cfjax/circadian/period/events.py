"""The sleep onsets and wakings that the filter takes. Times are hours since the start."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.nights import Nights


class Events(NamedTuple):
    """Onsets and wakings in turn. Those not `seen` have only a rough time."""

    times: Floats
    waking: np.ndarray
    seen: np.ndarray
    broken: np.ndarray

    def since(self, first: int) -> "Events":
        return Events(*(part[first:] for part in self))


def events_of(nights: Nights) -> Events:
    """With a stand-in for each missing night, or the model would fall a cycle behind."""
    middles = nights.edges.mean(axis=1)
    slots = np.append(0, np.cumsum(np.maximum(np.round(np.diff(middles) / 24), 1))).astype(int)
    every = np.arange(slots[-1] + 1)
    times = np.column_stack([np.interp(every, slots, edge) for edge in nights.edges.T])
    seen, broken = np.zeros((2, len(every), 2), bool)
    seen[slots], broken[slots] = nights.seen, nights.broken[:, None]
    known = np.flatnonzero(seen)
    parts = times.ravel(), np.resize([False, True], times.size), seen.ravel(), broken.ravel()
    return Events(*(part[known[0] : known[-1] + 1] for part in parts))
