"""Public recordings, against totals that were counted by other means."""

import csv
import gzip
import json
import zipfile
from collections import Counter

import numpy as np
import polars as pl
import pytest

from cfjax.io import read, read_people
from tests.io.helpers import holds


@pytest.mark.parametrize(
    ("name", "start", "rows", "epoch", "totals"),
    [
        ("actiware_en.csv", "2015-07-04T09:45", 20160, 30, {"activity": 3780329}),
        ("actiware_de.csv", "2019-09-19T14:00", 20160, 30, {"activity": 1097936}),
        ("actiwatch_plain.csv", "2019-02-20T12:32", 55651, 30, {"activity": 2186336}),
        ("actiwatch4.AWD", "1918-01-23T13:58", 18401, 60, {"activity": 2596555}),
        ("actiwatch7.AWD", "2009-11-17T19:30", 30623, 15, {"activity": 2165639}),
        ("actigraph.agd", "2019-04-15T15:00", 5394, 10, {"activity": 1063504, "steps": 10077}),
        ("actigraph_epochs.csv", "2013-08-26T09:00", 990, 15, {"activity": 50980, "steps": 1118}),
        ("acttrust.txt", "1918-01-01T09:00", 5760, 60, {"activity": 14166918}),
        ("motionwatch.mtn", "2018-05-23T17:30", 5978, 5, {"activity": 109065}),
        ("actical.csv", "2021-05-13T00:00", 501, 60, {"activity": 7974, "steps": 462}),
        ("actlumus.txt.zip", "2023-08-28T08:47", 61016, 10, {}),
        ("oxford-timeSeries.csv.gz", "2014-05-07T13:29", 16841, 30, {}),
    ],
)
def test_actigraphs(shared_data, name, start, rows, epoch, totals):
    recording = read(shared_data / "actigraphs" / name)
    assert recording.describe()["start"].startswith(start)
    assert [(s.rows, s.epoch_s) for s in recording.sources] == [(rows, epoch)]
    assert {signal: np.nansum(recording.signals[signal]) for signal in totals} == pytest.approx(
        totals
    )
    assert not recording.warnings


@pytest.mark.parametrize(
    ("name", "tz", "steps"),
    [
        ("garmin", None, 3142 + 31),
        ("samsung", None, 14422),
        ("withings", None, 15135),
        ("zepp", "Europe/Istanbul", 14014),
        ("oura", None, 0),
        ("oura_json", None, 0),
        ("whoop", None, 0),
    ],
)
def test_makers_exports(shared_data, name, tz, steps):
    recording = read(shared_data / "exports" / name, tz=tz)
    assert np.nansum(recording.signals.get("steps", 0)) == pytest.approx(steps)
    assert name == "garmin" or usual_sleep(recording) == {23, *range(7)}
    assert not recording.warnings


def test_a_diary_in_ods(shared_data):
    recording = read(shared_data / "actigraphs" / "sleep_diary.ods")
    spells = [recording.signals["asleep"] > 0, recording.off_wrist]
    assert [np.count_nonzero(np.diff(s, prepend=False) & s) for s in spells] == [10 + 10, 2]


def usual_sleep(recording):
    """The hours of the clock that are mostly slept."""
    table = recording.to_table().drop_nulls("asleep")
    shares = table.group_by(hour=table["time"].str.slice(11, 2).cast(int)).agg(pl.mean("asleep"))
    return set(shares.filter(shares["asleep"] > 0.5)["hour"])


def test_three_devices(shared_data):
    folder = shared_data / "three_devices"
    recording = read(folder, tz="America/Detroit")
    first = recording.start.astype(int)
    for signal in "steps", "heart_rate":
        seconds, values = np.loadtxt(folder / f"{signal}.csv", int, delimiter=",", usecols=(0, 1)).T
        np.testing.assert_array_equal(recording.signals[signal][(seconds - first) // 60], values)
        assert np.nansum(recording.signals[signal]) == values.sum()
    assert np.isnan(recording.signals["steps"]).mean() < 0.01
    assert usual_sleep(recording) == {23, 0, 1, 2, 3, 4, 5}
    holds(read(recording.to_table()), recording.describe()["start"], **recording.signals)


@pytest.mark.parametrize("tz", ["Australia/Sydney", None])
def test_fitbit(shared_data, tz):
    path = shared_data / "fitbit_takeout" / "takeout.zip"
    recording = read(path, tz=tz)
    with zipfile.ZipFile(path) as archive:
        steps, logs = (
            [row for n in archive.namelist() if kind in n for row in json.loads(archive.read(n))]
            for kind in ("steps", "sleep")
        )
    assert np.nansum(recording.signals["steps"]) == sum(int(row["value"]) for row in steps)
    slept = sum({log["startTime"]: log["minutesAsleep"] for log in logs}.values())
    assert np.nansum(recording.signals["asleep"]) == pytest.approx(slept, rel=0.005)
    assert {0, 1, 2, 3, 4, 5, 6} <= usual_sleep(recording) <= {22, 23, *range(9)}
    assert np.nanmean(recording.signals["steps"][recording.signals["asleep"] == 1]) < 0.05
    assert recording.to_table()["time"].str.starts_with("2020-04-05").sum() == 25 * 60


def test_fitabase(shared_data):
    totals = Counter()
    with gzip.open(shared_data / "fitabase" / "minuteStepsWide_merged.csv.gz", "rt") as file:
        for person, _, *steps in list(csv.reader(file))[1:]:
            totals[person] += sum(map(int, steps))
    people = dict(read_people(shared_data / "fitabase"))
    assert {who: np.nansum(r.signals["steps"]) for who, r in people.items()} == totals
    assert sum("heart_rate" in r.signals for r in people.values()) == 5


def test_apple_health(shared_data):
    recording = read(shared_data / "apple_health" / "export.zip")
    assert recording.clock.zone == "Europe/Paris"
    assert set(recording.signals) == {"steps", "heart_rate", "asleep"}
    # The watch's records add up to 14440, and with the phone's to 22,374.
    assert 14440 <= np.nansum(recording.signals["steps"]) < 0.8 * 22374


def test_ten_minute_bins(shared_data):
    for path in (shared_data / "dlmo" / "people").iterdir():
        steps = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        recording = read(path)
        assert recording.minutes == 10 * len(steps)
        assert np.nansum(recording.signals["steps"]) == pytest.approx(steps[steps < 4000].sum())
