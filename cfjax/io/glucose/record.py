"""One person's readings and meals on one timeline."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import TypedDict

import numpy as np

from cfjax.arrays import Floats
from cfjax.errors import InputError
from cfjax.io.glucose.meals import meals_beside_readings, read_meals
from cfjax.io.glucose.readings import MG_PER_MMOL, UNITS, read_readings
from cfjax.io.glucose.sheets import Request
from cfjax.io.log import Log
from cfjax.io.options import ClockKind, Options
from cfjax.io.recording.clock import Clock, Instants
from cfjax.io.recording.timeline import align
from cfjax.io.recording.wall_clock import spell
from cfjax.io.recording.wear import runs
from cfjax.io.tables.frames import TableSource
from cfjax.io.track import Mask, Track

_DAY = 86400
_LONGEST_GAP_DAYS, _FEWEST_IN_A_SPELL = 366, 50
_SAME_READING_S = 20  # two apps that upload one sensor stamp its readings a little apart
_LONGEST_FLAT_S, _MOST_ALIKE = 6 * 3600, 20  # no living glucose is as still, for as many readings
_LEAST_MEAL, _MOST_A_DAY = 8, 1000  # grams


@dataclass(frozen=True, eq=False)
class GlucoseRecord:
    """One person's readings and meals, as `read_glucose` returns them.

    Attributes:
        name: The file that the readings came from.
        meals_name: The file that the meals came from, or "" if there are none.
        start: The instant of the first reading, on the timeline of `clock`.
        clock: How that timeline relates to the person's local time.
        times: Increasing minutes since the first reading. Shape `(n,)`.
        glucose: The readings in mg/dl, whatever unit the file had. Shape `(n,)`.
        beyond: -1 or 1 where a reading is the lower or upper limit of the device's range and not
            a measurement, and 0 elsewhere. Shape `(n,)`.
        unit: The unit that the file had: "mg/dl" or "mmol/l".
        meal_times: Increasing minutes since the first reading. Foods that were logged at the same
            time are one meal. Shape `(meals,)`, which may be empty.
        meal_grams: Grams of carbohydrate in each meal. Shape `(meals,)`.
        notes: What was assumed in reading.
        warnings: What the user should check.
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

    @property
    def mg_per_unit(self) -> float:
        """The mg/dl in one of the file's `unit`."""
        return MG_PER_MMOL if self.unit == "mmol/l" else 1.0

    def spelled(self, level: float, decimals: int = 0) -> str:
        """Write a level in the file's unit.

        Args:
            level: In mg/dl.
            decimals: How many to show in mg/dl. In mmol/l there is one more.

        Returns:
            Such as "5.6 mmol/l".
        """
        return f"{level / self.mg_per_unit:.{decimals + (self.unit == 'mmol/l')}f} {self.unit}"

    def spelled_span(self, low: float, high: float) -> str:
        """Write a range of levels in the file's unit.

        Args:
            low: Its lower end, in mg/dl.
            high: Its upper end, in mg/dl.

        Returns:
            Such as "3.9 to 10.0 mmol/l".
        """
        return f"{self.spelled(low).split()[0]} to {self.spelled(high)}"

    def instants(self, minutes: Floats) -> Instants:
        """Place times on the record's timeline.

        Args:
            minutes: Since the first reading. Shape `(n,)`.

        Returns:
            Their instants, to the second.
        """
        return self.start + np.round(60 * minutes).astype("timedelta64[s]")

    def stamps(self, minutes: Floats) -> list[str]:
        """Write times as the person's clock showed them.

        Args:
            minutes: Since the first reading. Shape `(n,)`.

        Returns:
            The local times in ISO 8601.
        """
        return [time.isoformat() for time in self.clock.local(self.instants(minutes))]

    def describe(self) -> dict[str, object]:
        """What was read, ready for JSON."""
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


class ReadingOptions(TypedDict, total=False):
    """The keyword arguments of `read_glucose`, for functions that pass them on."""

    unit: str | None
    subject: str | None
    columns: Mapping[str, str] | None
    tz: str | None
    clock: ClockKind | None
    since: str | date | None
    until: str | date | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None


