"""The personal model against a Gaussian process written out in full, and on people."""

import dataclasses
import json

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

import cfjax
from cfjax.cli import app
from cfjax.glucose.passes import origins_of
from cfjax.glucose.scores import autoregression, time_in_range
from cfjax.io.glucose import read_glucose
from cfjax.models.glucose import PersonalModel
from cfjax.models.glucose.personal import MealLog

pytestmark = pytest.mark.xdist_group("glucose")


def kernel(ages, peak):
    scaled = np.maximum(ages, 0) / peak
    return (scaled * np.exp(1 - scaled)) ** 2


def process(times, meal_times, grams, lags):
    """The readings' mean and covariance under the default model, with no swing and no state."""
    ages, apart = times[:, None] - meal_times[None], np.abs(times[:, None] - times[None])
    responses = [kernel(ages, peak) @ (grams / 50) for peak in (30, 60, 120, 240)]
    responses += [kernel(ages, peak) @ np.minimum(grams / 15, 1) for peak in (30, 60)]
    errors = 0.5 * kernel(ages, 40) * np.sqrt(np.minimum(grams / 50, 1.5))[None]
    shares = 0.2**2 * np.transpose(responses) @ np.array(responses) + errors @ errors.T
    for order, sd in enumerate([0.2, 0.15, 0.1, 0.1], 1):
        shares += sd**2 * np.cos(2 * np.pi * order * apart / 1440)
    a, b = lags
    fast = (1 + apart / a) * np.exp(-apart / a)
    if a != b:
        fast = (a * np.exp(-apart / a) - b * np.exp(-apart / b)) / (a - b)
    shares += 0.7**2 * fast + 0.3**2 * np.exp(-apart / 720)
    usual = np.array([0.1, 0.25, 0.1, 0, 0.1, 0.2]) @ np.array(responses)
    shares += 1.5**2 * np.outer(usual, usual)
    return 120 + 25 * usual, 100**2 + 25**2 * shares + 2**2 * np.eye(len(times))


@pytest.mark.parametrize("lags", [(40.0, 15.0), (15.0, 40.0), (20.0, 20.0)])
def test_the_filter_gives_the_density_of_the_process(lags):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0.05, 5, 15, 200, 3000], 40, p=[0.1, 0.4, 0.3, 0.15, 0.05]))
    meal_times, grams = (
        np.r_[-30, times[[5, 12]], times[20] + 2, times[30] - 1],
        rng.uniform(5, 90, 5),
    )
    mean, covariance = process(times, meal_times, grams, lags)
    values = rng.multivariate_normal(mean, covariance)
    with jax.enable_x64():
        person = PersonalModel(fast_minutes=np.array(lags), fast_swing=np.zeros(2))
        inputs = person.inputs(times, times, meal_times, grams)
        data = cfjax.Data(np.arange(40.0), values, inputs, start=-1.0)
        solution = cfjax.filter(cfjax.KalmanFilter(), person.model(), data)
        meals, end = MealLog(meal_times, grams), times[31:32]
        step = jax.tree.map(lambda part: part[0], meals.steps(times[25:26], end, end))
        ahead = person.ahead(solution.filtered[25], step, meals.terms(end, end)[0])
    assert_allclose(solution.log_likelihood, multivariate_normal(mean, covariance).logpdf(values))
    gain = np.linalg.solve(covariance[:26, :26], covariance[:26, 31])
    variance = covariance[31, 31] - gain @ covariance[:26, 31]
    assert_allclose(ahead, [mean[31] + gain @ (values - mean)[:26], variance**0.5], rtol=1e-6)


def invented(seed, with_meals=True):
    """Four days of a person unlike the model: a skewed response, and meals logged late or not."""
    rng, times = np.random.default_rng(seed), 15.0 * np.arange(384)
    meals = (1440 * np.arange(4)[:, None] + [[480, 780, 1140]] + rng.normal(0, 50, (4, 3))).ravel()
    grams = rng.uniform(20, 90, 12)
    ages = np.maximum(times[:, None] - (meals + rng.normal(0, 8, 12))[None], 0) / 50
    wander = np.convolve(rng.standard_t(4, 391), np.hanning(8), "valid")
    rhythm = 10 * np.cos(2 * np.pi * (times - 960) / 1440)
    glucose = 100 + rhythm + 45 * (ages * np.exp(1 - ages)) ** 1.5 @ (grams / 50) + 2.5 * wander

    def stamps(minutes):
        return np.datetime64("2024-01-01", "ms") + minutes.astype("timedelta64[m]")

    log = pl.DataFrame({"time": stamps(meals), "carbs": grams}) if with_meals else None
    return pl.DataFrame({"time": stamps(times), "glucose": glucose}), log


