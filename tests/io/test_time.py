"""Zones, clock changes and epochs, against the standard library's own arithmetic."""

from datetime import UTC, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars import DataFrame

from cfjax.errors import InputError
from cfjax.io import read
from tests.io.helpers import NAN, holds, says, stamps, table

CHANGES = [
    ("America/Detroit", "2021-03-14T04:00"),
    ("America/Detroit", "2020-11-01T03:00"),
    ("Australia/Sydney", "2020-04-04T13:00"),
    ("Australia/Lord_Howe", "2020-04-04T12:00"),
]
LIGHT = list(range(360))


def local(zone, utc, count=360, seconds=60):
    return [t.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for t in stamps(utc, count, seconds)]


@pytest.mark.parametrize(("zone", "utc"), CHANGES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_wall_clock_that_follows_the_change(write, zone, utc, order):
    times = local(zone, utc)
    lines = table([t.replace(tzinfo=None) for t in times][::order], light=LIGHT[::order])
    recording = read(write(lines), tz=zone)
    holds(recording, light=LIGHT)
    assert recording.to_table()["time"].to_list() == [t.isoformat() for t in times]
    assert not recording.warnings


def test_hourly_rows_through_a_day_of_25_hours(write):
    times = [t.replace(tzinfo=None) for t in local(*CHANGES[1], count=8, seconds=3600)]
    recording = read(write(table(times, steps=range(60, 540, 60))), tz=CHANGES[1][0])
    holds(recording, steps=np.repeat(range(1, 9), 60))


@pytest.mark.parametrize(("zone", "utc"), CHANGES)
def test_a_device_clock_that_ignores_the_change(write, zone, utc):
    times = local(zone, utc)
    path = write(table(stamps(times[0].replace(tzinfo=None).isoformat(), 360), light=LIGHT))
    recording = read(path, tz=zone)
    holds(recording, times[0].isoformat(), light=LIGHT)
    assert says(recording.warnings, "--clock local")
    assert not read(path, tz=zone, clock="fixed").warnings
    assert read(path, tz=zone, clock="local").minutes != 360


def test_the_repeated_hour_without_a_zone_asks_for_one(write):
    times = [t.replace(tzinfo=None) for t in local(*CHANGES[1])]
    assert says(read(write(table(times, light=LIGHT))).warnings, "--tz")


def test_offsets_are_kept_through_travel_unless_a_zone_is_given(write):
    instants = [t.replace(tzinfo=UTC) for t in stamps("2021-06-01T12:00", 4)]
    zones = [timezone(timedelta(hours=hours)) for hours in (-4, -4, 5.5, 5.5)]
    times = [t.astimezone(zone).isoformat() for t, zone in zip(instants, zones, strict=True)]
    path = write(table(times, steps=[1, 2, 3, 4]))
    assert read(path).to_table()["time"].to_list() == times
    holds(read(path, tz="Asia/Tokyo"), "2021-06-01T21:00:00+09:00", steps=[1, 2, 3, 4])


def test_utc_and_local_files_need_a_zone(write):
    steps = write(table(["2021-06-01T10:00:00Z", "2021-06-01T10:01:00Z"], steps=[1, 2]), "a.csv")
    light = write(table(stamps("2021-06-01T12:00", 2), light=[3, 4]), "b.csv")
    with pytest.raises(InputError, match=r"a\.csv has times in UTC and b\.csv.*--tz"):
        read([steps, light])
    holds(read([steps, light], tz="Europe/Berlin"), steps=[1, 2], light=[3, 4])


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time", "2021-06-01 10:00", {"clock": "utc"}),
        ("time (UTC)", "2021-06-01 10:00", {}),
        ("time", "1 Jun 2021 10:00 GMT", {}),
        ("time,utc_offset", "2021-06-01 06:00,-04:00", {}),
    ],
)
def test_other_ways_to_mark_the_zone(write, header, row, options):
    path = write([f"{header},steps", f"{row},5"])
    holds(read(path, tz="Europe/Berlin", **options), "2021-06-01T12:00:00+02:00", steps=[5])


@pytest.mark.parametrize(
    "times", [(1622541600, 1622541660), ("2021-06-01 12:00", "2021-06-01 19:01")]
)
@pytest.mark.parametrize("zones", [("Europe/Berlin", "Asia/Tokyo"), ("+0200", "UTC+9")])
def test_a_column_of_zones_gives_the_travel(write, times, zones):
    recording = read(write(table(times, timezone=zones, steps=[1, 2])))
    expected = ["2021-06-01T12:00:00+02:00", "2021-06-01T19:01:00+09:00"]
    assert recording.to_table()["time"].to_list() == expected


