"""Each stated limit stops its input, in a process with a cap on memory and on time."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xlsxwriter

from cfjax.io import limits
from tests.io import samples
from tests.io.helpers import zipped

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")

TEXT = b"time,steps\n2021-03-14 00:00,1\n2021-03-14 00:01,2\n"
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30 + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from cfjax.errors import InputError
from cfjax.io import limits, read

stated = dict(vars(limits))
for name, path, smaller in json.load(sys.stdin):
    vars(limits).update(stated | smaller)
    try:
        print(json.dumps([name, f"read {read(path).minutes} minutes"]), flush=True)
    except InputError as error:
        print(json.dumps([name, str(error)]), flush=True)
"""


def nested(depth, copies=1, content=TEXT):
    for _ in range(depth):
        content = zipped({f"{i}.zip": content for i in range(copies)})
    return content


def far_cell():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "time")
        sheet.write(1_000_000, 16_000, 1)
    return content.getvalue()


def claiming(gibibytes):
    """A zip whose directory says that its files unpack to so much."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("a.csv", TEXT)
        archive.filelist[0].file_size = gibibytes * 2**30
    return content.getvalue()


def zeros():
    return zipped({"a.csv": b"0" * 30_000_000})


REPEATED = samples.ods_row("a").replace(
    "<table:table-cell", '<table:table-cell table:number-columns-repeated="16000"'
)
REPEATED = REPEATED.replace(
    "<table:table-row", '<table:table-row table:number-rows-repeated="1000000"'
)
STILL = np.ones((100, 3))
LONG = "start,end,steps\n" + "".join(
    f"2021-03-14 00:00:{i / 100:05.2f},2021-03-14 05:00,1\n" for i in range(6000)
)

# What to write, the words of its error, and any limit that is lowered to keep the input small.
INPUTS = {
    "span": (lambda: TEXT + b"1900-01-01 00:00,1\n", "span of 25 years", {}),
    "overlap": (lambda: LONG.encode(), "add up to more than the limit", {"SPAN_MINUTES": 100_000}),
    "file": (None, "limit of 2 GiB", {}),
    "archive": (lambda: claiming(65), "limit of 64 GiB", {}),
    "gzip ratio": (lambda: gzip.compress(TEXT + b"1" * 70_000_000), "over 500 times", {}),
    "zip ratio": (lambda: zipped({"a.csv": TEXT + b"1" * 70_000_000}), "over 500 times", {}),
    "ratio of zips in zips": (lambda: nested(2, 40, zeros()), "over 500 times", {}),
    "nesting allowed": (lambda: nested(limits.NESTING), "read 2 minutes", {}),
    "nesting": (lambda: nested(limits.NESTING + 1), "nested more than the limit of 4", {}),
    "files": (lambda: nested(2, 50), "limit of 2,000 files", {"FILES": 2000}),
    "empty zips in zips": (lambda: nested(3, 100, zipped({})), "limit of 2,000", {"FILES": 2000}),
    "xlsx": (far_cell, "far-off cells", {}),
    "ods": (lambda: samples.ods(REPEATED), "far-off cells", {}),
    "lists": (
        lambda: b"bedtime_start,sleep_phase_5_min\n2021-03-14T00:00+01:00," + b"2" * 60_000_000,
        "limit of 20,000,000 samples",
        {},
    ),
    "raw span": (
        lambda: samples.gt3x(
            b"".join(samples.gt3x_log(STILL, day) for day in ("2020-01-01", "2024-01-01"))
        ),
        "limit of 400 days",
        {},
    ),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder, jobs = tmp_path_factory.mktemp("limits"), []
    for name, (content, _, smaller) in INPUTS.items():
        with open(folder / name, "wb") as file:
            file.write(content() if content else TEXT * 5000)
            if content is None:
                file.truncate(limits.FILE_BYTES + 1)  # a hole, which takes no room
        jobs.append((name, str(folder / name), smaller))
    command = [sys.executable, "-c", CAPPED]
    done = subprocess.run(
        command, input=json.dumps(jobs), capture_output=True, text=True, timeout=300
    )
    return dict(map(json.loads, done.stdout.splitlines())), done.stderr


@pytest.mark.parametrize("name", INPUTS)
def test_limit(answers, name):
    found, errors = answers
    assert INPUTS[name][1] in found.get(name, f"no answer: {errors[-500:]}")
