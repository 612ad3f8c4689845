"""Files that read without an error in more than one way, against the right one."""

import json
import struct

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.privacy import anonymous
from tests.io import layouts, samples
from tests.io.helpers import holds, says, stamps, table, zipped
from tests.io.layouts import person, written
from tests.io.test_cases import CASES, totals
from tests.io.test_makers import PLACES, is_the_person
from tests.io.test_raw import START, movement


@pytest.mark.parametrize(
    ("case", "hours", "words"),
    [
        ("garmin_unconfirmed_sleep", 40, "measured no sleep, set aside: 2"),
        ("garmin_daily_sleep_json", 32, "listed as episodes"),
        ("whoop_time_in_bed", 48, "from the time in bed"),
        ("diary_redcap_offset", 56, "from 'sleep' to 'offset'"),
    ],
)
def test_sleep_is_measured_or_says_what_stands_for_it(case, hours, words):
    recording = read(CASES / case)
    assert totals(recording) == {"asleep": 60 * hours}
    assert says(recording.notes + recording.warnings, words)


def test_a_diarys_values_choose_its_edges(write):
    def night(onset):
        rows = [f"2021-03-0{day},22:30,{onset},07:00" for day in (4, 5, 6)]
        return read(write(["date,bedtime,sleep onset,wake time", *rows], "diary.csv"))

    assert totals(night("23:00")) == {"asleep": 3 * 480}
    assert totals(night("07:45")) == {"asleep": 3 * 510}  # which must be a length
    assert says(night("07:45").notes, "time in bed from 'bedtime'")


@pytest.mark.parametrize("tz", [None, "Asia/Shanghai"])
@pytest.mark.parametrize("case", [str, str.upper])
def test_a_local_time_beside_an_instant_gives_the_offset(write, tz, case):
    path = write(case((CASES / "unix_local_column" / "hr.csv").read_text()))
    start = read(path, tz=tz).describe()["start"]
    assert start == "2025-06-02T00:00:00+08:00"


def test_the_order_of_two_sensors_does_not_choose_between_them(write):
    times = stamps("2021-03-04", 90)
    watch = write(table(times, steps=range(90, 0, -1), light=range(90)), "a.csv")
    logger = write(table(times, light=range(100, 190)), "b.csv")
    for recording in read([watch, logger]), read([logger, watch]):
        assert recording.signals["light"][0] == 100 and says(recording.warnings, "b.csv is used")
    assert read([watch, logger], light=watch).signals["light"][0] == 0


def test_the_light_of_a_logger_that_stands_still_can_be_kept():
    path = CASES / "still_light_logger" / "light.csv"
    assert says(read(path).warnings, "give the file as --light")
    assert not np.isnan(read(light=path).signals["light"]).any()


@pytest.mark.parametrize("stamp", ["2001-01-01", "2020-03-04", "2021-09-04", "9999-01-01"])
def test_a_stray_row_is_set_aside_by_name(write, stamp):
    steps = np.random.default_rng(0).integers(1, 90, 200)
    path = write([*table(stamps("2021-03-04", 200), steps=steps), f"{stamp} 00:00:00,5"])
    recording = read(path, tz="Europe/Berlin")
    holds(recording, "2021-03-04T00:00:00+01:00", steps=steps)
    assert says(recording.warnings, f"set aside: 1, from {stamp}")
    if stamp < "9999":
        holds(read(path, since=stamp, until=stamp), steps=[5])


def test_a_second_visit_is_no_stray(write):
    times = stamps("2021-03-04", 100) + stamps("2023-03-04", 60)
    assert totals(read(write(table(times, steps=[1, 3] * 80)))) == {"steps": 320}


def test_no_address_is_kept():
    assert "@" not in json.dumps(read(CASES / "garmin_email_in_notes").describe())


@pytest.mark.parametrize(
    "name",
    [
        "jo.doe@example.org_steps.csv",
        "steps_jo.doe@example.org.csv",
        "Clarity_Export_Doe_Jo_2024-03-04_1200.csv",
        "JoDoe_glucose_4-3-2024.csv",
        "samsunghealth_jo.doe_20240304120000.csv",
    ],
)
def test_a_name_loses_its_owner_and_keeps_people_apart(write, name):
    path = write(table(stamps("2021-03-04", 2), steps=[4, 2]), name)
    assert "doe" not in json.dumps(read(path).describe()).lower()
    assert anonymous(name) != anonymous(name.replace("oe", "ay"))


def test_a_shifted_header_is_named_and_the_other_files_are_read(write):
    files = written(layouts.samsung(person(*PLACES[0], 0, days=2)))
    name = next(name for name in files if "heart_rate" in name)
    files[name] = files[name].replace(b"\n", b"\n,", 1)
    recording = read(write(zipped(files)))
    assert set(recording.signals) == {"steps", "asleep"}
    assert says(recording.warnings, f"{name}: its header is one column off")


