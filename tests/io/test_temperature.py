"""Core and skin temperature: which column is which, in what unit, and whose."""

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.people.everyone import read_everyone
from cfjax.io.reading import signal_for
from cfjax.io.unlisted import is_minute_table
from tests.io.helpers import NAN, holds, says, stamps, table

TIMES = stamps("2021-03-04 22:00", 3)
BODY, WRIST = [37.1, 36.9, 36.8], [33.5, 32.0, 34.1]


@pytest.mark.parametrize(
    "name",
    ["core temp", "CBT", "Tcore", "T_rec (°C)", "rectal", "Capsule 1", "pill", "Temperature (core)",
     "Gastrointestinal temperature", "CoreBodyTemperature_degC", "Körperkerntemperatur"],
)  # fmt: skip
def test_names_of_core_temperature(write, name):
    holds(read(write(table(TIMES, **{name: BODY}))), core_temperature=BODY)


@pytest.mark.parametrize(
    "name", ["Skin temperature", "Temperature (skin)", "Tsk", "device temp", "ambient", "wrist"]
)
def test_no_other_temperature_is_taken_for_the_cores(write, name):
    path = write(table(TIMES, **{name: BODY}))
    with pytest.raises(InputError, match="--column core_temperature=NAME"):
        read(core_temperature=path)


def test_a_temperature_as_cool_as_the_skin_is_no_core_temperature(write):
    with pytest.raises(InputError, match="too cool"):
        read(core_temperature=write(table(TIMES, temperature=WRIST)))


@pytest.mark.parametrize(
    "more", [{"temperature": BODY}, {"pill": [0, 1, 0]}, {"core temp min": BODY}]
)
def test_columns_that_only_look_like_core_temperature(write, more):
    holds(read(write(table(TIMES, steps=[1, 2, 3], **more), "cbt.csv")), steps=[1, 2, 3])


@pytest.mark.parametrize("name", ["temperature", "Temp (°C)", "value", "A7F3"])
def test_a_file_that_is_given_for_it_needs_no_name(write, name):
    holds(read(core_temperature=write(table(TIMES, **{name: BODY}))), core_temperature=BODY)


@pytest.mark.parametrize("seed", range(8))
def test_samples_keep_their_minutes_in_any_unit_and_at_any_pace(write, seed):
    random = np.random.default_rng(seed)
    pace, in_fahrenheit = [1, 2, 5, 15][seed % 4], seed >= 4
    body = random.normal(37, 0.3, 80).round(2)
    body[40] = 32.5  # a cold drink
    logged, lost = body.copy(), random.choice(np.arange(1, 39), 6, replace=False)
    logged[lost] = 22
    logged = logged * 1.8 + 32 if in_fahrenheit else logged
    logged[lost[:3]] = 0
    recording = read(write(table(stamps("2021-03-04 22:00", 80, 60 * pace), cbt=logged)))
    body[lost] = NAN
    expected = np.full(79 * pace + 1, NAN)
    expected[::pace] = body
    holds(recording, core_temperature=expected)
    assert says(recording.notes, "impossible: 6")
    assert says(recording.notes, "Fahrenheit") == in_fahrenheit


def test_the_capsule_stays_when_the_watch_is_off(write):
    recording = read(write(table(TIMES, light=[5, 6, 7], cbt=BODY, off_wrist=[0, 1, 0])))
    holds(recording, light=[5, NAN, 7], core_temperature=BODY)
    assert recording.off_wrist is not None and recording.off_wrist.tolist() == [False, True, False]


@pytest.mark.parametrize(
    "top, row",
    [
        ("e-Celsius Performance\nSample number;Date;Hour;Temperature", "{0};{1};{2};{4}"),
        ("HQ Inc. CorTemp data\nDate,Time,Temp (F)", "{1},{2},{5}"),
        ("VitalSense\nDate,Time,Capsule (°C),Ambient", "{1},{2},{3},21"),
    ],
)
def test_invented_exports_of_capsules(write, top, row):
    rows = [
        row.format(i, "24/03/2021", f"22:0{i}:00", c, str(c).replace(".", ","), c * 1.8 + 32)
        for i, c in enumerate(BODY)
    ]
    holds(read(write([top, *rows])), "2021-03-24T22:00:00", core_temperature=BODY)


def test_two_capsules_in_one_export_need_a_choice(write):
    path = write(["e-Celsius", *table(TIMES, **{"Temperature 1": BODY, "Temperature 2": BODY})])
    with pytest.raises(InputError, match="could each be"):
        read(path)
    holds(read(path, columns={"core_temperature": "Temperature 2"}), core_temperature=BODY)


def test_a_capsules_file_joins_its_person(write, tmp_path):
    for person, word in (("p01", "core"), ("p02", "cbt"), ("p03", "capsule")):
        write(table(TIMES, steps=[1, 2, 3]), f"{person}.csv")
        write(table(TIMES, temperature=BODY), f"{person}_{word}.csv")
    write(table(TIMES, steps=[1, 2, 3], cbt=BODY), "CBT04.csv")
    people = read_everyone(tmp_path, {}, {})
    assert sorted(people) == ["CBT04", "p01", "p02", "p03"]
    for recording in people.values():
        holds(recording, steps=[1, 2, 3], core_temperature=BODY)


@pytest.mark.parametrize("name", ["temperature", "Skin temperature", "core_temperature"])
def test_any_temperature_can_still_be_the_other_signal(write, name):
    assert signal_for(name) == "other"
    path = write(table(TIMES, **{name: [-0.5, 0, 0.5]}))
    holds(read(path, columns={"other": name}), other=[-0.5, 0, 0.5])


def test_the_signals_name_stands_for_its_column(write):
    recording = read(write(table(TIMES, Tcore=BODY)), columns={"other": "core_temperature"})
    holds(recording, core_temperature=BODY, other=BODY)


def test_an_export_with_temperatures_reads_back(write):
    first = read(write(table(TIMES, Tcore=BODY, Tskin=WRIST)))
    path = write(first.to_table().write_csv(), "minutes.csv")
    assert is_minute_table(path)
    holds(read(path), core_temperature=BODY, skin_temperature=WRIST)
