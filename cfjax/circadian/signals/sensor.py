"""When a light sensor did not see what the eye saw."""

import numpy as np

from cfjax.arrays import Floats

_WALKING = 20.0  # steps a minute
_LEAST_WALK, _LEAST_LIT, _LEAST_SLEEP = 3, 10, 120  # minutes
_DARK_LUX = 5.0  # a dim laboratory has twice this, and a sleeve passes less from a bright room
_LEAST_SLEEVE = 1  # covered hours in the 12 to each side
_SAME_SHARE = 0.02


def covered(lux: Floats, movement: Floats, sleeping: Floats, night: np.ndarray) -> np.ndarray:
    """Runs of dark daytime hours in which the wearer walked, and whole days with no light."""
    known, hour = np.isfinite(lux), np.arange(len(lux)) // 60
    up = known & ~night & ~(sleeping > 0.5)
    awake, dim, walked = (
        np.bincount(hour, up & holds) for holds in (True, lux < _DARK_LUX, movement >= _WALKING)
    )
    dark = (dim > awake / 2) & (awake > 0)
    run = np.cumsum(~dark)
    dark &= np.bincount(run, walked * dark)[run] >= _LEAST_WALK
    seen, lit, moving = (np.bincount(hour // 24, v) for v in (known, lux >= 1, movement > 0))
    dead = ((seen > 1000) & (lit < _LEAST_LIT) & (moving > 60)) | (lit.sum() < _LEAST_LIT)
    # A sleeve does not come off at dusk, and trusting it only then would darken every evening.
    sleeved = np.convolve(dark, np.ones(25))[12:-12] >= _LEAST_SLEEVE
    evening = night & ~(sleeping > 0.5) & (lux < _DARK_LUX) & sleeved[hour]
    return evening | (up & dark[hour]) | (known & dead[hour // 24])


def stuck(lux: Floats, movement: Floats, sleeping: Floats) -> np.ndarray:
    """One level of light through both a sleep and a walk, or for a day of either, or always."""
    found, known = np.zeros(len(lux), bool), np.flatnonzero(np.isfinite(lux))
    level = lux[known]
    run = np.cumsum(np.abs(np.diff(level, prepend=level[:1])) > _SAME_SHARE * np.maximum(level, 1))
    length, lit, walked, slept = (
        np.bincount(run, v[known])[run]
        for v in (np.isfinite(lux), lux >= _DARK_LUX, movement >= _WALKING, sleeping > 0.5)
    )
    walked, slept = walked >= _LEAST_WALK, slept >= _LEAST_SLEEP
    daylong = (length >= 1440) & (walked | slept | (length == len(known)))
    found[known] = (lit > 0) & (daylong | (walked & slept))
    return found
