"""Raw acceleration, against ENMO worked out directly from the samples that were written."""

import sys

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from tests.io import samples
from tests.io.helpers import says, zipped

START = "2024-03-31T01:50:00"  # ten minutes before the clocks go forward
WRITERS = {
    "cwa": samples.cwa,
    "bin": samples.geneactiv,
    "gt3x": lambda a, start, hertz: samples.gt3x(samples.gt3x_log(a, start, hertz), hertz),
    "packed gt3x": lambda a, start, hertz: samples.gt3x(
        samples.gt3x_log(a, start, hertz, True), hertz
    ),
}


def movement(minutes, hertz, seed=0):
    """A new posture each minute, which is held still in every other one."""
    random = np.random.default_rng(seed)
    postures = random.normal(size=(minutes, 1, 3))
    postures /= np.linalg.norm(postures, axis=2, keepdims=True)
    vigour = 0.003 + random.uniform(0.05, 0.4, minutes) * (np.arange(minutes) % 2)
    return (
        postures + vigour[:, None, None] * random.normal(size=(minutes, 60 * hertz, 3))
    ).reshape(-1, 3)


def enmo(acceleration, hertz):
    lengths = np.linalg.norm(np.round(acceleration * 256) / 256, axis=1)
    return 1000 * np.maximum(lengths - 1, 0).reshape(-1, 60 * hertz).mean(axis=1)


@pytest.mark.parametrize("kind", WRITERS)
def test_enmo_by_the_minute_through_a_clock_change(write, kind):
    acceleration, stages = movement(140, 100), []
    path = write(zipped({"a": WRITERS[kind](acceleration, START, 100)}))
    recording = read(path, tz="Europe/Berlin", progress=lambda *report: stages.append(report))
    assert recording.describe()["start"] == f"{START}+01:00"
    assert (recording.activity_unit, recording.warnings) == ("mg", ())
    np.testing.assert_allclose(recording.signals["activity"], enmo(acceleration, 100), atol=0.2)
    if "gt3x" not in kind:
        np.testing.assert_allclose(recording.signals["light"], 100, rtol=1e-3)
        degrees = {"cwa": 32, "bin": 21.5}[kind]
        np.testing.assert_allclose(recording.signals["skin_temperature"], degrees, atol=0.1)
    if kind != "packed gt3x":  # which is read in one part
        assert len(stages) > 1 and stages[-1] == ("Reading a", 1)


def test_a_sensor_that_is_off_is_calibrated_against_gravity(write):
    true = movement(200, 25)
    measured = true * [1.03, 0.98, 1.02] + [0.04, -0.03, 0.05]
    recording = read(write(samples.cwa(measured, START, 25)))
    assert np.abs(enmo(measured, 25) - enmo(true, 25)).max() > 50
    np.testing.assert_allclose(recording.signals["activity"], enmo(true, 25), atol=2)


def test_a_device_that_lies_still_for_hours_is_off_the_wrist(write):
    acceleration = movement(200, 25)
    acceleration[20 * 1500 : 121 * 1500] = acceleration[140 * 1500 : 181 * 1500] = [0, 0, 1]
    recording = read(write(samples.cwa(acceleration, START, 25)))
    assert np.flatnonzero(recording.off_wrist).tolist() == list(range(20, 121))
    assert np.isnan(recording.signals["light"][20:121]).all()


def test_an_actigraph_that_idles_is_still(write):
    acceleration = movement(4, 30)
    log = samples.gt3x_log(acceleration, START, 30) + samples.gt3x_log(
        acceleration, "2024-03-31T02:00", 30
    )
    expected = [*enmo(acceleration, 30), *[0] * 6, *enmo(acceleration, 30)]
    np.testing.assert_allclose(
        read(write(samples.gt3x(log))).signals["activity"], expected, atol=1e-6
    )


@pytest.mark.parametrize("kind", ["cwa", "bin", "gt3x"])
def test_a_file_that_is_cut_short_gives_a_warning(write, kind):
    acceleration = movement(3, 100)
    if kind == "gt3x":
        content = samples.gt3x(samples.gt3x_log(acceleration, START)[:-100])
    else:
        content = WRITERS[kind](acceleration, START, 100)[:-100]
    recording = read(write(content))
    assert recording.minutes == 3 and says(recording.warnings, "cut short")


def test_without_the_extra_the_error_says_how_to_get_it(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "actfast", None)
    with pytest.raises(InputError, match=r"cfjax\[raw\]"):
        read(write(samples.cwa(movement(1, 100), START)))
