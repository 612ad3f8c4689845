"""When a person rests on each day, and how clearly."""

from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.signals.behaviour import quietest_hour
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.grid import stretch, wrapped
from cfjax.circadian.signals.record import Record

_FEWEST_HOURS, _LAG = 16, 4


class Routine(NamedTuple):
    """A row for each day that was seen well enough. Times are hours since the record's start."""

    centre: Floats  # of the day's 24 hours
    rest: Floats  # the middle of its rest
    clarity: Floats  # the share of the hours' variance that a daily wave explains
    by_day: Floats  # from 0 for rest at night to 1 for rest in the middle of the day

    @classmethod
    def of(cls, record: Record) -> "Routine":
        recording, habits = record.recording, record.habits
        minutes = habits.resting if np.isfinite(habits.resting).any() else -np.log1p(habits.lux)
        first = round(wrapped(quietest_hour(recording, habits))) - 12
        days = int((record.hours - first) // 24) + 1
        minutes = stretch(minutes, 60 * first, 1440 * days).reshape(days, 24, 60)
        counts, hours = np.isfinite(minutes).sum(2), first + 0.5 + np.arange(24 * days)
        seen = np.count_nonzero(counts, axis=1) >= _FEWEST_HOURS
        known, hours = counts[seen] > 0, hours.reshape(days, 24)[seen]
        levels = np.nansum(minutes[seen], 2) / np.maximum(counts[seen], 1)
        levels = known * (levels - levels.sum(1, keepdims=True) / known.sum(1, keepdims=True))
        wave, centre = np.sum(levels * np.exp(1j * np.pi / 12 * hours), 1), hours.mean(1)
        clarity = 2 * np.abs(wave) ** 2 / (known.sum(1) * np.sum(levels**2, 1) + 1e-9)
        rest = centre + wrapped(np.angle(wave) * 12 / np.pi - centre)
        by_day = np.interp(clock_hours(recording, rest), [8.5, 11, 17, 20], [0, 1, 1, 0])
        return cls(centre, rest, clarity, by_day)

    def drift(self) -> tuple[float, float, float]:
        """The rest at the record's start, its drift in hours a day, and from 0 to 1 how plain."""
        if len(self.rest) <= 2 * _LAG:
            return 0.0, 0.0, 0.0
        days, rates = self.rest / 24, np.arange(-1.5, 2, 0.01)
        turns = np.mean(np.exp(1j * np.pi / 12 * (self.rest - rates[:, None] * days)), axis=1)
        best = np.argmax(np.abs(turns))
        rate, apart = rates[best], self.rest[_LAG:] - self.rest[:-_LAG]
        # A journey or a change of shifts also fits a slope, but leaves most days where they were.
        daily = np.median(wrapped(apart) / np.maximum(apart, 24) * 24)
        plain = np.interp(abs(rate) * np.ptp(days), [4, 7], [0, 1])
        plain *= np.interp(np.abs(turns[best]), [0.75, 0.85], [0, 1])
        plain *= np.interp(daily * np.sign(rate), np.array([0.4, 0.6]) * abs(rate), [0, 1])
        return float(np.angle(turns[best]) * 12 / np.pi), float(rate), float(plain)
