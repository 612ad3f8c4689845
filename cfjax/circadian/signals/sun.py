"""Where a recording was made, and when the sun was up there."""

import functools
import re
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.columns import wall_seconds
from cfjax.errors import InputError
from cfjax.io import Recording

DAWN, DUSK = 7.5, 19.5  # by the local clock, where the place is not known
_SUNSET_DEGREES = -0.83  # of the sun's centre, with refraction


class Place(NamedTuple):
    latitude: float  # degrees north
    longitude: float  # degrees east
    source: str

    def __str__(self) -> str:
        north, east = "NS"[self.latitude < 0], "EW"[self.longitude < 0]
        return f"{abs(self.latitude):.1f} {north}, {abs(self.longitude):.1f} {east} ({self.source})"


def place_of(recording: Recording, given: tuple[float, float] | None) -> Place | None:
    clock = recording.clock
    if given is None:
        return _city_of(clock.zone) if clock.zone else None
    if clock.zone is None and not clock.offsets:
        raise InputError(
            f"{recording.name}: its times have no zone, so --place cannot tell when the sun was "
            "up. Add one, such as --tz Europe/Berlin."
        )
    return Place(*given, "as given")


@functools.cache
def _city_of(zone: str) -> Place | None:
    folder = files("tzdata") / "zoneinfo"
    rows = (line.split("\t") for line in (folder / "zone.tab").read_text("utf-8").splitlines())
    cities = {row[2]: row[1] for row in rows if not row[0].startswith("#")}
    links = re.findall(r"^L (\S+) (\S+)$", (folder / "tzdata.zi").read_text("utf-8"), re.MULTILINE)
    name = zone if zone in cities else {alias: own for own, alias in links}.get(zone, "")
    if name not in cities:
        return None
    latitude, longitude = (
        int(f"{sign}1") * (int(degrees) + int(minutes) / 60)
        for pattern in (r"^([+-])(\d\d)(\d\d)", r"\d([+-])(\d{3})(\d\d)")
        for sign, degrees, minutes in re.findall(pattern, cities[name])
    )
    return Place(latitude, longitude, f"the city of {name}")


def elevation(place: Place, seconds: Floats) -> Floats:
    """Of the sun in degrees, at seconds since 1970, by the Astronomical Almanac's short formulas.

    The libraries that have this take one instant at a time, or need pandas.
    """
    days = seconds / 86400 - 10957.5
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.437)
    along = 280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly)
    along, latitude = np.radians(along), np.radians(place.latitude)
    sidereal = np.radians(280.4606 + 360.98564737 * days + place.longitude)
    towards = np.cos(sidereal) * np.cos(along) + np.sin(sidereal) * np.cos(tilt) * np.sin(along)
    height = np.sin(latitude) * np.sin(tilt) * np.sin(along) + np.cos(latitude) * towards
    return np.degrees(np.arcsin(height))


def is_night(recording: Recording, place: Place | None, hours: Floats) -> np.ndarray:
    """At each of some increasing hours since the record's start."""
    knots = np.arange(np.floor(hours[0]), hours[-1] + 1.5, 0.5)
    wall, own = wall_seconds(recording, knots), np.searchsorted(knots, hours, "right") - 1
    local = (wall[own] / 3600 + hours - knots[own]) % 24
    by_clock = (local >= DUSK) | (local < DAWN)
    if place is None:
        return by_clock
    seconds = recording.instants(knots).astype("datetime64[s]").astype(float)
    by_sun = np.interp(hours, knots, elevation(place, seconds)) < _SUNSET_DEGREES
    # Days on a clock that is hours from the usual one were spent somewhere else.
    away = np.abs(wall - seconds - np.quantile(wall - seconds, 0.5, method="lower")) > 3600
    return np.where(away[own], by_clock, by_sun)
