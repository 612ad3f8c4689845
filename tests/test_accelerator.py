"""The command that checks a GPU, with the CPU in its place."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import accelerator


def command(*arguments):
    words = [sys.executable, "-m", "benchmarks.accelerator", "--cpu", *map(str, arguments)]
    return subprocess.run(words, cwd=Path(__file__).parents[1], capture_output=True, text=True)


def test_a_small_run_writes_both_tables(tmp_path):
    done = command("--only", "kalman", "--largest", 10, "--gigabytes", 0, "--out", tmp_path / "t")
    assert done.returncode == 0, done.stdout + done.stderr
    rows = [line[2:-2].split(" | ") for line in (tmp_path / "t").read_text().splitlines()]
    for dtype in "float32", "float64":
        checked, one, ten = (row[2:] for row in rows if row[:2] == ["kalman", dtype])
        assert checked[-1] == "ok" and float(one[-1]) > 0 and ten[1] == "over the memory budget"


def test_another_file_is_not_replaced(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "Change --out" in command("--out", tmp_path / "notes").stderr
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("found", "dtype", "outcome"),
    [
        ([[1.001], [0.5]], "float32", "ok"),
        ([[1.001], [0.5]], "float64", "differs"),
        ([[1.0], [0.51]], "float32", "differs"),
        ([[np.nan], [0.5]], "float32", "differs"),
        ("out of time", "float32", "device: out of time"),
    ],
)
def test_a_wrong_or_missing_answer_does_not_pass(found, dtype, outcome):
    assert accelerator.verdict("kalman", dtype, found, [[1.0], [0.5]])[-1] == outcome
