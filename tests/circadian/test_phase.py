"""The main job, on records that share one compiled program."""

import dataclasses
import functools
from datetime import datetime

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.simulation.scenarios import moving_person
from cfjax.circadian.simulation.scores import score
from cfjax.io import Clock

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]
COLUMNS = (
    "cbt_min dlmo phase_h sd_h lower_h upper_h dlmo_sd_h filtered_phase_h filtered_sd_h "
    "model_phase_h model_sd_h hr_phase_h hr_sd_h coverage flags account account_probability "
    "drift_h_per_day date"
)
estimate = functools.partial(cfjax.estimate_phase, hr_posterior="exact")


@pytest.fixture(scope="module")
def person():
    return cfjax.simulate_person("regular", seed=11)


def with_signals(person, **signals):
    return dataclasses.replace(person.recording, signals=signals)


def flagged(result, flag):
    return np.array([flag in flags.split(";") for flags in result.table["flags"]])


def test_the_table_keeps_its_contract(person):
    result = estimate(person.recording)
    table = result.table
    assert table.columns == COLUMNS.split()
    assert len(table) == len(person.minima) + 1
    assert flagged(result, "forecast").tolist() == [False] * (len(table) - 1) + [True]
    minima, onsets = ([datetime.fromisoformat(t) for t in table[c]] for c in ("cbt_min", "dlmo"))
    assert all(t.tzinfo is None for t in minima)
    assert_allclose(
        [t.hour + t.minute / 60 + t.second / 3600 for t in minima], table["phase_h"], atol=1e-3
    )
    offsets = [(m - o).total_seconds() / 3600 for m, o in zip(minima, onsets, strict=True)]
    assert_allclose(offsets, result.parameters.dlmo_offset, atol=0.01)
    assert_allclose((table["upper_h"] - table["lower_h"]) / table["sd_h"], 3.92, rtol=0.12)
    assert (table["dlmo_sd_h"] > table["sd_h"]).all()
    assert table["sd_h"].mean() < table["filtered_sd_h"].mean() < table["model_sd_h"].mean()
    assert table["coverage"][1:-1].min() == 1


@pytest.mark.parametrize("scenario", ["regular", "shift-work", "jet-lag"])
def test_the_filter_beats_each_source_alone_with_honest_intervals(scenario):
    people = [cfjax.simulate_person(scenario, seed=12, person=i) for i in range(16)]
    scores = [score(estimate(p.recording), p.minima) for p in people]
    rmse = {name: np.sqrt(np.mean([s[name].rmse ** 2 for s in scores])) for name in scores[0]}
    assert rmse["smoother"] < min(1.0, rmse["model only"], rmse["heart rate only"])
    assert np.mean([s["smoother"].coverage for s in scores]) > 0.9


def test_the_papers_third_scenario():
    people = [cfjax.simulate_person("paper-3", seed=12, person=i) for i in range(6)]
    errors = [score(estimate(p.recording), p.minima)["smoother"].errors for p in people]
    assert np.sqrt(np.mean(np.square(errors))) < 0.8


@pytest.mark.parametrize("signal", ["steps", "activity", "light", "heart_rate"])
def test_one_signal_is_enough(person, signal):
    signals = person.recording.signals
    alone = {
        "steps": signals["steps"],
        "activity": 250 * signals["steps"],
        "light": 30 * signals["steps"] * (1 - signals["asleep"]),
        "heart_rate": signals["heart_rate"],
    }[signal]
    result = estimate(with_signals(person, **{signal: alone}))
    scored = score(result, person.minima)["smoother"]
    assert scored.rmse < 2 and scored.coverage > 0.8
    assert flagged(result, "no_light" if signal == "heart_rate" else "no_heart_rate")[:-1].all()
    assert result.table["model_phase_h" if signal == "heart_rate" else "hr_phase_h"].is_null().all()


