"""What a plain table states about time and meaning is obeyed, and nonsense is noticed."""

from datetime import timedelta

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from tests.io import samples
from tests.io.helpers import NAN, holds, says, stamps, table

STEPS = "time,steps\n2021-03-04 09:00,5\n2021-03-04 09:01,6"
NIGHT = "2021-03-04 23:00,2021-03-05 07:00"


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["time (UTC+01:00),steps", "2021-03-04 09:00,5"], {}),
        (["time (Europe/Berlin),steps", "2021-03-04 09:00,5"], {}),
        (["Time zone: Europe/Berlin", "time,steps", "2021-03-04 09:00,5"], {}),
        (["All times are UTC", "time,steps", "2021-03-04 08:00,5"], {"tz": "Europe/Berlin"}),
        (["time,steps,zone", "2021-03-04 03:00,5,America/New_York"], {"tz": "Europe/Berlin"}),
        (["time,steps,place", "2021-03-04 09:00,5,Europe/Berlin"], {}),
        (["time,steps,utc_offset", "2021-03-04 08:00,5,3600"], {"clock": "utc"}),
        (["time,steps,time_offset", "2021-03-04 08:00,5,UTC+0100"], {"clock": "utc"}),
        (["timestamp,local,steps", "1614844800,2021-03-04 09:00,5"], {}),
        (["utc,local time,steps", "2021-03-04 08:00,2021-03-04 09:00,5"], {}),
        (["start,end,tz,steps", "2021-03-04 09:00,2021-03-04 09:01,+01:00,5"], {}),
        (["start,end,tz,steps", "2021-03-04T08:00Z,2021-03-04T08:01Z,Europe/Berlin,5"], {}),
        (["start,end,steps", "1614848400,1614848460,5"], {"clock": "local", "tz": "Europe/Berlin"}),
        (["time (dd/mm/yyyy),steps", "04/03/2021 09:00+01:00,5"], {}),
        (["Date format: MM/dd/yyyy", "time,steps", "03/04/2021 09:00+01:00,5"], {}),
        (["date (yy-mm-dd),time,steps", "21-03-04,09:00+01:00,5"], {}),
    ],
)
def test_what_is_stated_about_time_is_obeyed(write, lines, options):
    holds(read(write(lines), **options), "2021-03-04T09:00:00+01:00", steps=[5])


@pytest.mark.parametrize("title", ["Epoch length: 60 s", "Epoch (min),1", "# interval = 1 minute"])
def test_a_stated_epoch_is_obeyed(write, title):
    rows = ["time,steps", *(f"2021-03-04 09:{minute:02},6" for minute in (0, 3, 6))]
    holds(read(write(rows)), steps=[2] * 9)
    holds(read(write([title, *rows])), steps=[6, 0, 0, 6, 0, 0, 6])
    assert says(read(write(["Epoch length: 10 min", *rows])).warnings, "epoch of 600 s")


def test_a_step_that_numbers_the_rows_is_no_count(write):
    lines = table(stamps("2021-03-04", 30), step=range(30), lux=[5] * 30)
    holds(read(write(lines)), light=[5] * 30)


def test_what_is_not_stated_is_not_assumed_in_silence(write):
    with pytest.raises(InputError, match="--clock utc"):
        read(write("time,steps,time_offset\n2021-03-04 08:00,5,UTC+0100"))
    assert says(read(write("time,steps\n2021-03-04T08:00Z,5"), clock="local").warnings, "--clock")
    path = write("time,duration,steps\n2021-03-04 08:00,120,6")
    assert says(read(path).warnings, "'duration (s)'")
    holds(read(write("time,duration (s),steps\n2021-03-04 08:00,120,6")), steps=[3, 3])


def test_files_from_two_zones_each_keep_their_own(write):
    paths = [
        write(f"time,steps,tz\n2021-03-0{day} 09:00,5,{zone}", f"{day}.csv")
        for day, zone in ((4, "Europe/Berlin"), (6, "Asia/Tokyo"))
    ]
    facts = read(paths).describe()
    assert (facts["start"], facts["end"]) == (
        "2021-03-04T09:00:00+01:00",
        "2021-03-06T09:00:00+09:00",
    )


