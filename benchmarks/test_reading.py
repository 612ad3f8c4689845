"""Reading speed and memory. Run with `pytest benchmarks/test_reading.py -s`.

Each case runs in a process of its own, on one thread, so that its peak memory is its own.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.reading_data import write_apple_export, write_year
from benchmarks.tables import tabulate

YEAR = """
import json, sys, time, numpy, polars
from cfjax.io import read

def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start

path, tz = sys.argv[1], sys.argv[2] or None
jobs = lambda: polars.read_csv(path, try_parse_dates=True), lambda: read(path, tz=tz)
assert jobs[0]()["time"].dtype == polars.Datetime
bare, ours = numpy.min([[seconds(job) for job in jobs] for _ in range(9)], axis=0)
print(json.dumps([bare, ours, numpy.nansum(jobs[1]().signals["steps"])]))
"""

APPLE = """
import json, sys, time, numpy
from cfjax.io import read

start = time.process_time()
steps = numpy.nansum(read(sys.argv[1], tz="Europe/Paris").signals["steps"])
seconds = time.process_time() - start
peak_kb = next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line)
print(json.dumps([seconds, int(peak_kb) * 1024 / 1e6, steps]))
"""


def measure(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    environment = os.environ | {"POLARS_MAX_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


CASES = {
    "wall clock": ({}, ""),
    "wall clock and a zone": ({}, "Europe/Berlin"),
    "offsets": ({"zone": "Europe/Berlin"}, ""),
    # Polars parses these two layouts several times faster than those with seconds.
    "ISO minutes": ({"layout": "%Y-%m-%dT%H:%M"}, ""),
    "day first": ({"layout": "%d/%m/%Y %H:%M"}, ""),
}


@pytest.mark.parametrize("case", CASES)
def test_a_year_of_minutes_against_bare_polars(tmp_path, case):
    writing, tz = CASES[case]
    signals = write_year(tmp_path / "year.csv", **writing)
    bare, ours, steps = measure(YEAR, tmp_path / "year.csv", tz)
    tabulate("A year of minutes", case.capitalize().replace("Iso", "ISO"), Over_Polars=ours / bare)
    assert steps == np.sum(signals["steps"])


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_gigabyte_from_apple_health(tmp_path):
    path, rates = tmp_path / "export.xml", []
    for gigabytes in 0.25, 1:
        true_steps = write_apple_export(path, gigabytes * 2**30)
        seconds, peak_mb, steps = measure(APPLE, path)
        path.unlink()
        tabulate("Apple Health export", f"{gigabytes} GiB", Seconds=seconds, Peak_MB=peak_mb)
        assert steps == pytest.approx(true_steps)
        rates.append(seconds / gigabytes)
    assert peak_mb < 500
    assert rates[1] / rates[0] < 1.25
