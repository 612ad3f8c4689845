"""What heart rate and laboratory nights may and may not do, on people who break the model."""

import functools

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.simulation.scores import score
from cfjax.report import phase_report

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]
estimate = functools.partial(cfjax.estimate_phase, hr_posterior="exact")


@functools.cache
def people(scenario, count=8):
    return [cfjax.simulate_person(scenario, seed=41, person=i) for i in range(count)]


def stamp(person, hours):
    return str(person.recording.start + np.timedelta64(round(60 * hours), "m"))


def test_intervals_are_honest_and_heart_rate_helps():
    everyone = [*people("office"), *people("rotating-shifts")]
    scores = [score(estimate(p.recording), p.minima) for p in everyone]
    squares = {name: np.mean([s[name].rmse ** 2 for s in scores]) for name in scores[0]}
    assert squares["smoother"] < squares["model only"]
    assert np.mean([s["smoother"].coverage for s in scores]) > 0.85


@pytest.mark.parametrize(
    ("scenario", "why"),
    [("day-wear", "recorded by day"), ("night-wear", "during sleep"), ("patchy-wear", "long gaps")],
)
def test_part_of_a_day_does_not_pull_and_the_report_says_why(scenario, why):
    result = estimate(people(scenario, 1)[0].recording)
    moved = wrapped(result.table["phase_h"] - result.table["model_phase_h"])
    assert why in result.notes[0] and why in phase_report(result)
    assert scenario == "patchy-wear" or np.abs(moved).max() < 1e-3


def test_one_onset_sharpens_the_weeks_after_it():
    errors = []
    for person in people("office"):
        results = [
            estimate(person.recording, dlmo=d) for d in (None, stamp(person, person.onsets[3]))
        ]
        later = person.onsets[7:]
        errors.append([np.min(np.abs(r.reported.onset[:, None] - later), 0) for r in results])
        assert (results[1].table["dlmo_sd_h"] < results[0].table["dlmo_sd_h"]).all()
    without, given = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1))
    assert given < 0.8 * without


def test_a_measured_minimum_outside_the_record_counts():
    person = people("office")[0]
    plain = estimate(person.recording)
    late = plain.reported.final.time[0] - 48 + 1.5
    result = estimate(person.recording, cbt_min=stamp(person, late))
    assert 0.2 < result.table["phase_h"][0] - plain.table["phase_h"][0] < 1.5
    assert result.describe()["evidence"][-1]["evidence"] == "temperature minimum"


def test_a_label_that_is_far_contradicted_or_unclear_gets_a_message():
    person = people("office")[0]
    with pytest.raises(cfjax.InputError, match="up to 3 days away"):
        estimate(person.recording, dlmo=stamp(person, -4 * 24))
    with pytest.raises(cfjax.InputError, match="--dlmo 2025-01-09: is not one clear date"):
        estimate(person.recording, dlmo="2025-01-09")
    with pytest.raises(cfjax.InputError, match="--preset paper cannot"):
        estimate(person.recording, dlmo=stamp(person, 45), preset="paper")
    slip = estimate(person.recording, dlmo=stamp(person, person.onsets[3] - 12))
    assert "contradicts" in slip.warnings[0] and "left out" in slip.warnings[0]
    assert_allclose(slip.table["phase_h"], estimate(person.recording).table["phase_h"], atol=0.15)


def test_without_personalising_the_period_and_gains_stay():
    problem = cfjax.phase_problem(
        people("office")[0].recording, personalise=False, hr_posterior="exact"
    )
    final = cfjax.filter(problem.method, problem.model, problem.data).final.estimate
    assert problem.states[3:7] == ("period", "light_gain", "night_gain", "heart rate offset")
    assert_allclose([final.mean[3:6], final.sd[3:6]], [[0] * 3, [1] * 3], atol=0.05)
    assert final.sd[6] < 0.7


def test_the_sampler_agrees_with_the_exact_posterior():
    recording = people("office")[1].recording
    sampled, exact = cfjax.estimate_phase(recording).table, estimate(recording).table
    apart = wrapped(sampled["hr_phase_h"] - exact["hr_phase_h"]).abs() / exact["hr_sd_h"]
    assert apart.median() < 0.1
    assert (sampled["hr_sd_h"] / exact["hr_sd_h"]).median() == pytest.approx(1, abs=0.1)


def test_the_report_names_only_the_evidence_that_was_used():
    from matplotlib.figure import Figure

    from cfjax.report import plot_methods

    recording = people("office")[0].recording
    for method, title in ("lskf", "Light and heart rate"), ("model", "The estimate, from light"):
        result, axes = estimate(recording, method=method), Figure().subplots(1, 3)
        plot_methods(result, axes)
        assert axes[0].get_title() == title
    assert "from melatonin onset to sleep" in phase_report(result)
    hours = result.table.filter(~pl.col("flags").str.contains("forecast"))["phase_h"].to_numpy()
    assert result.mean_phase_h == pytest.approx(hours.mean(), abs=0.002)


def test_period_says_first_when_a_record_cannot_tell_it():
    result = cfjax.estimate_period(people("office")[0].recording, particles=100)
    assert result.warnings[0].startswith("This record cannot tell the period")


def test_heart_rate_does_no_harm_to_real_people(shared_data, tmp_path):
    folder, errors = shared_data / "dlmo", {}
    labels = pl.read_csv(folder / "labels.csv", schema_overrides={"subject": pl.String})
    for method in "lskf", "model":
        table = cfjax.estimate_cohort(
            folder / "with_heart_rate", tmp_path / method, method=method
        ).table
        times = (
            pl.col(c).str.slice(0, 16).str.replace("T", " ").str.to_datetime()
            for c in ("dlmo", "dlmo_right")
        )
        miss = (next(times) - next(times)).dt.total_minutes().abs() / 60
        found = (
            table.join(labels, "subject")
            .with_columns(miss=miss)
            .sort("miss")
            .unique("subject", keep="first")
        )
        errors[method] = np.abs(wrapped(found["miss"].to_numpy()))
        assert np.sum(errors[method] < 1.96 * found["dlmo_sd_h"].to_numpy()) >= 10
    assert errors["lskf"].mean() < errors["model"].mean() + 0.1
