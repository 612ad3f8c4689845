"""One person's readings and meals on one timeline."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from cfjax.errors import InputError
from cfjax.io.glucose.meals import read_meals
from cfjax.io.glucose.readings import UNITS, read_readings
from cfjax.io.glucose.sheets import Request
from cfjax.io.log import Log
from cfjax.io.options import ClockKind, Options
from cfjax.io.recording.clock import Clock, Instants
from cfjax.io.recording.timeline import align
from cfjax.io.recording.wall_clock import spell
from cfjax.io.track import Floats, Track

_DAY = 86400
_LONGEST_GAP_DAYS = 366


@dataclass(frozen=True, eq=False)
class GlucoseRecord:
    """Times are minutes since the first reading, which was at `start` on the `clock`'s timeline.

    `glucose` is in mg/dl, whatever `unit` was read. `beyond` is -1 or 1 where it is the limit of
    the device's range and not a measurement. Foods logged at the same time are one meal.
    """

    name: str
    meals_name: str
    start: np.datetime64
    clock: Clock
    times: Floats
    glucose: Floats
    beyond: Floats
    unit: str
    meal_times: Floats
    meal_grams: Floats
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def spacing(self) -> float:
        """The median minutes between readings."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def instants(self, minutes: Floats) -> Instants:
        return self.start + np.round(60 * minutes).astype("timedelta64[s]")

    def stamps(self, minutes: Floats) -> list[str]:
        """Local times in ISO 8601."""
        return [time.isoformat() for time in self.clock.local(self.instants(minutes))]

    def describe(self) -> dict[str, Any]:
        first, last = self.stamps(self.times[[0, -1]])
        return {
            "name": self.name,
            "meals_name": self.meals_name,
            "start": first,
            "end": last,
            "days": float(self.times[-1]) / 1440,
            "zone": str(self.clock),
            "readings": len(self.times),
            "unit": self.unit,
            "spacing_min": self.spacing,
            "out_of_range": int(np.count_nonzero(self.beyond)),
            "meals": len(self.meal_times),
            "carbohydrate_g": float(self.meal_grams.sum()),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def read_glucose(
    source: Any,
    meals: Any = None,
    *,
    unit: str | None = None,
    subject: str | None = None,
    columns: Mapping[str, str] | None = None,
    tz: str | None = None,
    clock: ClockKind | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> GlucoseRecord:
    """Read paths or data frames. Without `meals`, they are looked for in `source`.

    The keywords are the reading options of `cfjax glucose`.
    """
    options = Options(tz, clock, since, until, {}, (), day_first, decimal, encoding)
    log = Log()
    request = Request(options, columns or {}, subject, log)
    read = (
        read_readings(source, request, unit),
        read_meals(source if meals is None else meals, request),
    )
    tracks, timeline = align(list(read), [], options, log)
    if len(tracks) < 2:
        empty = read[1] if tracks and "glucose" in tracks[0].values else read[0]
        raise InputError(f"{empty.source}: has no rows between --since and --until. Widen them.")
    readings, foods = tracks
    if timeline == Clock():
        _warn_of_clock_change(readings, log)
    seconds, values = _distinct_readings(readings, log)
    meal_seconds, grams = _meals_during(foods, seconds, readings.source, log)
    _warn_of_interpolation(readings.source, values["glucose"], log)
    return GlucoseRecord(
        name=readings.source,
        meals_name=foods.source,
        start=np.datetime64(int(seconds[0]), "s"),
        clock=timeline,
        times=(seconds - seconds[0]) / 60,
        glucose=values["glucose"],
        beyond=np.sign(values["beyond"]),
        unit=UNITS[int(values["mmol"].mean() > 0.5)],
        meal_times=(meal_seconds - seconds[0]) / 60,
        meal_grams=grams,
        notes=log.notes,
        warnings=log.warnings,
    )


def _distinct_readings(readings: Track, log: Log) -> tuple[Floats, dict[str, Floats]]:
    seconds, first, which, counts = np.unique(
        readings.times.seconds.round(), return_index=True, return_inverse=True, return_counts=True
    )
    glucose = readings.values["glucose"]
    differ = len(np.unique(which[glucose != glucose[first][which]]))
    name = readings.source
    log.warn(f"{name}: times with several different readings, which are averaged: {{n}}.", differ)
    log.note(f"{name}: repeated readings, counted once: {{n}}.", int(np.sum(counts > 1)) - differ)
    gaps = np.diff(seconds)
    if gaps.max(initial=0) > _LONGEST_GAP_DAYS * _DAY:
        before, after = (spell(seconds[gaps.argmax() + side]) for side in (0, 1))
        raise InputError(
            f"{name}: has no reading from {before} to {after}, over a year. Correct the dates, or "
            "keep one side with --since or --until."
        )
    return seconds, {n: np.bincount(which, v) / counts for n, v in readings.values.items()}


def _meals_during(foods: Track, readings: Floats, name: str, log: Log) -> tuple[Floats, Floats]:
    """The meals from a day before the first reading to a day after the last."""
    seconds, grams = foods.times.seconds.round(), foods.values["grams"]
    near = (seconds > readings[0] - _DAY) & (seconds < readings[-1] + _DAY)
    kept = near & (grams > 0)
    if not (kept & (seconds < readings[-1])).any():
        raise InputError(
            f"{foods.source}: its meals run from {spell(seconds.min())} to {spell(seconds.max())}, "
            f"and the readings of {name} from {spell(readings[0])} to {spell(readings[-1])}. "
            "Check that they are the same person's, and --day-first or --month-first."
        )
    log.note(f"{foods.source}: foods far from any reading, left out: {{n}}.", np.sum(~near))
    times, which = np.unique(seconds[kept], return_inverse=True)
    since = readings - np.r_[readings[0], times][np.searchsorted(times, readings)]
    log.warn(
        f"{foods.source}: readings with no meal logged in the 24 hours before: {{n}}. The model "
        "takes that for fasting, so forecasts will be poor if meals went unlogged.",
        np.sum(since > _DAY),
    )
    return times, np.bincount(which, grams[kept]).astype(float)


def _warn_of_clock_change(readings: Track, log: Log) -> None:
    seconds = readings.times.seconds
    steps = np.diff(seconds) * np.sign(seconds[-1] - seconds[0])
    back = np.flatnonzero(steps < 0)
    if 0 < len(back) <= 2 and (-steps[back] <= 3600).all():
        when = spell(float(seconds[back[0]]))
        log.warn(
            f"{readings.source}: time runs back at {when}, and the rows were "
            "sorted. If the clocks changed then, pass --tz."
        )


def _warn_of_interpolation(name: str, glucose: Floats, log: Log) -> None:
    moving = np.diff(glucose)[1:] != 0
    straight = np.abs(np.diff(glucose, 2))[moving] < 1e-3
    if len(straight) > 100 and straight.mean() > 0.7:
        log.warn(
            f"{name}: most readings lie on straight lines, as if interpolated. Each then holds "
            "some of the next, so errors will look too small. Give the device's own readings."
        )
