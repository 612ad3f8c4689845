"""Google Fit, Mi Fitness, Gadgetbridge and activPAL give back the person who was written."""

import json
import sqlite3
from collections import Counter
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from cfjax.errors import InputError
from cfjax.io import read
from cfjax.io.people.grouping import group_paths
from tests.io.helpers import says, zipped
from tests.io.layouts import Sheet, person, written
from tests.io.test_makers import PLACES, STYLES, by_minute

DAYS, POINTS = "Takeout/Fit/Daily activity metrics", "Takeout/Fit/All Data"
MI = "20240312_8812345678_MiFitness_hlth_center"


def steps_of(recording):
    return by_minute(recording, "steps", lambda values: values > 0)


def summed(steps, label):
    sums = Counter()
    for minute, count in steps.items():
        sums[label(minute)] += count
    return sums


def stream(kind, copy, rows, field="intVal"):
    points = [
        {
            "fitValue": [{"value": {field: value}}],
            "endTimeNanos": end * 60 * 10**9,
            "startTimeNanos": start * 60 * 10**9,
        }
        for start, end, value in rows
    ]
    source = f"derived:com.google.{kind}:com.google.android.gms:{copy}"
    content = json.dumps({"Data Source": source, "Data Points": points}, indent=1)
    return {f"{POINTS}/derived_com.google.{kind}_{copy[:9]}.json": content}


def google_points(p):
    steps = [(m, m + 1, n) for m, n in p.steps.items()]
    return (
        stream("step_count.delta", "merge_step_deltas", [(a, b, n + 5) for a, b, n in steps])
        | stream("step_count.delta", "estimated_steps", steps)
        | stream("step_count.delta", "phone", steps[::2])
        | stream("step_count.cumulative", "phone", steps)
        | stream("heart_rate.bpm", "merge", [(m, m, r) for m, r in p.rates.items()], "fpVal")
        | stream("sleep.segment", "merged", [(a, b, 4 if s else 1) for a, b, s in p.stages])
    )


def google_days(p):
    def clock(minute):
        return f"{p.iso(minute)[11:19]}.000{p.iso(minute)[19:]}"

    quarters, days = summed(p.steps, lambda m: m - m % 15), summed(p.steps, lambda m: p.iso(m)[:10])
    files = {f"{DAYS}/Daily activity metrics.csv": Sheet("Date,Step count", list(days.items()))}
    for first, last in pairwise(p.midnights):
        rows = [(clock(m), clock(m + 15), 17.5, quarters[m] or "") for m in range(first, last, 15)]
        header = "Start time,End time,Calories (kcal),Step count"
        files[f"{DAYS}/{p.iso(first)[:10]}.csv"] = Sheet(header, rows)
    idle = Sheet("Start time,End time,Calories (kcal)", [(clock(last), clock(last + 15), 17.5)])
    return files | {f"{DAYS}/{p.iso(last)[:10]}.csv": idle}


