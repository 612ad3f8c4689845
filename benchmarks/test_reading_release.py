"""Reading speed beside the last release. Run with `pytest benchmarks/test_reading_release.py`.

Each version runs in a process of its own, on one thread, and the two take turns at each file.
"""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from benchmarks.reading_data import write_apple_export, write_year
from benchmarks.release import ROOT, release_folder
from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import tabulate

ROUNDS = 11

WORKER = """
import functools, sys, time
from cfjax.io import read_people

for line in sys.stdin:
    path, _, tz = line.rstrip("\\n").partition("\\t")
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("cfjax") else ():
            if isinstance(value, functools._lru_cache_wrapper):  # a user reads a file once
                value.cache_clear()
    start = time.process_time()
    list(read_people(path, tz=tz or None))
    print(time.process_time() - start, flush=True)
"""

REAL = {
    "Actiware, English": ("actigraphs/actiware_en.csv", ""),
    "Actiware, German": ("actigraphs/actiware_de.csv", ""),
    "Actiware, epochs alone": ("actigraphs/actiwatch_plain.csv", ""),
    "AWD": ("actigraphs/actiwatch4.AWD", ""),
    "AWD with light": ("actigraphs/actiwatch7.AWD", ""),
    "ActiGraph AGD": ("actigraphs/actigraph.agd", ""),
    "ActiGraph CSV": ("actigraphs/actigraph_epochs.csv", ""),
    "ActTrust": ("actigraphs/acttrust.txt", ""),
    "ActLumus": ("actigraphs/actlumus.txt.zip", ""),
    "Oxford": ("actigraphs/oxford-timeSeries.csv.gz", ""),
    "Fitbit": ("fitbit_takeout/takeout.zip", ""),
    "Fitabase": ("fitabase", ""),
    "Apple Health, thinned": ("apple_health/export.zip", ""),
    "A file for each signal": ("three_devices", "America/Detroit"),
}
MADE = {
    "A year of minutes": (write_year, ""),
    "The same, with a zone": (write_year, "Europe/Berlin"),
    "The same, with offsets": (lambda path: write_year(path, "Europe/Berlin"), ""),
    "The same, day first": (lambda path: write_year(path, layout="%d/%m/%Y %H:%M"), ""),
    "Apple Health, 40 MB": (lambda path: write_apple_export(path, 4e7), "Europe/Paris"),
}


@pytest.fixture(scope="module")
def compare():
    if (release := release_folder()) is None:
        pytest.skip("needs the project's history")

    def seconds(worker, path, tz):
        print(path, tz, sep="\t", file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    def compare(case, path, tz):
        rounds = [[seconds(worker, path, tz) for worker in workers] for _ in range(ROUNDS)]
        before, now = map(min, zip(*rounds, strict=True))
        tabulate("Reading", case, Milliseconds=1000 * now, Over_the_release=now / before)

    command = [sys.executable, "-c", WORKER]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"POLARS_MAX_THREADS": "1"}
    with ExitStack() as stack:
        workers = [  # each imports the package in its own folder
            stack.enter_context(subprocess.Popen(command, cwd=folder, env=environment, **pipes))
            for folder in (release, ROOT)
        ]
        yield compare


@pytest.mark.parametrize("case", REAL)
def test_real_files(compare, case):
    name, tz = REAL[case]
    if not (SHARED_DATA / name).exists():
        pytest.skip("needs the public recordings")
    compare(case, SHARED_DATA / name, tz)


@pytest.mark.parametrize("case", MADE)
def test_made_files(compare, tmp_path, case):
    write, tz = MADE[case]
    write(tmp_path / "data")
    compare(case, tmp_path / "data", tz)