def test_a_device_clock_keeps_its_first_offset_before_since(write):
    path = write(table(stamps("2021-03-10", 24 * 30, 3600), light=range(24 * 30)))
    recording = read(path, tz="America/Detroit", since="2021-04-01")
    assert recording.signals["light"][0] == 22 * 24 - 1


def test_an_unknown_zone_gets_a_suggestion(write):
    with pytest.raises(InputError, match="America/Detroit"):
        read(write("x"), tz="detroit")


@pytest.mark.parametrize("epoch", [1, 5, 15, 30, 45, 60, 90, 120, 600, 3600])
def test_epochs_keep_totals_and_levels(write, epoch):
    count = 36000 // epoch if epoch > 60 else 900 // epoch
    times = stamps("2021-06-01", count, epoch)
    recording = read(write(table(times, steps=[epoch] * count, heart_rate=[70] * count)))
    minutes = count * epoch // 60
    holds(recording, steps=[60] * minutes, heart_rate=[70] * minutes)
    assert recording.sources[0].epoch_s == epoch


@given(st.sampled_from([30, 60, 300]), st.integers(0, 59), st.integers(0, 2**32))
def test_stamps_that_slip_leave_no_gap(epoch, second, seed):
    random = np.random.default_rng(seed)
    steps = random.integers(0, 100, 200)
    seconds = 1622505600 + second + epoch * np.arange(200) + random.integers(-1, 2, 200)
    signals = read(DataFrame({"time": seconds, "steps": steps, "light": steps})).signals
    assert signals["steps"].sum() == pytest.approx(steps.sum())
    assert not np.isnan(signals["light"]).any()
    if epoch == 60:
        np.testing.assert_allclose(signals["steps"], steps)


def test_seconds_that_a_spreadsheet_dropped(write):
    times = [f"{t:%Y-%m-%d %H:%M}" for t in stamps("2021-06-01", 40, 30)]
    holds(read(write(table(times, steps=[1, 2] * 20))), steps=[3] * 20)
    holds(read(write(table(times, steps=[2, 2] * 20))), steps=[2] * 20)  # plain repeats


def test_a_few_listed_minutes_or_hours_keep_their_epoch(write):
    minutes = table([f"2021-06-01 {t}" for t in ("08:03", "10:17", "14:00")], steps=[6, 6, 6])
    assert set(read(write(minutes)).signals["steps"]) == {0, 6}
    hours = table([f"2021-06-01 {t}" for t in ("08:00", "10:00", "15:00")], steps=[60, 60, 60])
    assert set(read(write(hours)).signals["steps"]) == {0, 1}


def test_a_drifting_clock_leaves_no_gap():
    seconds = 1622505600 + np.round(60.1 * np.arange(3000))
    signals = read(DataFrame({"time": seconds, "steps": np.arange(3000) % 2, "hr": 60})).signals
    assert signals["steps"].sum() == pytest.approx(1500)
    assert (signals["heart_rate"] == 60).all()


def test_an_epoch_that_changes_within_a_file(write):
    times = stamps("2021-06-01T00:00", 60) + stamps("2021-06-01T01:00", 12, 600)
    steps = read(write(table(times, steps=[0, 2] * 30 + [900] * 11 + [0]))).signals["steps"]
    np.testing.assert_allclose(steps[60:170], 90)


def test_counts_keep_their_epoch_beside_a_faster_signal(write):
    steps = [None if minute % 10 else 900 for minute in range(60)]
    path = write(table(stamps("2021-06-01", 60), steps=steps, heart_rate=[60] * 60))
    holds(read(path), steps=[90] * 60, heart_rate=[60] * 60)


def test_spot_heart_rates_stay_in_their_minutes(write):
    minutes = [0, 4, 11, 14, 23, 28]
    times = [stamps("2021-06-01T00:00:20", 30)[minute] for minute in minutes]
    recording = read(write(table(times, hr=range(60, 66))))
    expected = np.full(29, NAN)
    expected[minutes] = range(60, 66)
    holds(recording, heart_rate=expected)
    assert says(recording.notes, "spot samples")


def test_since_and_until_are_local_days(write):
    path = write(table(local("UTC", "2021-06-01", 96, 3600), light=range(96)))
    recording = read(path, tz="Asia/Tokyo", since="2021-06-02", until="2021-06-03")
    holds(recording, "2021-06-02T00:00:00+09:00", light=np.repeat(range(15, 63), 60))
