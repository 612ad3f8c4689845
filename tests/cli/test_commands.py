import json
import subprocess
import sys

import polars as pl
import pytest

from tests.promises.stored import assert_reads_as_stored

pytestmark = pytest.mark.xdist_group("commands")


@pytest.fixture(scope="module")
def cfjax():
    """Runs the command as a user would, in a process of its own."""

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "cfjax", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from cfjax.cli import app\n"
        "app(['phase', '--help'], standalone_mode=False); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Estimate one person" in done.stdout
    assert not {"jax", "polars", "numpy", "matplotlib"} & set(done.stdout.split())


def test_demo(cfjax, tmp_path):
    assert "smoother" in cfjax("demo", "--out", tmp_path).stdout
    table, truth = (pl.read_csv(tmp_path / name) for name in ("phase.csv", "truth.csv"))
    assert (table["phase_h"][:-1] - truth["phase_h"]).abs().mean() < 0.75
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 3 and "http:" not in page and "https:" not in page


def test_simulate_then_phase(cfjax, tmp_path):
    cfjax("simulate", "--scenario", "jet-lag", "--people", 2, "--seed", 3, "--out", tmp_path)
    record = (tmp_path / "people" / "p0002.csv").rename(tmp_path / "<b>p2.csv")
    out = tmp_path / "phase"
    cfjax("phase", record, "--out", out)
    sampled = pl.read_csv(out / "phase.csv")
    assert "<b>p2" not in (out / "report.html").read_text()

    cfjax("phase", record, "--out", out, "--hr-posterior", "exact", "--no-report")
    exact = pl.read_csv(out / "phase.csv")
    assert sorted(path.name for path in out.iterdir()) == [
        "days.csv",
        "phase.csv",
        "run.json",
        "subjects.csv",
    ]
    assert (sampled["phase_h"] - exact["phase_h"]).abs().quantile(0.9) < 0.05
    truth = pl.read_csv(tmp_path / "truth.csv").filter(subject="p0002")
    assert ((exact["phase_h"][:-1] - truth["phase_h"] + 12) % 24 - 12).abs().mean() < 0.75
    run = json.loads((out / "run.json").read_text())
    assert run["format_version"] == 1 and run["settings"]["hr_posterior"] == "exact"
    assert run["read"]["sources"][0]["rows"] == 30 * 1440


def test_bad_input_and_output_exit_with_two(cfjax, tmp_path):
    empty = tmp_path / "empty.csv"
    empty.touch()
    assert "empty.csv" in cfjax("phase", empty, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()
    assert "--out" in cfjax("demo", "--out", empty / "inside", status=2).stderr
    assert "regular" in cfjax("simulate", "--scenario", "moon", status=2).stderr


def test_no_output_replaces_an_input(cfjax, tmp_path):
    for name in ("run.json", "subjects.csv", "onsets.csv", "one.csv"):
        (tmp_path / name).write_text("precious")
    for inputs in (
        [tmp_path / "subjects.csv"],
        [tmp_path / "one.csv", "--labels", tmp_path / "onsets.csv"],
    ):
        assert "overwritten" in cfjax("tune", *inputs, "--out", tmp_path, status=2).stderr
    assert {path.read_text() for path in tmp_path.iterdir()} == {"precious"}


@pytest.mark.slow
def test_a_real_record(cfjax, shared_data, tmp_path):
    folder = shared_data / "three_devices"
    cfjax("phase", folder, "--tz", "America/Detroit", "--hr-posterior", "exact", "--out", tmp_path)
    table = pl.read_csv(tmp_path / "phase.csv")
    assert table["hr_phase_h"].count() >= 80
    assert 3.5 < table["phase_h"].median() < 5.5  # this person sleeps from 23:00 to 06:15
    assert set(table["cbt_min"].str.slice(-6)) == {"-04:00", "-05:00"}


def test_a_real_fitbit_export(cfjax, shared_data, tmp_path):
    export = shared_data / "fitbit_takeout" / "takeout.zip"
    cfjax(
        "phase",
        export,
        "--tz",
        "Australia/Sydney",
        "--hr-posterior",
        "exact",
        "--no-report",
        "--out",
        tmp_path,
    )
    assert (
        2 < pl.read_csv(tmp_path / "phase.csv")["phase_h"].median() < 8.5
    )  # asleep 22:40 to 08:30


@pytest.mark.slow
def test_tune_learns_the_periods_of_a_cohort(cfjax, tmp_path):
    cfjax(
        "simulate",
        "--scenario",
        "regular",
        "--people",
        6,
        "--days",
        16,
        "--no-report",
        "--out",
        tmp_path,
    )
    (tmp_path / "people" / "broken.csv").write_text("nothing here")
    done = cfjax("tune", tmp_path / "people", "--out", tmp_path / "tuned")
    assert "Left out broken" in done.stderr
    truth = pl.read_csv(tmp_path / "truth.csv").unique("subject")
    people = pl.read_csv(tmp_path / "tuned" / "subjects.csv").join(truth, on="subject")
    assert people.select(pl.corr("period", "tau_h")).item() > 0.7
    assert_reads_as_stored(tmp_path, "simulate")
    assert_reads_as_stored(tmp_path / "tuned", "tune", but="onsets.csv")
    params = tmp_path / "tuned" / "params.json"
    learned = json.loads(params.read_text())
    assert 0.008 < learned["parameters"]["clock_noise_sd"] < 0.03  # the truth is 0.017
    cfjax(
        "phase",
        tmp_path / "people" / "p0001.csv",
        "--params",
        params,
        "--no-report",
        "--out",
        tmp_path,
    )
    assert json.loads((tmp_path / "run.json").read_text())["parameters"] == learned["parameters"]
