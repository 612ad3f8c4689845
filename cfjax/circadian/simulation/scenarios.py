"""Simulated people whose true phase is known."""

from collections.abc import Callable
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.signal import lfilter

from cfjax.arrays import Floats
from cfjax.circadian.settings import Scenario, check_seed
from cfjax.circadian.signals.light import table_lux
from cfjax.circadian.simulation.lifelike import Schedule, Wear, lifelike_person
from cfjax.circadian.simulation.person import START, TRUE_NOISE_SD, SimulatedPerson, smoothed_minima
from cfjax.errors import InputError, check_choice
from cfjax.io import Recording
from cfjax.models.pacemakers import Forger
from cfjax.models.paths import mean_path

_Lateness = Callable[[Floats], Floats]
_HIDDEN_DAYS = 20
_MOST_DAYS = 3650

# The sd of wake and bed times (h), the sd of activity in sleep, and heart-rate sigma and rho.
_PAPER = {"paper-1": (0, 0, 3, 0.9), "paper-2": (1.5, 0, 3, 0.9), "paper-3": (1.5, 2, 7, 0.95)}
# Hours by which each day runs late; day 0 is the first that is recorded.
_SCHEDULES = {
    "regular": lambda day: 0 * day,
    "shift-work": lambda day: np.where(day % 7 >= 4, 9, 0),
    "jet-lag": lambda day: np.where(day >= 10, -7, 0),
    "night-block": lambda day: np.where((day >= 8) & (day < 20), 10, 0),
    "stray-light": lambda day: 0 * day,
}
LIFELIKE: dict[str, tuple[Schedule, Wear]] = {
    "office": ("office", "always"),
    "free-days": ("free-days", "always"),
    "rotating-shifts": ("rotating-shifts", "always"),
    "travel": ("travel", "always"),
    "day-wear": ("office", "day"),
    "night-wear": ("office", "night"),
    "patchy-wear": ("office", "patchy"),
    "permanent-nights": ("permanent-nights", "always"),
    "blind": ("blind", "always"),
    "drifting": ("drifting", "always"),
    "sleeve": ("office", "sleeve"),
}


def simulate_person(
    scenario: Scenario, *, days: int | None = None, seed: int = 0, person: int = 0
) -> SimulatedPerson:
    """Simulate the recording of one person whose true phase is known.

    Args:
        scenario: How the person lives. `paper-1` to `paper-3` are those of Kim, Lee and Forger
            (2023), with a fixed phase. In `regular`, `shift-work`, `jet-lag`, `night-block` and
            `stray-light`, the truth is a noisy `Forger` clock. In `office`, `free-days`,
            `rotating-shifts` and `travel`, the person does not follow the filter's model.
            `day-wear`, `night-wear` and `patchy-wear` are `office` with the watch often off, and
            `sleeve` with a light sensor that is mostly covered. In `permanent-nights` the clock
            mostly fails to adapt. In `blind` and `drifting` it runs round the day.
        days: The length of the record, from 1 to 3,650. By default it is 20 for the paper's
            scenarios, and 30 for the others.
        seed: The random seed, from 0 to `2**32 - 1`.
        person: The person's number, from 0. Each number gives another person.

    Returns:
        The recording, with a value for each minute, and the truth behind it.

    Raises:
        InputError: If the scenario is unknown, or `days` or `seed` is out of range.

    References:
        Kim, D. W., Lee, M. P. and Forger, D. B. (2023). Wearable data assimilation to estimate the
        circadian phase. SIAM Journal on Applied Mathematics.
    """
    check_choice("scenario", scenario, Scenario)
    check_seed(seed)
    if days is None:
        days = 20 if scenario in _PAPER else 30
    if not 1 <= days <= _MOST_DAYS:
        raise InputError(f"Cannot simulate {days} days. Ask for 1 to {_MOST_DAYS}.")
    rng, name = np.random.default_rng([seed, person]), person_name(person)
    if scenario in LIFELIKE:
        # Each schedule has people of its own, who keep their lives however they wear the watch.
        rng = np.random.default_rng([seed, person, get_args(Schedule).index(LIFELIKE[scenario][0])])
        return lifelike_person(rng, name, days, *LIFELIKE[scenario])
    if scenario not in _PAPER:
        # Stray light falls 3 h after the movement that would suggest it.
        lag = 3 if scenario == "stray-light" else 0
        return moving_person(rng, name, days, _SCHEDULES[scenario], light_lag_h=lag)
    jitter, restlessness, sigma, rho = _PAPER[scenario]
    hours = _minutes(0, days)
    activity, _ = _activity(rng, hours, _SCHEDULES["regular"], jitter, restlessness)
    heart_rate = _heart_rate(rng, (hours - 3) / 24, activity, sigma, rho)
    recording = Recording(name, START, {"steps": activity, "heart_rate": heart_rate})
    return SimulatedPerson(recording, 4 + 24 * np.arange(days, dtype=float))


