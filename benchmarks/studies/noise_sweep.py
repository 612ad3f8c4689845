"""Error and coverage against the noise of the clock, as Kim, Lee and Forger (2023) studied them."""

import cfjax
from benchmarks.studies.common import SEED, cell, pooled_scores
from benchmarks.tables import print_table

SCENARIOS, PEOPLE = ("paper-1", "paper-3", "office", "travel"), 16


def main():
    groups = [
        [cfjax.simulate_person(s, seed=SEED, person=i) for i in range(PEOPLE)] for s in SCENARIOS
    ]

    def row(sd):
        params = {"format_version": 1, "pacemaker": "forger", "parameters": {"clock_noise_sd": sd}}
        scores = (pooled_scores(people, params=params, hr_posterior="exact") for people in groups)
        return sd, *(cell(scored["smoother"]) for scored in scores)

    print_table(["`clock_noise_sd`", *SCENARIOS], map(row, (0.001, 0.01, 0.036, 0.1)))
