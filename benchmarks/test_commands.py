"""Whole commands on a real record, with an empty compile cache and then a full one."""

import pytest

from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import tabulate
from benchmarks.timing import run_command

RECORD = [str(SHARED_DATA / "three_devices"), "--tz", "America/Detroit"]
pytestmark = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the real recordings")


CASES = [("phase", 1), ("phase", 2), ("tune", 2), ("shift", 2), ("period", 2), ("--help", 1)]


@pytest.mark.parametrize(("command", "cores"), CASES)
def test_command(tmp_path, all_cores, command, cores):
    arguments = [command, *RECORD], tmp_path, all_cores and sorted(all_cores)[:cores]
    (first, peak), (later, _) = run_command(*arguments), run_command(*arguments)
    figures = {"First_run_in_s": first, "Next_run_in_s": later, "Peak_MB": peak}
    tabulate("Command", f"`{command}`", Cores=cores, **figures)
