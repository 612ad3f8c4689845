"""`cfjax cohort` from minute-level files to the table, on all cores, with a full compile cache."""

import itertools
import os
import time

import numpy as np
import polars as pl
import pytest

import cfjax
from benchmarks.release import ROOT, release_folder
from benchmarks.tables import tabulate
from benchmarks.timing import run_command
from cfjax.cohort.applications.base import Job
from cfjax.cohort.applications.phase import Phase
from cfjax.cohort.worker import process
from cfjax.io.people.everyone import Person

DISTINCT = 200  # simulated people; larger cohorts link to the same files under other names


@pytest.fixture(scope="module")
def cohort(tmp_path_factory, all_cores):
    folder, runs = tmp_path_factory.mktemp("cohort"), itertools.count()
    simulate = ["simulate", "--scenario", "shift-work", "--people", str(DISTINCT), "--out", "all"]
    run_command(simulate, folder, all_cores)
    files = sorted((folder / "all" / "people").iterdir())

    def run(people, *options, code=ROOT):
        study = folder / f"study{next(runs)}"
        study.mkdir()
        for index in range(people):
            os.link(files[index % DISTINCT], study / f"{index}.csv")
        cost = run_command(
            ["cohort", study, "--out", f"{study}-out", *options], folder, all_cores, code
        )
        assert pl.read_csv(f"{study}-out/subjects.csv")["status"].to_list() == ["ok"] * people
        return cost

    return run


def timed(cohort, name, people, *options, code=ROOT):
    seconds, peak, _ = cohort(people, *options, code=code)
    tabulate(
        "Cohort",
        name,
        People=people,
        Seconds=seconds,
        People_an_hour=3600 * people / seconds,
        Peak_MB_a_process=peak,
    )


@pytest.mark.parametrize("posterior", ["ensemble", "exact"])
def test_against_the_release(cohort, posterior):
    for name, code in ("cfjax", ROOT), ("last release", release_folder()):
        if code:
            cohort(16, "--hr-posterior", posterior, code=code)
            timed(cohort, f"`{posterior}`, {name}", 200, "--hr-posterior", posterior, code=code)


def test_growth(cohort):
    cohort(16)
    timed(cohort, "`ensemble`, cfjax", 2000)


class TimedPhase(Phase):
    def estimate_all(self, jobs):
        began = time.process_time()
        results = super().estimate_all(jobs)
        self.seconds = time.process_time() - began
        return results


def test_what_the_measures_add(tmp_path):
    """The CPU time of a worker's task, over that of its part before any measure is computed."""
    jobs = []
    for index in range(8):
        recording = cfjax.simulate_person("sleeve", person=index).recording
        recording.to_table().write_csv(path := tmp_path / f"{index}.csv")
        jobs.append(Job(Person(str(index), (path,), {"tz": "Europe/Berlin"})))
    for posterior in "ensemble", "exact":
        phase, rounds = TimedPhase({"hr_posterior": posterior}), []
        for _ in range(12):
            began = time.process_time()
            assert all(person.rows for person in process(phase, jobs))
            whole = time.process_time() - began
            rounds.append((1000 * whole / len(jobs), whole / phase.seconds))
        each, ratio = np.median(rounds[1:], axis=0)
        tabulate("Measures", f"`{posterior}`", Milliseconds_a_person=each, Ratio=ratio)


def test_a_long_record(tmp_path, all_cores):
    for days in 91, 910:
        cfjax.simulate_person("regular", days=days).recording.to_table().write_csv(
            tmp_path / "long.csv"
        )
        seconds, peak, _ = [
            run_command(["phase", "long.csv"], tmp_path, all_cores) for _ in range(2)
        ][1]
        tabulate("`phase`, once compiled", f"{days} days", Seconds=seconds, Peak_MB=peak)
