"""The days ahead, for people whose true clock is another model."""

import dataclasses
import functools
import json

import icalendar
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import cfjax
from benchmarks.studies import plan as study
from cfjax.circadian.signals.grid import wrapped
from cfjax.cli import app
from cfjax.io import Clock

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]
plan = functools.partial(cfjax.plan, hr_posterior="exact")


@pytest.fixture(scope="module")
def recording():
    """It ends at 01:00 on 3 February, in Berlin."""
    person = cfjax.simulate_person("office", days=28, seed=61)
    return dataclasses.replace(person.recording, clock=Clock("Europe/Berlin"))


def rows(*lines, header="start,end,kind,zone"):
    return pl.read_csv("\n".join([header, *lines]).encode(), infer_schema=False)


def test_the_usual_week_keeps_the_usual_phase_and_grows_less_sure(recording):
    ahead, phase = plan(recording), cfjax.estimate_phase(recording, hr_posterior="exact")
    assert ahead.table.columns == phase.table.columns and len(ahead.table) == 14
    assert_allclose(ahead.table["phase_h"], phase.mean_phase_h, atol=1)
    assert ahead.table["sd_h"][-1] > phase.table["sd_h"].median()
    assert ahead.advice is None and ahead.table["flags"].str.contains("forecast").all()


def test_flights_are_forecast_and_the_advice_helps_the_true_clock():
    each = [study.judged([62, zones + 12], zones) for zones in (-9, -6, 6, 8)]
    found = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    assert np.median(np.abs(found["errors"])) < 0.6 * np.median(np.abs(found["still"]))
    assert found["inside"].mean() > 0.85 and found["advice"].mean() < 0.7 * found["none"].mean()


def test_a_rota_gets_sleep_between_its_shifts(recording):
    nights = [f"2025-02-0{day},22:00,06:00,Night shift" for day in (5, 6)]
    ahead = plan(recording, rows(*nights, header="Date,From,To,Type"))
    sleeps = ahead.schedule.filter(kind="sleep")["start"].str.slice(0, 16).to_list()
    assert {"2025-02-06T07:18", "2025-02-07T07:18"} <= set(sleeps)
    assert ahead.shifts["end"][0] == "2025-02-06T06:00:00+01:00"
    assert ahead.shifts["share_in_night"].min() > 0.7


def test_advice_keeps_its_limits_and_can_be_read_back(recording, tmp_path):
    recording.to_table().write_csv(tmp_path / "me.csv")
    common = ["plan", str(tmp_path / "me.csv"), "--tz", "Europe/Berlin", "--hr-posterior", "exact"]
    common += ["--fly", "2025-02-05T12:00", "Asia/Tokyo"]
    first, again = tmp_path / "first", tmp_path / "again"
    done = CliRunner().invoke(app, [*common, "--advise", "--light-hours", "3", "--out", str(first)])
    assert done.exit_code == 0, done.exception
    advice, sleeps = pl.read_csv(first / "advice.csv"), pl.read_csv(first / "schedule.csv")
    (starts, ends), (beds, wakes) = (
        [study.hours_of(table[name]) for name in ("start", "end")]
        for table in (advice, sleeps.filter(kind="sleep"))
    )
    assert not np.any((starts[:, None] < wakes) & (beds < ends[:, None]))
    daily = advice.with_columns(hours=ends - starts, date=pl.col("start").str.slice(0, 10))
    daily = daily.filter(kind="light").group_by("date").agg(pl.col("hours").sum())
    assert daily["hours"].max() <= 3 and np.all((ends - starts) % 0.5 == 0)
    assert len(icalendar.Calendar.from_ical((first / "advice.ics").read_bytes()).events) == len(
        advice
    )
    assert "only in simulation" in (first / "report.html").read_text()
    hours = json.loads((first / "run.json").read_text())["misalignment_h"]
    assert hours["advised"] <= hours["by_rule"] < hours["without"]

    followed = ["--schedule", str(first / "advice.csv"), "--no-report", "--out", str(again)]
    assert CliRunner().invoke(app, [*common, *followed]).exit_code == 0
    plain, helped = (pl.read_csv(folder / "forecast.csv") for folder in (first, again))
    assert plain["cbt_min"][-1].endswith("+09:00")
    assert abs(wrapped(helped["phase_h"][6] - 4.5)) < abs(wrapped(plain["phase_h"][6] - 4.5)) - 0.5


def test_no_advice_where_it_is_needless_or_unsafe(recording):
    assert "better not" in plan(recording, advise=True).verdict
    worker = cfjax.simulate_person("permanent-nights", days=28).recording
    unsure = plan(
        dataclasses.replace(worker, signals={"steps": worker.signals["steps"]}), advise=True
    )
    assert "no advice" in unsure.verdict and len(unsure.advice) == 0


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["2025-01-05 22:00,2025-01-06 06:00,work,"], "is in the past"),
        (["2025-02-05 22:00,2025-02-06 06:00,party,"], "is no kind"),
        (["2025-02-05 22:00,2025-02-05 06:00,work,"], "lasts -16"),
        (["2025-02-05 12:00,2025-02-06 08:00,travel,"], "needs a `zone`"),
        (["2025-02-05 12:00,2025-02-06 08:00,travel,Mars"], "no time zone"),
        (
            ["2025-02-05 22:00,2025-02-06 06:00,work,", "2025-02-06 05:00,2025-02-06 09:00,sleep,"],
            "overlaps",
        ),
    ],
)
def test_a_bad_schedule_names_its_row(recording, lines, message):
    with pytest.raises(cfjax.InputError, match=rf"\d: .*{message}"):
        plan(recording, rows(*lines))
