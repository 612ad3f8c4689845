"""People who follow the model: its scenarios, and abrupt shifts that are not among them."""

from typing import get_args

import numpy as np

import cfjax
from benchmarks.studies.common import METHODS, SEED, cell, method_cells, pooled_scores
from benchmarks.tables import print_table
from cfjax.circadian.settings import Scenario
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.simulation.scenarios import LIFELIKE, moving_person

PEOPLE = 24
ABRUPT = {
    "12 h later for good": lambda day: np.where(day >= 10, 11.9, 0),
    "9 h earlier for 12 days": lambda day: np.where((day >= 8) & (day < 20), -9, 0),
    "6 h later every 4 days, then back": lambda day: 6 * (day // 4 % 3),
    "10 h later from the first day": lambda day: np.where(day >= 0, 10, 0),
}


def scenario_row(scenario):
    people = [cfjax.simulate_person(scenario, seed=SEED, person=i) for i in range(PEOPLE)]
    single = pooled_scores(people, personalise=False, hr_posterior="exact")["smoother"]
    constant = np.concatenate([wrapped(p.minima - 4) for p in people])
    return scenario, *method_cells(people), cell(single), f"{np.sqrt(np.mean(constant**2)):.2f}"


def abrupt_row(name):
    rngs = (np.random.default_rng([SEED, i]) for i in range(PEOPLE))
    scores = pooled_scores(
        [moving_person(rng, name, 30, ABRUPT[name]) for rng in rngs], hr_posterior="exact"
    )
    return name, *(cell(scores[method]) for method in METHODS)


def main():
    header = ["Scenario", *METHODS, "`--preset paper`", "`--no-personalise`", "always 04:00"]
    print_table(header, map(scenario_row, (s for s in get_args(Scenario) if s not in LIFELIKE)))
    print_table(["Schedule", *METHODS], map(abrupt_row, ABRUPT))
