"""What `tune` learns from people who do not follow the model, tried on other people."""

import numpy as np

import cfjax
from benchmarks.studies.common import SEED, cell, pooled_scores
from benchmarks.tables import print_table

PEOPLE = 32


def row(scenario):
    taught, others = (
        [cfjax.simulate_person(scenario, seed=seed, person=i) for i in range(PEOPLE)]
        for seed in (SEED + 1, SEED)
    )
    tuned = cfjax.tune({person.recording.name: person.recording for person in taught})
    scores = (pooled_scores(others, params=p, hr_posterior="exact") for p in (None, tuned.params))
    periods = tuned.subjects["period"].to_numpy(), [person.period for person in taught]
    return scenario, *(cell(s["smoother"]) for s in scores), f"{np.corrcoef(*periods)[0, 1]:.2f}"


def main():
    header = ["Scenario", "Defaults", "Tuned", "Correlation of learned and true periods"]
    print_table(header, map(row, ("shift-work", "rotating-shifts")))
