"""When a person slept, and how regularly. Times are hours since the record's start."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.measures.calendar import DAY, Calendar
from cfjax.circadian.signals.columns import evenings
from cfjax.circadian.signals.grid import circular_mean, wrapped
from cfjax.circadian.signals.nights import find_nights
from cfjax.io import Recording

_FEWEST_PAIRS = 12 * 60


def main_sleeps(recording: Recording, calendar: Calendar) -> tuple[Floats, Floats, Floats]:
    """For each date: its night's start and end, and the hours asleep between them."""
    found = np.full((len(calendar.dates), 3), np.nan)
    if "asleep" in recording.signals and len(edges := find_nights(recording).whole):
        edges = edges[np.argsort(np.diff(edges)[:, 0], kind="stable")]  # the longest is set last
        slept = np.append(0, np.cumsum(np.nan_to_num(recording.signals["asleep"])))
        asleep = np.diff(slept[np.round(60 * edges).astype(int)]) / 60
        found[calendar.rows_of(evenings(recording, edges[:, 0]))] = np.c_[edges, asleep]
    return found[:, 0], found[:, 1], found[:, 2]


def regularity(asleep: Floats | None, valid: np.ndarray) -> float:
    """The sleep regularity index of Phillips et al. (2017), over the `valid` minutes."""
    if asleep is None:
        return np.nan
    known, state = valid & np.isfinite(asleep), asleep >= 0.5
    pairs = known[DAY:] & known[:-DAY]
    # Someone who never slept by this record has not slept regularly.
    if pairs.sum() < _FEWEST_PAIRS or state[known].all() or not state[known].any():
        return np.nan
    return 200 * float(np.mean((state[DAY:] == state[:-DAY])[pairs])) - 100


def social_jet_lag(middles: Floats, free: np.ndarray) -> float:
    """Mid-sleep before free days, less that before working days (Wittmann et al. 2006)."""
    return wrapped(circular_mean(middles[free]) - circular_mean(middles[~free]))


def phase_deviation(middles: Floats) -> Floats:
    """Each mid-sleep's distance from the usual one and from the last (Fischer et al. 2016)."""
    changes = wrapped(np.diff(middles, prepend=np.nan))
    return np.hypot(wrapped(middles - circular_mean(middles)), changes)
