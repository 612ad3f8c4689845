import json

import jax
import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import cfjax
from cfjax.circadian.shift.gains import STEP, choose_gain
from cfjax.cli import app
from tests.circadian.activity import activity_record, as_recording

pytestmark = pytest.mark.xdist_group("shift")
HOURS = np.arange(14 * 1440) / 60


@pytest.mark.parametrize(("noisy", "limit"), [(False, 15), (True, 35)])
def test_the_shift_is_found_and_its_interval_holds(noisy, limit):
    errors, sds = [], []
    for counts, truth in (activity_record(seed, noisy) for seed in range(100, 125)):
        result = cfjax.estimate_shift(as_recording(activity=counts))
        errors.append(abs(result.shift_h - truth))
        sds.append(result.sd_h)
    assert result.days == (7, 14)
    assert 60 * np.mean(errors) < limit
    assert np.mean(errors < 1.96 * np.array(sds)) >= 0.85
    assert np.mean(sds) < 4 * np.mean(errors)


@pytest.mark.slow
def test_gradient_tuning_costs_no_more_than_evolution():
    samples = activity_record(101, True)[0], np.ones(len(HOURS), bool)
    costs = {
        tuning: choose_gain(tuning, samples, 1, 48, jax.random.key(0)).cost(*samples, STEP)
        for tuning in ("fixed", "spectral", "evolution")
    }
    assert costs["spectral"] < 1.01 * costs["evolution"] < costs["fixed"]


def test_gaps_are_flagged_and_the_first_day_is_no_start_up():
    pulse = 60 + 8 * np.cos(np.pi / 12 * (HOURS - 15 + 3 * (HOURS >= 120)))
    pulse[2 * 1440 : 3 * 1440 + 900] = np.nan
    result = cfjax.estimate_shift(as_recording(heart_rate=pulse), days=(1, 14))
    assert result.table["flags"][1:5].to_list() == ["", "no_data", "gap;settling", "settling"]
    assert result.table["shift_h"][2] is None
    assert result.table["shift_h"][4] == pytest.approx(0, abs=0.01)
    assert result.shift_h == pytest.approx(-3, abs=0.1)
    assert result.table["peak_h"][0] == pytest.approx(15, abs=0.01)
    with pytest.raises(cfjax.InputError, match="day 3 has no data"):
        cfjax.estimate_shift(as_recording(heart_rate=pulse), days=(3, 14))


def test_noise_is_warned_of_and_too_little_is_refused():
    noise = np.random.default_rng(0).normal(size=len(HOURS))
    assert "no clear daily rhythm" in cfjax.estimate_shift(as_recording(other=noise)).warnings[0]
    for signals, options, message in (
        ({"other": noise[:2000]}, {}, "needs 3 days"),
        ({"steps": 0 * noise}, {}, "never changes"),
        ({"other": noise}, {"signal": "light"}, "has no light"),
        ({"other": noise}, {"transform": "log"}, "below zero"),
    ):
        with pytest.raises(cfjax.InputError, match=message):
            cfjax.estimate_shift(as_recording(**signals), **options)


def test_the_command_follows_a_named_column(tmp_path):
    hours = HOURS[::10]
    times = np.datetime64("2021-03-01T00:00") + (60 * hours).round().astype("timedelta64[m]")
    warmth = np.cos(np.pi / 12 * (hours - 3 - 2 * (hours >= 168))) - 0.5
    table = pl.DataFrame({"time": times.astype(str), "Skin (°C)": warmth})
    table.write_csv(tmp_path / "wrist.csv")
    arguments = ["shift", str(tmp_path / "wrist.csv"), "--out", str(tmp_path / "out")]
    assert "--signal NAME" in str(CliRunner().invoke(app, arguments).exception)
    CliRunner().invoke(app, [*arguments, "--signal", "Skin (°C)"], catch_exceptions=False)
    shifts = pl.read_csv(tmp_path / "out" / "shift.csv")
    assert shifts.columns[:3] == ["day", "date", "shift_h"]
    assert shifts.row(13)[:3] == (14, "2021-03-14", pytest.approx(2, abs=0.12))
    assert json.loads((tmp_path / "out" / "run.json").read_text())["settings"]["days"] == [7, 14]
    assert "Skin (°C)" in (tmp_path / "out" / "report.html").read_text()


def test_spot_samples_strays_and_close_days_do_not_hide_a_shift():
    rng = np.random.default_rng(0)
    warmth = 34 + np.cos(np.pi / 12 * (HOURS - 2 * (HOURS >= 168))) + rng.normal(0, 0.2, len(HOURS))
    spots = np.where(rng.random(len(HOURS)) < 0.15, warmth, np.nan)
    off_skin = np.where(np.abs(HOURS - 300) < 1.5, 21, warmth)
    for values, days, warned in ((spots, None, 0), (off_skin, None, 1), (warmth, (7, 9), 0)):
        result = cfjax.estimate_shift(as_recording(other=values), days=days)
        assert result.shift_h == pytest.approx(2, abs=0.2)
        assert len(result.warnings) == warned
    lagging = cfjax.estimate_shift(as_recording(other=warmth), days=(7, 9), memory=48)
    assert "about 53%" in lagging.warnings[0] and "not caught up" in lagging.warnings[1]
