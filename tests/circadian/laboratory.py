"""What a laboratory would collect from a simulated person, by rules that cfjax does not use."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.signal import lfilter

from cfjax.circadian.signals.grid import runs_of


def fading(values, minutes):
    keep = np.exp(-1 / minutes)
    return lfilter([1 - keep], [1, -keep], values)


def core_temperature(person, rng, days=(10, 12)):
    """A lopsided rhythm, masked by this person's own amounts, with meals and cold drinks."""
    signals, hours = person.recording.signals, np.arange(person.recording.minutes) / 60
    turns = 2 * np.pi * np.interp(hours, person.minima, np.arange(len(person.minima)))
    skew = rng.normal(0, 0.12)
    wave = np.cos(turns) + rng.uniform(0.05, 0.25) * np.cos(2 * turns)
    wave += skew * (np.sin(2 * turns) - 2 * np.sin(turns)) / 2  # which leaves the minimum in place
    asleep, steps = (np.nan_to_num(signals[name]) for name in ("asleep", "steps"))
    degrees = rng.normal(37.05, 0.2) - rng.uniform(0.15, 0.35) * wave
    degrees -= rng.uniform(0.15, 0.5) * fading(asleep, rng.uniform(30, 100))
    degrees += rng.uniform(0.4, 1.2) * fading(steps / 100, rng.uniform(20, 60))
    meals, drinks = ((rng.random(len(hours)) < count / 960) * (1 - asleep) for count in (3, 4))
    degrees += 14 * fading(fading(meals, 30), 60) - 10 * fading(drinks, 5)
    degrees += 0.8 * fading(rng.standard_normal(len(hours)), 60)
    first = 24 * days[0] + rng.uniform(8, 20)
    kept = (hours >= first) & (hours < first + 24 * (days[1] - days[0]))
    return np.where(kept & (rng.random(len(hours)) > 0.1), degrees.round(2), np.nan)


def with_signals(recording, *names, **more):
    return replace(recording, signals={name: recording.signals[name] for name in names} | more)


def diary(person, rng):
    """Sleep as recalled: to the quarter hour, with a personal bias, and some nights missed."""
    asleep = np.nan_to_num(person.recording.signals["asleep"]) > 0.5
    recalled, bias = np.zeros(len(asleep)), rng.normal([-15, 10], 15)
    for edges in runs_of(asleep):
        start, end = np.maximum(
            15 * np.round((edges + bias + rng.normal(0, 20, 2)) / 15), 0
        ).astype(int)
        recalled[start:end] = 1
        if rng.random() < 0.08:
            recalled[max(start - 300, 0) : end + 300] = np.nan
    return with_signals(person.recording, asleep=recalled)


def saliva(person, rng, night=10):
    """Hourly samples from 5 h before the usual bedtime to 1 h after, whenever the onset comes."""
    onset = person.onsets[np.argmin(np.abs(person.onsets - 24 * night - 22))]
    hours = 24 * night + np.arange(18.0, 25)
    since = (hours - onset + 12) % 24 - 12
    level = 0.8 + np.clip(3.2 + rng.uniform(3, 9) * since, 0, 25) * (since < 10)
    level *= rng.lognormal(0, 0.15, len(hours))
    times = person.recording.clock.local(person.recording.instants(hours))
    return pl.DataFrame({"time": [time.isoformat() for time in times], "melatonin": level.round(1)})
