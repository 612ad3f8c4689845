import dataclasses

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import cfjax
from cfjax.circadian.period.chronotype import alarm_sign, mid_sleep
from cfjax.circadian.period.events import events_of
from cfjax.circadian.signals.nights import find_nights
from cfjax.cli import app
from tests.models.sleep_protocol import sleep_recording, true_events, true_run

pytestmark = pytest.mark.xdist_group("period")
FEW = {"particles": 200}


def diary(spans, days=10):
    """From midnight on a Monday, asleep over each span of hours."""
    return sleep_recording(np.r_[0, np.ravel(spans)], days=days)


def test_nights_are_told_from_naps_and_breaks_and_gaps():
    spans = [(0, 7), (23, 26), (27, 31), (38, 39.5), (47, 55), (95, 103), (119, 127), (143, 144)]
    nights = find_nights(diary(spans, days=6))
    assert nights.edges.tolist() == [[0, 7], [23, 31], [47, 55], [95, 103], [119, 127]]
    assert nights.broken.tolist() == [False, True, False, False, False]
    assert nights.naps.tolist() == [[38, 39.5]]
    events = events_of(nights)
    assert events.times.tolist() == [7, 23, 31, 47, 55, 71, 79, 95, 103, 119, 127]
    assert events.times[~events.seen].tolist() == [71, 79]
    assert events.waking.tolist() == [True, *[False, True] * 5]
    assert mid_sleep(diary(spans), nights) == (pytest.approx(3), pytest.approx(3))


def test_an_alarm_is_noticed():
    rng, days = np.random.default_rng(0), np.arange(1, 21)
    free = 24 * days[:, None] + np.array([-1, 7]) + rng.normal(0, 0.5, (20, 2))
    steady = np.column_stack([free[:, 0], 24 * days + 6.5])
    lie_in = free + np.outer(days % 7 >= 5, [0, 2])
    signs = [alarm_sign(r, find_nights(r)) for r in (diary(s, 22) for s in (free, steady, lie_in))]
    assert signs[0] is None
    assert "waking varies by 0 minutes" in signs[1]
    assert "later at weekends" in signs[2]


def test_a_period_is_learned_from_any_start_through_a_missing_night_and_a_nap():
    recording = sleep_recording(true_events(24.0), first=63.5)
    recording.signals["asleep"][round(216.5 * 60) : (236 * 60)] = 0
    recording.signals["asleep"][(310 * 60) : (311 * 60)] = 1
    result = cfjax.estimate_period(recording, **FEW)
    person, flags = result.subjects.row(0, named=True), ";".join(result.table["flags"])
    assert person["tau_h"] == pytest.approx(24.0, abs=0.05)
    assert person["lower_h"] < 24.0 < person["upper_h"] < person["lower_h"] + 0.25
    assert person["mae_h"] < person["fixed_mae_h"] / 2
    assert (flags.count("after_gap"), flags.count("after_nap"), result.warnings) == (1, 1, ())
    minimum = (true_run(24.0)[2][-1] + 0.97) % 24
    assert result.table["phase_h"].drop_nulls()[-1] == pytest.approx(minimum, abs=0.2)


def test_sleep_that_the_model_cannot_follow_is_warned_of():
    times = true_events(24.2)[:24] + 8 * (np.arange(24) > 9)
    result = cfjax.estimate_period(sleep_recording(times, days=13), preset="paper", **FEW)
    assert "collapsed" in result.subjects["flags"][0]
    assert any("collapsed" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_command_takes_several_people_and_each_is_as_if_alone(tmp_path):
    (tmp_path / "in").mkdir()
    for index, period in enumerate((24.0, 24.2, 24.0, 24.2)):
        table = sleep_recording(true_events(period), 5.0 * index, days=8 + index).to_table()
        table.write_csv(tmp_path / "in" / f"p{index}.csv")
    table.drop("asleep").write_csv(tmp_path / "in" / "sleepless.csv")
    arguments = [
        "period",
        str(tmp_path / "in"),
        "--out",
        str(tmp_path / "out"),
        "--particles",
        "200",
    ]
    said = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "Left out sleepless" in said.output
    assert "has no sleep" in pl.read_csv(tmp_path / "out" / "subjects.csv")["reason"][-1]
    found = pl.read_csv(tmp_path / "out" / "period.csv")
    assert " ".join(found.columns[:9]) == "subject time event tau_h sd_h lower_h upper_h ess flags"
    alone = cfjax.estimate_period(tmp_path / "in" / "p1.csv", **FEW).table
    assert_allclose(found.filter(subject="p1")["tau_h"], alone["tau_h"], atol=2e-4)
    assert alone["cbt_min"][0] is None  # this waking is where the model starts
    assert "Period and chronotype" in (tmp_path / "out" / "report.html").read_text()


def test_a_record_without_light_or_nights_is_refused():
    recording = sleep_recording(true_events(24.2), days=3)
    dark = dataclasses.replace(recording, signals={"asleep": recording.signals["asleep"]})
    for source, message in ((dark, "neither light nor movement"), (recording, "2 whole nights")):
        with pytest.raises(cfjax.InputError, match=message):
            cfjax.estimate_period(source)


def test_real_records(shared_data):
    steps = cfjax.read(shared_data / "three_devices", tz="America/Detroit", until="2020-09-30")
    lit = cfjax.read(shared_data / "actigraphs" / "actiwatch_plain.csv")
    early, shifts = cfjax.estimate_period({"a": steps, "b": lit}, **FEW).subjects.to_dicts()
    assert early["mid_sleep_h"] == pytest.approx(2.6, abs=0.5)
    assert early["tau_h"] < 24.1
    assert early["mae_h"] < early["fixed_mae_h"]
    assert "poor_fit" in shifts["flags"]


def test_a_tracker_that_drops_out_has_not_seen_a_waking():
    recording = diary(24 * np.arange(1, 9)[:, None] + np.array([-1, 7]))
    recording.signals["asleep"][76 * 60 : 90 * 60] = np.nan
    nights = find_nights(recording)
    assert nights.edges[~nights.seen].tolist() == [76]