def test_a_column_of_statuses_is_used_or_named(write):
    times = stamps("2021-03-04", 3)
    recording = read(write(table(times, activity=[4, 0, 0], status=["ok", "not worn", "ok"])))
    holds(recording, activity=[4, NAN, 0])
    recording = read(write(table(times, hr=[60, 61, 62], quality=["good", "poor", "good"])))
    assert says(recording.warnings, "'quality' (good, poor)")


def test_the_types_of_a_diary(write):
    rows = [f"night,{NIGHT}", "exercise,2021-03-05 09:00,2021-03-05 10:00"]
    recording = read(write(["type,start,end", *rows]))
    holds(recording, asleep=[1] * 480)
    assert says(recording.warnings, "exercise")
    diary = write(["type,start,end", rows[0], "nowear,2021-03-05 07:01,2021-03-05 07:03"], "d.csv")
    device = write(table(stamps("2021-03-05T07:00", 4), activity=[0, 0, 9, 0]))
    np.testing.assert_array_equal(read([diary, device]).signals["activity"][-4:], [0, NAN, 9, 0])


def test_devices_whose_stamps_differ_count_once(write):
    rows = [
        f"2021-03-04 09:0{i}:{s},{n},{name}"
        for i in range(4)
        for s, n, name in (("00", 10, "band"), ("20", 9, "phone"))
    ]
    holds(read(write(["time,steps,source", *rows])), steps=[10] * 4)


@pytest.mark.parametrize(
    ("header", "row", "signals"),
    [
        ("time,activity,steps", "walking,5", {"steps": [5]}),
        ("time,light,steps", "dark,5", {"steps": [5]}),
        ("time,hr,pulse", ",60", {"heart_rate": [60]}),
    ],
)
def test_a_column_is_chosen_by_its_content(write, header, row, signals):
    holds(read(write([header, f"2021-03-04 09:00,{row}"])), **signals)


