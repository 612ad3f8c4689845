"""Simulated people who do not follow the filter's model.

Their clock is another pacemaker. Their light is not recorded, or only through a sleeve, and is
loosely tied to their steps. Sleep follows the clock, unless an alarm or a shift cuts it. Heart rate
has a lead of its own, and answers to meals, effort, sleep and the habits of the day.
"""

from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.signal import lfilter

from cfjax.arrays import Floats
from cfjax.circadian.simulation.person import START, TRUE_NOISE_SD, SimulatedPerson, smoothed_minima
from cfjax.io import Clock, Recording
from cfjax.models.pacemakers import AbstractPacemaker, pacemaker
from cfjax.models.paths import mean_path

Schedule = Literal[
    "office", "free-days", "rotating-shifts", "travel", "permanent-nights", "blind", "drifting"
]
Wear = Literal["always", "day", "night", "patchy", "sleeve"]
_HIDDEN_DAYS = 21
_HANNAY_LAG = 0.34  # hours by which its coupling lengthens its period
# Two early shifts, two late ones and two nights, then three days off: the hours of each.
_ROTA = [(6, 14)] * 2 + [(14, 22)] * 2 + [(22, 30)] * 2 + [None] * 3
_LONG_PERIODS = {"blind": 24.55, "drifting": 24.9}
_WORK_LUX, _DIM_LUX, _SLEEVE = 15.0, 12.0, 0.005


class _Life(NamedTuple):
    """Each minute's local hour and sleep, from the first hidden day."""

    hours: Floats
    local: Floats
    asleep: np.ndarray

    def mark(self, start: float, end: float) -> slice:
        first, last = np.searchsorted(self.hours, [start, end])
        return slice(first, last)