def mi_fitness(p, owner=True):
    def row(key, minute, device="band", **value):
        cells = (key, 60 * minute, json.dumps({"time": 60 * minute, **value}), 60 * minute + 900)
        return (8812345678, device) * owner + cells

    rows = [row("steps", m, steps=n, distance=7) for m, n in p.steps.items()]
    rows += [row("steps", m, "phone", steps=n) for m, n in list(p.steps.items())[::2]]
    rows += [row("heart_rate", m, bpm=rate) for m, rate in p.rates.items()]
    rows += [row("resting_heart_rate", m + 1, bpm=44) for m in p.midnights]
    rows += [
        row("sleep", b, bedtime=60 * a, wake_up_time=60 * b, timezone=p.offset(b) // 15)
        for a, b in p.spans
    ]
    days = summed(p.steps, lambda m: max(d for d in p.midnights if d <= m))
    totals = [("daily_report", "steps", 60 * d, json.dumps({"steps": n})) for d, n in days.items()]
    return {
        f"{MI}_fitness_data.csv": Sheet("Uid,Sid," * owner + "Key,Time,Value,UpdateTime", rows),
        f"{MI}_aggregated_fitness_data.csv": Sheet("Tag,Key,Time,Value", totals),
    }


def gadgetbridge(p, name="MI_BAND_ACTIVITY_SAMPLE", padding=0):
    rows = [
        (60 * m, 1, 20, p.steps.get(m, 0), 1, p.rates.get(m, (255, -1)[m % 2]))
        for m in range(p.midnights[0], p.midnights[-1])
    ]
    with closing(sqlite3.connect(":memory:")) as database:
        for number in range(padding):
            database.execute(f"CREATE TABLE OTHER_{number} ({'A' * 200})")
        database.execute("CREATE TABLE PEBBLE_HEALTH_ACTIVITY_SAMPLE (TIMESTAMP, DEVICE_ID, STEPS)")
        columns = "TIMESTAMP, DEVICE_ID, RAW_INTENSITY, STEPS, RAW_KIND, HEART_RATE"
        database.execute(f"CREATE TABLE {name} ({columns})")
        database.executemany(f"INSERT INTO {name} VALUES (?, ?, ?, ?, ?, ?)", rows)
        return database.serialize()


@pytest.mark.parametrize("place", PLACES)
def test_google_fit_counts_each_step_once(write, place):
    p = person(*place, 1)
    files = google_days(p) | google_points(p)
    recording = read(write(zipped(written(files)), "takeout.zip"))
    quarters = [summed(steps, lambda m: m // 15) for steps in (steps_of(recording), p.steps)]
    assert quarters[0] == pytest.approx(quarters[1], abs=1e-3)
    assert by_minute(recording, "heart_rate", np.isfinite) == p.rates
    slept = {m: 1 for a, b, asleep in p.stages if asleep for m in range(a, b)}
    assert by_minute(recording, "asleep", lambda values: values > 0) == slept
    assert recording.describe()["start"] == p.iso(p.midnights[0])
    assert says(recording.notes, "own daily total: 4") and not recording.warnings
    assert steps_of(read(write(zipped(google_points(p))), tz=p.zone.key)) == p.steps


def test_a_day_of_google_fit_needs_its_name(write):
    with pytest.raises(InputError, match=r"day\.csv: .* date stands only in its name"):
        read(write(list(written(google_days(person(*PLACES[2], 0))).values())[1], "day.csv"))


@pytest.mark.parametrize("owner", [True, False])
@pytest.mark.parametrize("place", PLACES)
def test_mi_fitness(write, place, owner):
    p = person(*place, 2)
    recording = read(write(zipped(written(mi_fitness(p, owner)))))
    assert steps_of(recording) == p.steps
    assert by_minute(recording, "heart_rate", np.isfinite) == p.rates
    assert np.nansum(recording.signals["asleep"]) == sum(b - a for a, b in p.spans)
    (waking,) = recording.clock.local(np.array([p.spans[-1][1]], "datetime64[m]"))
    assert waking.isoformat() == p.iso(p.spans[-1][1])
    assert says(recording.notes, "own daily total: 4") and not recording.warnings
    assert "8812345678" not in json.dumps(recording.describe())


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("layout", [google_days, mi_fitness])
def test_a_folder_that_was_saved_again_is_the_same_one_person(write, tmp_path, layout, style):
    p = person("Europe/Berlin", "2024-03-28", 7)
    for name, content in written(layout(p), **STYLES[style]).items():
        path = write(content, f"ann/{name}")
    for folder in {tmp_path / "ann", path.parent}:
        recording = read(folder, tz=p.zone.key)
        assert np.nansum(recording.signals["steps"]) == pytest.approx(sum(p.steps.values()))
        assert not recording.warnings and len(group_paths([folder])) == 1


@pytest.mark.parametrize("name", ["MI_BAND_ACTIVITY_SAMPLE", "HUAMI_EXTENDED_ACTIVITY_SAMPLE"])
def test_gadgetbridge_under_any_name(write, name):
    p = person(*PLACES[0], 3)
    recording = read(write(gadgetbridge(p, name, padding=40), "backup"), tz=p.zone.key)
    assert steps_of(recording) == p.steps
    assert by_minute(recording, "heart_rate", np.isfinite) == p.rates
    assert not recording.warnings


ACTIVPAL = {
    "events": '"Time","DataCount (samples)","Interval (s)","ActivityCode (0=sedentary, 1= stand, '
    '2=stepping)","CumulativeStepCount"\n',
    "titled": "**header**\nVersion;8\n**header**\nTime;DataCount (samples);Interval (s);"
    "ActivityCode (0=sedentary, 1=standing);CumulativeStepCount\n",
    "extended": "sep=;\nTime;Data Count;Duration (s);Event Type;Cumulative Step Count\n",
}


def activpal(events, layout="events"):
    second, strides, text = 0, 0, ACTIVPAL[layout]
    for code, length in events:
        strides += code == 2
        row = f"{45355 + second / 86400:.10f},0,{length},{code},{strides}\n"
        text += row if layout == "events" else row.replace(",", ";")
        second += length
    return text


@pytest.mark.parametrize("layout", ACTIVPAL)
def test_activpal_strides_are_two_steps_in_their_own_minute(write, layout):
    random, events = np.random.default_rng(0), []
    for _ in range(12):
        events += [(random.choice([0, 1, 3.1]), round(random.uniform(5, 2000), 1) + 0.002)]
        events += [(2, round(random.uniform(0.8, 1.6), 1)) for _ in range(random.integers(90))]
    starts = np.cumsum([0, *(length for _, length in events)])
    expected = Counter(
        round(at) // 60 for at, (code, _) in zip(starts, events, strict=False) if code == 2
    )
    recording = read(write(activpal([*events, (1, 90), (4, 2 * 86400), (1, 120)], layout)))
    assert recording.describe()["start"] == "2024-03-04T00:00:00"
    steps = recording.signals["steps"]
    assert {m: steps[m] / 2 for m in np.flatnonzero(steps > 0)} == expected
    assert recording.off_wrist.sum() in range(2880, 2886)  # with the still minutes beside it
    assert not np.isnan(steps[: max(expected)]).any() and not recording.warnings
