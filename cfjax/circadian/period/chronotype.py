"""What the clock times of a person's nights say by themselves."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.grid import mean_hour, wrapped
from cfjax.circadian.signals.nights import Nights
from cfjax.io import Recording


def _at_weekend(recording: Recording, wakings: Floats) -> np.ndarray:
    return ~np.is_busday(recording.clock.wall(recording.instants(wakings)).astype("datetime64[D]"))


def mid_sleep(recording: Recording, nights: Nights) -> tuple[float, float | None]:
    """The mean clock time of mid-sleep, and the same over nights that end at a weekend."""
    middles = clock_hours(recording, nights.whole.mean(axis=1))
    free = _at_weekend(recording, nights.whole[:, 1])
    return mean_hour(middles), mean_hour(middles[free]) if free.any() else None


def _about_mean(hours: Floats) -> Floats:
    return wrapped(hours - mean_hour(hours))


def _robust_sd(values: Floats) -> float:
    """The sd, from the median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def night_to_night_sd(nights: Nights) -> float:
    """Of onset and waking, from their changes, so that a drift adds nothing."""
    return _robust_sd(wrapped(np.diff(nights.whole, axis=0))) / 2**0.5


def alarm_sign(recording: Recording, nights: Nights) -> str | None:
    """Why the wakings look set by an alarm, if they do."""
    onsets, wakings = (_about_mean(clock_hours(recording, edge)) for edge in nights.whole.T)
    free = _at_weekend(recording, nights.whole[:, 1])
    if (~free).sum() < 4:
        return None
    steady, bedtime = _robust_sd(wakings[~free]), _robust_sd(onsets[~free])
    if free.sum() >= 2:
        lie_in = float(np.median(wakings[free]) - np.median(wakings[~free]))
        if lie_in > max(0.75, 3 * steady / free.sum() ** 0.5):
            return f"waking is {lie_in:.1f} h later at weekends"
    if steady < 0.2 and bedtime > max(3 * steady, 0.25):
        return (
            f"on weekdays waking varies by {60 * steady:.0f} minutes, and bedtime by "
            f"{60 * bedtime:.0f}"
        )
    length = float(np.median(np.diff(nights.whole[~free])))
    if steady < 0.03 and length < 7.25:
        return f"on weekdays waking is at the same minute, after only {length:.1f} h"
    return None