def test_a_week_without_data_widens_the_interval_and_keeps_the_phase(person):
    away = (np.arange(30 * 1440) // 1440 >= 10) & (np.arange(30 * 1440) // 1440 < 17)
    signals = {name: np.where(away, np.nan, v) for name, v in person.recording.signals.items()}
    result = estimate(with_signals(person, **signals))
    gap, sd = flagged(result, "gap"), result.table["sd_h"].to_numpy()
    assert gap.sum() == 7 and sd[13] > 1.3 * np.median(sd[~gap])
    scored = score(result, person.minima)["smoother"]
    assert scored.rmse < 0.8 and scored.coverage > 0.85


def test_a_clock_change_moves_the_clock_time_and_not_the_body(person):
    start = np.datetime64("2025-10-20T04:00")
    # Offsets name no place, so both records have the same day and night.
    clock = Clock(offsets=((start, -240), (np.datetime64("2025-11-02T06:00"), -300)))
    zoned = dataclasses.replace(person.recording, start=start, clock=clock)
    plain, table = estimate(person.recording).table, estimate(zoned).table
    winter = table["cbt_min"].str.ends_with("-05:00").to_numpy()
    assert 0 < winter.sum() < len(table)
    assert_allclose(table["phase_h"][:-1], (plain["phase_h"].to_numpy() - winter)[:-1], atol=0.05)


@pytest.mark.parametrize("hours_a_day", [-0.5, 0.6])
def test_minima_that_cross_midnight_are_counted_as_cycles(hours_a_day):
    offset = 0 if hours_a_day < 0 else 13
    person = moving_person(
        np.random.default_rng(3),
        "drifting",
        30,
        lambda day: offset + hours_a_day * np.maximum(day, 0),
    )
    result = estimate(person.recording)
    hours = result.table["phase_h"].to_numpy()
    assert np.abs(np.diff(hours)).max() > 20
    assert_allclose(np.diff(result.reported.final.time), 24 + hours_a_day, atol=2)
    scores = score(result, person.minima)
    assert scores["smoother"].rmse < min(1.2, scores["model only"].rmse)


def test_heart_rate_overrules_a_start_that_is_badly_wrong():
    # The record begins on the day of a journey, so the body is hours from what its habits say.
    person = moving_person(np.random.default_rng(4), "traveller", 30, lambda day: 10 * (day >= 0))
    result = estimate(person.recording)
    scores = score(result, person.minima)
    assert abs(scores["model only"].errors[0]) > 6
    assert np.abs(scores["smoother"].errors).max() < 2.5
    assert "moved the clock's start" in result.notes[-1]


def test_heart_rate_without_a_rhythm_barely_moves_the_estimate(person):
    noise = 70 + np.random.default_rng(0).normal(0, 5, 30 * 1440)
    table = estimate(
        with_signals(person, steps=person.recording.signals["steps"], heart_rate=noise)
    ).table
    assert (table["phase_h"] - table["model_phase_h"]).abs().max() < 0.6


def test_one_wild_sample_changes_little(person):
    activity = 100 * person.recording.signals["steps"]
    spiked = activity.copy()
    spiked[5 * 1440 + 800] = 1e9
    tables = [estimate(with_signals(person, activity=a)).table for a in (activity, spiked)]
    assert_allclose(tables[0]["phase_h"], tables[1]["phase_h"], atol=0.05)


def test_each_method_reports_its_own_column(person):
    both = estimate(person.recording).table
    model, pulse = (estimate(person.recording, method=m).table for m in ("model", "hr"))
    assert_allclose(model["phase_h"], both["model_phase_h"], atol=0.02)
    assert_allclose(pulse["phase_h"][:-1], (both["hr_phase_h"][:-1] + 1) % 24, atol=1e-3)


def test_a_data_frame_is_read_and_global_settings_stay(person):
    with jax.enable_x64(False):
        table = estimate(person.recording.to_table()).table
        assert not jax.config.jax_enable_x64
    assert_allclose(table["phase_h"], estimate(person.recording).table["phase_h"], atol=0.02)


def test_a_short_record_is_flagged():
    person = cfjax.simulate_person("regular", days=1)
    result = estimate(person.recording)
    assert flagged(result, "short_record").all() and result.table["phase_h"].is_finite().all()


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        ({"steps": np.ones(300)}, {}, "at least 12 h"),
        ({"steps": np.zeros(9000)}, {}, "not all zero"),
        ({"asleep": np.ones(9000)}, {}, "cannot show a daily rhythm"),
        ({"heart_rate": np.full(9000, 60.0)}, {}, "heart rate that varies"),
        ({"steps": np.arange(9000.0) % 9}, {"method": "hr"}, "Leave --method hr out"),
        ({"heart_rate": 60 + np.arange(9000.0) % 9}, {"method": "model"}, "needs 12 h of steps"),
        ({"steps": np.ones(9000)}, {"pacemaker": "kronauer"}, "Choose from forger"),
    ],
)
def test_hopeless_input_gets_a_clear_error(person, signals, options, message):
    with pytest.raises(cfjax.InputError, match=message):
        estimate(with_signals(person, **signals), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"pacemaker": "jewett"},
        {"pacemaker": "hannay"},
        {"pacemaker": "forger99"},
        {"preset": "paper"},
    ],
    ids=str,
)
@pytest.mark.runs_once
def test_other_pacemakers_and_the_papers_preset_find_the_phase(options):
    person = cfjax.simulate_person("paper-1", seed=5)
    table = estimate(person.recording, **options).table.filter(pl.col("flags") != "forecast")
    assert abs(table["phase_h"][-10:].mean() - 4) < 0.75
    assert table["phase_h"].equals(table["filtered_phase_h"]) == ("preset" in options)


def test_days_of_sleep_scores_alone_are_cut_from_the_ends(person):
    steps = np.where(np.arange(30 * 1440) < 20 * 1440, np.nan, person.recording.signals["steps"])
    result = estimate(with_signals(person, steps=steps, asleep=person.recording.signals["asleep"]))
    assert len(result.table) == 11 and result.table["cbt_min"][0].startswith("2025-01-26")


def test_a_steady_bias_in_daytime_heart_rate_does_not_add_up(person):
    signals, hours = person.recording.signals, np.arange(30 * 1440) / 60 % 24
    fading = np.where(
        (hours > 8) & (hours < 21), signals["heart_rate"] - 1.5 * (hours - 14), np.nan
    )
    result = estimate(with_signals(person, steps=signals["steps"], heart_rate=fading))
    scores = score(result, person.minima)
    assert scores["heart rate only"].rmse > 4 and scores["smoother"].rmse < 1.5


def test_heart_rate_alone_admits_what_it_cannot_know(person):
    people = [cfjax.simulate_person("jet-lag", seed=13, person=i) for i in range(12)]
    results = [
        estimate(with_signals(p, heart_rate=p.recording.signals["heart_rate"])) for p in people
    ]
    assert (
        np.mean(
            [score(r, p.minima)["smoother"].coverage for r, p in zip(results, people, strict=True)]
        )
        > 0.88
    )
    noise = 70 + np.random.default_rng(0).normal(0, 5, 30 * 1440)
    assert flagged(estimate(with_signals(person, heart_rate=noise)), "unknown_phase").all()


def test_a_dead_light_sensor_gives_way_to_steps(person):
    steps = person.recording.signals["steps"]
    dead = estimate(with_signals(person, steps=steps, light=np.full(len(steps), 0.01)))
    assert_allclose(
        dead.table["phase_h"], estimate(with_signals(person, steps=steps)).table["phase_h"]
    )
    assert any("covered or off" in note for note in dead.warnings)
