"""Whole commands on a real record, with an empty compile cache and then a full one."""

import pytest

from benchmarks.release import ROOT, release_folder
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import tabulate
from benchmarks.timing import run_command

RECORD = [str(SHARED_DATA / "three_devices"), "--tz", "America/Detroit"]
pytestmark = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the real recordings")


def first_and_next(command, folder, cores, code=ROOT):
    folder.mkdir(exist_ok=True)
    (first, peak, _), *later = (
        run_command([command, *RECORD], folder, cores, code) for _ in range(3)
    )
    return first, min(later)[0], peak


@pytest.mark.parametrize("command", ["phase", "tune", "shift", "period"])
def test_command(tmp_path, all_cores, command):
    first, later, peak = first_and_next(command, tmp_path / "now", all_cores)
    figures = {"First_run_in_s": first, "Next_run_in_s": later, "Peak_MB": peak}
    before = release_folder() and first_and_next(
        command, tmp_path / "release", all_cores, release_folder()
    )
    figures["First_over_the_release"] = before and first / before[0]
    figures["Next_over_the_release"] = before and later / before[1]
    tabulate("Command", f"`{command}`", **figures)
