"""From a schedule and a person's habits to their sleep and light in the days ahead."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfjax.arrays import Floats
from cfjax.circadian.phase.data import Future
from cfjax.circadian.phase.model import STEP
from cfjax.circadian.signals.columns import wall_seconds
from cfjax.circadian.signals.grid import BINS_PER_HOUR, mean_hour, ratio, runs_of, stretch, wrapped
from cfjax.circadian.signals.light import LEAD_HOURS, light_at_the_eye
from cfjax.circadian.signals.record import Record
from cfjax.circadian.signals.routine import Routine
from cfjax.circadian.signals.sun import DAWN, DUSK
from cfjax.io import Recording
from cfjax.io.schedule import Spell
from cfjax.models.pacemakers import AbstractPacemaker

BRIGHT_LUX, DARK_LUX = 5000.0, 10.0
PER_DAY = round(24 / STEP)
_HABIT_STEPS = 28 * PER_DAY
# Hours: to get to work, to get home to bed, and of sleep after a night's work.
_GETTING_UP, _GETTING_HOME, _DAY_SLEEP = 1.0, 1.3, 6.0
_SHORTEST_SLEEP, _SHORTEST_DAY = 2.0, 6.0


class Days(NamedTuple):
    """Steps of half an hour from the record's end. Times are hours since the record's start."""

    middles: Floats
    local: Floats  # what the clock reads, in hours since 1970
    asleep: Floats  # the share
    awake_response: Floats  # of the eye, as the pacemaker's `activation`
    inferred: float
    spells: list[Spell]  # with the sleep that was filled in

    @classmethod
    def of(
        cls,
        record: Record,
        travelling: Recording,
        spells: Sequence[Spell],
        days: int,
        pacemaker: AbstractPacemaker,
        bedtime: float | None,
    ) -> "Days":
        """`travelling` is the recording, with a clock that follows the schedule's journeys."""
        first = math.ceil(record.hours / STEP)
        steps = np.arange(max(first - _HABIT_STEPS, 0), first + (days + 2) * PER_DAY)
        middles, past = (steps.astype(float) + 0.5) * STEP, steps < first
        local = wall_seconds(travelling, middles) / 3600
        slept, response, inferred = (own[steps[past]] for own in _lived(record, pacemaker, first))
        slots = (local // STEP).astype(int)
        by_hour = _usual(
            response,
            1 - slept,
            slots[past] % PER_DAY,
            PER_DAY,
            _awake_guess(response, slept, local[past]),
        )
        daily = _usual(slept, np.ones(len(slept)), slots[past] % PER_DAY, PER_DAY, 0.0)
        weekly = _usual(
            slept, np.ones(len(slept)), slots[past] % (7 * PER_DAY), 7 * PER_DAY, np.tile(daily, 7)
        )
        middles, local, slots = middles[~past], local[~past], slots[~past]
        asleep = weekly[slots % (7 * PER_DAY)]
        if bedtime is None and all(spell.kind in ("light", "dark") for spell in spells):
            sleeps = _runs(middles, asleep > 0.5, _SHORTEST_SLEEP)
        else:
            working = any(spell.kind == "work" for spell in spells)
            middle, length = _usual_sleep(record, daily, working)
            middle = middle if bedtime is None else bedtime + length / 2
            nights = _runs(middles, np.abs(wrapped(local - middle)) < length / 2, STEP)
            sleeps = _fitted_in(nights, spells)
            asleep = covered(middles, [*sleeps, *(s for s in spells if s.kind == "sleep")])
        everything = sorted([*spells, *sleeps], key=lambda spell: spell.start)
        share = float(np.mean(inferred)) if record.lit else 0.0
        return cls(middles, local, asleep, by_hour[slots % PER_DAY], share, everything)

    def future(self, pacemaker: AbstractPacemaker, more: Sequence[Spell] = ()) -> Future:
        """The light of these days, with that of `more` rows."""
        response, known = self.awake_response * (1 - self.asleep), np.zeros(len(self.middles))
        # Light and dark come last, since they may lie within a shift or a journey.
        for spell in sorted([*self.spells, *more], key=lambda own: own.kind in ("light", "dark")):
            lux = {"light": BRIGHT_LUX, "dark": DARK_LUX}.get(spell.kind, np.nan)
            if np.isnan(lux := lux if np.isnan(spell.lux) else spell.lux) or spell.kind == "sleep":
                continue
            share, level = covered(self.middles, [spell]), activation(pacemaker, lux)
            level = level if spell.kind == "light" else level * (1 - self.asleep)
            level = np.minimum(level, response) if spell.kind == "dark" else level
            response, known = response + share * (level - response), np.maximum(known, share)
        inferred, hours = self.inferred * (1 - known), self.local % 24
        night = inferred * ((hours < DAWN) | (hours >= DUSK))
        return Future(round(self.middles[0] / STEP - 0.5), response, inferred, night)


def activation(pacemaker: AbstractPacemaker, lux: float) -> float:
    return float(pacemaker.activation(np.asarray(lux)))  # pyright: ignore[reportArgumentType]


def covered(middles: Floats, spells: Sequence[Spell]) -> Floats:
    """The share of each step that the spells cover."""
    starts, ends = np.reshape([spell[:2] for spell in spells], (-1, 2)).T[..., None]
    inside = np.minimum(ends, middles + STEP / 2) - np.maximum(starts, middles - STEP / 2)
    return np.minimum(np.maximum(inside, 0).sum(axis=0) / STEP, 1)


def _runs(middles: Floats, holds: np.ndarray, shortest: float) -> list[Spell]:
    edges = middles[0] + STEP * (runs_of(holds) - 0.5)
    pairs = edges.tolist()
    return [Spell(start, end, "sleep") for start, end in pairs if end - start >= shortest]


def _lived(record: Record, pacemaker: AbstractPacemaker, steps: int) -> tuple[Floats, ...]:
    """For each step of the record: the share asleep, the eye's response, and the share inferred."""
    each, lead = round(STEP * BINS_PER_HOUR), LEAD_HOURS * BINS_PER_HOUR
    light = light_at_the_eye(record.recording, record.habits, pacemaker, lead + steps * each)
    sleeping = record.habits.sleeping
    if not np.isfinite(sleeping).any():  # light alone, whose darkness then stands for sleep
        sleeping = np.where(np.isnan(record.habits.lux), np.nan, record.habits.lux < 1)
    minutes = stretch(sleeping, 0, round(60 * STEP * steps)).reshape(steps, -1)
    slept = ratio(np.nansum(minutes, axis=1), np.isfinite(minutes).sum(axis=1))
    return slept, *(own[lead:].reshape(steps, -1).mean(axis=1) for own in light[:2])


def _usual(
    values: Floats, weights: Floats, slots: np.ndarray, count: int, guess: Floats | float
) -> Floats:
    """Each slot's sum of values over its sum of weights, or the guess where it has little."""
    known = np.isfinite(values + weights)
    sums, counts = (np.bincount(slots[known], own[known], count) for own in (values, weights))
    return (sums + 0.1 * guess) / (counts + 0.1)


def _awake_guess(response: Floats, slept: Floats, local: Floats) -> Floats:
    """For hours at which the person has not been awake: their light by day, or by night."""
    hours, awake = (np.arange(PER_DAY) + 0.5) * STEP, slept < 0.1
    by_night, nights = ((own % 24 < DAWN) | (own % 24 >= DUSK) for own in (local, hours))
    levels = _usual(response[awake], np.ones(awake.sum()), 1 * by_night[awake], 2, 0.0)
    return levels[1 * nights]


def _usual_sleep(record: Record, daily: Floats, working: bool) -> tuple[float, float]:
    """Its middle on the clock, and its length. Between shifts, people sleep by night."""
    routine, length = Routine.of(record), float(np.clip(np.sum(daily) * STEP or 8, 6, 9.5))
    rests = routine.rest[routine.by_day < 0.5] if working else routine.rest[-14:]
    if len(rests) < 2:
        return 3.5, length
    hours = wall_seconds(record.recording, rests) / 3600 % 24
    return mean_hour(hours) + float(np.median(wrapped(hours - mean_hour(hours)))), length


def _fitted_in(nights: list[Spell], spells: Sequence[Spell]) -> list[Spell]:
    """Each usual night, moved out of the way of work and travel, unless a sleep is given for it."""
    given, sleeps = [own for own in spells if own.kind == "sleep"], []
    busy = [own for own in spells if own.kind in ("work", "travel") and own.end > own.start]
    for start, end, *_ in nights:
        if any(start - 6 <= own.start < start + 16 and own.end - own.start >= 3 for own in given):
            continue
        for spell in sorted(busy + given, key=lambda own: own.start):
            leaves, returns = spell.start - _GETTING_UP, spell.end + _GETTING_HOME
            if leaves < end and start < returns:
                if leaves - start >= 3:
                    start, end = min(start, leaves - 5), leaves
                else:
                    # After a journey people wait for the night, and after a shift they cannot.
                    start, end = returns, max(end, returns + _DAY_SLEEP * (spell.kind == "work"))
        start = max(start, sleeps[-1].end + _SHORTEST_DAY if sleeps else start)
        clashes = any(own.start < end and start < own.end for own in busy + given)
        if end - start >= _SHORTEST_SLEEP and not clashes:
            sleeps.append(Spell(start, end, "sleep"))
    return sleeps