def person_name(person: int) -> str:
    return f"p{person + 1:04}"


def moving_person(
    rng: np.random.Generator, name: str, days: int, schedule: _Lateness, light_lag_h: float = 0
) -> SimulatedPerson:
    """A noisy Forger clock with a period and a light gain of its own, living by `schedule`."""
    period, gain = rng.normal(24.2, 0.2), float(np.exp(rng.normal(0, 0.7)))
    hours = _minutes(-_HIDDEN_DAYS, days + 2)
    activity, asleep = _activity(rng, hours, schedule, 1, 2)
    lux = gain * np.roll(table_lux(activity) * (1 - asleep), round(light_lag_h * 60))
    kicks = TRUE_NOISE_SD / 60**0.5 * rng.standard_normal((len(hours), 2))
    with jax.enable_x64(True):
        x = np.asarray(_noisy_x(period, jnp.asarray(lux), jnp.asarray(kicks)))
    minima = smoothed_minima(hours, x)

    turns = np.interp(hours, minima - 1, np.arange(len(minima)))
    heart_rate = _heart_rate(rng, turns, activity, 3, 0.9) - 8 * asleep
    recorded = (hours >= 0) & (hours < 24 * days)
    signals = {"steps": activity, "heart_rate": heart_rate.round(2), "asleep": asleep}
    recording = Recording(name, START, {key: value[recorded] for key, value in signals.items()})
    return SimulatedPerson(recording, minima[(minima >= 0) & (minima < 24 * days)], period, gain)


def _minutes(first_day: int, last_day: int) -> Floats:
    """The middle of each minute, in hours."""
    return (np.arange(first_day * 1440, last_day * 1440) + 0.5) / 60


def _activity(
    rng: np.random.Generator, hours: Floats, schedule: _Lateness, jitter: float, restlessness: float
) -> tuple[Floats, Floats]:
    """Steps and sleep: awake from 07:00 to 23:00, and most active 5 to 10 h after waking."""
    days = np.arange(hours[0] // 24 - 1, hours[-1] // 24 + 2)
    wake, bed = 24 * days + schedule(days) + [[7], [23]] + rng.normal(0, jitter, (2, len(days)))
    bed += np.maximum(schedule(days + 1) - schedule(days) - 1, 0)  # a late day begins by staying up
    today = np.maximum(np.searchsorted(wake, hours) - 1, 0)
    asleep, since_waking = hours >= bed[today], hours - wake[today]
    busy = (since_waking >= 5) & (since_waking < 10)
    mean = np.where(asleep, 0, np.where(busy, 25, 5))
    sd = np.where(asleep, restlessness, np.where(busy, 30, 7.5))
    return np.maximum(rng.normal(mean, sd), 0).round(2), asleep.astype(float)


def _heart_rate(
    rng: np.random.Generator, turns: Floats, activity: Floats, sigma: float, rho: float
) -> Floats:
    shocks = sigma * rng.standard_normal(len(turns))
    shocks[0] /= np.sqrt(1 - rho**2)
    noise = np.asarray(lfilter([1], [1, -rho], shocks))
    return (70 - 4 * np.cos(2 * np.pi * turns) + 0.3 * activity + noise).round(2)


@jax.jit
def _noisy_x(period: float, lux: Array, kicks: Array) -> Array:
    start = jnp.array([-0.45, -0.99, 0.31])  # entrained, at midnight
    clock = Forger(period=jnp.asarray(period))
    return mean_path(clock, start, lux, 1 / 60, jnp.pad(kicks, ((0, 0), (0, 1))))[:, 0]