def read_glucose(
    source: TableSource,
    meals: TableSource | None = None,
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
    """Read one person's glucose readings, and their meals if there are any.

    Args:
        source: The readings: a path or a data frame. Exports of Dexcom Clarity, LibreView,
            CareLink and Nightscout are read as they come.
        meals: A log of times and grams of carbohydrate, as a path or a data frame. Without one,
            meals are looked for in `source`, and the record has none if it holds none.
        unit: "mg/dl" or "mmol/l", where the file does not say or says wrongly.
        subject: The person to read from a table of several.
        columns: The column for a role: time, date, glucose, meal_time, meal_date, carbs or
            subject. `{"carbs": ""}` leaves out the meals in `source`.
        tz: The person's time zone, such as "Europe/Berlin".
        clock: How times without an offset run: "local", "fixed" or "utc".
        since: The first local day to keep.
        until: The last local day to keep.
        day_first: Whether 03/04 is 3 April, where no row settles it.
        decimal: The decimal mark, where no row settles it.
        encoding: The text encoding, where it cannot be detected.

    Returns:
        The readings in mg/dl and the meals in grams, in minutes since the first reading.

    Raises:
        InputError: If a file cannot be read with certainty. The message gives the cure.
    """
    options = Options(tz, clock, since, until, {}, (), day_first, decimal, encoding)
    log = Log()
    request = Request(options, columns or {}, subject, log)
    sensed = read_readings(source, request, unit)
    again = replace(request, log=Log())  # the meals may be in the same file
    logged = meals_beside_readings(source, again) if meals is None else read_meals(meals, again)
    log.include(again.log)
    tracks, timeline = align([sensed] if logged is None else [sensed, logged], [], options, log)
    readings, foods = (
        next((track for track in tracks if name in track.values), None)
        for name in ("glucose", "grams")
    )
    if readings is None or (foods is None and meals is not None):
        empty = logged if readings and logged else sensed
        raise InputError(f"{empty.source}: has no rows between --since and --until. Widen them.")
    if timeline == Clock():
        _warn_of_clock_change(readings, log)
    seconds, values = _without_flat(
        readings.source, *_distinct_readings(readings, log), timeline, log
    )
    meal_seconds = grams = np.zeros(0)
    if foods is not None and (meals is not None or _near_readings(foods, seconds).any()):
        meal_seconds, grams = _meals_during(foods, seconds, readings.source, log)
        _warn_of_amounts(foods.source, meal_seconds, grams, log)
    _warn_of_interpolation(readings.source, values["glucose"], log)
    return GlucoseRecord(
        name=readings.source,
        meals_name=foods.source if foods and len(grams) else "",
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
    stamps, which = np.unique(readings.times.seconds.round(), return_inverse=True)
    levels = np.bincount(which, readings.values["glucose"]) / np.bincount(which)
    again = (np.diff(stamps) <= _SAME_READING_S) & (np.abs(np.diff(levels)) < 1)
    again &= np.r_[True, ~again][:-1]  # a device that reads this often is not repeating itself
    stamps[1:][again] = stamps[:-1][again]
    seconds, first, which, counts = np.unique(
        stamps[which], return_index=True, return_inverse=True, return_counts=True
    )
    glucose = readings.values["glucose"]
    differ = len(np.unique(which[glucose != glucose[first][which]]))
    name = readings.source
    log.warn(f"{name}: times with several different readings, which are averaged: {{n}}.", differ)
    log.note(f"{name}: repeated readings, counted once: {{n}}.", int(np.sum(counts > 1)) - differ)
    for last in np.flatnonzero(np.diff(seconds) > _LONGEST_GAP_DAYS * _DAY):
        gap = f"{name}: has no reading from {spell(seconds[last])} to {spell(seconds[last + 1])}"
        # An account's export holds every sensor ever worn, but a few strays are mistyped dates.
        if min(last + 1, len(seconds) - last - 1) < _FEWEST_IN_A_SPELL:
            raise InputError(
                f"{gap}, over a year. Correct the dates, or keep one side with --since or --until."
            )
        log.warn(f"{gap}. To keep one side, pass --since or --until.")
    return seconds, {n: np.bincount(which, v) / counts for n, v in readings.values.items()}


def _without_flat(
    name: str, seconds: Floats, values: dict[str, Floats], clock: Clock, log: Log
) -> tuple[Floats, dict[str, Floats]]:
    """The readings, less the stretches in which a sensor was stuck."""
    glucose, keep = values["glucose"], np.ones(len(seconds), bool)
    for first, last in zip(*runs(np.diff(glucose) == 0), strict=True):
        is_long = last - first >= _MOST_ALIKE and seconds[last] - seconds[first] >= _LONGEST_FLAT_S
        if is_long and not values["beyond"][first]:
            keep[first : last + 1] = False
    if keep.all():
        return seconds, values
    if not keep.any():
        raise InputError(
            f"{name}: its readings stay at {glucose[0]:.0f} mg/dl for hours, as a stuck sensor's "
            "do, and no others are left. Name another column with --column glucose=NAME."
        )
    first, local = int(keep.argmin()), seconds + 60 * clock.offsets_at(seconds)
    log.warn(
        f"{name}: readings that stay at one level for 6 hours or more, as a stuck sensor's do, set "
        f"aside: {np.sum(~keep):,}, from {spell(local[first])} at {glucose[first]:.0f} mg/dl."
    )
    return seconds[keep], {name: column[keep] for name, column in values.items()}


def _near_readings(foods: Track, readings: Floats) -> Mask:
    """The foods that can have moved a reading."""
    seconds = foods.times.seconds.round()
    return (seconds > readings[0] - _DAY) & (seconds < readings[-1]) & (foods.values["grams"] > 0)


def _meals_during(foods: Track, readings: Floats, name: str, log: Log) -> tuple[Floats, Floats]:
    """The meals from a day before the first reading to a day after the last."""
    seconds, grams = foods.times.seconds.round(), foods.values["grams"]
    near = (seconds > readings[0] - _DAY) & (seconds < readings[-1] + _DAY)
    kept = near & (grams > 0)
    if not _near_readings(foods, readings).any():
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


def _warn_of_amounts(name: str, seconds: Floats, grams: Floats, log: Log) -> None:
    if (median := np.median(grams)) < _LEAST_MEAL:
        log.warn(
            f"{name}: the median meal has only {median:.2g} g of carbohydrate. If these are "
            "servings or exchanges, convert them to grams."
        )
    days = np.unique(seconds // _DAY, return_inverse=True)[1]
    if (daily := np.median(np.bincount(days, grams))) > _MOST_A_DAY:
        log.warn(
            f"{name}: a usual day adds up to {daily:,.0f} g of carbohydrate. If the column is a "
            "running total, or what is still on board, name another with --column carbs=NAME."
        )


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
