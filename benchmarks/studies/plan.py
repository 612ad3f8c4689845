"""Forecasts and advice for simulated people, whose clocks the advice is not chosen on."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import polars as pl

import cfjax
from benchmarks.studies.common import SEED
from benchmarks.tables import print_table
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.phases import nearest_index
from cfjax.circadian.simulation import lifelike
from cfjax.circadian.simulation.person import START, TRUE_NOISE_SD, smoothed_minima
from cfjax.io import Clock
from cfjax.models.pacemakers import pacemaker
from cfjax.models.paths import mean_path

PEOPLE, RECORD, FLIGHT = 40, 24 * 28, 24 * 28 + 36
HOURS = (np.arange(-20 * 1440, 40 * 1440) + 0.5) / 60


@eqx.filter_jit
def markers(clock, lux, kicks):
    start = clock.state_at(jnp.asarray(np.pi * (1 - 4.5 / 12)))
    return jax.vmap(clock.marker)(mean_path(clock, start, lux, 1 / 60, kicks))


def stamp(hours):
    return f"{START + np.timedelta64(round(60 * hours), 'm')}+00:00"


def hours_of(stamps):
    times = pl.Series(stamps).str.to_datetime(time_zone="UTC").to_numpy()
    return (times - START) / np.timedelta64(1, "h")


class Subject(NamedTuple):
    recording: cfjax.Recording
    options: dict
    minima_under: object  # the true minima, given rows of start, end and lux
    asleep: np.ndarray
    onset_lead: np.ndarray


def subject(seed, zones):
    """One who flies so many zones east, or with no zones, works a rota of nine days."""
    rng = np.random.default_rng(seed)
    life = lifelike._Life(HOURS, HOURS + zones * (HOURS >= FLIGHT), np.zeros(len(HOURS), bool))
    lag, need, turn, shifts, woke = (
        rng.normal(0, 0.9),
        rng.normal(7.8, 0.4),
        rng.integers(9),
        [],
        -1e9,
    )
    for night in range(-21, 40):
        bed = 23.5 + lag + rng.normal(0, 0.5)
        wake = bed + need + rng.normal(0, 0.6)
        today, next_day = (
            None if zones else lifelike._ROTA[(turn + night + d) % 9] for d in (0, 1)
        )
        if today:
            shifts += [(24 * night + today[0], 24 * night + today[1])] * (24 * night >= RECORD)
            bed = max(bed, today[1] + rng.uniform(1, 2))
            wake = bed + rng.normal(6, 0.6) if bed > 29 else max(wake, bed + 6)
        wake = min(wake, 23 + next_day[0]) if next_day else wake
        moved = zones * (24 * night + bed - min(zones, 0) > FLIGHT + 6)
        start, woke = max(24 * night + bed - moved, woke + 6), 24 * night + wake - moved
        life.asleep[life.mark(start, woke)] = True
    steps, outdoors = lifelike._walks(rng, life)
    lux, hannay = lifelike._light_awake(rng, life, outdoors)[0], rng.random() < 0.5
    period, gain = rng.normal(24.15, 0.2) - hannay * lifelike._HANNAY_LAG, rng.lognormal(0, 0.7)
    clock = eqx.tree_at(
        lambda c: c.period, pacemaker("hannay" if hannay else "forger99"), jnp.asarray(period)
    )
    kicks = TRUE_NOISE_SD / 60**0.5 * rng.standard_normal((len(HOURS), 3)) * [1, 1, 0]

    def minima_under(rows):
        seen = lux.copy()
        for start, end, level in rows:
            part = life.mark(start, end)
            seen[part] = (np.maximum if level > 100 else np.minimum)(seen[part], level)
        return smoothed_minima(HOURS, np.asarray(markers(clock, gain * seen * ~life.asleep, kicks)))

    steps, minima = steps * ~life.asleep, minima_under([])
    signals = {
        "steps": steps,
        "heart_rate": lifelike._heart_rate(rng, life, minima, steps),
        "asleep": 1.0 * life.asleep,
    }
    signals = {name: values[life.mark(0, RECORD)] for name, values in signals.items()}
    rota = pl.DataFrame(
        [(stamp(a), stamp(b), "work") for a, b in shifts], ["start", "end", "kind"], orient="row"
    )
    options = {"fly": (stamp(FLIGHT), f"{zones:+}")} if zones else {"schedule": rota}
    lead = 7 + rng.normal(0, 0.7) + rng.normal(0, 0.3, 99)
    return Subject(
        cfjax.Recording("p", START, signals, Clock("UTC")), options, minima_under, life.asleep, lead
    )


def by_the_rule(person, minimum, zones):
    """4 h of 5,000 lux and 6 h of 10, about a minimum that moves 1.5 h a day by the shorter way."""
    way, rows, left = -np.sign(zones), [], abs(zones)
    steps = np.arange(FLIGHT, FLIGHT + 200, 0.5)
    awake = ~person.asleep[np.searchsorted(HOURS, steps + 0.25)]
    minimum = FLIGHT - 12 + (minimum - FLIGHT + 12) % 24
    while left > 0:
        for side, count, level in (-way, 8, 5000), (way, 12, 10):
            away = side * (steps + 0.25 - minimum)
            near = steps[awake & (away > 1) & (away < 12)][:: int(side)][:count]
            rows += [(start, start + 0.5, level) for start in near]
        minimum, left = (
            minimum + 24 + 1.5 * way * (minimum > FLIGHT),
            left - 1.5 * (minimum > FLIGHT),
        )
    return rows


def judged(seed, zones):
    person = subject(seed, zones)
    result = cfjax.plan(
        person.recording, **person.options, days=10, advise=True, hr_posterior="exact"
    )
    since, minima = FLIGHT if zones else RECORD, person.minima_under([])
    week = minima[(minima > since) & (minima < since + 168)]
    final = result.phases[0].reported.final
    own, last = final.at(nearest_index(final.time, week)), final.time[final.time < RECORD][-1]
    errors, drift = (
        wrapped(own.time - week),
        -np.sign(zones) * np.minimum((week - since) / 24, abs(zones)),
    )
    starts, ends = (hours_of(result.sampling[name]) for name in ("start", "end"))
    onsets = (week - person.onset_lead[: len(week)])[week > RECORD + 12, None]
    found = {
        "errors": errors,
        "inside": (own.lower <= own.time - errors) & (own.time - errors <= own.upper),
        "still": wrapped(last - week),
        "hourly": wrapped(last + drift - week),
        "caught": ((starts <= onsets) & (onsets <= ends)).any(axis=1),
    }
    if zones:
        before = minima[(minima > RECORD - 168) & (minima < RECORD)]
        usual = before[-1] + np.mean(wrapped(before - before[-1])) - zones
        advice = result.advice
        rows = (
            zip(*(hours_of(advice[n]) for n in ("start", "end")), advice["lux"], strict=True)
            if len(advice)
            else []
        )
        for name, own in ("none", []), ("rule", by_the_rule(person, last, zones)), ("advice", rows):
            moved = person.minima_under(own)
            found[name] = [np.abs(wrapped(moved[moved > FLIGHT][:7] - usual)).mean()]
    return found


def pooled(seed, kind, people=PEOPLE):
    zones = {"East": 1, "West": -1, "Rotating shifts": 0}[kind]
    each = [judged([seed, i, zones + 1], zones * (6 + i % 5)) for i in range(people)]
    return {name: np.concatenate([own[name] for own in each]) for name in each[0]}


def main(seed=SEED, people=PEOPLE):
    found = {kind: pooled(seed, kind, people) for kind in ("East", "West", "Rotating shifts")}
    print_table(
        ["Plan", "Median error (h)", "Inside", "No change", "An hour a day", "Onset in its window"],
        (
            (
                kind,
                f"{np.median(np.abs(own['errors'])):.2f}",
                f"{own['inside'].mean():.0%}",
                *(f"{np.median(np.abs(own[k])):.2f}" for k in ("still", "hourly")),
                f"{own['caught'].mean():.0%}",
            )
            for kind, own in found.items()
        ),
    )
    print_table(
        ["Flight", "No advice (h)", "The fixed rule (h)", "The advice (h)", "Worse off"],
        (
            (
                kind,
                *(f"{own[k].mean():.2f}" for k in ("none", "rule", "advice")),
                f"{np.sum(own['advice'] > own['none'])} of {people}",
            )
            for kind, own in list(found.items())[:2]
        ),
    )
