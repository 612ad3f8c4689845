"""Whole commands on a real record, with an empty compile cache and then a full one."""

import os
import subprocess
import sys
import time

import pytest

from benchmarks.studies.common import SHARED_DATA
from benchmarks.timing import report

RECORD = [str(SHARED_DATA / "three_devices"), "--tz", "America/Detroit"]
pytestmark = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the real recordings")


def run(arguments, folder, cores):
    """Seconds and peak megabytes."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "cfjax", *arguments],
        cwd=folder,
        env=os.environ | {"CFJAX_CACHE_DIR": str(folder / "cache")},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    if cores:
        os.sched_setaffinity(process.pid, cores)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024


@pytest.mark.parametrize(
    ("command", "cores"), [("phase", "one"), ("phase", "all"), ("tune", "all")]
)
def test_command(benchmark, tmp_path, all_cores, command, cores):
    arguments = [command, *RECORD], tmp_path, all_cores if cores == "all" else None
    first, peak = run(*arguments)
    benchmark.pedantic(run, arguments, rounds=2)
    later = benchmark.stats.stats.min
    report(benchmark, f"{command}, {cores} cores", first_s=first, later_s=later, peak_mb=peak)


def test_help(benchmark, tmp_path):
    benchmark.pedantic(run, (["--help"], tmp_path, None), rounds=3)
    report(benchmark, "--help", seconds=benchmark.stats.stats.min)
