"""Missing, off the wrist and zero are three things."""

import numpy as np
import polars as pl
import pytest

from cfjax.io import read
from tests.io.helpers import NAN, holds, says, stamps, table

DAYS = 6
MINUTES = np.arange(DAYS * 1440)
AWAKE = (MINUTES % 1440 >= 420) & (MINUTES % 1440 < 1380)
STEPS = np.where(AWAKE & (MINUTES % 7 < 2), 20.0, 0)
HEART = np.full(len(MINUTES), 70.0)


def between(day, first_hour, last_hour):
    return (1440 * day + 60 * first_hour <= MINUTES) & (1440 * day + 60 * last_hour > MINUTES)


def frame(rows=slice(None), **signals):
    columns = {"time": 1622505600 + 60 * MINUTES, **signals}
    return pl.DataFrame({name: values[rows] for name, values in columns.items()})


def test_impossible_values_are_counted_and_stay_missing(write):
    path = write(table(stamps("2021-06-01", 4, 600), steps=[10, 8000, -1, 30], hr=[60, 0, 400, 70]))
    recording = read(path)
    holds(
        recording,
        steps=np.repeat([1, NAN, NAN, 3], 10),
        heart_rate=np.repeat([60, NAN, NAN, 70], 10),
    )
    assert sum(note.endswith("impossible: 2.") for note in recording.notes) == 2


@pytest.mark.parametrize("only_steps_listed", [False, True])
def test_hours_without_heart_rate_or_steps_are_off_the_wrist(only_steps_listed):
    off = between(2, 12, 17)
    steps = np.where(off, 0, STEPS)
    listed = steps > 0 if only_steps_listed else slice(None)
    recording = read([frame(listed, steps=steps), frame(~off, heart_rate=HEART)])
    holds(recording, steps=np.where(off, NAN, steps), heart_rate=np.where(off, NAN, HEART))
    np.testing.assert_array_equal(recording.off_wrist, off)


@pytest.mark.parametrize(
    "beating",
    [AWAKE, MINUTES // 1440 % 2 == 0, MINUTES % 97 == 0, between(2, 0, 30), ~between(2, 9, 20)],
    ids=["not asleep", "some days", "sparse", "one stretch", "steps from a phone"],
)
def test_patchy_heart_rate_voids_nothing(beating):
    recording = read(frame(steps=STEPS, heart_rate=np.where(beating, HEART, NAN)))
    np.testing.assert_array_equal(recording.signals["steps"], STEPS)


def test_without_heart_rate_a_night_is_zero_and_a_day_is_not():
    steps = np.where(between(1, 19, 31) | between(3, 0, 24), 0, STEPS)
    found = read(frame(steps=steps)).signals["steps"]
    assert np.isnan(found[between(3, 0, 24)]).all()
    np.testing.assert_array_equal(found[: 2 * 1440 + 1300], steps[: 2 * 1440 + 1300])
    assert np.nansum(found) == steps.sum()


def test_days_absent_from_an_export_stay_missing_though_the_heart_beat():
    hole = between(1, 0, 72)
    recording = read([frame((STEPS > 0) & ~hole, steps=STEPS), frame(heart_rate=HEART)])
    assert np.isnan(recording.signals["steps"][hole]).all()


def test_lost_rows_of_a_full_table_stay_missing():
    lost = between(2, 10, 12) | (MINUTES % 50 == 25)
    holds(read(frame(~lost, steps=STEPS)), steps=np.where(lost, NAN, STEPS))


def test_a_wear_column_voids_all_but_real_steps(write):
    path = write(table(stamps("2021-06-01", 3), steps=[0, 0, 5], lux=[1, 2, 3], worn=[1, 0, 0]))
    holds(read(path), steps=[0, NAN, 5], light=[1, NAN, NAN])


def test_two_devices_in_one_table_count_once(write):
    times = np.repeat(stamps("2021-06-01", 3), 2)
    path = write(table(times, steps=[50, 40, 30, 0, 9, 9], device=["iPhone", "Watch"] * 3))
    holds(read(path), steps=[40, 30, 9])


def test_sleep_scored_the_other_way_round_is_noticed():
    assert says(read(frame(steps=STEPS, asleep=AWAKE)).warnings, "--asleep-value 0")
    assert not read(frame(steps=STEPS, asleep=~AWAKE), tz="UTC").warnings
