"""People whose clock is not where their watch suggests."""

import dataclasses
import functools
from typing import ClassVar

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cfjax
from benchmarks.studies import experiments, measured_light
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.simulation.scores import score
from cfjax.report import phase_report

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]
estimate = functools.partial(cfjax.estimate_phase, hr_posterior="exact")


@functools.cache
def person(scenario, number=0):
    return cfjax.simulate_person(scenario, seed=51, person=number)


def changed(someone, **signals):
    kept = {k: v for k, v in (someone.recording.signals | signals).items() if v is not None}
    return dataclasses.replace(someone.recording, signals=kept)


def stamp(someone, hours):
    return str(someone.recording.start + np.timedelta64(round(60 * hours), "m"))


def mostly(result, flag):
    return result.table["flags"].str.contains(flag).mean() > 0.9


@pytest.mark.parametrize("scenario", ["permanent-nights", "blind", "drifting", "sleeve"])
def test_each_kind_is_found_by_heart_rate(scenario):
    people = [person(scenario, number) for number in range(8)]
    scores = [score(estimate(p.recording), p.minima)["smoother"] for p in people]
    assert np.mean([np.abs(s.errors).mean() for s in scores]) < 2
    assert np.mean([s.coverage for s in scores]) > 0.75


def test_a_night_worker_with_movement_alone_gets_no_headline():
    worker = person("permanent-nights")
    result = estimate(changed(worker, heart_rate=None))
    assert score(result, worker.minima)["smoother"].coverage > 0.9
    assert mostly(result, "unknown_phase") and np.isnan(result.mean_phase_h)
    page = phase_report(result)
    assert "would settle it" in page and "average temperature minimum" not in page


def test_onsets_that_agree_outrank_the_watch():
    worker = person("permanent-nights")
    onsets = [stamp(worker, worker.onsets[day]) for day in (5, 20)]
    result = estimate(changed(worker, heart_rate=None), dlmo=onsets)
    assert score(result, worker.minima)["smoother"].rmse < 1.5
    assert result.describe()["accounts"][0]["name"] == result.table["account"][0] == "held"


def test_a_lone_onset_can_be_made_certain():
    sleeper = person("office")
    odd = sleeper.onsets[10] - 11
    results = [
        estimate(sleeper.recording, dlmo=stamp(sleeper, odd), certain=c) for c in (False, True)
    ]
    doubted, trusted = (np.abs(r.reported.onset - odd).min() for r in results)
    assert doubted > 8 and trusted < 1.5 and "--certain" in results[0].warnings[0]


def test_a_drifting_clock_has_a_rate_and_no_average():
    drifter = person("drifting")
    result = estimate(drifter.recording)
    assert mostly(result, "drifting") and np.isnan(result.mean_phase_h)
    rate = 24 - 24**2 / np.diff(drifter.minima).mean()
    assert result.table["drift_h_per_day"][0] == pytest.approx(rate, abs=0.05)
    assert not mostly(estimate(person("travel").recording), "drifting")


def test_light_is_no_guide_to_the_blind():
    result = estimate(changed(person("blind"), heart_rate=None), blind=True)
    assert mostly(result, "unknown_phase") and result.table["model_phase_h"].is_null().all()


def test_shuffled_days_and_a_long_gap_say_nothing():
    sleeper, rng = person("office"), np.random.default_rng(0)
    signals, day = sleeper.recording.signals, np.arange(30 * 1440) // 1440
    shuffled = estimate(changed(sleeper, **{k: rng.permutation(v) for k, v in signals.items()}))
    assert mostly(shuffled, "unknown_phase") and "no daily rhythm" in shuffled.warnings[0]
    away = {k: np.where((day > 2) & (day < 27), np.nan, v) for k, v in signals.items()}
    flags = estimate(changed(sleeper, **away)).table["flags"]
    assert "unknown_phase" in flags[15] and "unknown_phase" not in flags[1]


@pytest.mark.parametrize(("fault", "words"), [("sleeve", "covered"), ("stuck", "stuck")])
def test_a_faulty_sensor_is_set_aside_with_a_warning(fault, words):
    sleeper = person("sleeve")
    light = sleeper.recording.signals["light"] if fault == "sleeve" else np.full(43200, 300.0)
    result = estimate(changed(sleeper, light=light, heart_rate=None))
    unlit = estimate(changed(sleeper, light=None, heart_rate=None))
    assert words in result.warnings[0] and abs(result.mean_phase_h - unlit.mean_phase_h) < 1


def test_light_after_the_record_points_to_plan():
    sleeper, day = person("office"), np.arange(43200) // 1440
    signals = {k: np.where(day < 20, v, np.nan) for k, v in sleeper.recording.signals.items()}
    typed = np.where(day < 20, np.nan, 200.0 * (np.arange(43200) % 1440 > 900))
    result = estimate(changed(sleeper, light=typed, **signals))
    assert len(result.table) == 21 and "cfjax plan" in result.warnings[0]


def test_the_problem_is_the_one_that_is_solved():
    recording = person("permanent-nights").recording
    accounts = cfjax.phase_problem(recording, hr_posterior="exact").accounts
    scores = jax.numpy.stack([cfjax.filter(*account[2:]).log_likelihood for account in accounts])
    chances = cfjax.weigh(scores, [account.prior for account in accounts]).probabilities
    name, chance = estimate(recording).outcome.accounts[0]
    assert sum(p for p, a in zip(chances, accounts, strict=True) if a.name == name) == (
        pytest.approx(chance, abs=0.02)
    )


class Amplitude(cfjax.AbstractEvidence):
    name: ClassVar[str] = "marker"
    noise_sd: ClassVar[float] = 0.05
    offset_sd: ClassVar[None] = None

    def expected(self, t, minimum, clock, lux):
        return clock[0] + 0 * lux


def test_a_cohort_takes_evidence_that_sees_the_state(tmp_path):
    people = {name: changed(person("office"), heart_rate=None) for name in "ab"}
    usual = estimate(people["a"]).reported.final.time
    times = (usual[5:25, None] + [-6, 6]).ravel()
    later = cfjax.Readings(Amplitude(), times, -np.cos(np.pi / 12 * (times - usual[5] - 1.5)))
    result = cfjax.estimate_cohort(people, tmp_path, evidence={"a": [later]})
    given, plain = result.subjects["mean_phase_h"]
    assert 1 < wrapped(given - plain) < 3.5
    assert_allclose(plain, estimate(people["b"]).mean_phase_h, atol=0.01)
    assert cfjax.estimate_cohort(people, tmp_path, evidence={"a": [later]}).reused == 2


def test_published_experiments_are_matched(shared_data):
    table = experiments.advances(shared_data / "experiments")
    assert (
        table.select((pl.col("predicted") - pl.col("published_advance_h")).abs()).mean().item()
        < 0.45
    )


def test_measured_light_agrees_with_movement(shared_data):
    gaps = np.concatenate(
        [measured_light.gaps(shared_data / "measured_light" / w) for w in ("eye", "wrist")]
    )
    assert abs(gaps.mean()) < 0.5 and np.sqrt(np.mean(gaps**2)) < 1
