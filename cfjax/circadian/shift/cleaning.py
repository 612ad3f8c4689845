"""Making one signal fit for a linear filter that steps every minute."""

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.settings import Transform
from cfjax.io.log import Log

_FARTHEST_SDS, _MOST_STRAYS = 8, 0.1
_LONGEST_BRIDGE = 150  # minutes


def without_strays(values: Floats, log: Log) -> Floats:
    """A sensor off the skin, or a code such as -999, would outweigh days of rhythm."""
    middle = np.nanmedian(values)
    spread = 1.4826 * np.nanmedian(np.abs(values - middle))
    stray = np.abs(values - middle) > _FARTHEST_SDS * spread
    if spread == 0 or not stray.any():
        return values
    fact = f"Values as far off as {values[np.nanargmax(np.abs(values - middle))]:g}, where "
    fact += f"{middle:g} is usual, fill {stray.sum():,} minutes"
    if stray.sum() > _MOST_STRAYS * np.isfinite(values).sum():
        log.warn(
            f"{fact}, and set the phase. Blank them if they are faults, or try --transform log."
        )
        return values
    log.warn(f"{fact}, and were set aside. If they are real, try --transform log.")
    return np.where(stray, np.nan, values)


def bridged(values: Floats, log: Log) -> Floats:
    """Lines across short gaps, or a level sampled now and then would be followed too slowly."""
    known = np.flatnonzero(np.isfinite(values))
    minutes = np.arange(len(values))
    gaps = np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, minutes)]
    short = np.isnan(values) & (gaps <= _LONGEST_BRIDGE)
    log.note("Minutes in gaps of up to 2.5 h, filled by straight lines: {n}.", short.sum())
    return np.where(short, np.interp(minutes, known, values[known]), values)


def transformed(values: Floats, transform: Transform) -> Floats:
    if transform == "none":
        return values
    # Against the signal's own mean, so that its unit does not matter.
    return np.sqrt(values) if transform == "sqrt" else np.log1p(10 * values / np.nanmean(values))
