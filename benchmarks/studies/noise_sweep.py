"""The study of Kim, Lee and Forger (2023): error against the two noise sds, as one vmap."""

import jax
import jax.numpy as jnp
import numpy as np

import cfjax
from benchmarks.studies.common import SEED
from benchmarks.tables import print_table
from cfjax.circadian.phase.likelihood import negative_log_likelihood
from cfjax.circadian.phase.paper.recipe import entrained_start, track
from cfjax.circadian.phase.parameters import default_parameters
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.heart_rate import heart_rate_phases
from cfjax.circadian.signals.phases import combine
from cfjax.circadian.signals.record import gather_evidence
from cfjax.core.devices import stack_trees

SCENARIOS, PEOPLE, DAYS = ("paper-1", "paper-2", "paper-3"), 16, 20
CLOCK_SDS, LIGHT_SDS = (1e-6, 1e-4, 3e-3, 1e-2, 3e-2, 1e-1), (1e-6, 1e-2, 1e-1)
SETTINGS = Settings(hr_posterior="exact")
PARAMETERS = default_parameters(SETTINGS)


def evidence_of(scenario, index):
    recording = cfjax.simulate_person(scenario, seed=SEED, person=index).recording
    habits = behaviour(recording)
    heart_rate = heart_rate_phases(recording, habits, SETTINGS)
    return gather_evidence(recording, habits, heart_rate, PARAMETERS.pacemaker, False, DAYS)


def total_loss(parameters, people):
    return jnp.sum(jax.vmap(negative_log_likelihood, (None, 0))(parameters, people))


@jax.jit
@jax.vmap
def run(sds, evidence):
    parameters = PARAMETERS.with_numbers(clock_noise_sd=sds[0], light_noise_sd=sds[1])
    return track(parameters, evidence, entrained_start(parameters, evidence), smooth=False)


def error_and_misses(tracks):
    truth, errors, misses = 4.0 + 24 * np.arange(DAYS), [], []
    for index in range(PEOPLE):
        one = jax.tree.map(lambda leaf, index=index: leaf[index : index + 1], tracks)
        phases = combine(PARAMETERS.pacemaker, one, np.zeros(1), False, truth)
        errors.append(phases.time - truth)
        misses.append((truth < phases.lower) | (truth > phases.upper))
    return f"{np.sqrt(np.mean(np.square(errors))):.2f} ({np.mean(misses):.2f})"


def main():
    people = [[evidence_of(scenario, i) for i in range(PEOPLE)] for scenario in SCENARIOS]
    learn = {f"pacemaker.{name}_noise_sd": cfjax.Positive() for name in ("clock", "light")}
    chosen = []
    for group in people:
        found = cfjax.fit(
            total_loss, PARAMETERS, stack_trees(group), learn, tolerance=0.02, standard_errors=False
        )
        chosen.append(
            (
                float(found.model.pacemaker.clock_noise_sd),
                float(found.model.pacemaker.light_noise_sd),
            )
        )

    grid = [(clock, light) for clock in CLOCK_SDS for light in LIGHT_SDS]
    jobs = [
        (np.array(sds), person)
        for group, own in zip(people, chosen, strict=True)
        for sds in (*grid, own)
        for person in group
    ]
    tracks = jax.device_get(run(*stack_trees(jobs)))
    cells = np.reshape(
        [
            error_and_misses(jax.tree.map(lambda leaf, at=at: leaf[at : at + PEOPLE], tracks))
            for at in range(0, len(jobs), PEOPLE)
        ],
        (len(SCENARIOS), -1),
    )
    rows = [(f"{c:g}", f"{light:g}", *cells[:, k]) for k, (c, light) in enumerate(grid)]
    marks = (
        f"**{cell}** at {c:.2g}, {light:.2g}"
        for cell, (c, light) in zip(cells[:, -1], chosen, strict=True)
    )
    print_table(["s_P", "s_L", *SCENARIOS], [*rows, ("by gradient", "", *marks)])
