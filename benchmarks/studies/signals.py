"""The reported phase when the record lacks some of its signals."""

import dataclasses

import cfjax
from benchmarks.studies.common import SEED, cell, pooled_scores
from benchmarks.tables import print_table

PEOPLE, SCENARIOS = 16, ("regular", "shift-work", "jet-lag")
KEPT = (("steps", "heart_rate"), ("steps",), ("heart_rate", "asleep"), ("heart_rate",))


def scored(scenario, kept):
    people = []
    for index in range(PEOPLE):
        person = cfjax.simulate_person(scenario, seed=SEED, person=index)
        signals = {name: person.recording.signals[name] for name in kept}
        recording = dataclasses.replace(person.recording, signals=signals)
        people.append(dataclasses.replace(person, recording=recording))
    return cell(pooled_scores(people, hr_posterior="exact")["smoother"])


def main():
    rows = ((", ".join(kept), *(scored(s, kept) for s in SCENARIOS)) for kept in KEPT)
    print_table(["Signals", *SCENARIOS], rows)
