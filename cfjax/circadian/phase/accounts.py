"""The rival accounts of a person's clock, and their odds before any evidence."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfjax.backend.devices import padded_size
from cfjax.circadian.phase.data import (
    Future,
    after_journey,
    clock_data,
    dial_data,
    on_course,
    with_masked,
)
from cfjax.circadian.phase.dial import STARTS
from cfjax.circadian.phase.evidence.base import Readings
from cfjax.circadian.phase.parameters import Parameters
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.heart_rate import HEART_RATE_LEAD
from cfjax.circadian.signals.record import Record
from cfjax.circadian.signals.routine import Routine
from cfjax.core.data import Data

ACCOUNTS = {
    "follows_light": "The clock follows the light as it was read.",
    "after_journey": "The clock follows the light, and began elsewhere, as after a journey.",
    "kept_to_days": "The clock kept to its usual days through a spell of sleeping by day.",
    "held": "The clock is held in place by light that the watch did not see.",
    "free_running": "The clock runs free, and pays no heed to light.",
}
# The drift in hours a day, its sd, and the sd of a day's random walk.
COURSES = {"held": (0.0, 0.0, 0.3), "free_running": (0.4, 0.35, 0.2)}
_JOURNEYS, _JOURNEY_ODDS = (-9.0, -6.0, -3.0, 3.0, 6.0, 9.0, 12.0), 0.02
_RARE, _HELD_ON_NIGHTS, _FREE_IF_BLIND, _MASKED = 0.004, 0.69, 0.6, 0.12
_FREE_IF_DRIFTING, _WITH_SLEEP = 0.9, (0.05, 0.2)  # where sleep itself goes round the day
_SPELL_DAYS, _USUAL_MINIMUM = 3, 5.0


class Rival(NamedTuple):
    name: str
    prior: float
    data: Data
    masked: bool = False  # whether heart rate is lowest in sleep, wherever the clock is
    journey: float = 0.0


def arrhythmia(record: Record, routine: Routine) -> float:
    """From 0 for days with a clear rest, to 1 for days that noise could have made."""
    if not record.lit or not len(routine.clarity):
        return 0.0
    return float(np.interp(np.median(routine.clarity), [0.1, 0.16], [1, 0]))


def rivals(
    record: Record,
    routine: Routine,
    readings: Sequence[Readings],
    parameters: Parameters,
    blind: bool,
    days: int | None = None,
    unreadable: bool = False,
    future: Future | None = None,
) -> list[Rival]:
    """The first follows the light, even if it has no odds. `unreadable` is of heart rate alone."""
    days = days or padded_size(math.ceil(future.end / 24) if future else record.days)
    clock = clock_data(record, routine, readings, parameters, days, future)
    by_day = float(np.mean(routine.by_day)) if len(routine.by_day) else 0.0
    on_nights = np.interp(by_day, [0.4, 0.65], [0, 1])
    held, free = _RARE + (_HELD_ON_NIGHTS - _RARE) * on_nights, _RARE
    noise = arrhythmia(record, routine)
    if blind:
        held, free = 1 - _FREE_IF_BLIND, _FREE_IF_BLIND
    elif lost := max(noise, unreadable):
        held, free = (1 - lost) * np.array([held, free]) + lost / 2
    rest, rate, plain = routine.drift()
    with_sleep = _FREE_IF_DRIFTING * plain * (1 - blind / 2)
    follows, held, free = (1 - with_sleep) * np.array([max(1 - held - free, 0), held, free])
    found = [Rival("follows_light", follows, clock)]
    if follows and len(spells := _spells_by_day(routine)):
        kept = clock_data(record, routine, readings, parameters, days, future, spells)
        found = [found[0]._replace(prior=follows / 2), Rival("kept_to_days", follows / 2, kept)]
    dial, guess = dial_data(clock, days), float(clock.start) + parameters.pacemaker.marker_delay
    starts = np.asarray(guess + np.arange(STARTS) * (24 / STARTS), float) % 24
    # Most night workers do not adapt (Folkard 2008). Others lean a little to the guessed start.
    unadapted = np.cos(np.pi / 12 * (clock_hours(record.recording, starts) - _USUAL_MINIMUM))
    leans = on_nights * 0.9 * unadapted + 0.1 * np.cos(np.pi / 12 * (starts - guess))
    found += [
        Rival(name, odds * (1 + lean) / STARTS, on_course(dial, start, *COURSES[name]))
        for name, odds in zip(COURSES, (held, free), strict=True)
        for start, lean in zip(starts, leans, strict=True)
    ]
    if with_sleep:
        course = rest + HEART_RATE_LEAD, rate, *_WITH_SLEEP
        found.append(Rival("free_running", with_sleep, on_course(dial, *course)))
    masked = max(_MASKED, 0.9 * noise) * (record.lit and np.size(readings[0].values) > 0)
    masked = max(masked, unreadable)
    return [rival._replace(prior=rival.prior * (1 - masked)) for rival in found] + [
        Rival(rival.name, rival.prior * masked, with_masked(rival.data, noise), True)
        for rival in found
        if masked
    ]


def journeys(usual: Rival) -> list[Rival]:
    prior = usual.prior * _JOURNEY_ODDS / len(_JOURNEYS)
    return [
        Rival("after_journey", prior, after_journey(usual.data, h), False, h) for h in _JOURNEYS
    ]


def _spells_by_day(routine: Routine) -> np.ndarray:
    """The rests of each run of days slept by day, in a record that also has ordinary nights."""
    by_day = routine.by_day > 0.5
    run = np.cumsum(~by_day)
    long = by_day & (np.bincount(run, by_day)[run] >= _SPELL_DAYS)
    return routine.rest[long & (np.sum(~by_day) >= _SPELL_DAYS)]