def lifelike_person(
    rng: np.random.Generator, name: str, days: int, schedule: Schedule, wear: Wear = "always"
) -> SimulatedPerson:
    period = rng.normal(_LONG_PERIODS.get(schedule, 24.15), 0.2)
    gain = float(np.exp(rng.normal(0, 0.7))) * (schedule != "blind")
    hours = (np.arange(-_HIDDEN_DAYS * 1440, (days + 3) * 1440) + 0.5) / 60
    flight = float(rng.choice([-8, -6, 6, 8])) if schedule == "travel" else 0.0
    away = 24 * (days // 3) + 12, 24 * (2 * days // 3 + 1) + 12
    life = _Life(
        hours, hours + flight * ((hours >= away[0]) & (hours < away[1])), np.zeros(len(hours), bool)
    )
    steps, outdoors = _walks(rng, life)
    lux, sun_is_up = _light_awake(rng, life, outdoors)
    in_bed = np.zeros(len(hours))
    if schedule == "drifting":
        lux = np.full(len(hours), _DIM_LUX)
    elif schedule == "permanent-nights":
        lux, in_bed = _light_on_nights(rng, life, lux, sun_is_up)
    with jax.enable_x64(True):
        marker = _live(rng, life, schedule, period, gain * lux, gain * in_bed)
    minima, steps = smoothed_minima(hours, marker), np.where(life.asleep, 0, steps)
    if schedule == "rotating-shifts" and not _keeps_to_the_day(minima):
        return lifelike_person(rng, name, days, schedule, wear)
    heart_rate = _heart_rate(rng, life, minima, steps)
    onsets = minima - 7 + rng.normal(0, 0.7) + rng.normal(0, 0.3, len(minima))

    off, no_pulse = _not_worn(rng, life, wear)
    signals = {
        "steps": steps,
        "heart_rate": np.where(no_pulse, np.nan, heart_rate),
        "asleep": life.asleep,
    }
    if wear == "sleeve":
        hourly = rng.random(len(hours) // 60).repeat(60) < 0.8
        covered = sun_is_up & ((outdoors > 0) | hourly)
        signals["light"] = (np.where(covered, _SLEEVE, 1) * lux * ~life.asleep).round(2)
    recorded, kept = life.mark(0, 24 * days), (minima >= 0) & (minima < 24 * days)
    signals = {key: np.where(off, np.nan, value)[recorded] for key, value in signals.items()}
    changes = zip(
        START + np.array([0, *away]) * np.timedelta64(60, "m"),
        (0, int(60 * flight), 0),
        strict=True,
    )
    recording = Recording(name, START, signals, Clock(offsets=tuple(changes) if flight else ()))
    return SimulatedPerson(recording, minima[kept], period, gain, onsets[kept])


def _keeps_to_the_day(minima: Floats) -> bool:
    """A clock that a rota cannot hold belongs with the drifting, and not with ordinary people."""
    return bool(np.all(np.abs((minima[minima >= 0] - 5 + 12) % 24 - 12) < 7))


def _walks(rng: np.random.Generator, life: _Life) -> tuple[Floats, Floats]:
    """Steps come in walks of a few minutes, with sitting between. The longer ones are outdoors."""
    size = len(life.hours)
    starts = np.flatnonzero(rng.random(size) < rng.uniform(0.02, 0.04))
    lengths = np.ceil(rng.lognormal(0.9, 0.9, len(starts))).astype(int)
    outside = rng.random(len(starts)) < np.clip(lengths / 12, 0, 1) * rng.uniform(0.4, 1)
    steps, outdoors = np.zeros(size), np.zeros(size)
    for start, length, out in zip(starts, lengths, outside, strict=True):
        steps[start : start + length] = rng.uniform(70, 115) if out else rng.uniform(15, 70)
        outdoors[start : start + length] = out * rng.lognormal(np.log(4000), 0.7)
    return (steps * rng.uniform(0.8, 1.2, size)).round(), outdoors


def _light_awake(
    rng: np.random.Generator, life: _Life, outdoors: Floats
) -> tuple[Floats, np.ndarray]:
    day = (life.hours // 24 + _HIDDEN_DAYS).astype(int)
    evening = 70 * np.exp(rng.normal(0, 0.8) + rng.normal(0, 0.3, day[-1] + 1))
    weather = np.exp(rng.normal(0, 0.4, day[-1] + 1))
    sun_is_up = np.abs(life.local % 24 - rng.normal(13, 0.5)) < rng.uniform(5, 7)
    return np.where(sun_is_up, np.maximum(250, outdoors) * weather[day], evening[day]), sun_is_up


def _light_on_nights(
    rng: np.random.Generator, life: _Life, lux: Floats, sun_is_up: np.ndarray
) -> tuple[Floats, Floats]:
    """Awake and in bed: dim work, the sun on the way home, and daylight through the curtains."""
    hour = life.local % 24
    lux = np.where((hour >= 22) | (hour < 7.5), _WORK_LUX * rng.lognormal(0, 0.4), lux)
    homeward = (hour >= 7.5) & (hour < 7.5 + rng.uniform(0.5, 1.2))
    lux = np.where(homeward, rng.lognormal(np.log(4000), 0.5), lux)
    return lux, sun_is_up * rng.lognormal(np.log(15), 0.7)


def _live(
    rng: np.random.Generator,
    life: _Life,
    schedule: Schedule,
    period: float,
    lux: Floats,
    in_bed: Floats,
) -> Floats:
    """Day by day, plan sleep by the clock, and run the clock on the light that this leaves."""
    hannay = rng.random() < 0.5
    clock = pacemaker("hannay" if hannay else "forger99")
    clock = eqx.tree_at(lambda c: c.period, clock, jnp.asarray(period - hannay * _HANNAY_LAG))
    lag, need, alarm = rng.normal(0, 0.9), rng.normal(7.8, 0.4), rng.normal(6.75, 0.5)
    state, minimum, markers = clock.state_at(jnp.asarray(np.pi * (1 - 4.5 / 12))), 4.5, []
    turn, woke = int(rng.integers(len(_ROTA))), -24.0 * (_HIDDEN_DAYS + 1) + 6
    for index, day in enumerate(range(-_HIDDEN_DAYS, int(life.hours[-1] // 24) + 1)):
        # The night after next is planned now, since a flight may bring it early.
        for night in range(day - 1 if index == 0 else day + 1, day + 2):
            zone = np.interp(24 * night + 24, life.hours, life.local - life.hours)
            by_clock = (minimum - 4.8 + lag + zone - 23.5 + 12) % 24 - 12
            later = {
                "permanent-nights": 10,
                "blind": np.clip(0.2 * by_clock, -1, 1),
                "drifting": (by_clock + 23.5 - woke - 6) % 24 + woke + 6 - 24 * night - 23.5,
            }.get(schedule, np.clip(0.7 * by_clock, -3, 3.5))
            if schedule == "drifting" and later > 24:  # a long day has swallowed this night
                continue
            bed = 23.5 + later + rng.normal(0, 0.5)
            shifts = [_ROTA[(turn + d) % len(_ROTA)] for d in (night, night + 1)]
            works = schedule in ("office", "blind") and (night + 1) % 7 < 5
            limit = 24 + alarm if works else 24 + 8 if schedule == "travel" and zone else np.inf
            if schedule == "rotating-shifts":
                bed = max(bed, shifts[0][1] + 1.3) if shifts[0] else bed
                limit = bed + 6 if bed > 29 else 24 + shifts[1][0] - 1 if shifts[1] else np.inf
            elif schedule == "permanent-nights":
                limit = bed + need - 1
            bed = min(bed, limit - 5)
            wake = min(bed + need + rng.normal(0, 0.6), limit + rng.normal(0, 0.1))
            start, woke = max(24 * night + bed - zone, woke + 6), 24 * night + wake - zone
            life.asleep[life.mark(start, woke)] = True
        today = slice(1440 * index, 1440 * (index + 1))
        kicks = TRUE_NOISE_SD / 60**0.5 * rng.standard_normal((1441, 3)) * [1, 1, 0]
        seen = np.append(np.where(life.asleep[today], in_bed[today], lux[today]), 0)
        state, marker = _one_day(clock, state, jnp.asarray(seen), jnp.asarray(kicks))
        markers.append(np.asarray(marker))
        minimum = np.argmin(markers[-1]) / 60
    return np.concatenate(markers)


@eqx.filter_jit
def _one_day(
    clock: AbstractPacemaker, state: Array, lux: Array, kicks: Array
) -> tuple[Array, Array]:
    path = mean_path(clock, state, lux, 1 / 60, kicks)
    return path[-1], jax.vmap(clock.marker)(path[:-1])


def _fading(pulses: Floats, minutes: float) -> Floats:
    keep = np.exp(-1 / minutes)
    return np.asarray(lfilter([1 - keep], [1, -keep], pulses)).astype(float)


def _heart_rate(rng: np.random.Generator, life: _Life, minima: Floats, steps: Floats) -> Floats:
    hours, asleep = life.hours, life.asleep
    turns = np.interp(hours, minima - rng.normal(1, 1), np.arange(len(minima)))
    changed = np.maximum.accumulate(np.where(np.diff(asleep, prepend=~asleep[0]), hours, -np.inf))
    since = hours - changed
    meals = np.zeros(len(hours))
    for start in hours[np.flatnonzero(np.diff(asleep.astype(int)) < 0)]:
        for after in np.array([0.7, 5.5, 11.5]) + rng.normal(0, 0.7, 3):
            meals[life.mark(start + after, start + after + 1.2)] = 1.4 * rng.uniform(2, 7)
    # Posture, work and coffee give each person's waking day a shape of its own.
    habit = np.interp(since, np.arange(0, 20, 3), rng.normal(0, 1.5, 7))
    effort = rng.uniform(0.15, 0.3) * steps + 0.15 * _fading(steps, 30)
    settled = rng.uniform(4, 8) + 3 * (1 - np.exp(-since / 2.5))
    rhythm = rng.uniform(3, 5.5) * np.cos(2 * np.pi * turns)
    noise = np.asarray(lfilter([2.5], [1, -0.9], rng.standard_normal(len(hours))))
    level = rng.normal(68, 6) - rhythm + effort + _fading(meals * ~asleep, 40)
    return np.asarray(level + np.where(asleep, 0.6 * noise - settled, noise + habit), float).round()


def _not_worn(rng: np.random.Generator, life: _Life, wear: Wear) -> tuple[np.ndarray, np.ndarray]:
    """When the watch was off, and when else it took no pulse."""
    off, gaps = np.zeros((2, len(life.hours)), bool)
    for start in life.hours[np.flatnonzero(np.diff(life.asleep.astype(int)) < 0)]:
        charging, away = start + rng.uniform(0.2, 14), start + rng.uniform(0, 18)
        off[life.mark(charging, charging + 1)] = rng.random() < 0.8
        gaps[life.mark(away, away + rng.uniform(6, 12))] = rng.random() < 0.8
    bedtime = _fading(life.asleep[::-1].astype(float), 30)[::-1] > 0.2
    no_pulse = {"day": life.asleep | bedtime, "night": ~life.asleep, "patchy": gaps}
    return off & ~life.asleep, no_pulse.get(wear, off)