def test_samsungs_older_steps_are_not_dropped_in_silence(write):
    files = written(layouts.samsung(person(*PLACES[0], 0, days=2)))
    name = "jsons/com.samsung.shealth.step_daily_trend/a/a.binning_data.json"
    assert says(read(write(zipped(files | {name: '[{"count": 4}]'}))).warnings, "binning_data")


def test_fitbit_adds_up_a_phones_rows_within_a_minute(write):
    rows = [f"2024-03-04T09:00:{s}Z,{n},Phone" for s, n in (("05", 7), ("30", 9), ("30", 9))]
    path = write(["timestamp,steps,data source", *rows], "steps_2024-03-01.csv")
    holds(read(path, tz="UTC"), steps=[16])


@pytest.mark.parametrize(
    ("layout", "english", "other"),
    [
        (
            "whoop",
            "Cycle start time,Cycle timezone,Sleep onset,Wake onset,In bed duration (min)",
            "Startzeit des Zyklus,Zeitzone des Zyklus,Beginn des Schlafs,Beginn des Aufwachens,"
            "Dauer im Bett (Min.)",
        ),
        ("withings", "from,to,light (s),deep (s)", "Début,Fin,léger (s),profond (s)"),
    ],
)
def test_headers_follow_the_accounts_language(write, layout, english, other):
    p = person(*PLACES[0], 0)
    files = written(layouts.LAYOUTS[layout](p))
    translated = {n: text.replace(english.encode(), other.encode()) for n, text in files.items()}
    assert translated != files
    is_the_person(read(write(zipped(translated))), p, layout)


@pytest.mark.parametrize("fault", ["quoted", "short"])
def test_oura_with_short_rows_or_lines_quoted_whole(write, fault):
    def spoiled(content):
        header, *rows = content.decode().splitlines()
        if fault == "short":
            return "\n".join([f"{header},score,notes", *rows])
        return "\n".join([header, *('"' + row.replace('"', '""') + '"' for row in rows)])

    p = person(*PLACES[0], 0)
    files = {name: spoiled(content) for name, content in written(layouts.oura(p)).items()}
    is_the_person(read(write(zipped(files))), p, "oura")


def record(kind, second, payload):
    body = (
        struct.pack(
            "<BBIH", 0x1E, kind, np.datetime64(START, "s").astype(int) + second, len(payload)
        )
        + payload
    )
    return body + bytes([~np.bitwise_xor.reduce(np.frombuffer(body, np.uint8))])


@pytest.mark.parametrize(
    ("serial", "unit", "most"),
    [("MOS2", 2.05, 5000), ("MOS4", 2.67, 6500), ("CLE1", 1.25, 2500), ("MRA1", 3.25, 6000)],
)
def test_actigraph_light_is_held_scaled_and_capped(write, serial, unit, most):
    log = samples.gt3x_log(movement(5, 30), START, 30)
    for second, raw in (0, 100), (150, 19), (240, 9000):
        log += record(5, second, struct.pack("<H", raw))
    info = f"Serial Number: {serial}\nSample Rate: 30\nAcceleration Scale: 256.0\n"
    light = read(write(zipped({"log.bin": log, "info.txt": info}))).signals["light"]
    np.testing.assert_allclose(light, [100 * unit, 100 * unit, 50 * unit, 0, most])


def test_actigraph_records_of_type_27_are_read_only_if_they_show_gravity(write):
    def retyped(acceleration):
        rows = np.frombuffer(samples.gt3x_log(acceleration, START, 30, True), np.uint8)
        rows = rows.reshape(120, -1)[:, 8:-1]
        return write(samples.gt3x(b"".join(record(27, i, r.tobytes()) for i, r in enumerate(rows))))

    moved = movement(2, 30)
    usual = read(write(samples.gt3x(samples.gt3x_log(moved, START, 30))))
    holds(read(retyped(moved)), activity=usual.signals["activity"])
    with pytest.raises(InputError, match=r"type 27.*\.agd"):
        read(retyped(3 * moved))


def test_an_ax6_stores_a_tenth_of_its_light(write):
    content = bytearray(samples.cwa(movement(2, 100), START))
    content[4] = 0x64
    words = np.frombuffer(content, "<u2", offset=1024).reshape(-1, 256)
    words[:, 9], words[:, 255] = 90, 0
    words[:, 255] = -words.sum(axis=1, dtype=np.uint16)
    np.testing.assert_allclose(read(write(bytes(content))).signals["light"], 436, atol=1)
