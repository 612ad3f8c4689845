"""Temperatures in degrees Celsius, and only those of the place that they claim."""

from dataclasses import replace

import numpy as np

from cfjax.arrays import Floats
from cfjax.io.log import Log
from cfjax.io.recording.recording import CORE, SKIN, TEMPERATURES
from cfjax.io.track import Mask, Track

# A device that is meant for the skin also meets winter air and hot water.
POSSIBLE_C = {CORE: (30, 44), SKIN: (1, 55)}
_USUAL_C = {CORE: POSSIBLE_C[CORE], SKIN: (15, 44)}
_COOLEST_CORE_C = 35.5  # as a median. That of the skin is lower


def _celsius(fahrenheit: Floats) -> Floats:
    return (fahrenheit - 32) / 1.8


def _is_usual(signal: str, celsius: Floats) -> Mask:
    least, most = _USUAL_C[signal]
    return (celsius >= least) & (celsius <= most)


def could_be(signal: str, values: Floats) -> Mask:
    """Which values are usual for that temperature, in either unit."""
    return _is_usual(signal, values) | _is_usual(signal, _celsius(values))


def with_sensible_temperatures(track: Track, log: Log) -> Track:
    """The track in degrees Celsius, and without a core temperature that is too cool to be one."""
    values = dict(track.values)
    for signal in (signal for signal in TEMPERATURES if signal in values):
        own = values[signal]
        if _is_usual(signal, _celsius(own)).sum() > _is_usual(signal, own).sum():
            log.note(f"{track.source}: {signal} is in Fahrenheit, and is turned into Celsius.")
            values[signal] = _celsius(own)
    inside = values[CORE][_is_usual(CORE, values[CORE])] if CORE in values else ()
    if len(inside) and (median := np.median(inside)) < _COOLEST_CORE_C:
        log.warn(
            f"{track.source}: its {CORE} is about {median:.1f} °C, which is too cool for the "
            "body's core, so it is set aside. It may be the skin's or a device's: name the right "
            f"column with --column {CORE}=NAME."
        )
        del values[CORE]
    return replace(track, values=values)
