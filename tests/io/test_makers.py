"""A person who is written in each maker's layout reads back the same."""

import json
import re

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.people.grouping import group_paths
from tests.io import fit_files, layouts, samples
from tests.io.helpers import NAN, holds, says, zipped
from tests.io.layouts import LAYOUTS, person, written

PLACES = [
    ("America/New_York", "2024-03-08"),  # the clocks go forward
    ("Europe/London", "2023-10-27"),  # and back, to an offset of 0
    ("Asia/Kolkata", "2024-01-30"),
]


def by_minute(recording, signal, keep):
    first, values = recording.start.astype("datetime64[m]").astype(int), recording.signals[signal]
    return {first + i: round(values[i], 6) for i in np.flatnonzero(keep(values))}


def is_the_person(recording, p, layout, rates=True):
    whole = layout in ("zepp", "whoop")  # these have no stages
    slept = {m: 1 for a, b, asleep in p.stages if asleep or whole for m in range(a, b)}
    assert by_minute(recording, "asleep", lambda v: v > 0) == slept
    if layout == "whoop":
        assert set(recording.signals) == {"asleep"}
    elif layout.startswith("oura"):
        assert recording.activity_unit == "MET"
        mets = {minute: count / 20 for minute, count in p.steps.items()}
        assert by_minute(recording, "activity", lambda v: v > 0) == pytest.approx(mets)
    else:
        assert by_minute(recording, "steps", lambda v: v > 0) == p.steps
    if layout != "whoop" and rates:
        found = by_minute(recording, "heart_rate", np.isfinite)
        assert {minute: found.get(minute) for minute in p.rates} == p.rates
    bedtimes = np.array([start for start, _ in p.spans], "datetime64[m]")
    local = [time.isoformat() for time in recording.clock.local(bedtimes)]
    assert local == [p.iso(start) for start, _ in p.spans]
    assert not recording.warnings


@pytest.mark.parametrize("seed", range(len(PLACES)))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_download_reads_back_the_same(write, layout, seed):
    p = person(*PLACES[seed], seed)
    path = write(zipped(written(LAYOUTS[layout](p))), "export.zip")
    is_the_person(read(path, tz=p.zone.key), p, layout)
    if layout != "zepp":  # which never says where the wearer was
        is_the_person(read(path), p, layout)


def dotted(text):
    return re.sub(r"^(\d{4})-(\d\d)-(\d\d)(?:T|( )|$)", r"\3.\2.\1 ", text).strip()


def american(text):
    return re.sub(r"^(\d{4})-0?(\d+)-0?(\d+)(?:T| |$)", r"\2/\3/\1 ", text).strip()


