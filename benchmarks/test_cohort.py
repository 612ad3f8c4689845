"""`cfjax cohort` from minute-level files to the table, on all cores, with a full compile cache."""

import itertools
import os

import numpy as np
import polars as pl
import pytest
from circadian.models import Forger99

import cfjax
from benchmarks.tables import tabulate
from benchmarks.timing import fastest, run_command

DISTINCT = 200  # simulated people; larger cohorts link to the same files under other names


@pytest.fixture(scope="module")
def cohort(tmp_path_factory, all_cores):
    folder, runs = tmp_path_factory.mktemp("cohort"), itertools.count()
    simulate = ["simulate", "--scenario", "shift-work", "--people", str(DISTINCT), "--out", "all"]
    run_command(simulate, folder, all_cores)
    files = sorted((folder / "all" / "people").iterdir())

    def run(people, *options):
        study = folder / f"study{next(runs)}"
        study.mkdir()
        for index in range(people):
            os.link(files[index % DISTINCT], study / f"{index}.csv")
        cost = run_command(["cohort", study, "--out", f"{study}-out", *options], folder, all_cores)
        assert pl.read_csv(f"{study}-out/subjects.csv")["status"].to_list() == ["ok"] * people
        return cost

    return run


def timed(cohort, method, people, *options):
    seconds, peak = cohort(people, *options)
    tabulate("Cohort", method, People=people, Seconds=seconds, Peak_MB=peak)
    return seconds


def test_growth(cohort):
    cohort(32, "--hr-posterior", "exact")
    for people in (200, 1000, 2000):
        timed(cohort, "Exact posterior", people, "--hr-posterior", "exact")


def test_sampler(cohort):
    cohort(4)
    timed(cohort, "Sampler", 200)


def test_model_only(cohort):
    cohort(16, "--method", "model")
    ours = timed(cohort, "`--method model`", 1000, "--method", "model") / 1000
    lux = 30 * cfjax.simulate_person("shift-work").recording.signals["steps"]

    def peer(minutes):
        light = lux.reshape(-1, minutes).mean(axis=1)
        return fastest(
            lambda: Forger99()(np.arange(len(light)) * minutes / 60, input=light).states, 2
        )

    for minutes in (1, 5):
        case, seconds = f"`circadian` at {minutes}-minute steps", peer(minutes)
        tabulate("Seconds a person", case, cfjax=ours, Peer=seconds, Ratio=seconds / ours)
