"""Whole commands on a real record, with an empty compile cache and then a full one."""

import pytest

from benchmarks.release import ROOT, release_folder
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import tabulate
from benchmarks.timing import run_command

RECORD = [str(SHARED_DATA / "three_devices"), "--tz", "America/Detroit"]
pytestmark = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the real recordings")


@pytest.mark.parametrize("command", ["phase", "tune", "shift", "period"])
def test_command(tmp_path, all_cores, command):
    codes = {tmp_path / "now": ROOT, tmp_path / "release": release_folder()}
    runs = {folder: [] for folder, code in codes.items() if code}
    # The two take turns, so that a busy spell slows them alike.
    for _ in range(4):
        for folder, costs in runs.items():
            folder.mkdir(exist_ok=True)
            costs.append(run_command([command, *RECORD], folder, all_cores, codes[folder]))
    (first, later, peak), *before = (
        (costs[0][0], min(costs[1:])[0], costs[0][1]) for costs in runs.values()
    )
    figures = {"First_run_in_s": first, "Next_run_in_s": later, "Peak_MB": peak}
    figures["First_over_the_release"] = first / before[0][0] if before else None
    figures["Next_over_the_release"] = later / before[0][1] if before else None
    tabulate("Command", f"`{command}`", **figures)