STYLES = {
    "semicolons and UTF-16": {"separator": ";", "encoding": "utf-16", "dates": dotted},
    "tabs, shuffled": {"separator": "\t", "order": np.random.default_rng(0).permutation},
    "American, reversed": {
        "encoding": "utf-8-sig",
        "dates": american,
        "order": lambda n: range(n)[::-1],
    },
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("layout", sorted(LAYOUTS.keys() - {"garmin"}))
def test_a_folder_that_was_saved_again_reads_the_same(write, tmp_path, layout, style):
    p = person("Europe/Berlin", "2024-03-28", 7)
    for name, content in written(LAYOUTS[layout](p), **STYLES[style]).items():
        write(content, f"ann/{name}")
    is_the_person(read(tmp_path / "ann", tz=p.zone.key), p, layout)


@pytest.mark.parametrize("layout", sorted(LAYOUTS.keys() - {"oura_json"}))
def test_an_export_is_one_person_in_a_cohort(write, tmp_path, layout):
    for name, content in written(LAYOUTS[layout](person(*PLACES[0], 0, days=2))).items():
        write(content, f"ann/{name}")
    assert len(group_paths([tmp_path / "ann"])) == 1


def test_a_broken_file_of_ours_stops_an_export_and_an_empty_one_does_not(write):
    p = person(*PLACES[2], 0, days=2)
    files = written(layouts.withings(p)) | {"raw_bed_hr.csv": "start,duration,value\n", "a.txt": ""}
    assert says(read(write(zipped(files))).notes, "raw_bed_hr.csv")
    files["raw_tracker_steps.csv"] += b'2024-01-30T10:00:00+01:00,"[60,60]",[5]\n'
    with pytest.raises(InputError, match=r"raw_tracker_steps\.csv, line"):
        read(write(zipped(files)))
    files = layouts.garmin_files(p)
    files["run.fit"] = files["run.fit"][:-9]
    assert "steps" in read(write(zipped(files))).signals
    name = next(iter(files))
    with pytest.raises(InputError, match=f"{name}: is damaged"):
        read(write(zipped(files | {name: files[name][:-9]})))


def test_fitbit_prefers_its_logs_and_doubts_tables_that_nothing_checks(write):
    p = person(*PLACES[0], 0)
    files = written(layouts.fitbit_tables(p, local=True))
    files = {name: content for name, content in files.items() if "Sleep" in name}
    assert says(read(write(zipped(files))).warnings, "--clock local")
    start = p.spans[0][0]
    assert read(write(zipped(files)), clock="local").describe()["start"] == p.iso(start)
    log = {
        "dateOfSleep": "",
        "startTime": p.iso(start)[:19],
        "duration": 60_000 * (p.spans[0][1] - start),
    }
    recording = read(write(zipped(files | {"sleep-2024-03-08.json": json.dumps([log])})))
    assert (recording.describe()["start"], recording.signals["asleep"][0]) == (p.iso(start), 1)
    assert not recording.warnings


def test_samsung_prefers_heart_rates_by_the_minute(write):
    name = "com.samsung.shealth.tracker.heart_rate"
    table = f"{name},1,1\nstart_time,end_time,time_offset,heart_rate\n"
    table += "2024-01-01 10:00:00.000,2024-01-01 10:03:59.000,UTC+0100,70,\n"
    rows = [{"heart_rate": 60 + i, "start_time": 1704103200000 + 60_000 * i} for i in range(3)]
    files = {f"{name}.1.csv": table, f"jsons/{name}/a/a.binning_data.json": json.dumps(rows)}
    holds(read(write(zipped(files))), "2024-01-01T11:00:00+01:00", heart_rate=[60, 61, 62, 70])


def test_oura_off_the_finger_and_stages_that_a_spreadsheet_spoiled(write):
    day = {"day_start": "2024-03-04T04:00:00+02:00", "class_5min": "20", "met_1min": [1.5] * 10}
    recording = read(write(json.dumps({"activity": [day]})))
    holds(recording, "2024-03-04T04:00:00+02:00", activity=[0.5] * 5 + [NAN] * 5)
    assert recording.off_wrist.sum() == 5
    with pytest.raises(InputError, match="spreadsheet"):
        read(write("bedtime_start,sleep_phase_5_min\n2024-03-04T23:00:00+02:00,4.42E+95\n"))


def test_zepp_naps(write):
    nap = r'"[{\"start\":\"2024-03-05 10:00:00+0000\", \"end\":\"2024-03-05 10:30:00+0000\"}]"'
    rows = ["1,1,2024-03-04 20:00:00+0000,2024-03-05 04:00:00+0000," + nap]
    rows.append("0,0,2024-03-05 21:00:00+0000,2024-03-05 21:00:00+0000,")  # a night with no data
    path = write(["deepSleepTime,shallowSleepTime,start,stop,naps", *rows])
    holds(read(path, tz="UTC"), asleep=[1] * 480 + [0] * 360 + [1] * 30)


@pytest.mark.parametrize("separator", ",;\t")
def test_actical(write, separator):
    recording = read(write(samples.ACTICAL.replace(",", separator)))
    holds(recording, "2021-05-13T00:00:00", activity=[250, NAN, 567], steps=[12, 50, 15])


def test_actical_with_its_intensity_before_its_counts(write):
    lines = [",".join(line.split(",")[::-1]) for line in samples.ACTICAL.splitlines()]
    holds(read(write(lines)), activity=[250, NAN, 567], steps=[12, 50, 15])


@pytest.mark.parametrize("maker", ["oura", "fitbit"])
def test_broken_json_of_ours_is_no_side_file(write, maker):
    files = (
        layouts.oura_json(person(*PLACES[2], 0, days=2)) if maker == "oura" else samples.fitbit()
    )
    name = next(iter(files))
    with pytest.raises(InputError, match=r"json: is damaged"):
        read(write(zipped(files | {name: f"// mine\n{files[name]}"})), tz="UTC")


def test_motionwatch(write):
    holds(read(write(samples.MOTIONWATCH)), "2018-05-23T17:30:00", activity=[3, 4], light=[15, 2.5])


def test_a_diary_in_ods(write):
    holds(
        read(write(samples.ods(samples.ODS_DIARY), "log.ods")),
        "2021-03-04T23:00:00",
        asleep=[1] * 480,
    )


@pytest.mark.parametrize(
    ("name", "content", "maker"),
    [
        ("a.csv", "timestamp_epoch,data_type,value\n1700000000,steps,1", "Ultrahuman"),
        ("activity-2024-01-01.json", '{"exportVersion": "1.6"}', "Polar"),
        ("a.csv", "Device Type,GENEActiv\n2023-03-14 00:00:00:000,0,1,0,0,0,30", "GENEActiv"),
        ("a.fit", fit_files.fit(4, []), "workout"),
    ],
)
def test_other_makers_are_refused_by_name(write, name, content, maker):
    with pytest.raises(InputError, match=maker):
        read(write(zipped({name: content, "readme.txt": "Thank you."})))
