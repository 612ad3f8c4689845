"""How far heart rate moves real people who wore a watch day and night."""

import dataclasses

import numpy as np

import cfjax
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import print_table
from cfjax.circadian.signals.columns import clock_hours
from cfjax.circadian.signals.grid import wrapped


def moved(recording):
    """The mean move from light alone, and the sd that the model expects of it."""
    table = cfjax.estimate_phase(recording).table[:-1]
    expected = np.sqrt(max((table["model_sd_h"] ** 2 - table["sd_h"] ** 2).mean(), 0))
    return wrapped(table["phase_h"] - table["model_phase_h"]).mean(), expected


def by_day(recording):
    hours = clock_hours(recording, np.arange(recording.minutes) / 60)
    pulse = np.where((hours >= 8) & (hours < 22), recording.signals["heart_rate"], np.nan)
    return dataclasses.replace(recording, signals=recording.signals | {"heart_rate": pulse})


def main():
    if not SHARED_DATA.is_dir():
        print("Skipped: the real recordings are not beside this checkout.")
        return
    people = [cfjax.read(path) for path in sorted((SHARED_DATA / "day_and_night").glob("*.csv.gz"))]
    moves, expected = np.array([moved(recording) for recording in people]).T
    daytime = [moved(by_day(recording))[0] for recording in people]
    rows = zip(people, moves, expected, daytime, strict=True)
    print_table(
        ["Person", "Moved by (h)", "Expected sd (h)", "With 08:00 to 22:00 alone (h)"],
        ((r.name, f"{m:+.2f}", f"{e:.2f}", f"{d:+.2f}") for r, m, e, d in rows),
    )
    print("Root mean squares:", *(f"{np.sqrt(np.mean(x**2)):.2f}" for x in (moves, expected)))
