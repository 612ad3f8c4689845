"""Whole commands on a real record, with an empty compile cache and then a full one."""

import pytest

from benchmarks.studies.common import SHARED_DATA
from benchmarks.timing import report, run_command

RECORD = [str(SHARED_DATA / "three_devices"), "--tz", "America/Detroit"]
pytestmark = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the real recordings")


@pytest.mark.parametrize(
    ("command", "cores"), [("phase", "one"), ("phase", "all"), ("tune", "all")]
)
def test_command(benchmark, tmp_path, all_cores, command, cores):
    arguments = [command, *RECORD], tmp_path, all_cores if cores == "all" else None
    first, peak = run_command(*arguments)
    benchmark.pedantic(run_command, arguments, rounds=2)
    later = benchmark.stats.stats.min
    report(benchmark, f"{command}, {cores} cores", first_s=first, later_s=later, peak_mb=peak)


def test_help(benchmark, tmp_path):
    benchmark.pedantic(run_command, (["--help"], tmp_path, None), rounds=3)
    report(benchmark, "--help", seconds=benchmark.stats.stats.min)