def test_a_count_of_wakings_is_no_time(write):
    holds(read(write(["from,to,wake up", f"{NIGHT},2"], "sleep.csv")), asleep=[1] * 480)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_running_totals_give_back_their_counts(write, seed, minutes):
    random, rows = np.random.default_rng(seed), 1440 // minutes
    counts = random.poisson(20 * minutes, (3, rows)) * (random.random((3, rows)) < 0.5)
    counts[:, : rows // 4] = 0
    totals = counts.cumsum(axis=1) if seed % 2 else counts.cumsum()
    times, order = stamps("2021-03-04", 3 * rows, 60 * minutes), random.permutation(3 * rows)
    for values, is_total in (totals.ravel(), True), (counts.ravel(), False):
        recording = read(write(table([times[i] for i in order], steps=values[order])))
        found = recording.signals["steps"].reshape(-1, minutes).sum(axis=1)
        np.testing.assert_allclose(found, counts.ravel()[is_total:])
        assert says(recording.warnings, "running totals") == is_total


def test_a_running_total_for_each_type(write):
    totals = np.random.default_rng(0).integers(0, 50, (2, 20)).cumsum(axis=1)
    kinds = ["walking"] * 20 + ["running"] * 20
    lines = table(stamps("2021-03-04", 20) * 2, steps=totals.ravel(), activity_type=kinds)
    holds(read(write(lines)), steps=np.diff(totals).sum(axis=0))


def test_nights_that_are_too_long(write):
    swapped = [f"2021-03-0{day} 07:00,2021-03-0{day} 23:00" for day in (4, 5, 6)]
    with pytest.raises(InputError, match=r"16 hours.*swapped"):
        read(write(["start,end", *swapped]))
    recording = read(write(["start,end", NIGHT, "2021-03-05 13:00,2021-03-06 09:00"]))
    holds(recording, asleep=[1] * 480)
    assert says(recording.warnings, "over 18 hours")


def test_a_daily_value_is_no_sample(write):
    days = [
        time + timedelta(minutes=7 * i)
        for i, time in enumerate(stamps("2021-03-04T07:00", 5, 86400))
    ]
    with pytest.raises(InputError, match="a row every 24"):
        read(write(table(days, hr=[60, 61, 59, 62, 60])))
    hours = stamps("2021-03-04", 72, 3600)
    recording = read(write(table(hours, hr=np.repeat([60, 62, 61], 24), steps=[60, 120, 0] * 24)))
    assert set(recording.signals) == {"steps"} and says(
        recording.warnings, "one value for each day"
    )
    with pytest.raises(InputError, match=r"amounts.*--column asleep="):
        read(write(table(hours, sleep=np.linspace(5, 9, 72))))


def test_a_sleep_with_a_days_walking_in_it_is_set_aside(write):
    hours = np.arange(96) % 24
    steps = write(
        table(stamps("2021-03-04", 96, 3600), steps=(hours > 7) * (600 + 60 * (hours % 3)))
    )
    nights = ["2021-03-04 00:00,2021-03-04 07:00", "2021-03-05 11:00,2021-03-05 19:00"]
    recording = read([steps, write(["start,end", *nights], "sleep.csv")])
    assert np.nansum(recording.signals["asleep"]) == 420
    assert says(recording.warnings, "as much walking")


def test_two_scales_of_activity_are_not_merged(write):
    counts = write(table(stamps("2021-03-04", 3), axis1=[100, 200, 300]), "a.csv")
    enmo = write(table(stamps("2021-03-04", 4, 30), enmo=[0.01, 0.03, 0.04, 0.04]), "b.csv")
    holds(read([counts, enmo]), activity=[100, 200, 300])
    assert says(read([counts, enmo]).warnings, "b.csv: activity is on another scale")
    holds(read(enmo), activity=[20, 40])
    assert read(enmo).activity_unit == "mg"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("sleep notes.txt", 'Slept badly, woke at 3:15, "again\n' + "time to count steps\n" * 9),
        ("workouts.csv", "start,end\n2021-03-04 09:00,2021-03-04 10:00"),
        ("workouts.csv", "start,end,hr,steps\n2021-03-04 08:00,2021-03-04 08:30,150,4000"),
        ("runs.csv", "start,end,hr,steps\n2021-03-04 08:00,2021-03-04 08:30,150,4000"),
        ("a.csv", "start,end,steps,sport\n2021-03-04 08:00,2021-03-04 08:30,4000,running"),
        ("log.csv", "start,end,activity\n2021-03-04 09:00,2021-03-04 10:00,walking"),
        ("summary.csv", "date,sleep,steps\n2021-03-04,7.5,9000\n2021-03-05,8.1,7000"),
        ("weight.csv", "date,kg\n2021-03-04,70,heavy,really\n2021-03-05,71"),
        ("hr_variability.csv", "time,rmssd\n2021-03-04 09:00,45\n2021-03-04 09:01,46"),
        ("empty.csv", ""),
    ],
)
def test_a_side_file_is_passed_over_and_listed(write, tmp_path, name, content):
    write(STEPS, "steps.csv"), write(content, name)
    recording = read(tmp_path)
    holds(recording, steps=[5, 6])
    assert says(recording.notes + recording.warnings, name)


@pytest.mark.parametrize(
    "rows",
    ["2021-03-04 09:00,sixty\n2021-03-04 09:01,x", '"2021-03-04 09:00,60\n2021-03-04 09:01,60'],
)
def test_a_broken_file_with_a_signal_is_still_an_error(write, tmp_path, rows):
    write(STEPS, "steps.csv"), write(f"time,hr\n{rows}", "other.csv")
    with pytest.raises(InputError, match=r"other\.csv"):
        read(tmp_path)


def test_an_empty_line_of_an_awd_keeps_its_place(write):
    recording = read(write(samples.awd(["5", "", "7", "8"])))
    holds(recording, activity=[5, NAN, 7, 8])
    assert says(recording.warnings, "missing epoch")
