import json

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read, read_people
from tests.io import samples
from tests.io.helpers import NAN, holds, says, stamps, zipped
from tests.io.samples import apple, record

MARCH_4 = "2021-03-04T09:00:00"


@pytest.mark.parametrize("language", samples.ACTIWARE_WORDS)
@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "cp1252")])
@pytest.mark.parametrize(("light", "header"), [(True, True), (False, True), (True, False)])
def test_actiware(write, language, separator, encoding, light, header):
    recording = read(write(samples.actiware(language, separator, light, header), encoding=encoding))
    lux = {"light": [10.5, 0, NAN]} if light else {}
    holds(recording, "2021-03-14T09:00:00", activity=[7, 1, NAN], asleep=[0, 1, NAN], **lux)
    assert recording.off_wrist.tolist() == [False, False, True]
    assert not recording.warnings


@pytest.mark.parametrize(
    "rows", [["5 , 1.50", "7 , 2.00 M"], ["5 , 1,50", "7 , 2,00 M"], ["5,1,50", "7,2.00"]]
)
def test_awd_with_light(write, rows):
    holds(read(write(samples.awd(rows))), MARCH_4, activity=[5, 7], light=[1.5, 2])
    holds(read(write(samples.awd(rows, serial="T123"))), activity=[5, 7])


