"""From readings and meals to forecasts. Most tests share the shape of 28 days of finger-sticks."""

import dataclasses
import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import cfjax
from cfjax.cli import app
from cfjax.glucose.assembly import set_up
from cfjax.glucose.passes import origins_of, plan, run
from cfjax.glucose.simulation import simulate_glucose
from cfjax.io.glucose import read_glucose
from cfjax.report.glucose.page import glucose_report

pytestmark = pytest.mark.xdist_group("glucose")

# The forecast and its variance, then G, C1, C3 and k after the update.
THREE_STEPS = {
    "paper": [
        [63.4134, 3162.09, 10998.14, 369.408, 112.483, 0.008333],
        [106.1032, 2061.04, 13498.23, 481.738, 91.964, 0.007268],
        [171.1867, 2052.57, 11503.46, 416.421, 21.598, 0.006324],
    ],
    "robust": [
        [63.4134, 1171.28, 10900.56, 334.070, 106.298, 0.008333],
        [101.6036, 48.8345, 11790.33, 486.765, 86.893, 0.007406],
        [175.1537, 35.4221, 15745.49, 380.799, 61.069, 0.006929],
    ],
}


@pytest.fixture(scope="module")
def person():
    return simulate_glucose(seed=0)


@pytest.mark.parametrize("preset", THREE_STEPS)
@pytest.mark.runs_once
def test_three_steps_of_the_dual_filter(person, preset):
    settings = cfjax.forecast_glucose(person.readings, person.meals, preset=preset).settings
    method, model, body = set_up(settings, step=1.0)
    times, values = np.r_[60.0, 180, np.full(190, 300)], np.r_[110, 135, 115, np.full(189, np.nan)]
    # Each reading is followed by a forecast of no time ahead, which shows the updated glucose.
    times[3:6], origins = times[:3], np.r_[-1, -1, -1, 0, 1, np.full(187, 2)]
    rows, where = plan(times, values, origins, body.meals([60], [50]), 0.0)
    outcome = run(method, model, rows)
    mean, sd, *learned = (
        np.asarray(column)[where]
        for column in (outcome.mean, outcome.sd, *outcome.learned.values.values())
    )
    found = [mean[:3], sd[:3] ** 2, 100 * mean[3:6], *(values[:3] for values in learned)]
    assert_allclose(np.transpose(found), THREE_STEPS[preset], rtol=1e-3)


def test_finger_sticks_give_the_parameters():
    errors, misses = [], []
    for seed in range(3):
        person = simulate_glucose(seed=seed)
        result = cfjax.forecast_glucose(person.readings, person.meals, preset="robust")
        rng = np.random.default_rng(seed)
        *_, noise = rng.integers(-45, 46, 84), rng.uniform(size=84), 5 * rng.standard_normal(168)
        errors.append(result.scores["rmse"] / np.sqrt(np.mean(noise[84:] ** 2)))
        misses.append([result.parameters[n][-1] / true - 1 for n, true in person.truth.items()])
    assert result.settings.filter == "dual"
    own, last, mean, _ = np.median(errors, axis=0)
    assert 0.95 < own < 1.1 < mean < last  # over the sensor's own error
    assert (np.median(np.abs(misses), axis=0) < 0.1).all()


def test_no_forecast_sees_its_reading_or_a_later_one(person):
    record = read_glucose(person.readings, person.meals)
    changed = dataclasses.replace(record, glucose=record.glucose + 20 * (np.arange(168) >= 100))
    first, second = (cfjax.forecast_glucose(r, preset="robust").table for r in (record, changed))
    assert first["forecast"][:101].equals(second["forecast"][:101])
    assert first["forecast"][101] != second["forecast"][101]


def test_origins_forgive_jitter_and_mind_gaps():
    times = np.array([0, 5.02, 9.98, 15, 40, 45, 50.03])
    assert origins_of(times, 10, 5).tolist() == [-1, -1, 0, 1, -1, -1, 4]


def test_a_failure_is_an_error_and_no_table(person):
    record = read_glucose(person.readings, person.meals)
    wild = dataclasses.replace(record, glucose=np.where(np.arange(168) == 12, np.inf, 100))
    with pytest.raises(cfjax.InputError, match=r"failed at 2024-01-03 .*--preset paper"):
        cfjax.forecast_glucose(wild, preset="paper")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learn": ["kp1"]}, "--learn kp1: is not one of this model's"),
        ({"filter": "state", "learn": ["c1"]}, "learns nothing"),
        ({"model": "minimal"}, "There is no model"),
        ({"forgetting": 0}, "--forgetting 0"),
        ({"horizon": float("nan")}, "--horizon nan"),
    ],
)
def test_bad_options(person, options, message):
    with pytest.raises(cfjax.InputError, match=message):
        cfjax.forecast_glucose(person.readings, person.meals, **options)


def test_the_command(person, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time, mg = person.readings
    pl.DataFrame({"time": time, "glucose": mg / 18.016}).write_csv("<b>sticks.csv")
    person.meals.write_csv("meals.csv")
    arguments = "glucose", "<b>sticks.csv", "--meals", "meals.csv", "--preset", "robust"
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0, done.output
    table = pl.read_csv("cfjax-out/forecast.csv")
    assert table.columns[:4] == ["time", "observed", "forecast", "sd"]
    assert_allclose(table["observed"], mg, atol=1e-3)
    rmse = np.sqrt(((table["forecast"] - table["observed"])[84:] ** 2).mean())
    assert all(
        words in done.output
        for words in (f" {rmse / 18.016:.2f} ", "Running mean", "not for treat")
    )
    stored = json.loads((tmp_path / "cfjax-out" / "run.json").read_text())
    assert stored["read"]["unit"] == "mmol/l"
    assert stored["scores"][0]["rmse"] == pytest.approx(rmse, abs=1e-3)
    page = (tmp_path / "cfjax-out" / "report.html").read_text()
    assert "&lt;b&gt;sticks" in page and page.count("<img") == 6
    assert "--model personal" in page and "--model personal" in done.output


@pytest.mark.slow
def test_tuning_finds_the_sensors_noise():
    person = simulate_glucose("cgm", days=2, seed=1)
    result = cfjax.forecast_glucose(person.readings, person.meals, sensor_sd=15)
    assert result.settings.filter == "joint"
    assert 3 < result.noise["sensor_sd"] < 7  # the truth is 5, and a day of readings says little
    own, last, mean, ahead, last_ahead, *_ = result.scores["rmse"]
    assert own < last < mean and ahead < last_ahead / 2
    assert "60 min ahead" in glucose_report(result)


@pytest.mark.runs_once
@pytest.mark.slow
def test_a_real_sensor(shared_data):
    files = (shared_data / "glucose" / f"bigideas_{n}_009.csv.gz" for n in ("Dexcom", "Food_Log"))
    result = cfjax.forecast_glucose(*files, until="2020-03-22", tune=False, sensor_sd=1)
    own, last, mean, *_ = result.scores["rmse"]
    assert own < last < mean
    assert result.table["ahead"].null_count() == 13  # the first hour, and one missed reading
