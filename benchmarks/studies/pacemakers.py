"""The other pacemakers. The simulated truth is always a Forger clock."""

import cfjax
from benchmarks.studies.common import METHODS, SEED, method_cells
from benchmarks.tables import print_table

PEOPLE = 16


def rows():
    for pacemaker in ("forger99", "jewett", "hannay"):
        for scenario in ("paper-3", "regular", "shift-work", "jet-lag"):
            people = [cfjax.simulate_person(scenario, seed=SEED, person=i) for i in range(PEOPLE)]
            yield (
                pacemaker,
                scenario,
                *method_cells(people, pacemaker=pacemaker, hr_posterior="exact"),
            )


def main():
    print_table(["Pacemaker", "Scenario", *METHODS, "`--preset paper`"], rows())
