"""Bounds, raw melatonin, a capsule and a diary, as evidence of phase."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import cfjax
from cfjax.circadian.phase.evidence.capsule import capsule_readings
from cfjax.circadian.signals.grid import wrapped
from cfjax.circadian.signals.record import Record
from cfjax.circadian.simulation.scores import score
from cfjax.models import LinearObservation, LinearTransition
from tests.circadian import laboratory as lab

pytestmark = [pytest.mark.xdist_group("phase"), pytest.mark.usefixtures("numpy_broadcasting")]


@pytest.fixture(scope="module")
def person():
    return cfjax.simulate_person("office", days=16, seed=5)


@pytest.fixture(scope="module")
def steps(person):
    return lab.with_signals(person.recording, "steps", "asleep")


def test_a_range_gives_the_moments_of_a_truncated_normal():
    law = cfjax.Outliers(0.0, 24, cfjax.Within(2.0))
    seen = cfjax.NonGaussian(LinearObservation([[1.0]], 1e-4), law)
    model = cfjax.Model(LinearTransition([[1.0]], 0.0), seen, cfjax.Gaussian([0.0], 1.5))
    solution = cfjax.filter(cfjax.KalmanFilter(), model, cfjax.Data(np.zeros(1), np.array([[3.0]])))
    exact = stats.truncnorm(1 / 1.5, 5 / 1.5, scale=1.5)
    found = solution.filtered.mean.item(), solution.filtered.sd.item()
    assert found == pytest.approx((exact.mean(), exact.std()), rel=1e-5)
    mass = np.diff(stats.norm.cdf([1, 5], scale=1.5))[0]
    assert solution.log_likelihood == pytest.approx(np.log(mass / 4), rel=1e-5)


def test_a_bound_moves_only_an_estimate_that_breaks_it(steps):
    def onset(**options):
        result = cfjax.estimate_phase(steps, **options)
        return result.days.filter(date="2025-01-15")["dlmo_h"].item(), result.findings

    def at(hour):
        return f"{np.datetime64('2025-01-15T00:00') + np.timedelta64(int(60 * hour), 'm')}"

    plain = onset()[0]
    assert abs(onset(dlmo=">" + at(plain - 4))[0] - plain) < 0.1
    assert abs(onset(dlmo="<" + at(plain + 4))[0] - plain) < 0.1
    (later, found), exact = onset(dlmo=">" + at(plain + 1)), onset(dlmo=at(plain + 1))[0]
    assert plain + 0.7 < exact < plain + 1 < later
    assert (found["labels_used"], found["bounds_used"]) == (1, 1)
    assert onset(dlmo=at(plain + 12))[1]["labels_used"] == 0


def test_samples_equal_their_onset_and_are_drawn(steps):
    times = [f"2025-01-15 {hour}:00" for hour in range(19, 24)]
    samples = pl.DataFrame({"time": times, "melatonin": ["<0.5", "1", "2", "6", "14"]})
    raw = cfjax.estimate_phase(steps, melatonin=samples)
    assert raw.table.equals(cfjax.estimate_phase(steps, dlmo="2025-01-15 21:30").table)
    page = cfjax.report.phase_report(raw)
    assert b"onset at 21:30" in page.figure_files("svg")["melatonin-2025-01-15_19h.svg"]
    opening, _, folded = page.partition('<details class="specialists">')
    assert "lskf" in folded and "no_heart_rate" in folded
    assert "lskf" not in opening and "no_heart_rate" not in opening
    low = cfjax.estimate_phase(steps, melatonin=samples, melatonin_threshold=20)
    assert "never stayed above 20" in low.warnings[0] and low.labels[0].side == "after"
    with pytest.raises(cfjax.InputError, match="Check its date"):
        cfjax.estimate_phase(
            steps, melatonin=samples.with_columns(pl.col("time").str.replace("-01-", "-03-"))
        )


def test_taking_sleep_out_of_temperature_finds_a_day_sleeper_s_clock():
    errors, plain = [], []
    for index in range(8):
        person = cfjax.simulate_person("permanent-nights", days=16, seed=5, person=index)
        degrees = lab.core_temperature(person, np.random.default_rng(index))
        masked, unmasked = (
            capsule_readings(
                Record.of(
                    lab.with_signals(person.recording, *names, core_temperature=degrees), "lskf"
                )
            )[0]
            for names in ((), ("steps", "asleep"))
        )
        for kept, readings in (errors, unmasked), (plain, masked):
            kept += [
                np.abs(wrapped(person.minima - x))[np.abs(person.minima - x).argmin()]
                for x in readings.values
            ]
    assert len(errors) >= 14 and np.mean(errors) < 1.5 and np.mean(plain) > 2 * np.mean(errors)


@pytest.mark.long
def test_a_capsule_narrows_the_interval_alone_or_in_a_cohort(person, steps, tmp_path):
    degrees = lab.core_temperature(person, np.random.default_rng(0))
    people = {"a": steps, "b": lab.with_signals(steps, "steps", "asleep", core_temperature=degrees)}
    result = cfjax.estimate_cohort(people, tmp_path)
    assert result.subjects["capsule_days_used"].to_list() == [0, 2]
    plain, capsule = (cfjax.estimate_phase(own) for own in people.values())
    assert result.table.filter(subject="b").drop("subject").equals(capsule.table)
    assert capsule.table["sd_h"][11] < 0.8 * plain.table["sd_h"][11]
    assert abs(score(capsule, person.minima)["smoother"].errors[11]) < 3 * capsule.table["sd_h"][11]


def test_a_diary_alone_gives_a_wider_interval_that_holds_the_truth(person, steps):
    alone = cfjax.estimate_phase(lab.diary(person, np.random.default_rng(0)))
    assert (
        alone.findings["median_sd_h"] > 1.15 * cfjax.estimate_phase(steps).findings["median_sd_h"]
    )
    assert score(alone, person.minima)["smoother"].coverage > 0.9
    assert alone.findings["is"] is None and alone.findings["sri"] > 60
    assert "worked out from your sleep" in cfjax.report.phase_report(alone)
    with pytest.raises(cfjax.InputError, match="3 nights of sleep"):
        cfjax.estimate_phase(lab.with_signals(steps, asleep=steps.signals["asleep"][:2000]))
