"""Each pacemaker, on people whose clock is Forger's of 1999 or Hannay's."""

import cfjax
from benchmarks.studies.common import SEED, cell, pooled_scores
from benchmarks.tables import print_table

PEOPLE, SCENARIOS = 16, ("office", "free-days", "rotating-shifts", "travel")


def main():
    groups = [
        [cfjax.simulate_person(s, seed=SEED, person=i) for i in range(PEOPLE)] for s in SCENARIOS
    ]

    def row(pacemaker):
        scores = (
            pooled_scores(people, pacemaker=pacemaker, hr_posterior="exact") for people in groups
        )
        return f"`{pacemaker}`", *(cell(scored["smoother"]) for scored in scores)

    print_table(["Pacemaker", *SCENARIOS], map(row, ("forger", "forger99", "jewett", "hannay")))
