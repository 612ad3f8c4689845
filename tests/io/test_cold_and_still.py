"""Skin temperature tells a device on the table from a still wearer."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

from cfjax.io import read
from tests.io import samples
from tests.io.helpers import holds, says, stamps

MINUTES = np.arange(3 * 1440)  # from noon
ASLEEP = (MINUTES % 1440 >= 660) & (MINUTES % 1440 < 1140)


def wearer(seed, off, night_c=34.0, day_c=27.0):
    """A wrist that is cold by day, and lies still for long spells at night."""
    random = np.random.default_rng(seed)
    moves = random.random(len(MINUTES)) < np.where(ASLEEP, 0.02, 1)
    skin, room = np.where(ASLEEP, night_c, day_c), random.uniform(17, 26)
    for minute in MINUTES[1:]:
        skin[minute] += (room - skin[minute]) * off[minute]
        skin[minute] += 0.9 * (skin[minute - 1] - skin[minute])
    columns = {"activity": 500.0 * (moves & ~off), "light": 50.0, "skin temperature": skin}
    return pl.DataFrame({"time": stamps("2021-03-04 12:00", len(MINUTES)), **columns})


def spell(start, length):
    return np.isin(MINUTES, np.arange(start, start + length))


@pytest.mark.parametrize("seed", range(6))
def test_a_removal_by_day_is_found_and_nothing_else(seed):
    random = np.random.default_rng(seed)
    off = spell(random.integers(1200, 1700), random.integers(25, 300))
    recording = read(wearer(seed, off))
    np.testing.assert_array_equal(recording.off_wrist, off)
    for values in recording.signals.values():
        np.testing.assert_array_equal(np.isnan(values), off)


def test_without_the_temperature_it_is_rest():
    recording = read(wearer(0, spell(1500, 120)), columns={"skin_temperature": ""})
    assert not np.isnan(recording.signals["activity"]).any()


def test_a_night_by_the_bed_stays_rest_and_keeps_its_light_though_it_is_knocked():
    frame = wearer(0, spell(1440 + 660, 480))
    knocks = pl.Series(80 * np.isin(MINUTES, [2250, 2400, 2500]))
    recording = read(frame.with_columns(activity=pl.col("activity") + knocks))
    assert not any(np.isnan(values).any() for values in recording.signals.values())


def test_a_logger_that_is_never_warm_is_not_judged():
    recording = read(wearer(0, spell(1500, 60), night_c=20, day_c=25))
    assert not np.isnan(recording.signals["light"]).any()
    assert says(recording.notes, "not used to judge wear")


def test_raw_acceleration_is_judged_by_the_same_rule(write):
    still = np.repeat([True, False, True, False], [70, 5, 30, 5])
    shaking = np.random.default_rng(0).normal(0, 0.2, (110 * 600, 3))
    acceleration = [0, 0, 1] + shaking * np.repeat(~still, 600)[:, None]
    cold = samples.geneactiv(acceleration, datetime(2021, 3, 4, 12).isoformat(), 10)
    content = cold.replace(b"Temperature:21.5", b"Temperature:33.0", 2 * 75)  # two pages a minute
    off_wrist = read(write(content, "a.bin")).off_wrist
    np.testing.assert_array_equal(off_wrist, np.repeat([False, True, False], [75, 30, 5]))


def test_empatica(write):
    header = "timestamp_unix,timestamp_iso,participant_full_id,temperature_celsius"
    rows = [
        f"{header},missing_value_reason",
        "1614859200000,2021-03-04T12:00:00Z,1,33.5,",
        "1614859260000,2021-03-04T12:01:00Z,1,,device_not_worn_correctly",
    ]
    holds(read(write(rows), tz="UTC"), skin_temperature=[33.5, np.nan])