@pytest.mark.parametrize(
    ("code", "epoch"), [("1", 15), ("2", 30), ("8", 120), ("20", 300), ("C1", 5)]
)
def test_awd_epoch_codes(write, code, epoch):
    recording = read(write(samples.awd([f"{epoch}"] * (600 // epoch), code)))
    holds(recording, MARCH_4, activity=[60] * 10)


@pytest.mark.parametrize(
    ("mode", "rows", "others"),
    [
        (0, ["11", "12"], {}),
        (1, ["11,3", "12,4"], {"steps": [3, 4]}),
        (12, ["11,90,91", "12,90,91"], {}),
        (28, ["11,90,91,5", "12,90,91,6"], {"light": [5, 6]}),
        (
            63,
            ["11,90,91,3,70,5,0,60,0,0", "12,90,91,4,71,6,0,60,0,0"],
            {"steps": [3, 4], "heart_rate": [70, 71], "light": [5, 6]},
        ),
        (13, ["3/4/2021,09:00:00,11,90,91,3", "3/4/2021,09:01:00,12,90,91,4"], {"steps": [3, 4]}),
        (1, ["2021-03-04T09:00:00Z,11,3", "2021-03-04T09:01:00Z,12,4"], {"steps": [3, 4]}),
        (61, ["Axis1,Axis2,Steps,Lux", "11,90,3,0", "12,90,4,0"], {"steps": [3, 4]}),
        (
            61,
            ["Date, Time, Axis1,Lux", "3/4/2021,09:00:00,11,5", "3/4/2021,09:01:00,12,6"],
            {"light": [5, 6]},
        ),
    ],
)
def test_actigraph_csv_modes(write, mode, rows, others):
    holds(read(write(samples.actigraph_csv(mode, rows))), MARCH_4, activity=[11, 12], **others)


def test_actigraph_header_gives_the_date_order_and_refuses_raw_data(write):
    lines = samples.actigraph_csv(1, ["11;3", "12;4"], "dd.MM.yyyy", "04.03.2021")
    holds(read(write(lines)), MARCH_4, activity=[11, 12], steps=[3, 4])
    with pytest.raises(InputError, match="raw acceleration"):
        read(write(samples.actigraph_csv(12, ["0.1,0.2,1"], epoch="00:00:00")))
    with pytest.raises(InputError, match="do not fit the mode"):
        read(write(samples.actigraph_csv(61, ["1,2", "3,4"])))


def test_agd(write):
    recording = read(write(samples.agd()))
    holds(recording, MARCH_4, activity=[10, 50], steps=[1, 5], heart_rate=[60.5, 62.5])


@pytest.mark.parametrize("text", [samples.CONDOR, samples.CONDOR.replace(".", ",")])
def test_condor(write, text):
    levels = {"light": [5.5, 0, NAN], "skin_temperature": [30.1, 30.1, NAN]}
    holds(read(write(text)), MARCH_4, activity=[120, 0, NAN], asleep=[0, 1, NAN], **levels)


def test_oxford(write):
    recording = read(write(samples.OXFORD))
    holds(recording, "2021-06-04T09:00:00+01:00", activity=[15, NAN], asleep=[0.5, NAN])
    assert recording.clock.zone == "Europe/London"
    holds(read(write("Week 1\n" + samples.OXFORD)), activity=[15, NAN], asleep=[0.5, NAN])
    header = (
        "acceleration (mg) - 2021-03-04 09:00:00 - 2021-03-04 09:01:30 - sampleRate = 30 seconds"
    )
    early = [f"{header},imputed", "10,0", "20,0", "9,1", "9,1"]
    holds(read(write(early)), MARCH_4, activity=[15, NAN])


def test_fitbit_mixes_utc_and_local_time(write, tmp_path):
    signals = {"steps": [7, 7], "heart_rate": [64, 64], "asleep": [0, 0.5]}
    start, files = "2021-03-04T23:00:00-05:00", samples.fitbit()
    path = write(zipped(files), "takeout.zip")
    holds(read(path, tz="America/New_York"), start, **signals)
    with pytest.raises(InputError, match="--tz"):
        read(path)
    profile = f"full_name,date_of_birth,timezone\n{samples.PRIVATE[0]},1971-02-01,America/New_York"
    for name, text in (files | {"Takeout/Fitbit/Your Profile/Profile.csv": profile}).items():
        write(text, name)
    holds(read(tmp_path / "Takeout"), start, **signals)
    write("time,lux\n2021-03-04 23:00,5\n2021-03-04 23:01,6", "Takeout/Fitbit/mine.csv")
    holds(read(tmp_path / "Takeout" / "Fitbit"), start, **signals, light=[5, 6])


def test_fitbit_days_give_the_offset_when_nothing_else_does(write):
    day = [f"{t:%m/%d/%y %H:%M:%S}" for t in stamps("2021-03-04T05:00:03", 1440)]
    rows = json.dumps([{"dateTime": t, "value": {"bpm": 60}} for t in day])
    recording = read(write(rows, "heart_rate-2021-03-04.json"))
    holds(recording, "2021-03-04T00:00:00-05:00", heart_rate=[60] * 1440)
    assert says(recording.warnings, "--tz")


def test_a_fitabase_folder(write, tmp_path):
    hour = "4/1/2016 1:00:00 PM"
    wide = ",".join(f"Steps{minute:02}" for minute in range(60))
    files = {
        "minuteStepsWide": [f"Id,ActivityHour,{wide}", f"1,{hour},{str(list(range(60)))[1:-1]}"],
        "minuteStepsNarrow": ["Id,ActivityMinute,Steps", f"2,{hour},8", "2,4/1/2016 1:01:00 PM,9"],
        "hourlySteps": ["Id,ActivityHour,StepTotal", f"1,{hour},1770", "3,4/1/2016 2:00:00 PM,60"],
        "dailySteps": ["Id,ActivityDay,StepTotal", "1,4/1/2016,1770"],
        "minuteCaloriesNarrow": ["Id,ActivityMinute,Calories", f"1,{hour},1.2"],
        "heartrate_seconds": ["Id,Time,Value", f"2,{hour},60", "2,4/1/2016 1:00:05 PM,64"],
        "minuteSleep": ["Id,date,value,logId", f"2,{hour},1,5", "2,4/1/2016 1:01:00 PM,3,5"],
    }
    for name, lines in files.items():
        write(lines, f"export/{name}_merged.csv")
    people = dict(read_people(tmp_path / "export"))
    holds(people["1"], "2016-04-01T13:00:00", steps=range(60))
    holds(people["2"], steps=[8, 9], heart_rate=[62, NAN], asleep=[1, 0])
    holds(people["3"], "2016-04-01T14:00:00", steps=[1] * 60)


def test_apple_counts_steps_of_phone_and_watch_once(write):
    xml = apple(
        record("steps", "10:00", "10:10", 110, "iPhone"),
        record("steps", "10:02", "10:04", 70),
        record("steps", "10:02", "10:04", 70),
        record("steps", "10:12", "10:14", 30, "iPhone"),
        record("steps", "10:12", "10:14", 20),
    )
    holds(read(write(xml)), steps=[5, 5, 35, 35, 5, 5, 5, 5, 5, 5, 0, 0, 10, 10])


def test_apple_offsets_are_those_of_the_export(write):
    plain = record("hr", "10:00", "10:00", 60)
    assert says(read(write(apple(plain))).warnings, "--tz")
    holds(
        read(write(apple(plain)), tz="Europe/Paris"), "2021-01-04T09:00:00+01:00", heart_rate=[60]
    )
    zone = '<MetadataEntry key="HKTimeZone" value="Europe/Paris"/>'
    zoned = apple(record("hr", "10:00", "10:00", 60, inside=zone))
    holds(read(write(zoned)), "2021-01-04T09:00:00+01:00", heart_rate=[60])


def test_apple_sleep_prefers_stages_to_time_in_bed(write):
    spells = [("01:00", "01:04", "InBed"), ("01:01", "01:02", "AsleepCore")]
    spells += [("01:02", "01:03", "Awake"), ("01:05", "01:07", "InBed")]
    xml = apple(*(record("sleep", a, b, f"HKCategoryValueSleepAnalysis{s}") for a, b, s in spells))
    holds(read(write(xml)), asleep=[1, 0, 0, 0, 1, 1])


def test_apple_survives_the_faults_of_real_exports(write):
    xml = apple(
        record("hr", "10:00", "10:00", 60, source="Wa\x0btch &#11; & co"),
        '<WorkoutStatistics startDate="a" startDate="b"/>',
        record("hr", "10:01", "10:01", 61),
        dtd="<!ATTLIST Broken a CDATA #IMPLIED\n<!ELEMENT >>",
    )
    files = {"apple_health_export/Exportación.xml": xml, "apple_health_export/cda.xml": "<Doc/>"}
    recording = read(write(zipped(files)), tz="UTC")
    holds(recording, heart_rate=[60, 61])
    assert not recording.warnings
    assert says(read(write(xml[:-80]), tz="UTC").warnings, "cut short")


@pytest.mark.parametrize(
    "content",
    [
        *(samples.actiware(), samples.awd(["1", "2"]), samples.agd(), samples.CONDOR),
        apple(record("steps", "10:00", "10:01", 5), record("steps", "10:00", "10:01", 5, "iPhone")),
    ],
    ids=["actiware", "awd", "agd", "condor", "apple"],
)
def test_descriptions_hold_no_name_birth_date_or_path(write, tmp_path, content):
    description = json.dumps(read(write(content)).describe(), allow_nan=False)
    assert not any(secret in description for secret in (*samples.PRIVATE, tmp_path.name))


def test_a_device_that_stamps_no_rows_runs_through_a_clock_change(write):
    text = samples.awd(["1"] * 2000).replace("04-Mar", "13-Mar")
    holds(
        read(write(text), tz="America/Detroit"), "2021-03-13T09:00:00-05:00", activity=np.ones(2000)
    )
