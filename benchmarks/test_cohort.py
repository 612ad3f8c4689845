"""`cfjax cohort` from minute-level files to the table, on all cores, with a full compile cache."""

import itertools
import os

import numpy as np
import polars as pl
import pytest
from circadian.models import Forger99

import cfjax
from benchmarks.timing import fastest, report, run_command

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


def test_growth(benchmark, cohort):
    exact = "--hr-posterior", "exact"
    figures = {"first_32_s": cohort(32, *exact)[0]}
    figures["200_s"], figures["200_mb"] = cohort(200, *exact)
    figures["1000_s"], figures["1000_mb"] = benchmark.pedantic(cohort, (1000, *exact))
    figures["2000_s"], figures["2000_mb"] = cohort(2000, *exact)
    report(benchmark, "Exact posterior", **figures, growth=figures["2000_s"] / figures["200_s"])


def test_sampler(benchmark, cohort):
    cohort(4)
    seconds, peak = benchmark.pedantic(cohort, (200,))
    report(benchmark, "Sampler, 200 people", seconds=seconds, peak_mb=peak)


def test_model_only(benchmark, cohort):
    cohort(16, "--method", "model")
    ours = benchmark.pedantic(cohort, (1000, "--method", "model"))[0] / 1000
    lux = 30 * cfjax.simulate_person("shift-work").recording.signals["steps"]

    def peer(minutes):
        light = lux.reshape(-1, minutes).mean(axis=1)
        return fastest(
            lambda: Forger99()(np.arange(len(light)) * minutes / 60, input=light).states, 2
        )

    each_minute, five_minutes = peer(1), peer(5)
    report(
        benchmark,
        "Model only, seconds a person",
        cfjax=ours,
        peer_1_min=each_minute,
        ratio_1_min=each_minute / ours,
        peer_5_min=five_minutes,
        ratio_5_min=five_minutes / ours,
    )
