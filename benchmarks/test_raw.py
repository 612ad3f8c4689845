"""Raw acceleration: against peers, and a week of it. Run with `pytest benchmarks/test_raw.py`."""

import shutil
import sys
import zipfile

import numpy as np
import pytest

from benchmarks.studies.common import SHARED_DATA
from benchmarks.tables import tabulate
from benchmarks.test_reading import measure
from cfjax.io import read
from tests.io import samples
from tests.io.test_raw import enmo, movement

WEEK = """
import json, sys, time
from cfjax.io import read

start, reports = time.process_time(), []
recording = read(sys.argv[1], progress=lambda stage, share: reports.append(share))
seconds = time.process_time() - start
peak_kb = next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line)
activity = recording.signals["activity"].tolist()
print(json.dumps([seconds, int(peak_kb) * 1024 / 1e6, len(reports), activity]))
"""
HOURS = np.datetime64("2024-01-08T00:00:00") + np.arange(7 * 24) * np.timedelta64(1, "h")


def by_actipy(path):
    actipy = pytest.importorskip("actipy")
    if not shutil.which("java"):
        pytest.skip("actipy needs Java")
    untouched = {"lowpass_hz": None, "calibrate_gravity": False, "detect_nonwear": False}
    return actipy.read_device(str(path), resample_hz=None, verbose=False, **untouched)[0]


def by_pygt3x(path):
    with pytest.importorskip("pygt3x.reader").FileReader(str(path)) as reader:
        frame = reader.to_pandas().rename(columns=str.lower)
    return frame.set_axis((frame.index.to_numpy() * 1e6).astype("datetime64[us]"))


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("ax3_testfile.cwa", by_actipy),
        ("GENEActiv_testfile.bin", by_actipy),
        ("ISM_Disabled.gt3x", by_pygt3x),
    ],
)
def test_real_files_against_another_library(name, peer):
    path = SHARED_DATA / "raw" / name
    if not path.exists():
        pytest.skip("needs the real recordings")
    frame = peer(path)
    frame["enmo"] = 1000 * np.maximum(np.linalg.norm(frame[["x", "y", "z"]], axis=1) - 1, 0)
    theirs = frame["enmo"].resample("1min").mean()
    recording = read(path)
    assert recording.describe()["start"].startswith(theirs.index[0].isoformat())
    gaps = np.abs(recording.signals["activity"] - theirs.to_numpy())
    case = f"{path.suffix}, {peer.__name__.removeprefix('by_')}"
    tabulate("Raw file and peer", case, Mean_mg=theirs.mean(), Largest_difference_mg=gaps.max())
    assert gaps.max() < 1


def write_week(path, hour):
    """The same hour of samples, again and again, with only an hour in memory."""
    if path.suffix == ".gt3x":
        path.write_bytes(samples.gt3x(b""))
        with zipfile.ZipFile(path) as empty:
            info = empty.read("info.txt")
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("info.txt", info)
            with archive.open("log.bin", "w") as log:
                log.writelines(samples.gt3x_log(hour, str(start)) for start in HOURS)
        return
    write, mark = (
        (samples.cwa, b"AX") if path.suffix == ".cwa" else (samples.geneactiv, b"Recorded")
    )
    with open(path, "wb") as file:
        for start in HOURS:
            content = write(hour, str(start))
            file.write(content[content.index(mark) :] if file.tell() else content)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("suffix", [".cwa", ".bin", ".gt3x"])
def test_a_week_at_100_hertz(tmp_path, suffix):
    path, hour = tmp_path / f"week{suffix}", movement(60, 100)
    write_week(path, hour)
    size_mb = path.stat().st_size / 1e6
    seconds, peak_mb, reports, activity = measure(WEEK, path)
    path.unlink()
    tabulate("A week at 100 Hz", suffix, File_MB=size_mb, Seconds=seconds, Peak_MB=peak_mb)
    np.testing.assert_allclose(activity, np.tile(enmo(hour, 100), len(HOURS)), atol=0.5)
    assert peak_mb < 2000 and reports > 50
