"""Invented exports, each of a kind that is easily misread, against their right values."""

from pathlib import Path

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from tests.io.helpers import says

CASES = Path(__file__).parent / "cases"
WARM = {"skin_temperature": 30 * 30.1}
UTC, BERLIN = {"tz": "UTC"}, {"tz": "Europe/Berlin"}


def totals(recording):
    return {name: np.nansum(values) for name, values in recording.signals.items()}


def sleeps(recording):
    """The local time at which each sleep starts."""
    asleep = np.nan_to_num(recording.signals["asleep"]) > 0
    return list(recording.to_table()["time"].filter(np.diff(asleep, prepend=False) & asleep))


@pytest.mark.parametrize(
    ("case", "options", "start", "expected"),
    [
        ("fitbit_two_sources", UTC, "2026-03-19T12:00", {"steps": 3000}),
        ("takeout_parts", UTC, "2026-03-19T12:00", {"steps": 600}),
        ("takeout_activity_folder/Physical Activity_GoogleData", UTC, "2026", {"steps": 600}),
        ("folder_with_notes", {}, "2023-03-14T09:00", {"steps": 150}),
        (
            "samsung_utc",
            {"tz": "America/New_York"},
            "2024-01-10T23:00:00-05:00",
            {"heart_rate": 12 * 60, "asleep": 360},
        ),
        ("samsung_utc", {}, "2024-01-10T23:00:00-05:00", {"heart_rate": 12 * 60, "asleep": 360}),
        ("withings_export", {}, "2024-03-01T09:00:00+01:00", {"steps": 88, "asleep": 480 + 470}),
        (
            "zepp_export",
            {"tz": "Europe/Istanbul"},
            "2023-03-14T00:00:00+03:00",
            {"steps": 1458, "asleep": 380 + 394},
        ),
        ("whoop", {}, "2024-05-01T23:00:00-07:00", {"asleep": 4 * 480}),
        ("empatica", UTC, "2026-05-15T00:00", {"activity": 2640, "asleep": 60}),
        ("apple_in_bed_fragment", BERLIN, "2024-01-10T23:00:00+01:00", {"asleep": 480}),
        ("actiware_dutch_excluded", {}, "2019-11-23T12:00", {"activity": 1500, "asleep": 0}),
        ("condor_date_time_apart", {}, "2023-03-14T00:00", {"activity": 30, "light": 150} | WARM),
        ("geneactiv_epochs", {}, "2023-03-14T00:00:00+01:00", {"activity": 30 * 500 / 6000} | WARM),
        (
            "unix_clock_local",
            BERLIN | {"clock": "local"},
            "2023-06-01T00:00:00+02:00",
            {"activity": 0},
        ),
        ("diary_nowear", {}, "2021-03-04T23:00", {"asleep": 16.5 * 60}),
    ],
)
def test_start_and_totals(case, options, start, expected):
    recording = read(CASES / case, **options)
    assert recording.describe()["start"].startswith(start)
    assert totals(recording) == pytest.approx(expected)
    assert not recording.warnings


def test_the_days_of_someone_who_moved_outrank_their_profile():
    recording = read(CASES / "fitbit_moved_zone")
    assert sleeps(recording) == [f"2024-10-0{day}T23:00:00-05:00" for day in (1, 2, 3)]
    in_bangkok = read(CASES / "fitbit_moved_zone", tz="Asia/Bangkok")
    assert sleeps(in_bangkok)[0] == "2024-10-02T11:00:00+07:00"
    assert says(in_bangkok.warnings, "UTC-05:00")


def test_fitbit_sleep_tables():
    recording = read(CASES / "fitbit_csv_sleep_dropped")
    assert (sleeps(recording)[0], totals(recording)["asleep"]) == ("2026-04-08T23:00:00-04:00", 450)


def test_a_fitbit_row_is_one_minute():
    table = read(CASES / "fitbit_sparse_month", **UTC).to_table()
    rows = table.filter(table["steps"] > 0).rows()
    assert rows == [("2026-03-19T18:48:00+00:00", 90), ("2026-03-31T17:01:00+00:00", 120)]


def test_oura():
    recording = read(CASES / "oura_export", tz="America/Chicago")
    assert set(recording.signals) == {"steps", "heart_rate", "asleep"}
    assert (totals(recording)["steps"], totals(recording)["asleep"]) == (1458, 2 * 450)
    assert says(recording.notes, "workout.csv")


def test_parts_of_a_takeout_may_be_named_one_by_one():
    assert totals(read(sorted((CASES / "takeout_parts").iterdir()), **UTC)) == {"steps": 600}


def test_apple_follows_the_zones_of_its_records():
    assert says(read(CASES / "apple_travel", **BERLIN).warnings, "Asia/Tokyo")
    nights = [night[11:] for night in sleeps(read(CASES / "apple_travel"))]
    assert nights == ["23:00:00+01:00"] * 4 + ["23:00:00+09:00"] * 3


def test_actigraph_obeys_its_epoch_and_assumes_none(write):
    path = CASES / "actigraph_cycle_period" / "counts.csv"
    assert [(source.rows, source.epoch_s) for source in read(path).sources] == [(240, 15)]
    with pytest.raises(InputError, match="states no epoch"):
        read(write(path.read_text().replace("Cycle Period (hh:mm:ss) 00:00:15", "")))


@pytest.mark.parametrize("first", ["NaN,1,2,1", "NaN,NaN,NaN,NaN", ",1,2,1", ",,,"])
def test_an_actigraph_row_with_no_count_keeps_its_place(write, first):
    text = (CASES / "actigraph_first_row_nan" / "counts.csv").read_text()
    recording = read(write(text.replace("NaN,1,2,1", first)))
    assert (recording.describe()["start"], recording.minutes) == ("2016-03-07T09:00:00", 30)
    np.testing.assert_array_equal(recording.signals["activity"][:3], [np.nan, 17, 24])


@pytest.mark.parametrize("line", ["   ", "# Checked on Monday"])
def test_spaces_or_a_comment_are_no_actigraph_row(write, line):
    path = CASES / "actigraph_cycle_period" / "counts.csv"
    spaced = write(path.read_text().replace("10,1,2,1\n", f"10,1,2,1\n{line}\n", 1))
    assert read(spaced).to_table().equals(read(path).to_table())


def test_actical_awc_is_refused_under_any_name(write):
    with pytest.raises(InputError, match="Actical AWC"):
        read(write((CASES / "actical_awc" / "a.AWC").read_bytes(), "a.txt"))


def test_excluded_and_unworn_spells():
    assert read(CASES / "actiware_dutch_excluded").off_wrist.sum() == 30
    assert read(CASES / "diary_nowear").off_wrist.sum() == 240


def test_running_totals():
    recording = read(CASES / "cumulative_steps")
    assert totals(recording) == pytest.approx({"steps": 3360})
    assert says(recording.warnings, "running totals")


def test_a_diary_on_a_12_hour_clock():
    recording = read(CASES / "diary_12_hour")
    nights = ["04T23:00", "05T22:30", "06T23:15", "08T00:10"]
    assert [night[8:16] for night in sleeps(recording)] == nights
    assert totals(recording) == {"asleep": 1940}
    assert says(recording.warnings, "am or pm")
