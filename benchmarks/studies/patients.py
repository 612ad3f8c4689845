"""People whose clock is not where their watch suggests."""

import numpy as np

import cfjax
from benchmarks.studies.common import SEED
from benchmarks.studies.people import joined, without
from benchmarks.tables import print_table
from cfjax.circadian.simulation.scores import score

PEOPLE = 48
KINDS = "permanent-nights", "blind", "drifting", "sleeve"


def scores_of(person):
    onsets = [
        f"{person.recording.start + np.timedelta64(round(60 * person.onsets[day]), 'm')}+00:00"
        for day in (7, 21)
    ]
    moved, pulsed, measured = (
        score(result, person.minima)
        for result in (
            cfjax.estimate_phase(without(person, "heart_rate")),
            cfjax.estimate_phase(person.recording),
            cfjax.estimate_phase(person.recording, dlmo=onsets),
        )
    )
    return moved["model only"], moved["smoother"], pulsed["smoother"], measured["smoother"]


def row(kind):
    people = (cfjax.simulate_person(kind, seed=SEED, person=i) for i in range(PEOPLE))
    columns = map(joined, zip(*map(scores_of, people), strict=True))
    return kind, *(f"{np.abs(s.errors).mean():.2f} ({s.coverage:.0%})" for s in columns)


def main():
    header = ["People", "Light trusted", "No heart rate", "With heart rate", "And two onsets"]
    print_table(header, map(row, KINDS))