def test_it_learns_a_person_and_beats_the_autoregression():
    results = [cfjax.forecast_glucose(*invented(seed), model="personal") for seed in range(6)]
    learned = pl.concat(result.parameters.tail(1) for result in results).drop("time").mean()
    truth = {"level": (100, 5), "rhythm": (10, 3), "rhythm_peak_h": (16, 1.5)}
    truth |= {"response_50g": (45, 5), "response_peak_min": (50, 10)}
    for name, (value, slack) in truth.items():
        assert learned[name][0] == pytest.approx(value, abs=slack), name
    scores = pl.concat(result.scores for result in results).filter(horizon="60 min")
    own, linear = (scores.filter(method=method) for method in ("filter", "autoregression"))
    assert (own["rmse"] / linear["rmse"]).mean() < 0.7 and own["coverage"].mean() > 0.9
    record, (response, profile) = results[0].record, results[0].portrait
    assert response["rise"].max() == pytest.approx(results[0].parameters["response_50g"][-1], 1e-4)
    assert profile["glucose"].mean() == pytest.approx(record.glucose.mean(), abs=3)


def test_no_forecast_of_the_second_half_sees_a_later_reading():
    record = read_glucose(*invented(0))
    changed = dataclasses.replace(record, glucose=record.glucose + 30 * (np.arange(384) >= 200))
    first, second = (cfjax.forecast_glucose(r, model="personal").table for r in (record, changed))
    for column, blind in ("forecast", 201), ("ahead", 204):
        assert first[column][:blind].equals(second[column][:blind])
        assert first[column][blind] != second[column][blind]
    origins = origins_of(record.times, 60, 15)
    assert_allclose(*(autoregression(r, origins)[4:204] for r in (record, changed)))


def test_the_autoregression_is_least_squares_on_the_last_hour():
    record = read_glucose(*invented(0))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(record.glucose, (4, 0), "edge"), 5)
    terms = np.c_[np.ones(380), windows[:380]]
    weights = np.linalg.lstsq(terms[:188], record.glucose[4:192])[0]
    assert_allclose(autoregression(record, origins_of(record.times, 60, 15))[4:], terms @ weights)


def test_the_range_has_the_same_ends_in_either_unit():
    levels = 18.016 * np.array([2.9, 3.0, 3.8, 3.9, 10.0, 10.1, 13.9, 14.0])
    record = dataclasses.replace(read_glucose(*invented(0)), glucose=levels)
    assert [8 * share for share in time_in_range(record).values()] == [1, 2, 2, 2, 1]


@pytest.mark.parametrize(
    "option",
    [{"filter": "dual"}, {"preset": "paper"}, {"learn": "k"}, {"forgetting": 1}, {"noise": 1}],
)
def test_options_without_a_use_are_refused(option):
    with pytest.raises(cfjax.InputError, match=f"no use for --{next(iter(option))}"):
        cfjax.forecast_glucose(*invented(0), model="personal", **option)
    with pytest.raises(cfjax.InputError, match=r"has no meals.*--meals"):
        cfjax.forecast_glucose(*invented(0, with_meals=False), **option)


def test_without_meals_the_command_falls_back_and_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invented(0)[0].with_columns(pl.col("glucose") / 18.016).write_csv("libre.csv")
    done = CliRunner().invoke(app, ["glucose", "libre.csv", "--model", "meal"])
    assert done.exit_code == 0, done.output
    assert "in place of the meal model" in done.output and "Autoregression" in done.output
    assert "RMSE on the second half, in mmol/l" in done.output
    run = json.loads((tmp_path / "cfjax-out" / "run.json").read_text())
    assert run["settings"]["model"] == "personal" and run["parameters"]["response_50g"] is None
    page = (tmp_path / "cfjax-out" / "report.html").read_text()
    assert "3.9 to 10.0 mmol/l" in page and "the response is unknown" in page


@pytest.mark.runs_once
@pytest.mark.slow
def test_a_real_person(shared_data):
    files = (shared_data / "glucose" / f"bigideas_{n}_009.csv.gz" for n in ("Dexcom", "Food_Log"))
    scores = cfjax.forecast_glucose(*files, model="personal").scores.filter(horizon="60 min")
    own, *_, linear = scores["rmse"]
    assert own < 0.95 * linear and 0.9 < scores["coverage"][0] < 0.98


def test_high_is_a_bound_and_not_a_level():
    minutes = np.arange(0, 600, 5)
    truth = 250 + 220 * np.sin(np.pi * minutes / 600)
    times = np.datetime64("2025-01-06T00:00") + minutes.astype("timedelta64[m]")
    cells = np.where(truth > 400, "High", truth.round().astype(int).astype(str))
    readings = pl.DataFrame({"time": times.astype(str), "glucose": cells})
    table = cfjax.forecast_glucose(readings, model="personal", tune=False).table
    assert np.median(table["forecast"].to_numpy()[truth > 420]) > 408
