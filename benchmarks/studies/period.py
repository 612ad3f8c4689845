"""The learned period on the simulated month of Bonarius, Papatsimpa and Linnartz (2021)."""

import jax
import numpy as np

import cfjax
from benchmarks.studies.common import SEED
from benchmarks.tables import print_table
from tests.models import sleep_protocol as protocol

PERIODS, SEEDS, PEOPLE = (23.8, 24.0, 24.2, 24.4, 24.6), 2, 100
COLUMNS = ["Day 7", "Day 31"]


def cells(estimates, truths):
    """From a mean and an sd at each of the two times: mean error / worst error / coverage."""
    means, sds = np.moveaxis(estimates, -1, 0)
    errors = np.abs(means - np.array(truths)[:, None])
    rows = zip(errors.mean(0), errors.max(0), np.mean(errors < 1.96 * sds, axis=0), strict=True)
    return [f"{mean:.3f} / {worst:.3f} / {inside:.0%}" for mean, worst, inside in rows]


def by_library(times, seed, particles=800):
    method, data = protocol.paper_filter(seed, particles), protocol.event_data(times)
    position = cfjax.filter(method, protocol.event_model(), data).learned.position
    return [(position.mean[k, 0], position.sd[k, 0]) for k in (13, len(times) - 1)]


def by_command(times, seed):
    recording = protocol.sleep_recording(times, first=seed * 7.25 % 24)
    table = cfjax.estimate_period(recording, seed=seed).table
    week = table.filter(table["time"] < "2021-03-08")
    return [part.select("tau_h", "sd_h").row(-1) for part in (week, table)]


def on_presets(estimate, **options):
    truths = np.repeat(PERIODS, SEEDS)
    found = [estimate(protocol.true_events(p), SEED + i, **options) for i, p in enumerate(truths)]
    return cells(np.array(found), truths)


def noisy_people():
    """Periods from the prior, and events with the noise of state, gain and observation."""
    periods = np.random.default_rng(SEED).normal(24.2, 0.13, PEOPLE)
    wanted = protocol.event_data([]).inputs
    wanted = cfjax.Signal(wanted.times, wanted.values._replace(deadline=np.full(62, 1e3)))
    for index, period in enumerate(periods):
        model, key = protocol.event_model(period), jax.random.key(SEED + index)
        drawn = cfjax.simulate(model, np.arange(1.0, 62), wanted, key=key, start=0.0)
        yield np.asarray(drawn.data.values[:, 0]), period


def with_inferred_light(scenario):
    people = [cfjax.simulate_person(scenario, seed=1, person=i) for i in range(12)]
    rows = [
        cfjax.estimate_period(p.recording, particles=400).subjects.row(0, named=True)
        for p in people
    ]
    pairs = list(zip(rows, people, strict=True))
    held = sum(row["lower_h"] < person.period < row["upper_h"] for row, person in pairs)
    return (
        scenario,
        f"{np.mean([row['tau_h'] - person.period for row, person in pairs]):+.2f}",
        f"{held} of 12",
    )


def main():
    print_table(
        ["Scenario", "Bias (h)", "Inside the interval"],
        map(with_inferred_light, ("office", "free-days")),
    )
    counts = 100, 200, 400, 800, 1600
    rows = ((f"Paper's settings, {n:,}", *on_presets(by_library, particles=n)) for n in counts)
    print_table(["Particles", *COLUMNS], rows)
    prior = cells(np.tile([24.2, 0.13], (5, 2, 1)), PERIODS)
    print_table(
        ["Method", *COLUMNS], [("`cfjax period`", *on_presets(by_command)), ("Prior", *prior)]
    )
    people, truths = zip(*noisy_people(), strict=True)
    rows = (
        (name, *cells(np.array([f(t, SEED + i) for i, t in enumerate(people[:n])]), truths[:n]))
        for name, f, n in (
            ("Paper's settings", by_library, PEOPLE),
            ("`cfjax period`", by_command, 30),
        )
    )
    prior = cells(np.tile([24.2, 0.13], (PEOPLE, 2, 1)), truths)
    print_table(["Noisy people", *COLUMNS], [*rows, ("Prior", *prior)])
